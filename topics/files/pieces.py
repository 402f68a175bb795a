"""What every reader yields, and the account that it gives of a file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topics.errors import TopicsError
from topics.files.options import NO_COLUMN, ReadOptions, flag
from topics.mapping.spec import ROLES
from topics.updates import Updates

BATCH = 1 << 17

Lines = range | NDArray[np.int64]


class Piece(NamedTuple):
    """Updates, the line or record that each came from, and the graph if the file names one.

    ``mentions`` marks self loops that are in no row: they make declared vertices exist.
    """

    updates: Updates
    lines: Lines | None = None
    graph: str | None = None
    mentions: bool = False


class BadRow(NamedTuple):
    """A row that cannot be read or, with no line, a whole that does not match its header."""

    line: int | None
    reason: str


Items = Iterator[Piece | BadRow]


@dataclass
class Account:
    """What was understood, in phrases; and how often each thing worth telling happened.

    ``doubts`` has a line for each warning code. ``surplus`` is the updates less the rows.
    """

    phrases: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    unit: str = "line"
    doubts: dict[str, str] = field(default_factory=dict)
    surplus: int = 0


def inserts(
    u: NDArray[np.int64], v: NDArray[np.int64], w: NDArray[np.float64] | None = None
) -> Updates:
    return Updates(u, v, np.ones(len(u), np.int8), w)


def shown(text: str) -> str:
    """A user's text, short and escaped, for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def no_columns(options: ReadOptions, what: str) -> None:
    """Refuse column flags for a format that fixes its columns, rather than ignore them."""
    for name in (*ROLES, "ids"):
        if getattr(options, name) not in (None, NO_COLUMN, ()):
            raise TopicsError(f"{what} fixes its own columns, so {flag(name)} does not apply")
