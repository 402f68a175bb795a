"""Taking a group of queries through as many rounds as it needs, to its results."""

import asyncio
import contextlib
from collections.abc import Sequence
from operator import gt
from typing import Any

import numpy as np

from processor.commands import Reply
from processor.control.admission import Admission, Needs
from processor.control.combiner import Combiner, Known, Union
from processor.control.groups import Group
from processor.control.pending import Pending
from processor.control.rounds import Asked, Replies, Rounds
from processor.control.steps import Steps
from processor.kafka.reader import TP
from processor.rounds import Question, answer_each
from sketches.agm.union import QUERIES
from sketches.errors import SketchError
from topics.messages import Command, failure, success

_FEED_SECONDS = 5


class Asking:
    """Answers queries as their memory allows. There are ``shards`` in all."""

    def __init__(
        self, shards: int, admission: Admission, rounds: Rounds, combiner: Combiner
    ) -> None:
        self._shards, self._admission = shards, admission
        self._rounds, self._combiner = rounds, combiner
        self._feeds: dict[str, Steps] = {}
        self.feeds_known = asyncio.Event()
        """Clear while a new controller finds out which graphs have a feed."""
        self.feeds_known.set()

    def feed_began(self, graph: str, steps: Steps) -> None:
        """From now on, each ``lookup`` on the graph takes a step."""
        self._feeds[graph] = steps
        self._combiner.pin(graph, lambda: steps.nbytes)

    def feed_ended(self, graph: str) -> None:
        del self._feeds[graph]
        self._combiner.pin(graph, None)

    def forget(self, graph: str) -> None:
        self._combiner.forget(graph)

    async def results(
        self, group: Group, commands: Sequence[Command], ends: dict[TP, int], pending: Pending
    ) -> list[dict[str, Any]]:
        """The results of the first of a group's ``commands``, and of as many more as fit."""
        graph, name = commands[0].graph, commands[0].command
        if name == "lookup":
            await self._await_feed(graph, pending.seconds_left / 2)
        try:
            return await self._in_turn(group, commands, ends, pending, no_union=False)
        except SketchError as error:
            needs_union = name == "path" or (name == "lookup" and graph in self._feeds)
            tried_union = self._shards > 1 and name in QUERIES
            if error.code != "memory_budget" or needs_union or not tried_union:
                raise
        return await self._in_turn(group, commands, ends, pending, no_union=True)

    async def _in_turn(
        self,
        group: Group,
        commands: Sequence[Command],
        ends: dict[TP, int],
        pending: Pending,
        no_union: bool,
    ) -> list[dict[str, Any]]:
        admission, reuses = self._admission, True
        graph, name = commands[0].graph, commands[0].command
        loan = admission.first_loan(graph, name, self._shards)
        while True:
            await pending.borrow(loan)
            known = self._combiner.known(graph, group.kind) if reuses else None
            arguments, versions = [it.arguments for it in commands], known.versions if known else []
            question = Question(name, arguments, 0, loan.allowances, versions, no_union)
            needs, results = await self._ask(group, commands, question, known, ends, pending)
            admission.remember(graph, name, needs)
            if results:
                return results
            pending.missing, reuses = None, any(map(gt, map(sum, needs), loan.allowances))
            if reuses:
                loan = admission.next_loan(name, needs)

    async def _await_feed(self, graph: str, seconds: float) -> None:
        """Give a publisher that is starting a moment to read its ids."""
        if self.feeds_known.is_set() and graph not in self._feeds:
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, _FEED_SECONDS)):
                await self.feeds_known.wait()
                if steps := self._feeds.get(graph):
                    await steps.ready.wait()

    async def _ask(
        self,
        group: Group,
        commands: Sequence[Command],
        question: Question,
        known: Known | None,
        ends: dict[TP, int],
        pending: Pending,
    ) -> tuple[Needs, list[dict[str, Any]]]:
        """There are no results if a shard needs more, or if only some are as ``known`` has them."""
        graph, stop = commands[0].graph, np.zeros(1, np.uint8)
        steps = self._feeds.get(graph) or Steps(bool)

        def in_union(union: Union, replies: Replies) -> list[Reply]:
            summarize = union.summarize
            if question.name == "lookup" and replies.settings.feed:
                summarize = steps.summarizer(union, replies, commands[0].fresh)  # type: ignore[assignment]
            return answer_each(graph, replies.settings, question, stop, summarize)

        asked = Asked(question, group.size, ends, pending.deadline, in_union)
        pending.missing = lambda: asked.missing
        try:
            replies = await self._rounds.ask(graph, commands[0].fresh, asked)
            outcomes = [outcome for outcome in replies.outcomes if outcome is not None]
            for error in filter(None, (outcome.error for outcome in outcomes)):
                raise SketchError(*error)
            needs = [outcome.needs if outcome else (0, 0) for outcome in replies.outcomes]
            if any(outcome.deferred for outcome in outcomes):
                return needs, []
            answers = replies.from_union or outcomes[0].answers
            known = known if known and known.versions == replies.versions else None
            if not answers and (known or all(outcome.summary for outcome in outcomes)):
                sent = [outcome.summary if outcome else None for outcome in replies.outcomes]
                parts = list(zip(replies.versions, sent, strict=True))
                what = (graph, group.kind, question, replies.settings, parts)
                answers = await self._combiner.answer(*what, known, stop)
            return needs, _messages(commands, answers, replies)
        finally:
            stop.fill(1)  # after a timeout, a thread may still be at work


def _messages(
    commands: Sequence[Command], answers: Sequence[Reply], replies: Replies
) -> list[dict[str, Any]]:
    shared = sorted(replies.warnings)
    window = {} if replies.settings.window is None else {"horizon": replies.horizon}
    return [
        failure(command, *answer.error)
        if answer.error
        else success(
            command,
            answer.result,
            answer.guarantee,
            sorted({*shared, *answer.warnings}) if answer.warnings else shared,
            replies.as_of,
        )
        | window
        for command, answer in zip(commands, answers, strict=False)
    ]
