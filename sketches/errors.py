"""The errors that this package raises."""


class SketchError(Exception):
    """A request that cannot be met. ``code`` is the ``error.code`` of a result message."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def undetermined(what: str) -> SketchError:
    """The error for a recovery that failed. It stands where a guess would."""
    return SketchError("undetermined", f"the sketch could not recover {what}")
