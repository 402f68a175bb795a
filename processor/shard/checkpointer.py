"""When a shard writes a checkpoint, and how it finds its way back from one."""

import asyncio
import logging
import time
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from processor.checkpoints import CheckpointReader, CheckpointWriter, Index, Manifest, manifests
from processor.deployment import ACCEPT_LOSS, NEW_PREFIX
from processor.kafka.reader import Lost, Scanner
from processor.shard.lane import Lane
from processor.shard.ledger import INPUT_LOST, Ledger
from sketches.errors import SketchError
from topics.errors import TopicsError
from topics.pages import Bundle, Damaged

if TYPE_CHECKING:
    from processor.shard.shard import Shard

_log = logging.getLogger("edgesketch.checkpoint")
_WORK_PER_CHECKPOINT = 20  # seconds of applying for each second of writing
_LEAST_WORK = 10.0


class Checkpointer:
    def __init__(self, shard: "Shard") -> None:
        self.last_time: float | None = None
        self._shard, self._worker = shard, shard.worker
        self._place = (shard.worker.app.changelog, shard.number)
        self._lock = asyncio.Lock()
        self._writer: CheckpointWriter | None = None
        self._last: tuple[Manifest, list[Bundle]] | None = None
        self._covered = 0  # the log offset of the last checkpoint
        self._seconds_per_byte = 1 / 300e6
        self._hurry = False

    def hurry(self) -> None:
        self._hurry = True

    def abandon(self) -> None:
        if self._writer is not None:
            self._writer.abandoned.set()

    async def recover(self) -> int:
        """Load the newest whole checkpoint that the log follows on from. Returns the log's end."""
        shard, log = self._shard, (self._worker.names.log, self._shard.number)
        _log.debug("shard %d starts to recover", shard.number)
        low = (await self._worker.cluster.beginnings([log]))[log]
        reader, lanes, faults = await asyncio.to_thread(self._find)
        end = (await self._worker.deployment.ends([log[0]]))[log]
        if reader is not None:
            shard.ledger = Ledger.restored(reader.index.ledger)
            self._last = reader.manifest, reader.index.bundles
            self._covered, self.last_time = shard.ledger.offset, reader.index.time
            _log.info("shard %d recovered the checkpoint at %d", shard.number, self._covered)
        for lane in lanes:
            shard.add(lane)
        shard.changed = False
        if not low <= (offset := shard.ledger.offset) <= end:
            lost = range(offset, low) if offset < low else range(end, offset)
            what = (
                f"shard {shard.number} cannot be recovered: offsets {lost.start} to "
                f"{lost.stop - 1} of {log[0]} are lost, and no whole checkpoint replaces them"
                + "".join(f"; {fault}" for fault in faults[:3])
            )
            if not self._worker.options.accept_loss:
                raise Lost(f"{what}; {NEW_PREFIX}, or {ACCEPT_LOSS}")
            _log.warning("%s; answers will carry the warning input_lost", what)
            shard.ledger.warnings.add(INPUT_LOST)
            # What is left of the log is read, and the ledger tells which of it is new.
            shard.ledger.offset, self._covered, self._hurry = low, -1, True
        return end

    async def keep_up(self) -> None:
        """Checkpoint when a replay would cost much more than writing does, and on a timer."""
        shard, worker = self._shard, self._worker
        interval = 0 if worker.embedded else worker.options.checkpoint_interval
        if not interval:
            return
        retention = (await worker.cluster.settings(worker.names.log)).get("retention.ms", "")
        if retention.isdecimal() and int(retention):
            interval = min(interval, int(retention) / 4000)
        due = time.monotonic() + interval
        while True:
            await asyncio.sleep(min(0.5, interval))
            work = sum(lane.busy_seconds for lane in shard.lanes.values())
            cost = _WORK_PER_CHECKPOINT * self._seconds_per_byte * shard.nbytes
            if self._hurry or work > max(cost, _LEAST_WORK) or time.monotonic() > due:
                await asyncio.shield(worker.spawn(self.write()))
                due = time.monotonic() + interval

    async def write(self, everything: bool = False) -> dict[str, Any]:
        """Checkpoint now. Unless ``everything`` is asked for, what is stored already is reused."""
        async with self._lock:
            shard = self._shard
            moved = shard.changed or shard.ledger.offset > self._covered
            if shard.orders.ahead_of_log or shard.gaps or not (everything or moved):
                return {}
            self._writer = writer = CheckpointWriter(self._worker.bulk_writer, *self._place)
            try:
                return await self._write(
                    writer, None if everything or shard.changed else self._last
                )
            except Exception:
                if writer.abandoned.is_set():
                    return {}
                raise

    async def _write(
        self, writer: CheckpointWriter, reused: tuple[Manifest, list[Bundle]] | None
    ) -> dict[str, Any]:
        shard, spent = self._shard, [0.0]

        def save(number: int, lane: Lane) -> Bundle:
            started = time.monotonic()
            bundle = writer.write_graph(number, lane.name, *lane.saved())
            spent[0] += time.monotonic() - started
            lane.busy_seconds = 0
            return bundle

        # The cut: no await until every lane has its task.
        offset, ledger, lanes = shard.ledger.offset, shard.ledger.stored(), shard.lanes.values()
        saves = [] if reused else [lane.run(partial(save, i, lane)) for i, lane in enumerate(lanes)]
        shard.changed, self._hurry, earlier, self._last = False, False, self._last, None
        _log.debug("shard %d starts a checkpoint at %d", shard.number, offset)
        if shard.rejecting is not None:  # a replay from here would not write them
            await asyncio.shield(shard.rejecting)
        index = Index(reused[1] if reused else await asyncio.gather(*saves), ledger, time.time())
        at, manifest = await asyncio.to_thread(writer.finish, index, reused[0] if reused else None)
        self._last, self._covered, self.last_time = (manifest, index.bundles), offset, index.time
        size = sum(bundle.nbytes for bundle in index.bundles)
        _log.info("shard %d checkpointed %d bytes at %d", shard.number, size, offset)
        if size > 1 << 24 and not reused:
            self._seconds_per_byte = spent[0] / size
        if earlier is not None and not reused and not self._worker.embedded:
            await self._worker.cluster.delete_before(self._place, earlier[0].first)  # two are kept
        return {"shard": shard.number, "manifest": at, "log_offset": offset, "bytes": size}

    def _find(self) -> tuple[CheckpointReader | None, list[Lane], list[str]]:
        faults: list[str] = []
        broken: set[str] = set()
        worker = self._worker
        with closing(Scanner(worker.connection, *self._place, worker.stopping)) as scanner:
            for offset, page in manifests(scanner):
                try:
                    reader = CheckpointReader(scanner, offset, page)
                    return reader, self._load(reader, broken), faults
                except Damaged as error:
                    faults.append(
                        f"the checkpoint at {offset} of {scanner.topic} is unusable: {error}"
                    )
                    _log.warning("shard %d: %s", self._shard.number, faults[-1])
        return None, [], faults

    def _load(self, reader: CheckpointReader, broken: set[str]) -> list[Lane]:
        if reader.manifest.pages in broken:
            raise Damaged("it shares the pages of a damaged one")
        broken.add(reader.manifest.pages)
        try:
            log = self._worker.names.log
            if Ledger.restored(reader.index.ledger).log_id != self._shard.ledger.log_id:
                raise Lost(f"{log} was deleted and recreated after a checkpoint; {NEW_PREFIX}")
            return [
                Lane.restored(self._worker, bundle.graph, bundle.header, arrays)
                for bundle, arrays in zip(reader.index.bundles, reader.load(), strict=True)
            ]
        except SketchError as error:
            raise TopicsError(
                f"cannot load a checkpoint: {error}; run the release that wrote it"
            ) from None
        except (LookupError, TypeError, ValueError) as error:
            raise Damaged(f"it does not hold what its index says ({error})") from None
