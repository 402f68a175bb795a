"""The Faust app that joins topics to sketches, and the command line."""

__all__: list[str] = []
