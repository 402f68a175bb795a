"""Asking all shards about a graph at one cut of the input, for any number of questions at once.

1. Each shard says how far it has come, and holds the graph there.
2. The cut is the greatest of those places, and at least what fresh questions must see.
3. Each shard brings the graph to the cut, replies, and goes on.

The first step is left out where it would cost a trip and the input seems quiet. Whatever the
shards did, their places are compared at the end, and the round is repeated unless they agree.
"""

import asyncio
import contextlib
import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from processor.control import totals
from processor.control.barrier import Barrier
from processor.control.combiner import Combiner, Union
from processor.control.exchange import Exchange
from processor.kafka.reader import TP
from processor.rounds import UNEVEN_CUT, Outcome, Question, Round, RoundReply
from processor.tasks import Tasks
from sketches.agm import union
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.frames import CLOCK
from topics.limits import MAX_RECORD_BYTES

_UNFRESH_TRIES = 3


@dataclass
class Replies:
    """What the shards said to one question. ``settings`` are those of the graph."""

    outcomes: list[Outcome | None]  # None where the shard does not have the graph yet
    versions: list[str]
    settings: Settings
    warnings: set[str]
    as_of: dict[str, dict[str, int]]
    horizon: float | None
    from_union: Any = None


@dataclass(eq=False)
class Asked:
    """A question that waits for a round, or with none only a look at the graph's version.

    ``size`` is that of its arguments. ``missing`` are the shards that it waits for just now.
    ``in_union`` is called, in a thread, if the union can answer it.
    """

    question: Question | None
    size: int
    ends: dict[TP, int]
    deadline: float
    in_union: Callable[[Union, Replies], Any] | None = None
    missing: set[int] = field(default_factory=set)
    replied: asyncio.Future[Replies] = field(default_factory=asyncio.Future)


