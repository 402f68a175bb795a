"""One shard's partition of the sketch table."""

import asyncio
from collections.abc import Hashable

from processor.state.cuts import Cuts
from processor.state.graph import GraphFactory, LiveGraph
from processor.state.progress import Progress
from sketches.settings import Settings
from topics.limits import MAX_GRAPHS


class TablePartition:
    """A shard's live graphs by name, and how far into its log they are.

    Each record changes both in one step of the event loop. So at any other moment, work that is
    queued on every graph sees exactly what ``progress`` says, once ``cuts`` has released all.
    """

    def __init__(self, number: int, progress: Progress, factory: GraphFactory) -> None:
        self.number, self.progress = number, progress
        self.graphs: dict[str, LiveGraph] = {}
        self.changed = False  # whether any graph differs from the last checkpoint
        self.paused = False  # whether intake waits at the memory budget
        self.checkpointed_at: float | None = None
        self.checkpoint_soon = False
        self.unsettled: set[Hashable] = set()  # while it has any reason, no checkpoint is written
        self.rejecting: asyncio.Task[None] | None = None  # rejects that a checkpoint must wait for
        self.cuts = Cuts(lambda: self.progress)
        self._factory = factory

    @property
    def nbytes(self) -> int:
        return sum(graph.status["state_bytes"] for graph in list(self.graphs.values()))

    def add(self, graph: LiveGraph) -> None:
        self.graphs[graph.name] = graph
        self.changed = True

    def create(self, name: str, settings: Settings) -> None:
        self.add(self._factory.create(name, settings, self.number))

    def remove(self, name: str) -> None:
        self.cuts.release()
        del self.graphs[name]
        self.progress.forget(name)
        self.changed = True

    def no_place(self, declared: bool, version: int) -> str | None:
        """Why there is no place for one more graph of a kind. Version 1 had one limit for both."""
        kind, taken = "declared graphs", len(self.progress.declared)
        if version == 1:
            kind, taken = "graphs", len(self.graphs)
        elif not declared:
            kind, taken = "graphs that an update made", len(self.graphs) - taken
        full = f"there are {MAX_GRAPHS} {kind} already, which is the limit"
        return full if taken >= MAX_GRAPHS else None

    def abandon(self) -> None:
        """Let go of the graphs, and of all work that waits on them."""
        self.cuts.close()
        for graph in self.graphs.values():
            graph.abandon()
        self.graphs = {}
        self.unsettled.add(None)  # or a checkpoint that waits its turn would store no graphs
