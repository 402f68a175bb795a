"""What a coordinator and the shards say to each other in one round of queries about a graph."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from processor.commands import Reply, error_of
from sketches.combine import Packed, combine
from sketches.core.arrays import U8
from sketches.errors import SketchError
from sketches.interface import Request, Summary
from sketches.settings import Settings

Positions = list[tuple[str, int, int, int]]
"""A topic, a partition, an offset, and a place within that message."""

UNEVEN_CUT = "uneven_cut"

_RESULT_BYTES = 128 << 10  # as MessagePack; their objects fit in any allowance's margin
_TURN_SECONDS = 0.25


class Question(msgspec.Struct, omit_defaults=True):
    """One query, asked once for each of ``arguments``. Those differ only in the vertices named.

    ``allowances`` are the bytes that it may take for each shard. ``known`` has the shards'
    versions of which the combiner has a summary already. With ``no_union``, it is answered from
    summaries, which take less memory than the union.
    """

    name: str
    arguments: list[dict[str, Any]]
    seconds: float
    allowances: list[int]
    known: list[str] = []
    no_union: bool = False


class Round(msgspec.Struct, omit_defaults=True):
    """Questions about a graph, to be answered where its input first reaches ``target``.

    With no ``questions``, a shard says where it is, and holds the graph there until the round
    comes again with them. ``topics`` are those that feed the graph. A shard first reads its log up
    to its entry of ``floors``. If the round is ``exact``, a shard that is already past the target
    gives it up. ``steps`` name each shard's last change that the combiner's union has; they are
    None if that union will not be kept.
    """

    id: str
    graph: str
    fresh: bool
    topics: list[str]
    seconds: float
    target: list[tuple[str, int, int]] = []
    floors: list[int] = []
    questions: list[Question] | None = None
    exact: bool = False
    steps: list[str] | None = None

    @property
    def key(self) -> str:
        """What the replies are addressed to."""
        return f"{self.id}.{self.questions is None:d}"


class Outcome(msgspec.Struct, omit_defaults=True):
    """One shard's part in a question.

    ``needs`` are the bytes that it takes on the shard and in the combiner, and it is ``deferred``
    if they are above its allowance. Otherwise it has ``answers``, to the first of its arguments at
    least; or a ``summary``; or the combiner has what it takes, ``in_union`` or among those known.
    """

    needs: tuple[int, int] = (0, 0)
    deferred: bool = False
    error: tuple[str, str] | None = None
    answers: list[Reply] = []
    summary: Packed | None = None
    in_union: bool = False


class RoundReply(msgspec.Struct, omit_defaults=True):
    """One shard's reply to a round. It has no ``outcomes`` unless it has ``reached`` the cut.

    ``version`` changes whenever the graph may have. ``forest`` is how the shard's spanning forest
    has changed: since the step that the round named, or from nothing if it is ``whole``.
    """

    positions: Positions
    reached: bool = False
    error: tuple[str, str] | None = None
    settings: dict[str, Any] | None = None
    version: str = ""
    warnings: list[str] = []
    counts: tuple[int, int] = (0, 0)
    outcomes: list[Outcome] = []
    forest: Packed | None = None
    step: str = ""
    whole: bool = False
    horizon: float | None = None


def first_request(settings: Settings, question: Question, stop: U8) -> tuple[str, Request] | None:
    """The sketch and the request of the first arguments that are valid, if any are."""
    for arguments in question.arguments:
        try:
            sketch, request = settings.request(question.name, arguments)
        except SketchError:
            continue
        request.stop = stop
        return sketch, request
    return None


def answer_each(
    graph: str,
    settings: Settings,
    question: Question,
    stop: U8,
    summarize: Callable[[str, Request], Sequence[Summary]],
) -> list[Reply]:
    """Answer from one summary, until the answers are large or have taken long."""
    answers: list[Reply] = []
    summaries: Sequence[Summary] = ()
    room, until = _RESULT_BYTES, time.monotonic() + _TURN_SECONDS
    for arguments in question.arguments:
        if answers:
            room -= len(msgspec.msgpack.encode(answers[-1].result))
            if room < 0 or time.monotonic() > until:
                break
        try:
            sketch, request = settings.request(question.name, arguments)
            request.stop = stop
            request.check_time()
            summaries = summaries or summarize(sketch, request)
            answer = combine(sketch, request, summaries)
            answers.append(Reply(None, answer.result, answer.guarantee, answer.warnings))
        except Exception as error:  # a query changes nothing, so the graph is still sound
            answers.append(Reply(error=error_of(error, question.name, graph)))
    return answers
