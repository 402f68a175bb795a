"""The error of a command line that is wrong in itself."""


class UsageError(Exception):
    """The command line itself is wrong: exit status 2."""
