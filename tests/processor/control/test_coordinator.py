"""The coordinator with no broker, over real shards whose logs are lists."""

import asyncio
from types import SimpleNamespace

import networkx as nx

from processor.control import combiner
from processor.control.admission import Admission
from processor.control.barrier import Barrier
from processor.control.checks import Checks
from processor.control.coordinator import Coordinator
from processor.control.exchange import Exchange
from processor.kafka.cluster import Commit
from tests.support.graphs import churn, components_of, truth
from tests.support.parts import Bench, fetched, run, soon
from topics.connection import Connection
from topics.frames import LoggedCommand, decode_record
from topics.messages import Command

TP, SHARDS = ("topic", 0), 3


class LocalExchange(Exchange):
    async def listen(self):
        pass


class Site:
    """A router, three shards and a coordinator. Shards in ``frozen`` take no steps."""

    @classmethod
    async def start(cls, for_queries=1 << 30):
        site, bench = cls(), Bench(SHARDS)
        site.bench, site.end, site.frozen = bench, 0, set()
        exchange = LocalExchange(Connection("127.0.0.1:1"), None, bench.writer, bench.shards, None)
        barrier = Barrier({"topic": ()}, bench.routed, site, None, bench.tasks)
        checks = Checks(bench.factory, bench.budget, lambda name: False)
        admission = Admission(lambda: for_queries, bench.shards.keys)
        log = [("log", shard) for shard in range(SHARDS)]
        site.coordinator = Coordinator(checks, barrier, admission, exchange, bench.writer, log)
        site.router = await bench.router()
        await soon(lambda: bench.commits)
        for number in range(SHARDS):
            bench.tasks.spawn(site.follow(await bench.shard(number, exchange)))
        return site

    async def ends(self, topics):
        return {TP: self.end}

    async def follow(self, shard):
        while True:
            if shard.partition.number not in self.frozen:
                await self.bench.drain(shard)
            await asyncio.sleep(0.001)

    async def send(self, rows):
        batch, self.end = fetched([rows], [self.end]), self.end + 1
        self.router.commit_after(await self.router.write(batch))

    def ask(self, name, graph="default", timeout=60, **arguments):
        command = Command(1, graph, name, arguments, timeout=timeout)
        return asyncio.create_task(self.coordinator.ask(command))

    def logged(self):
        records = map(decode_record, self.bench.writer.values("log", 0))
        return [(it.command, it.graph) for it in records if isinstance(it, LoggedCommand)]


def rows_of(graph):
    return [{"u": u, "v": v} for u, v in graph.edges]


@run
async def test_the_shards_replies_make_one_answer(promote_at):
    site, (u, v, delete) = await Site.start(), churn(5, 80, 300)
    await site.ask("create", sketches={"connectivity": {"promote_at": promote_at}})
    ops = ["delete" if gone else "insert" for gone in delete]
    rows = zip(u.tolist(), v.tolist(), ops, strict=True)
    await site.send([{"u": a, "v": b, "op": op} for a, b, op in rows])
    message = await site.ask("components")
    assert message["result"] == components_of(truth(u, v, delete))
    assert message["as_of"] == {"topic": {"0": 1}}


@run
async def test_a_timeout_names_what_was_late():
    site = await Site.start()
    site.end = 5
    error = (await site.ask("graphs", timeout=0.05))["error"]
    assert "no shard was asked" in error["message"] and "topic partition 0" in error["message"]
    site.bench.routed.reach({TP: Commit(5)})
    site.frozen = {1}
    error = (await site.ask("create", timeout=0.3))["error"]
    assert error["message"].startswith("shard 1 did not answer")
    assert "may still take effect" in error["message"]


@run
async def test_a_query_that_is_asked_twice_still_comes_before_a_later_drop():
    site = await Site.start()
    await site.send(rows_of(nx.path_graph(50_000)))
    forest, other, drop = site.ask("forest"), site.ask("create", "other"), site.ask("drop")
    assert len((await forest)["result"]["edges"]) == 49_999
    assert (await other)["ok"] and (await drop)["ok"]
    assert site.logged()[-2:] == [("forest", "default"), ("drop", "default")]
    assert site.logged().count(("forest", "default")) == 2


@run
async def test_a_result_keeps_its_memory_until_it_is_published_and_others_wait_unhurried():
    site = await Site.start(for_queries=60 << 20)
    await site.send([*rows_of(nx.path_graph(50_000)), {"graph": "small", "u": 1, "v": 2}])
    await site.ask("forest")
    async with site.coordinator.answer(Command(1, "default", "forest")):
        waiting = site.ask("forest", timeout=1)
        assert (await site.ask("forest", "small"))["result"] == {"edges": [[1, 2]]}
        await asyncio.sleep(1.1)
        assert not waiting.done()
    assert (await waiting)["ok"]


@run
async def test_a_bug_is_an_error_result_wherever_it_is_met(monkeypatch):
    site = await Site.start()
    await site.send([{"u": 1, "v": 2}])
    monkeypatch.setattr(combiner, "combine", lambda *_: 1 / 0)
    assert (await site.ask("components"))["error"]["code"] == "internal"
    site.bench.shards[0].partition.graphs["default"].settings = SimpleNamespace()
    assert (await site.ask("components"))["error"]["message"].startswith("AttributeError")
