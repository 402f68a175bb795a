"""Frames and a shard's progress: each update counts once, however a replay is cut."""

from collections import Counter

import numpy as np
import pytest

from processor.kafka.reader import Lost
from processor.routing import framing
from processor.routing.framing import Framer, OffsetRange
from processor.state.progress import Progress
from processor.state.slices import Slice
from topics.frames import Source, decode_record, pack_deltas, unpack_deltas
from topics.updates import Updates

SOURCE = Source("topic", "id", 0)


def frames(sizes, start, stop, shards):
    """The frames for offsets ``start`` to ``stop``. An update's u is its number in the topic."""
    u = np.arange(sizes[:start].sum(), sizes[:stop].sum())
    marks = [(at << 32) + np.arange(size) for at, size in enumerate(sizes[start:stop])]
    updates = Updates(u, u * 7 + 1, np.ones(len(u), np.int8))
    graph = (u % 3).astype(np.int32)
    stretch = OffsetRange(
        SOURCE, (start, 0), (stop, 0), updates, np.concatenate(marks), graph, [*"abc"]
    )
    return [list(map(decode_record, row)) for row in Framer(shards).frames(stretch)]


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("seed", range(10))
def test_crashing_routers_deliver_each_update_once(seed, shards, monkeypatch):
    rng, seen = np.random.default_rng(seed), Counter()
    sizes, ledgers = rng.choice([0, 1, 1, 300], 40), [Progress("log") for _ in range(shards)]
    committed = 0
    while committed < len(sizes):
        monkeypatch.setattr(framing, "MAX_RECORD_BYTES", int(rng.integers(600, 4000)))
        stop = min(len(sizes), committed + int(rng.integers(1, 9)))
        rows, crashed = frames(sizes, committed, stop, shards), rng.random() < 0.5
        for shard, ledger in enumerate(ledgers):
            for row in rows[: rng.integers(len(rows) + 1) if crashed else None]:
                fresh, _ = ledger.advance(row[shard])
                for part in row[shard].batches:
                    if part.updates is not None and part.last >= fresh:
                        numbers = Slice(SOURCE, 0, part, fresh, 0).updates().u
                        assert (numbers % 3 == "abc".index(part.graph)).all()
                        seen.update(numbers.tolist())
        committed = committed if crashed else stop
    assert seen == Counter(range(sizes.sum()))


def test_a_missing_frame_is_noticed():
    sizes, ledger = np.ones(9, int), Progress("log")
    ledger.advance(frames(sizes, 0, 3, 1)[0][0])
    with pytest.raises(Lost, match="offsets 3 to 5"):
        ledger.advance(frames(sizes, 6, 9, 1)[0][0])


def test_regular_marks_take_a_few_bytes():
    for marks in (np.arange(50_000), np.arange(50_000) << 32):
        assert len(pack_deltas(marks)) <= 24
        assert (unpack_deltas(pack_deltas(marks)) == marks).all()
