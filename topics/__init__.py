"""What crosses the wire: messages, codecs, topic layout, file readers and the client."""

from typing import TYPE_CHECKING

from topics.errors import TopicsError

if TYPE_CHECKING:
    from topics.client import Client

__all__ = ["Client", "TopicsError"]


def __getattr__(name: str) -> object:
    # The command line imports this package for every command, even --help.
    if name == "Client":
        from topics.client import Client

        return Client
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
