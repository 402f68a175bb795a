"""What crosses the wire: messages, codecs, topic layout, file readers and the client."""

import importlib
from typing import TYPE_CHECKING

from topics.errors import TopicsError

if TYPE_CHECKING:
    from topics.async_client import AsyncClient
    from topics.client import Client

__all__ = ["AsyncClient", "Client", "TopicsError"]
_MODULES = {"AsyncClient": "topics.async_client", "Client": "topics.client"}


def __getattr__(name: str) -> object:
    # The command line imports this package for every command, even --help.
    if name in _MODULES:
        return getattr(importlib.import_module(_MODULES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
