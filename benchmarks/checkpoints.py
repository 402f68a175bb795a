"""Checkpoints of a large state: their cost to ingest, their memory, and recovery against replay.

Every vertex is sketched, which makes about 1 GB of state from a stream that is quick to send.
The stream is sent several times over: that multiplies the counts, and keeps the components.
"""

import statistics
from collections.abc import Sequence

from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import OffsetSpec

from benchmarks import streams
from benchmarks.deployment import Deployment, packed
from benchmarks.harness import (
    COLUMNS,
    REPEATS,
    Table,
    at_most,
    check,
    duration,
    main,
    rate,
    reset_peak,
    resident,
    size,
    timed,
    times,
)

_SKETCHES = {"connectivity": {"promote_at": 0}}
_MOST_PASSES = 300  # enough for the default interval to pass


class Loaded:
    """A deployment whose graph holds some passes of the stream."""

    def __init__(self, deployment: Deployment, quick: bool) -> None:
        self.deployment = deployment
        self.stream = streams.sparse(2000 if quick else 500_000)
        self._messages: Sequence[bytes] = packed(self.stream)
        deployment.renew(sketches=_SKETCHES)
        deployment.catch_up(packed(streams.sparse(256)))
        deployment.ask("checkpoint")
        deployment.renew(sketches=_SKETCHES, vertices=self.stream.vertices)
        self.idle = resident(pid=deployment.pid)
        self.passes = 0
        self.ingest()

    def ingest(self) -> float:
        """One more pass, timed up to a fresh ``status``, so that no query is on the clock."""
        seconds, status = self.deployment.catch_up(self._messages, "status")
        self.passes += 1
        check("edgesketch", status["updates"], self.passes * self.stream.updates)
        return seconds

    def verify(self) -> None:
        result = self.deployment.ask("components")
        truth = (self.stream.components, self.passes * self.stream.edges)
        check("edgesketch", (result["count"], result["edges"]), truth)

    def peak(self) -> int:
        return resident("VmHWM", self.deployment.pid) - self.idle

    def changelog_end(self) -> int:
        place = TopicPartition(self.deployment.names.changelog, 0)
        (asked,) = self.deployment.admin.list_offsets({place: OffsetSpec.latest()}).values()
        return int(asked.result().offset)


def cost(quick: bool) -> None:
    with Deployment() as first, Deployment("--checkpoint-interval", "0") as second:
        usual, without = Loaded(first, quick), Loaded(second, quick)
        first.ask("checkpoint")
        end = usual.changelog_end()
        seconds = {usual: 0.0, without: 0.0}
        passes, cycled = 0, False
        while not cycled and passes < (1 if quick else _MOST_PASSES):
            passes += 1
            with second.held():
                seconds[usual] += usual.ingest()
                if cycled := usual.changelog_end() > end:  # then let it finish, on the clock
                    seconds[usual] += timed(lambda: first.ask("status")).seconds
            with first.held():
                seconds[without] += without.ingest()
        usual.verify()
        without.verify()
        state = first.ask("status")["state_bytes"]
    updates = passes * usual.stream.updates
    table = Table(f"Ingest with {size(state)} of state: {updates:,} updates", *COLUMNS)
    table.add("With default checkpoints", rate(updates / seconds[usual]))
    table.add("With `--checkpoint-interval 0`", rate(updates / seconds[without]))
    share = seconds[usual] / seconds[without] - 1
    if cycled:
        table.add("Added time", *at_most(share, 0.15, "{:.0%}".format))
    table.note(
        f"The two workers took turns at {passes} passes of the stream. These are totals, not "
        "medians, from the end of one checkpoint "
        + ("to the end of the next automatic one." if cycled else "on. **No other fell due.**")
    )
    table.show()


def recovery(quick: bool) -> None:
    repeats = 1 if quick else REPEATS
    with Deployment("--checkpoint-interval", "0") as deployment:
        loaded = Loaded(deployment, quick)
        empty_start = deployment.start_seconds
        writes, recoveries = [], []
        for _ in range(repeats):
            loaded.ingest()
            reset_peak(deployment.pid)
            writes.append((timed(lambda: deployment.ask("checkpoint")).seconds, loaded.peak()))
            deployment.restart()
            recoveries.append((deployment.start_seconds, loaded.peak()))
        loaded.verify()
        state = deployment.ask("status")["state_bytes"]

        deployment.stop()
        everything = TopicPartition(deployment.names.changelog, 0, OFFSET_END)
        for asked in deployment.admin.delete_records([everything]).values():
            asked.result()
        deployment.start()
        replay = deployment.start_seconds
        loaded.verify()

    write, write_peak = map(statistics.median, zip(*writes, strict=True))
    recover, recover_peak = map(statistics.median, zip(*recoveries, strict=True))
    updates = loaded.passes * loaded.stream.updates
    table = Table(f"Checkpoint and recovery of {size(state)} of state", *COLUMNS)
    table.add("Writing a checkpoint", duration(write))
    table.add("Starting a worker with no state (one run)", duration(empty_start))
    table.add("Starting from the checkpoint", duration(recover))
    table.add(f"Starting by replaying {updates:,} updates (one run)", duration(replay))
    table.add("Replay against recovery", times(replay / recover))
    table.add("Peak memory in a checkpoint, against the state", *at_most(write_peak / state, 1.3))
    table.add("Peak memory in recovery, against the state", *at_most(recover_peak / state, 1.3))
    table.note(f"Peaks are over the idle worker's {size(loaded.idle)}.")
    table.show()


if __name__ == "__main__":
    main({"cost": cost, "recovery": recovery})
