"""A shard: one partition of the shard log, applied in order to one partition of the table."""

import asyncio
import logging
from collections.abc import Callable, Iterator

from confluent_kafka import Message

from processor.commands import BUILT_IN, INPUT_LOST
from processor.kafka.deployment import ACCEPT_LOSS
from processor.kafka.reader import is_end
from processor.rounds import Round
from processor.shard.intake import Intake
from processor.shard.queries import Queries
from processor.shard.responder import Responder
from processor.state.partition import TablePartition
from topics.errors import TopicsError
from topics.frames import BadRecord, Frame, LoggedCommand, Record, Tick, decode_record

_log = logging.getLogger("edgesketch.shard")


class Shard:
    """The steps of the shard agent. Frames go to ``intake``, and commands to ``responder``.

    Rounds of queries do not pass through the log. They come directly, and go to ``queries``.
    """

    def __init__(
        self,
        partition: TablePartition,
        intake: Intake,
        responder: Responder,
        queries: Queries,
        accept_loss: bool,
    ) -> None:
        self._queries = queries
        self.partition = partition
        self.caught_up = False  # whether it has applied all that any earlier owner did
        self._intake, self._responder, self._accept_loss = intake, responder, accept_loss
        self._replayed = False
        self._replay_end = 0
        self._answered: dict[str, int] = {}

    @property
    def serving(self) -> bool:
        return self._replayed and not self._intake.gaps

    def begin_replay(self, end: int, answered: dict[str, int]) -> None:
        """``answered`` has the control topic's committed offsets. Commands below them are done."""
        self._replay_end, self._answered = end, answered
        left = end - self.partition.progress.offset
        _log.info("shard %d replays %d records", self.partition.number, left)

    async def replayed(self) -> None:
        """Wait until the replay has ended, or has paused at the memory budget."""
        await self._reach(lambda: self._is_past_replay() or self.partition.paused)
        self._replayed, self.caught_up = True, self._is_past_replay()

    async def catch_up(self) -> None:
        if not self.caught_up:
            await self._reach(self._is_past_replay)
            self.caught_up = True

    def stop(self) -> None:
        self._responder.stop()
        self._queries.stop()

    def decode(self, batch: list[Message]) -> Iterator[tuple[Record | None, int, int]]:
        """Each record, with its offset and the next one to read."""
        for message in batch:
            offset = int(message.offset() or 0)
            if is_end(message):
                yield None, offset, offset
            else:  # records with a key are the pages of an import, read when its command comes
                yield None if message.key() else self._decoded(message), offset, offset + 1

    async def apply(self, record: Frame | Tick) -> None:
        if isinstance(record, Tick):
            self._intake.tick(record)
        else:
            await self._intake.take(record)

    async def obey(self, command: LoggedCommand, offset: int) -> None:
        """Act on a command at its place in the log. A replay does not repeat an answer."""
        if command.command not in BUILT_IN:  # an earlier release's query, which is asked anew
            return
        origin, at = command.command_offset
        done = offset < self._replay_end and at < self._answered.get(origin, 0)
        decided = await self._responder.decide(command)
        if not (done or self._intake.gaps):
            self._responder.answer(command, decided)
        elif at < 0 or not done:  # no commit says whether it was answered
            self._responder.hold(command, decided)

    def receive(self, message: LoggedCommand | Round, logged: bool = False) -> None:
        """Act on a round, or on a command that is not ``logged`` or that is late."""
        if self.serving and isinstance(message, Round):
            self._queries.receive(message)
        elif self.serving and isinstance(message, LoggedCommand):
            self._responder.answer_direct(message, logged)

    async def advance(self, offset: int) -> None:
        self.partition.progress.offset = offset
        self.partition.cuts.advance()
        if (rejecting := self.partition.rejecting) is not None and not rejecting.done():
            await asyncio.shield(rejecting)

    def _is_past_replay(self) -> bool:
        return self.partition.progress.offset >= self._replay_end

    async def _reach(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await asyncio.sleep(0.01)
        await asyncio.gather(*(graph.run(lambda: None) for graph in self.partition.graphs.values()))

    def _decoded(self, message: Message) -> Record | None:
        try:
            return decode_record(message.value() or b"")
        except TopicsError as error:
            where = (
                f"offset {message.offset()} of {message.topic()} partition {message.partition()}"
            )
            if not isinstance(error, BadRecord):
                raise TopicsError(f"cannot apply {where}: {error}") from None
            if not self._accept_loss:
                raise TopicsError(f"cannot apply {where}: {error}; {ACCEPT_LOSS}") from None
            _log.warning("skipping %s: %s", where, error)
            self.partition.progress.warnings.add(INPUT_LOST)
            return None