class Rounds:
    """A graph has one fresh round at a time, and one other. Questions that wait share the next."""

    def __init__(
        self, shards: int, barrier: Barrier, exchange: Exchange, combiner: Combiner, tasks: Tasks
    ) -> None:
        self._shards, self._barrier, self._exchange = shards, barrier, exchange
        self._combiner, self._tasks = combiner, tasks
        self._waiting: dict[tuple[str, bool], list[Asked]] = {}
        self._flowing = False  # whether a shard was lately past the input's end as it had been read

    async def ask(self, graph: str, fresh: bool, asked: Asked) -> Replies:
        """Raises the error of a shard that could not take part."""
        if (graph, fresh) not in self._waiting:
            self._waiting[graph, fresh] = []
            self._tasks.spawn(self._serve(graph, fresh))
        self._waiting[graph, fresh].append(asked)
        return await asked.replied

    async def _serve(self, graph: str, fresh: bool) -> None:
        while waiting := [it for it in self._waiting[graph, fresh] if not it.replied.done()]:
            sizes = itertools.accumulate(it.size for it in waiting)
            count = max(1, sum(size <= MAX_RECORD_BYTES // 2 for size in sizes))
            members, self._waiting[graph, fresh] = waiting[:count], waiting[count:]
            try:
                async with asyncio.timeout_at(max(it.deadline for it in members) + 0.1):
                    await self._round(graph, fresh, members)
            except Exception as error:
                for member in members:
                    if not member.replied.done():
                        member.replied.set_exception(error)
            del waiting, members
        del self._waiting[graph, fresh]

    async def _round(self, graph: str, fresh: bool, members: list[Asked]) -> None:
        names = {it.question.name for it in members if it.question}
        async with contextlib.AsyncExitStack() as stack:
            held = None
            if names & union.QUERIES and (self._shards > 1 or "lookup" in names):
                held = await stack.enter_async_context(self._combiner.union(graph, fresh))
            for attempt in itertools.count():
                replies = await self._attempt(graph, fresh, members, held, attempt)
                even = _are_even(replies, self._barrier.topics_of(graph))
                failed = any(it.error and it.error[0] != "no_such_graph" for it in replies)
                if fresh:
                    settled = even and all(it.reached for it in replies)
                else:
                    settled = even or attempt + 1 == _UNFRESH_TRIES
                    settled |= not all(it.reached for it in replies)
                found = self._share_out(replies, members, even) if settled or failed else None
                if held is not None and any(it.forest is not None or it.error for it in replies):
                    await asyncio.to_thread(_use_union, held, replies, members, found)
                if found is not None:
                    break
                self._flowing = True
        for member, replied in zip(members, found or (), strict=True):
            if not member.replied.done():
                if isinstance(replied, Exception):
                    member.replied.set_exception(replied)
                else:
                    member.replied.set_result(replied)

    async def _attempt(
        self, graph: str, fresh: bool, members: list[Asked], held: Union | None, attempt: int
    ) -> list[RoundReply]:
        barrier, now = self._barrier, asyncio.get_running_loop().time
        target: dict[TP, int] = {}
        for member in members:
            _raise(target, member.ends)
        ends, floors = dict(target), await barrier.floors() if fresh else []
        if attempt:  # the routers may be far apart, and no shard can hold the difference
            _raise(target, await barrier.wait(dict(target)))
        if fresh:
            _raise(target, clock := await barrier.now(graph))
            ends |= clock
        topics, seconds = barrier.topics_of(graph), max(it.deadline for it in members) - now()
        round_ = Round(uuid.uuid4().hex, graph, fresh, sorted(topics), seconds)
        alone = self._shards == 1
        pauses = attempt or self._flowing or not fresh or self._exchange.holds(self._shards)
        if pauses and not alone:
            for reply in await self._gather(round_, members):
                places = reply.positions
                _raise(target, {(t, n): at + bool(i) for t, n, at, i in places if t in topics})
            self._flowing = target != ends if fresh else self._flowing
        questions = [
            replace(it.question, seconds=it.deadline - now()) for it in members if it.question
        ]
        round_ = replace(round_, questions=questions, floors=floors, exact=not (pauses or alone))
        round_.target = [(*tp, offset) for tp, offset in target.items()]
        round_.steps = list(held.steps) if held is not None and held.kept else None
        return await self._gather(round_, members)

    async def _gather(self, round_: Round, members: list[Asked]) -> list[RoundReply]:
        missing = set(range(self._shards))
        for member in members:
            member.missing = missing
        return await self._exchange.gather(round_, RoundReply, missing)

    @staticmethod
    def _share_out(
        replies: list[RoundReply], members: list[Asked], even: bool
    ) -> list[Replies | Exception]:
        try:
            # They were checked when the graph was made.
            settings = Settings(**totals.present(replies)[0].settings or {})
        except SketchError as error:
            return [error] * len(members)
        horizons = {it.horizon for it in replies if it.outcomes}
        horizon = max(horizons - {None}, default=None)  # type: ignore[type-var]
        warnings = totals.warnings_of(replies) | {*[UNEVEN_CUT] * (not even or len(horizons) > 1)}
        as_of, versions = totals.earliest(map(_as_of, replies)), [it.version for it in replies]
        columns = (list(it) for it in itertools.zip_longest(*(r.outcomes for r in replies)))
        return [
            Replies(
                next(columns) if it.question else [], versions, settings, warnings, as_of, horizon
            )
            for it in members
        ]


def _use_union(
    held: Union,
    replies: list[RoundReply],
    members: list[Asked],
    found: list[Replies | Exception] | None,
) -> None:
    held.follow(replies)
    for member, replied in zip(members, found or (), strict=False):
        if isinstance(replied, Replies) and member.in_union and not member.replied.done():
            outcomes = [it for it in replied.outcomes if it is not None]
            if all(it.in_union and not (it.deferred or it.error) for it in outcomes):
                replied.from_union = member.in_union(held, replied)


def _raise(target: dict[TP, int], offsets: dict[TP, int]) -> None:
    for tp, offset in offsets.items():
        if offset > target.get(tp, 0):
            target[tp] = offset


def _are_even(replies: Sequence[RoundReply], topics: frozenset[str]) -> bool:
    """Whether all are at the same places in the topics, and none is inside a message."""
    first, *others = (
        {place for place in reply.positions if place[0] in topics and place[2:] != (0, 0)}
        for reply in replies
    )
    return all(other == first for other in others) and not any(place[3] for place in first)


def _as_of(reply: RoundReply) -> dict[str, dict[str, int]]:
    topics: dict[str, dict[str, int]] = {}
    for topic, partition, offset, _ in reply.positions:
        if topic != CLOCK:
            topics.setdefault(topic, {})[str(partition)] = offset
    return topics
