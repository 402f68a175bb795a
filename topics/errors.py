"""The errors that this package raises."""


class TopicsError(Exception):
    """Bad input, settings or broker state. The message is one line, fit to show to a user."""
