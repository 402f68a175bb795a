"""The Faust app that joins topics to sketches, and the command line. Read ``app.py`` first."""

__all__: list[str] = []
