"""A shard's work on the questions of one round. It runs in the graph's queue."""

import uuid
from collections.abc import Sequence

from processor.commands import error_of
from processor.rounds import Outcome, Question, Round, RoundReply, answer_each, first_request
from processor.state.budget import too_large
from processor.state.graph import LiveGraph
from sketches.agm import union
from sketches.combine import packed
from sketches.core.arrays import U8
from sketches.interface import Request, Summary

_MOST_FOLLOWERS = 8


class Questions:
    """Fills in a reply: with answers on one shard, and on several with what the combiner needs.

    ``place`` is this shard's number and how many there are. ``capacity`` is the most that any
    query may take on this worker.
    """

    def __init__(
        self,
        graph: LiveGraph,
        round_: Round,
        reply: RoundReply,
        place: tuple[int, int],
        capacity: int,
    ) -> None:
        self._graph, self._round, self._reply, self._capacity = graph, round_, reply, capacity
        self._shard, self._shards = place
        self._step = round_.steps[self._shard] if round_.steps else ""
        self._for_union: list[tuple[Outcome, Request]] = []

    def answer(self, stops: Sequence[U8], room: int) -> None:
        """``stops`` end each question's time. ``room`` is for forests that are worth keeping."""
        graph, reply = self._graph, self._reply
        try:
            is_tight = any(question.no_union for question in self._round.questions or ())
            graph.engine.allow(0 if is_tight else room)
            graph.engine.settle()
            reply.horizon = graph.engine.horizon
            reply.counts = (graph.engine.updates, graph.engine.refused)
            reply.outcomes = list(map(self._outcome, self._round.questions or (), stops))
            if self._for_union:
                self._tell_change()
            graph.measure()
        except Exception as error:
            reply.error = error_of(error, "a query", graph.name)

    def _outcome(self, question: Question, stop: U8) -> Outcome:
        graph, outcome = self._graph, Outcome()
        try:
            first = first_request(graph.settings, question, stop)
            if first is not None and not self._admit(question, outcome, *first):
                return outcome
            if first is None or (self._shards == 1 and not outcome.in_union):
                what = (graph.name, graph.settings, question, stop)
                outcome.answers = answer_each(*what, self._summarize)
            elif outcome.in_union:
                self._for_union.append((outcome, first[1]))
            elif not self._is_known(question):
                first[1].check_time()
                outcome.summary = packed(*self._summarize(*first))
        except Exception as error:  # a query changes nothing, so the shard is still sound
            outcome.error = error_of(error, question.name, graph.name)
        return outcome

    def _admit(self, question: Question, outcome: Outcome, sketch: str, request: Request) -> bool:
        engine, known = self._graph.engine, self._is_known(question)
        has_ids = request.name == "lookup" and self._graph.settings.feed  # they are in the combiner
        combined = (self._shards > 1 or has_ids) and not question.no_union
        if in_union := combined and union.answers(sketch, request):
            own, combining = union.query_bytes(
                engine, request, self._graph.followers.get(self._step)
            )
        else:
            own, combining = engine.query_bytes(sketch, request, sent=not known)
        outcome.needs = (0 if known and not in_union else own, combining)
        outcome.in_union = in_union
        if outcome.needs[0] > self._capacity:
            raise too_large(question.name, own, self._capacity)
        outcome.deferred = sum(outcome.needs) > question.allowances[self._shard]
        return not outcome.deferred

    def _is_known(self, question: Question) -> bool:
        return question.known[self._shard : self._shard + 1] == [self._reply.version]

    def _summarize(self, sketch: str, request: Request) -> list[Summary]:
        return [self._graph.engine.summarize(sketch, request)]

    def _tell_change(self) -> None:
        """One change of the forest serves all the questions that the union answers."""
        graph, reply, followers = self._graph, self._reply, self._graph.followers
        requests = [request for _, request in self._for_union]
        reply.whole = self._step not in followers
        try:
            touched, change = union.change_of(
                graph.engine, followers.pop(self._step, None), requests
            )
        except Exception as error:
            for outcome, request in self._for_union:
                outcome.error = error_of(error, request.name, graph.name)
            return
        reply.forest, reply.step = packed(change), uuid.uuid4().hex[:16]
        if self._round.steps is not None:
            followers[reply.step] = touched
            if len(followers) > _MOST_FOLLOWERS:
                del followers[next(iter(followers))]
