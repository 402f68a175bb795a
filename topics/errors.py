"""The errors that this package raises."""


class TopicsError(Exception):
    """Bad input, settings or broker state. The message is one line, fit to show to a user."""


class Unavailable(TopicsError):
    """A service that decoding needs did not answer. The input may be good: try it again."""


class Unreachable(TopicsError):
    """Kafka did not answer, for a reason that may pass. Asking again later can succeed."""
