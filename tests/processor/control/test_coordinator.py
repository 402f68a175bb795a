"""The coordinator with no broker, over real shards whose logs are lists."""

import asyncio
from types import SimpleNamespace

import networkx as nx

from processor import rounds
from processor.control.groups import Group
from processor.kafka.cluster import Commit
from tests.support.graphs import churn, components_of, truth
from tests.support.parts import run
from tests.support.site import TP, Site, rows_of
from topics.messages import Command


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
    assert site.logged() == [("create", "other"), ("drop", "default")]
    assert [replies[0].outcomes[0].deferred for _, replies in site.exchange.rounds] == [True, False]


@run
async def test_a_result_keeps_its_memory_until_it_is_published_and_others_wait_unhurried():
    site = await Site.start(for_queries=60 << 20)
    await site.send([*rows_of(nx.path_graph(50_000)), {"graph": "small", "u": 1, "v": 2}])
    await site.ask("forest")
    waiting = []

    async def publish(answered):
        waiting.append(site.ask("forest", timeout=3))
        assert (await site.ask("forest", "small"))["result"] == {"edges": [[1, 2]]}
        await asyncio.sleep(3.1)
        assert not waiting[0].done()

    await site.coordinator.answer(Group([Command(1, "default", "forest")]), publish)
    assert (await waiting[0])["ok"]


@run
async def test_a_bug_is_an_error_result_wherever_it_is_met(monkeypatch):
    site = await Site.start()
    await site.send([{"u": 1, "v": 2}])
    monkeypatch.setattr(rounds, "combine", lambda *_: 1 / 0)
    assert (await site.ask("components"))["error"]["code"] == "internal"
    site.bench.shards[0].partition.graphs["default"].settings = SimpleNamespace()
    assert (await site.ask("components"))["error"]["message"].startswith("AttributeError")


@run
async def test_summaries_answer_where_the_union_would_not_fit():
    site, graph = await Site.start(for_queries=40 << 20, shards=4), nx.path_graph(80_000)
    await site.send(rows_of(graph))
    assert (await site.ask("path", u=0, v=2))["error"]["code"] == "memory_budget"
    assert (await site.ask("components"))["result"] == components_of(graph)
    assert (await site.ask("connected", u=0, v=79_999))["result"] == {"connected": True}
    assert (await site.ask("lookup", vertices=[7]))["result"]["rows"][0][2] == 80_000
