"""Timed updates, cut into the steps of ``analyze --every``."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from processor.cli.reading import FileError
from topics.files.pieces import Piece
from topics.updates import Updates

MOST_STEPS = 100_000


def steps_of(pieces: Sequence[Piece], seconds: float) -> Iterator[tuple[float, list[Piece]]]:
    """Each multiple of ``seconds`` since 1970, with the updates after the last and up to it.

    The steps run from the earliest update to the latest. In a step, the input keeps its order.
    """
    span, steps = round(seconds * 1e6), defaultdict[int, list[Piece]](list)
    numbers = [-(-_microseconds(piece.updates) // span) for piece in pieces]
    ends = [int(end(some)) for some in numbers if len(some) for end in (np.min, np.max)]
    if ends and max(ends) - min(ends) >= MOST_STEPS:
        raise FileError(
            f"the times span {max(ends) - min(ends) + 1:,} steps, and the limit is {MOST_STEPS:,}: "
            "lengthen --every, or look for a wrong time"
        )
    for piece, some in zip(pieces, numbers, strict=True):
        order = np.argsort(some, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(some[order])) + 1) if len(some) else ():
            steps[int(some[rows[0]])].append(Piece(piece.updates.take(rows), graph=piece.graph))
    for number in range(min(ends), max(ends) + 1) if ends else ():
        yield number * span / 1e6, steps.pop(number, [])


def _microseconds(updates: Updates) -> np.ndarray:
    assert updates.t is not None
    if not (np.abs(updates.t) < 6e10).all():
        raise FileError("some update has no time that can be read; --t t says which")
    return np.asarray(np.rint(updates.t * 1e6), np.int64)
