"""What is left of a graph once all its files are read, for sketches that must know it first."""

from collections.abc import Iterator

import numpy as np

from sketches.core.batch import Batch
from sketches.core.living_ids import LivingIds
from sketches.core.table import Counted, EdgeTable
from sketches.interface import Edges
from sketches.lifetimes import Lifetimes
from sketches.resharding import batches_of
from sketches.screening import Refusal, Screen
from sketches.settings import Settings


class NetGraph:
    """Every vertex, and every edge with its count. With ``weights``, those are kept too."""

    def __init__(self, settings: Settings, weights: bool) -> None:
        self._ids, self._weights, self._screen = LivingIds(), weights, Screen(settings, {})
        self._lifetimes = Lifetimes(settings, self._ids, weights)
        self._table = EdgeTable(weights, salt=2)
        self.window = self._lifetimes.window

    @property
    def vertices(self) -> int:
        return len(self._ids) - self._ids.hidden_count

    def apply(self, batch: Batch) -> list[Refusal]:
        if refusals := self._screen.refusals(batch):
            rows = np.concatenate([it.rows for it in refusals])
            batch = batch.take(np.delete(np.arange(len(batch)), rows))
        if self.window is not None and len(batch):
            batch = self.window.timely(batch, True)
        if len(batch):
            self._lifetimes.filter(edges := Edges(batch, self._ids))
            if self.window is None and self._lifetimes.set is None:
                self._table.add(edges.indexed)
        self._settle()
        return refusals

    def advance(self, now: float) -> None:
        if self.window is not None:
            self.window.advance(now)
            self._settle()

    def edges(self) -> Counted:
        """With no weights if all are 1. A count is negative where a delete matched no insert."""
        held = next(it for it in (self.window, self._lifetimes.set, self._table) if it is not None)
        edges = held.edges()
        weighted = self._weights and edges.w is not None and bool((edges.w != 1).any())
        return edges if weighted else edges._replace(w=None)

    def inserts(self, edges: Counted) -> Iterator[Batch]:
        """Those of its ``edges`` that are present, in an order that depends on the input alone."""
        order = np.argsort(edges.a.astype(np.int64) << 32 | edges.b, kind="stable")
        return batches_of(self._ids, edges.take(order[edges.times[order] > 0]))

    def _settle(self) -> None:
        self._lifetimes.is_behind = self.window is not None
        while self._lifetimes.is_behind:
            self._lifetimes.expire(lambda _: None)
