"""A shard with no broker: its log in a list, and its replies in a queue."""

import asyncio
import uuid

import pytest

from processor.rounds import Question, Round
from tests.support.graphs import churn, components_of, truth
from tests.support.parts import Bench, fetched, run, soon
from topics.errors import TopicsError
from topics.frames import LOG_VERSION, LoggedCommand, encode_record

ROOMY = [1 << 30]


class Site:
    """A router and one shard."""

    @classmethod
    async def start(cls, memory=1 << 30, **options):
        site = cls()
        site.bench, site.replies, site.offset = Bench(memory=memory), asyncio.Queue(), 0
        site.router = await site.bench.router(**options)
        site.shard = await site.bench.shard(0, site)
        return site

    def is_awaited_here(self, offset):
        return True

    def reply(self, key, shard, reply):
        self.replies.put_nowait(reply)

    def command(self, name, graph="default", offset=None, **arguments):
        self.offset += 1
        where = ("control", self.offset if offset is None else offset)
        return LoggedCommand(LOG_VERSION, where, graph, name, arguments, 60)

    async def ask(self, *args, **options):
        self.bench.writer.send("log", 0, encode_record(self.command(*args, **options)))
        await self.bench.drain(self.shard)
        return await self.replies.get()

    def round(self, name, end=0, allowances=ROOMY):
        questions = [Question(name, [{}], 60, allowances)]
        return Round(
            uuid.uuid4().hex, "default", True, ["topic"], 60, [("topic", 0, end)], [], questions
        )

    async def query(self, *args, **options):
        await self.bench.drain(self.shard)
        self.shard.receive(self.round(*args, **options))
        return await self.replies.get()


def path(start, stop):
    return fetched([{"u": n, "v": n + 1} for n in range(start, stop)], range(start, stop))


@run
async def test_input_that_is_routed_twice_counts_once(promote_at):
    site, (u, v, delete) = await Site.start(), churn(3, 60, 400)
    await site.ask("create", sketches={"connectivity": {"promote_at": promote_at}})
    ops = ["delete" if gone else "insert" for gone in delete]
    rows = [
        {"u": a, "v": b, "op": op} for a, b, op in zip(u.tolist(), v.tolist(), ops, strict=True)
    ]
    await site.router.write(fetched(rows[:300]))
    successor = await site.bench.router(start=100)
    await successor.write(fetched(rows[100:], range(100, 400)))
    reply = await site.query("components")
    assert reply.outcomes[0].answers[0].result == components_of(truth(u, v, delete))
    assert (reply.counts, reply.positions) == ((400, 0), [("topic", 0, 400, 0)])


@run
async def test_a_change_that_comes_again_is_not_made_again():
    site = await Site.start()
    await site.router.write(path(0, 2))
    assert (await site.ask("drop", offset=7)).result == {"dropped": True}
    await site.router.write(path(2, 3))
    assert (await site.ask("drop", offset=7)).result == {"dropped": True}
    assert (await site.ask("drop", offset=3)).error[0] == "superseded"
    assert (await site.ask("status")).result["edges"] == 1


@run
async def test_a_query_above_its_allowance_only_says_what_it_needs():
    site = await Site.start()
    await site.router.write(path(0, 1000))
    (refusal,) = (await site.query("labels", allowances=[1000])).outcomes
    assert refusal.deferred and not refusal.answers
    assert (await site.query("labels", allowances=[sum(refusal.needs)])).outcomes[0].answers


@run
async def test_past_a_gap_nothing_is_answered_or_stored_until_it_closes():
    site = await Site.start()
    await site.router.write(path(0, 5))
    await (await site.bench.router(start=8)).write(path(8, 10))
    asked = site.command("status")
    site.bench.writer.send("log", 0, encode_record(asked))
    await site.bench.drain(site.shard)
    site.shard.receive(asked, True)
    site.shard.receive(site.round("components"))
    await asyncio.sleep(0.02)
    assert site.replies.empty() and site.shard.partition.unsettled and not site.shard.serving
    await (await site.bench.router(start=5)).write(path(5, 10))
    await site.bench.drain(site.shard)
    site.shard.receive(asked, True)
    assert (await site.replies.get()).result["edges"] == 10
    assert not site.shard.partition.unsettled


@run
async def test_a_paused_shard_can_drop_a_graph_ahead_of_its_log():
    site = await Site.start(memory=1000)
    await site.router.write(path(0, 500))
    await site.ask("status")
    await site.router.write(path(500, 600))
    drop = site.command("drop")
    site.bench.writer.send("log", 0, encode_record(drop))
    draining = asyncio.create_task(site.bench.drain(site.shard))
    await soon(lambda: site.shard.partition.paused)
    site.shard.receive(site.round("components", 600))
    assert (await site.replies.get()).error[0] == "memory_budget"
    site.shard.receive(drop, True)
    assert site.shard.partition.unsettled
    await draining
    assert (site.shard.partition.graphs, site.shard.partition.unsettled) == ({}, set())


@run
async def test_an_update_that_may_not_make_its_graph_is_a_reject():
    site = await Site.start(creates=False)
    await site.router.write(fetched([[{"graph": name, "u": 1, "v": 2} for name in "aba"]]))
    assert (await site.ask("graphs")).result == {"graphs": []}
    assert [(it["offset"], it["items"]) for it in site.bench.rejected()] == [(0, [0, 1, 2])]


@run
async def test_a_foreign_record_names_a_way_on():
    site = await Site.start()
    site.bench.writer.send("log", 0, b"junk")
    with pytest.raises(TopicsError, match=r"offset 1 of log partition 0.*--accept-loss"):
        await site.bench.drain(site.shard)
