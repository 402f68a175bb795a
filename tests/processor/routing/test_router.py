"""The router with no broker: what it writes, and when it commits."""

import asyncio

import pytest

from processor.kafka.fetching import Fetched, Unreadable
from processor.kafka.reader import Lost
from processor.state.progress import Progress
from processor.state.slices import Slice
from tests.support.parts import SOURCE, Bench, fetched, run, soon
from topics.frames import decode_record

EDGE, TP = {"u": 1, "v": 2}, ("topic", 0)


def frames(bench, shard=0):
    return list(map(decode_record, bench.writer.values("log", shard)))


@run
async def test_offsets_are_committed_only_after_all_earlier_frames_are_stored():
    bench = Bench(shards=2)
    router = await bench.router()
    await soon(lambda: bench.commits)
    bench.writer.holding = True
    for offset in (0, 1):
        router.commit_after(await router.write(fetched([EDGE], [offset])))
    first, *others = bench.writer.held
    for acknowledge in others:
        acknowledge()
    await asyncio.sleep(0.02)
    assert (bench.commits[TP].offset, bench.routed.offsets) == (0, {TP: 0})
    first()
    await soon(lambda: bench.commits[TP].offset == 2)
    for shard in (0, 1):
        assert [(it.start[0], it.end[0]) for it in frames(bench, shard)] == [(0, 0), (0, 1), (1, 2)]


@run
async def test_a_router_that_has_stopped_commits_nothing_more():
    bench = Bench()
    router = await bench.router()
    written = await router.write(fetched([EDGE]))
    await router.stop()
    router.commit_after(written)
    await asyncio.sleep(0.02)
    assert bench.commits[TP].offset == 0


@run
async def test_bad_input_is_rejected_and_transaction_markers_are_passed():
    bench = Bench()
    router = await bench.router()
    written = await router.write(fetched([b"junk", [EDGE, 7, EDGE]], ends={0: 5}))
    assert [(it["offset"], it.get("items")) for it in bench.rejected()] == [(0, None), (1, [1])]
    assert (written.ends, frames(bench)[-1].batches[0].taken) == ({0: 5}, 2)


@pytest.mark.parametrize(("stop", "accept_loss"), [(1, False), (4, False), (4, True)])
@run
async def test_unreadable_input_is_a_reject_unless_neighbours_go_with_it(stop, accept_loss):
    bench, batch = Bench(), Fetched(unreadable=Unreadable(0, 0, stop, "too large"))
    router = await bench.router(accept_loss=accept_loss)
    if stop > 1 and not accept_loss:
        with pytest.raises(Lost, match=r"offsets 0 to 3 of topic partition 0 .* --accept-loss"):
            await router.write(batch)
        return
    assert (await router.write(batch)).ends == {0: stop}
    assert (len(bench.rejected()), frames(bench)[-1].lossy) == (1, stop > 1)


@run
async def test_offsets_billions_apart_keep_their_positions():
    offsets, bench = [5, 3_000_000_000, 3_000_000_001, 9_000_000_000], Bench()
    router, ledger, found = await bench.router(), Progress("log"), []
    await router.write(fetched([EDGE] * 4, offsets))
    for frame in frames(bench):
        fresh, _ = ledger.advance(frame)
        for part in frame.batches:
            found += Slice(SOURCE, frame.start[0], part, fresh, 0).items(slice(None))
    assert (found, ledger.as_of()) == (offsets, {"topic": {"0": offsets[-1] + 1}})
