"""What a shard remembers besides its sketches: how far it has read, and what it has obeyed."""

import math
from typing import Any

import msgspec

from processor.kafka.reader import Lost
from topics.frames import Frame, Position, Source, Ticket, mark_of

INPUT_LOST = "input_lost"
MOSTLY_REFUSED = "mostly_refused"

_OUTCOMES_KEPT = 1024
_RECENT = 1000  # updates and refusals, of which the weight then falls to 1/e
_LEAST_RECENT = 100


class Reply(msgspec.Struct, omit_defaults=True):
    """One shard's answer to an order: an error, a result, or a summary to be combined.

    ``counts`` are the graph's updates and refusals here. ``needs`` are the bytes that a query
    takes on the shard and in the combiner; it is ``deferred`` if they are above its allowance.
    """

    error: tuple[str, str] | None = None
    result: dict[str, Any] = {}
    guarantee: dict[str, Any] = msgspec.field(default_factory=lambda: {"kind": "exact"})
    warnings: list[str] = []
    settings: dict[str, Any] | None = None
    summary: dict[str, tuple[str, list[int], bytes]] | None = None
    as_of: dict[str, dict[str, int]] = {}
    counts: tuple[int, int] = (0, 0)
    needs: tuple[int, int] | None = None
    deferred: bool = False


class Gap(Lost):
    """A frame starts after the place that its source had reached."""


def is_mostly_refused(taken: float, refused: float) -> bool:
    return refused > 0 and refused >= 9 * taken


class Ledger(msgspec.Struct):
    """Stored in every checkpoint. ``offset`` is that of the next record in the shard log.

    ``declared`` are the graphs that a command, the configuration or a binding has named.
    ``warnings`` hold for every graph, later ones too. ``recent`` has each graph's updates and
    refused messages lately. Version 1 has none of the three.
    """

    log_id: str
    offset: int = 0
    positions: dict[Source, Position] = {}
    lossy_topics: set[str] = set()
    obeyed: dict[str, int] = {}
    outcomes: dict[Ticket, Reply] = {}
    declared: set[str] = set()
    warnings: set[str] = set()
    recent: dict[str, tuple[float, float]] = {}

    def advance(self, frame: Frame) -> tuple[int, bool]:
        """Move past a frame. Returns its first new mark, and whether input before it was lost."""
        source, known = frame.source, self.positions.get(frame.source)
        # In version 1, a compacted topic's first frame could start anywhere.
        reached = known or (frame.start if frame.version == 1 else (0, 0))
        if (lost := reached < frame.start) and not frame.lossy:
            raise Gap(
                f"the shard log has a gap: offsets {reached[0]} to {frame.start[0] - 1} of "
                f"{source.topic} partition {source.partition} never reached it"
            )
        if known is None:
            others = (s.topic_id for s in self.positions if s.topic == source.topic)
            lost = frame.lossy or any(topic_id != source.topic_id for topic_id in others)
        if lost:
            self.lossy_topics.add(source.topic)
        self.positions[source] = max(frame.end, known or frame.end)
        return max(0, mark_of(known or frame.start, frame.start[0])), lost

    def as_of(self) -> dict[str, dict[str, int]]:
        """For each input partition, the offset of the first message not yet wholly applied."""
        topics: dict[str, dict[str, int]] = {}
        for source, (offset, _) in self.positions.items():
            topics.setdefault(source.topic, {})[str(source.partition)] = offset
        return topics

    def tally(self, graph: str, taken: int, refused: int) -> None:
        kept = math.exp(-(taken + refused) / _RECENT)
        old_taken, old_refused = self.recent.get(graph, (0, 0))
        self.recent[graph] = (kept * old_taken + taken, kept * old_refused + refused)

    def warnings_of(self, graph: str) -> set[str]:
        """Those that the graph's sketches do not know of."""
        taken, refused = self.recent.get(graph, (0, 0))
        lately = refused >= _LEAST_RECENT and is_mostly_refused(taken, refused)
        return self.warnings | ({MOSTLY_REFUSED} if lately else set())

    def forget(self, graph: str) -> None:
        self.declared.discard(graph)
        self.recent.pop(graph, None)

    def earlier_outcome(self, ticket: Ticket) -> Reply | None:
        """The reply to a change that was ordered before, and must not be made again."""
        if ticket[1] < 0 or ticket[1] > self.obeyed.get(ticket[0], -1):
            return None
        message = "the command was delivered again after later ones, and was not repeated"
        return self.outcomes.get(ticket, Reply(error=("superseded", message)))

    def record(self, ticket: Ticket, reply: Reply) -> None:
        if ticket[1] >= 0:
            self.obeyed[ticket[0]] = ticket[1]
            self.outcomes[ticket] = reply
            if len(self.outcomes) > _OUTCOMES_KEPT:
                del self.outcomes[next(iter(self.outcomes))]

    def stored(self) -> dict[str, Any]:
        """A plain copy. Maps with compound keys become lists of pairs."""
        fields = msgspec.structs.asdict(self)
        pairs = {name: list(fields[name].items()) for name in ("positions", "outcomes")}
        return dict(msgspec.to_builtins(fields | pairs))

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Ledger":
        ledger = msgspec.convert(stored | {"positions": {}, "outcomes": {}}, cls)
        ledger.positions = dict(msgspec.convert(stored["positions"], list[tuple[Source, Position]]))
        ledger.outcomes = dict(msgspec.convert(stored["outcomes"], list[tuple[Ticket, Reply]]))
        return ledger
