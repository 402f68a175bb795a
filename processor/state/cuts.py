"""Stopping one graph at a chosen prefix of each input partition, so that all shards can agree.

Partitions reach a shard's log in any order. So while a cut waits for one of them, the graph's
updates from those that have passed it are held back. No other graph is held up.
"""

import asyncio
import itertools
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from processor.kafka.reader import TP
from processor.state.progress import Progress
from topics.frames import Position

Step = Callable[[], None]
"""Puts some updates in their graph's queue."""

HOLD_SECONDS = 2
"""The longest that updates are held for a cut while the shard has nothing else to wait for."""

_LOOK_SECONDS = 0.1
_START: Position = (0, 0)


@dataclass(eq=False)
class Cut:
    """A place at the first message boundary at or past ``target``, in each of ``topics``.

    It counts from the log's offset ``floor`` on. ``done`` hears whether it was reached or given up,
    and where the graph is; work that it queues sees exactly that. With no ``done``, the cut only
    holds the graph. It is given up at ``deadline``, or as soon as ``hopeless`` is true.
    """

    topics: Collection[str]
    target: Mapping[TP, int]
    floor: int
    deadline: float
    done: Callable[[bool, dict[TP, Position]], None] | None = None
    hopeless: Callable[[], bool] = bool


class _Held(NamedTuple):
    number: int
    end: Position
    steps: Sequence[Step]


@dataclass
class _Graph:
    topics: Collection[str]
    positions: dict[TP, Position]  # of what has been handed over
    cuts: dict[str, Cut] = field(default_factory=dict)
    held: dict[TP, deque[_Held]] = field(default_factory=lambda: defaultdict(deque))
    held_since: float | None = None

    def has_passed(self, cut: Cut, tp: TP) -> bool:
        offset, place = self.positions.get(tp, _START)
        return not place and offset >= cut.target.get(tp, 0)


class Cuts:
    """One shard's open cuts. All updates pass through it on the way to their graphs' queues."""

    def __init__(self, progress: Callable[[], Progress]) -> None:
        self._progress = progress
        self._graphs: dict[str, _Graph] = {}
        self._numbers = itertools.count()
        self._timer: asyncio.TimerHandle | None = None

    def positions(self, graph: str) -> dict[TP, Position]:
        """How much of each partition a graph has been handed."""
        held = self._graphs.get(graph)
        return self._progress().current() | (held.positions if held else {})

    def open(self, graph: str, name: str, cut: Cut) -> None:
        """Open a cut, or move the one that has this name."""
        if graph not in self._graphs:
            current = self._progress().current().items()
            self._graphs[graph] = _Graph(
                cut.topics, {t: p for t, p in current if t[0] in cut.topics}
            )
        self._graphs[graph].cuts[name] = cut
        self._settle(graph)
        if cut.hopeless():
            self.give_up(graph, [name])
        if self._graphs and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_LOOK_SECONDS, self._look)

    def hand_over(self, tp: TP, steps: dict[str, list[Step]]) -> None:
        """Take each graph's steps now or later. ``progress`` has just passed them, in ``tp``."""
        watching = [name for name, graph in self._graphs.items() if tp[0] in graph.topics]
        end = self._progress().current()[tp] if watching else _START
        for name in watching:
            self._graphs[name].held[tp].append(_Held(next(self._numbers), end, steps.pop(name, ())))
            self._settle(name)
        for step in itertools.chain.from_iterable(steps.values()):
            step()

    def advance(self) -> None:
        """The log's offset has moved."""
        for name in list(self._graphs):
            self._settle(name)

    def release(self) -> None:
        """Give up the cuts that hold anything back, so that the queues have all that was read."""
        for name, graph in list(self._graphs.items()):
            if graph.held_since is not None:
                self.give_up(name, list(graph.cuts))

    def excuse(self) -> None:
        """The shard is busy, so the time until now is not the fault of the cuts."""
        for graph in self._graphs.values():
            graph.held_since = graph.held_since and time.monotonic()

    def close(self) -> None:
        """Hand over all that is held, and tell nobody."""
        for name, graph in list(self._graphs.items()):
            graph.cuts.clear()
            self._settle(name)

    def give_up(self, graph: str, names: Collection[str]) -> None:
        if held := self._graphs.get(graph):
            for name in held.cuts.keys() & names:
                if done := held.cuts.pop(name).done:
                    done(False, self.positions(graph))
            self._settle(graph)

    def _settle(self, name: str) -> None:
        """Finish each cut that is reached, and hand over what no cut holds, in order."""
        graph, offset = self._graphs[name], self._progress().offset
        while True:
            cuts = {key: cut for key, cut in graph.cuts.items() if cut.floor <= offset}
            for key, cut in list(cuts.items()):
                if cut.done and all(
                    graph.has_passed(cut, t) for t in (*cut.target, *graph.positions)
                ):
                    del graph.cuts[key], cuts[key]
                    cut.done(True, self.positions(name))
            free = [
                (held[0].number, tp)
                for tp, held in graph.held.items()
                if held and not any(graph.has_passed(cut, tp) for cut in cuts.values())
            ]
            if not free:
                break
            _, tp = min(free)
            _, graph.positions[tp], steps = graph.held[tp].popleft()
            for step in steps:
                step()
        holding = any(graph.held.values())
        graph.held_since = (graph.held_since or time.monotonic()) if holding else None
        if not graph.cuts:
            del self._graphs[name]

    def _look(self) -> None:
        now = time.monotonic()
        for name, graph in list(self._graphs.items()):
            stuck = now > (graph.held_since or now) + HOLD_SECONDS
            ended = [k for k, c in graph.cuts.items() if stuck or now > c.deadline or c.hopeless()]
            self.give_up(name, ended)
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(_LOOK_SECONDS, self._look) if self._graphs else None
