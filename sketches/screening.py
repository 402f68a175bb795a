"""The updates that a graph refuses, each with the reason."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I64, Bools
from sketches.core.batch import Batch
from sketches.interface import Sketch
from sketches.settings import Settings
from sketches.times import NO_ZONE, UNREADABLE, most_lead

_NO_ROWS = (
    "rows = true replaces edges, so it needs a graph of counted edges with no window, whose "
    "sketches take deletes and do not sample"
)
_NO_REMOVE = (
    "remove needs a graph that is a set or has a window; others cannot list a vertex's edges"
)
_LIKELY_MILLISECONDS = 1e11


class Refusal(NamedTuple):
    """Updates of a batch that changed nothing, and why."""

    rows: I64
    reason: str


class Screen:
    """Checks batches against a graph's settings and its ``sketches``, by name."""

    def __init__(self, settings: Settings, sketches: Mapping[str, Sketch]) -> None:
        held = sketches.values()
        self.inserts_only = [name for name, sketch in sketches.items() if sketch.inserts_only]
        self.takes_rows = not (
            settings.holds_edges or self.inserts_only or any(s.sampled for s in held)
        )
        self.lead = most_lead(settings.window) if settings.is_timed else None
        self._holds_edges = settings.holds_edges
        self._screening = [sketch for sketch in held if type(sketch).screen is not Sketch.screen]

    def takes_any(self, weighted: bool, deletes: bool) -> bool:
        """Whether no insert or delete of this kind can be refused, and none needs a time."""
        return not (self.lead or (weighted and self._screening) or (deletes and self.inserts_only))

    def refusals(self, batch: Batch) -> list[Refusal]:
        """Each refused update is listed once."""
        found: list[Refusal] = []
        taken: Bools | None = None
        for mask, reason in self._screens(batch):
            fresh = mask if taken is None else mask & ~taken
            if fresh.any():
                found.append(Refusal(np.flatnonzero(fresh), reason))
                taken = fresh if taken is None else taken | fresh
        return found

    def _screens(self, batch: Batch) -> Iterator[tuple[Bools, str]]:
        if batch.key is not None and not self.takes_rows:
            yield batch.keyed() & (batch.sign > 0), _NO_ROWS
        if not self._holds_edges and np.count_nonzero(batch.sign) < len(batch):
            yield batch.sign == 0, _NO_REMOVE
        for name in self.inserts_only[:1]:
            reason = f"the {name} sketch takes inserts only, and this is a delete"
            yield (batch.sign < 0) & ~batch.keyed(), reason
        if self.lead:
            for mask, reason in _times(batch, self.lead):
                yield mask & ~batch.keyed(), reason
        for sketch in self._screening:
            for mask, reason in sketch.screen(batch):
                mask = mask if batch.key is None else mask & ~batch.clears()
                # Where the edges are held, a delete needs no weight: the stored one is used.
                yield (mask & (batch.sign > 0) if self._holds_edges else mask), reason


def _times(batch: Batch, lead: int) -> Iterator[tuple[Bools, str]]:
    t, arrived = batch.t, batch.arrived
    if t is None or arrived is None:
        yield np.ones(len(batch), np.bool_), "the graph needs each update's time, and this has none"
    elif not ((t <= arrived + lead) & (t > UNREADABLE)).all():
        yield np.isnan(t), "the graph needs each update's time, and this has none"
        yield t == UNREADABLE, "t must be seconds since 1970, or an RFC 3339 text"
        yield t == NO_ZONE, "t has no time zone; end it with Z or an offset such as +01:00"
        hint = "t lies far in the future: it must be seconds since 1970, not milliseconds"
        yield t > _LIKELY_MILLISECONDS, hint
        yield t > arrived + lead, f"t lies over {lead:,} seconds in the future; check that clock"
