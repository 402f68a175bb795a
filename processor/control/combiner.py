"""Answers for a graph on several shards, and what is kept of one answer for the next."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import NamedTuple

from processor.commands import Reply
from processor.rounds import Question, RoundReply, answer_each
from processor.state.budget import Budget
from sketches.agm.union import ForestUnion
from sketches.combine import Packed, together, unpacked
from sketches.core.arrays import U8
from sketches.engine import Engine
from sketches.interface import Request, Summary
from sketches.settings import Settings

_IDLE_SECONDS = 600
_BUSY_SECONDS = 0.25  # that a round which is not fresh waits for the union
_MOST_SUMMARIES = 4


class Known(NamedTuple):
    """The shards' summaries in one dictionary, and the versions that they were made from."""

    versions: list[str]
    summaries: Sequence[Summary]

    @property
    def nbytes(self) -> int:
        arrays = (a for s in self.summaries for a in (*s.values.values(), *s.vertices.values()))
        return self.summaries[0].ids.nbytes + sum(array.nbytes for array in arrays)


class Union:
    """A graph's live forest across its shards, and the last step of each that it has followed."""

    def __init__(self, shards: int, kept: bool = True) -> None:
        self.forest, self.kept = ForestUnion(shards), kept
        self.steps = [""] * shards
        self._changes: list[Summary] = []

    def follow(self, replies: Sequence[RoundReply]) -> None:
        """Every change must be followed, even one from a round that came to nothing. It blocks."""
        gone = [n for n, it in enumerate(replies) if it.error and it.error[0] == "no_such_graph"]
        told = {number: it.forest for number, it in enumerate(replies) if it.forest is not None}
        self.forest.restart(gone + [number for number in told if replies[number].whole])
        changes = {number: unpacked(forest) for number, forest in told.items()}
        self.forest.follow(changes)
        for number in (*gone, *told):
            self.steps[number] = replies[number].step
        self._changes = [
            Summary(self.forest.ids, {}, {"numbers": change.values["numbers"]}, change.warnings)
            for change in changes.values()
        ]

    def summarize(self, _sketch: str, request: Request) -> list[Summary]:
        return [self.forest.summary(self._changes, request)]


class _Kept:
    """What is kept of one graph. It counts against the budget, and goes when that is spent."""

    def __init__(self, budget: Budget) -> None:
        self.union: Union | None = None
        self.known: dict[str, Known] = {}
        self.lock, self.used_at = asyncio.Lock(), time.monotonic()
        self.pinned: Callable[[], int] | None = None
        self.spare_bytes = self._union_bytes = self._counted = 0
        self._budget = budget
        budget.caches.add(self)

    def measure(self) -> None:
        if self.union is None or not self.lock.locked():
            self._union_bytes = self.union.forest.nbytes if self.union else 0
        known = sum(known.nbytes for known in self.known.values())
        size = self._union_bytes + known + (self.pinned() if self.pinned else 0)
        self.spare_bytes = known if self.pinned else size
        grown, self._counted = size - self._counted, size
        self._budget.combined += grown
        if grown > 0 and self._budget.free() < 0:
            self.shed()

    def shed(self) -> None:
        self.union, self.known = self.union if self.pinned else None, {}
        self.measure()


class Combiner:
    """Keeps each graph's union and latest summaries, for as long as they are used and fit."""

    def __init__(self, shards: int, budget: Budget) -> None:
        self._shards, self._budget = shards, budget
        self._graphs: dict[str, _Kept] = {}

    async def tidy(self) -> None:
        while True:
            await asyncio.sleep(_IDLE_SECONDS / 10)
            for graph, kept in list(self._graphs.items()):
                if time.monotonic() > kept.used_at + _IDLE_SECONDS and not kept.lock.locked():
                    self.forget(graph)

    def forget(self, graph: str) -> None:
        if kept := self._graphs.get(graph):
            kept.shed()
            if not kept.pinned:
                del self._graphs[graph]

    def pin(self, graph: str, beside: Callable[[], int] | None) -> None:
        """Keep a graph's union whatever it costs, and count the bytes ``beside`` it; or stop."""
        self._of(graph).pinned = beside
        if beside is None:
            self.forget(graph)

    @contextlib.asynccontextmanager
    async def union(self, graph: str, patient: bool) -> AsyncIterator[Union]:
        """A graph's union, for one round at a time. A round that cannot wait gets a new one."""
        kept = self._of(graph)
        try:
            async with asyncio.timeout(None if patient else _BUSY_SECONDS):
                await kept.lock.acquire()
        except TimeoutError:
            yield Union(self._shards, kept=False)
            return
        try:
            union = kept.union = kept.union or Union(self._shards)
            yield union
        except BaseException:
            kept.union = None  # it may have missed a change, or be in use by a thread still
            raise
        finally:
            kept.lock.release()
            kept.measure()
            if kept.union is None or not len(kept.union.forest.ids):
                self._drop_if_empty(graph, kept)

    def known(self, graph: str, kind: str) -> Known | None:
        """The latest summaries for questions of one kind."""
        return self._graphs[graph].known.get(kind) if graph in self._graphs else None

    async def answer(
        self,
        graph: str,
        kind: str,
        question: Question,
        settings: Settings,
        replies: Sequence[tuple[str, Packed | None]],
        known: Known | None,
        stop: U8,
    ) -> list[Reply]:
        """Answer from ``known``, or from each shard's version and summary, and keep those."""
        made = [known] if known else []

        def summarize(sketch: str, request: Request) -> Sequence[Summary]:
            if not made:
                summaries = [
                    Engine(settings, shard, len(replies)).summarize(sketch, request)
                    if sent is None
                    else unpacked(sent)
                    for shard, (_, sent) in enumerate(replies)
                ]
                made.append(Known([version for version, _ in replies], together(summaries)))
            return made[0].summaries

        answers = await asyncio.to_thread(answer_each, graph, settings, question, stop, summarize)
        if made:
            kept = self._of(graph)
            current = {k: it for k, it in kept.known.items() if it.versions == made[0].versions}
            kept.known = dict([*current.items(), (kind, made[0])][-_MOST_SUMMARIES:])
            kept.measure()
        return answers

    def _of(self, graph: str) -> _Kept:
        if graph not in self._graphs:
            self._graphs[graph] = _Kept(self._budget)
        self._graphs[graph].used_at = time.monotonic()
        return self._graphs[graph]

    def _drop_if_empty(self, graph: str, kept: _Kept) -> None:
        """Anyone can ask about any number of graphs that do not exist."""
        if not kept.known and self._graphs.get(graph) is kept:
            self.forget(graph)
