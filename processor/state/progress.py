"""What a shard remembers besides its sketches: how far it has read, and what it has obeyed."""

import math
from typing import Any

import msgspec

from processor.commands import MOSTLY_REFUSED, Reply, is_mostly_refused
from processor.kafka.reader import TP, Lost
from topics.frames import CLOCK, CommandOffset, Frame, Position, Source, delta_of

_OUTCOMES_KEPT = 1024
_RECENT = 1000  # updates and refusals, of which the weight then falls to 1/e
_LEAST_RECENT = 100


class Gap(Lost):
    """A frame starts after the place that its source had reached."""


class Progress(msgspec.Struct):
    """A shard's place in its log and in each source. It is stored in every checkpoint.

    ``offset`` is that of the next record in the shard log. ``declared`` are the graphs that a
    command, the configuration or a binding has named. ``warnings`` hold for every graph, later
    ones too. ``recent`` has each graph's updates and refused messages lately. Version 1 lacks
    those last three.
    """

    log_id: str
    offset: int = 0
    positions: dict[Source, Position] = {}
    lossy_topics: set[str] = set()
    obeyed: dict[str, int] = {}
    outcomes: dict[CommandOffset, Reply] = {}
    declared: set[str] = set()
    warnings: set[str] = set()
    recent: dict[str, tuple[float, float]] = {}

    def advance(self, frame: Frame) -> tuple[int, bool]:
        """Move past a frame. Returns its first new delta, and whether input before it was lost."""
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
        return max(0, delta_of(known or frame.start, frame.start[0])), lost

    def current(self) -> dict[TP, Position]:
        """The position in each input partition: that of its latest source."""
        return {(source.topic, source.partition): at for source, at in self.positions.items()}

    def as_of(self) -> dict[str, dict[str, int]]:
        """For each input partition, the offset of the first message not yet wholly applied."""
        topics: dict[str, dict[str, int]] = {}
        for (topic, partition), (offset, _) in self.current().items():
            if topic != CLOCK:
                topics.setdefault(topic, {})[str(partition)] = offset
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

    def earlier_outcome(self, command_offset: CommandOffset) -> Reply | None:
        """The reply to a change that was made before, and must not be made again."""
        if command_offset[1] < 0 or command_offset[1] > self.obeyed.get(command_offset[0], -1):
            return None
        message = "the command was delivered again after later ones, and was not repeated"
        return self.outcomes.get(command_offset, Reply(error=("superseded", message)))

    def record(self, command_offset: CommandOffset, reply: Reply) -> None:
        if command_offset[1] >= 0:
            self.obeyed[command_offset[0]] = command_offset[1]
            self.outcomes[command_offset] = reply
            if len(self.outcomes) > _OUTCOMES_KEPT:
                del self.outcomes[next(iter(self.outcomes))]

    def stored(self) -> dict[str, Any]:
        """A plain copy. Maps with compound keys become lists of pairs."""
        fields = msgspec.structs.asdict(self)
        pairs = {name: list(fields[name].items()) for name in ("positions", "outcomes")}
        return dict(msgspec.to_builtins(fields | pairs))

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Progress":
        progress = msgspec.convert(stored | {"positions": {}, "outcomes": {}}, cls)
        progress.positions = dict(
            msgspec.convert(stored["positions"], list[tuple[Source, Position]])
        )
        progress.outcomes = dict(
            msgspec.convert(stored["outcomes"], list[tuple[CommandOffset, Reply]])
        )
        return progress
