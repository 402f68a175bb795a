"""Cuts over two partitions whose updates come in any order."""

import asyncio
import time

from processor.state import cuts
from processor.state.cuts import Cut, Cuts
from processor.state.progress import Progress
from tests.support.parts import run
from topics.frames import Source


class Shard:
    """``queue`` has what each graph was handed, and how each cut ended."""

    def __init__(self):
        self.progress, self.queue = Progress("log"), []
        self.cuts = Cuts(lambda: self.progress)

    def take(self, partition, offset, place=0, graph="g"):
        self.progress.positions[Source("t", "id", partition)] = (offset, place)
        step = {graph: [lambda: self.queue.append((graph, partition, offset))]}
        self.cuts.hand_over(("t", partition), step)

    def cut(self, *offsets, floor=0):
        def done(reached, positions):
            self.queue.append((reached, *(at for _, at in sorted(positions.items()))))

        target = {("t", partition): offset for partition, offset in enumerate(offsets)}
        self.cuts.open("g", "cut", Cut({"t"}, target, floor, time.monotonic() + 60, done))


@run
async def test_a_partition_that_has_passed_waits_for_the_other_and_no_other_graph_does():
    shard = Shard()
    shard.cut(5, 5)
    for step in [(0, 6), (0, 9), (0, 10, 0, "other"), (1, 5, 3), (1, 6), (1, 8)]:
        shard.take(*step)
    assert shard.queue == [
        *[("g", 0, 6), ("other", 0, 10), ("g", 1, 5), ("g", 1, 6)],
        *[(True, (6, 0), (6, 0)), ("g", 0, 9), ("g", 1, 8)],
    ]


@run
async def test_a_graph_is_held_until_the_cut_is_known():
    shard = Shard()
    shard.take(0, 2)
    shard.cuts.open("g", "cut", Cut({"t"}, {}, 0, time.monotonic() + 60))
    shard.take(0, 4)
    shard.take(0, 7)
    assert shard.cuts.positions("g") == {("t", 0): (2, 0)}
    shard.cut(4)
    assert shard.queue == [("g", 0, 2), ("g", 0, 4), (True, (4, 0)), ("g", 0, 7)]


@run
async def test_a_cut_waits_for_its_place_in_the_log():
    shard = Shard()
    shard.cut(0, floor=1)
    shard.take(0, 3)
    shard.progress.offset = 1
    shard.cuts.advance()
    assert shard.queue == [("g", 0, 3), (True, (3, 0))]


@run
async def test_nothing_is_held_for_long_or_past_a_checkpoint(monkeypatch):
    monkeypatch.setattr(cuts, "HOLD_SECONDS", 0.05)
    for end in (lambda shard: asyncio.sleep(0.3), lambda shard: shard.cuts.release()):
        shard = Shard()
        shard.cut(1, 1)
        shard.cuts.release()  # it holds nothing yet
        shard.take(0, 1)
        shard.take(0, 2)
        await (end(shard) or asyncio.sleep(0))
        assert shard.queue == [("g", 0, 1), (False, (1, 0)), ("g", 0, 2)]
