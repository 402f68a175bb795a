"""Rounds of queries with no broker: one cut, shared work, and what the combiner keeps."""

import asyncio

import networkx as nx
import numpy as np
import pytest

from processor.state.progress import Progress
from tests.support.graphs import churn, components_of, truth
from tests.support.parts import run, soon
from tests.support.site import Site, rows_from, rows_of


@pytest.mark.parametrize("shards", [1, 4])
@run
async def test_each_answer_is_the_graph_at_its_as_of_while_shards_lag(shards, promote_at):
    site, (u, v, delete) = await Site.start(shards=shards), churn(7, 60, 1500)
    await site.ask("create", sketches={"connectivity": {"promote_at": promote_at}})
    rng, asked = np.random.default_rng(1), []
    for start in range(0, len(u), 10):
        site.frozen = set(np.flatnonzero(rng.random(shards) < 0.6).tolist())
        await site.send(rows_from(*(column[start : start + 10] for column in (u, v, delete))))
        asked.append((site.end, site.ask("components")))
        await asyncio.sleep(0.002)
    site.frozen = set()
    for sent, question in asked:
        message = await question
        seen = 10 * message["as_of"]["topic"]["0"]
        assert seen >= 10 * sent and not message["warnings"]
        assert message["result"] == components_of(truth(u[:seen], v[:seen], delete[:seen]))
    assert len(site.exchange.rounds) < len(asked)


@run
async def test_a_query_that_is_not_fresh_has_one_cut_or_says_so():
    site = await Site.start()
    await site.send(rows_of(nx.path_graph(30)))
    await site.ask("components")
    site.frozen = {1}
    await site.send(rows_of(nx.path_graph(range(29, 60))))
    await soon(lambda: site.bench.shards[0].partition.progress.as_of()["topic"]["0"] == 2)
    message = await site.ask("components", fresh=False)
    assert (message["warnings"], message["as_of"]) == (["uneven_cut"], {"topic": {"0": 1}})
    asked = site.ask("components", fresh=False)
    await asyncio.sleep(0.05)
    site.frozen = set()
    assert ((await asked)["warnings"], (await asked)["result"]["largest"]) == ([], 60)


@pytest.mark.parametrize("shards", [1, 3])
@run
async def test_questions_that_arrive_together_share_a_round_and_fail_alone(shards):
    site, graph = await Site.start(shards=shards), nx.gnm_random_graph(300, 200, seed=1)
    await site.send(rows_of(graph) + [{"u": n, "v": n} for n in graph])
    questions = [("connected", {"u": n, "v": 0}) for n in range(300)]
    questions += [("connected", {"u": 1}), ("components", {}), ("hubs", {"limit": 1})]
    *pairs, bad, counted, hubs = await site.ask_together([("connected", {"v": []}), *questions])
    assert [it["result"]["connected"] for it in pairs[1:]] == [
        nx.has_path(graph, n, 0) for n in graph
    ]
    assert pairs[0]["error"]["code"] == bad["error"]["code"] == "bad_command"
    assert counted["result"]["count"] == nx.number_connected_components(graph)
    assert hubs["result"]["rows"][0][1] == max(degree for _, degree in graph.degree)
    assert len(site.exchange.rounds) == 1


@run
async def test_large_answers_of_one_group_come_a_few_at_a_time():
    site = await Site.start()
    await site.send(rows_of(nx.path_graph(30_000)))
    found = await site.ask_together([("component", {"v": n}) for n in range(6)])
    assert [len(it["result"]["members"]) for it in found] == [30_000] * 6
    assert len(site.exchange.rounds) >= 3


@run
async def test_a_whole_forest_travels_only_at_first_and_after_a_move():
    site, graph = await Site.start(), nx.gnm_random_graph(2000, 2400, seed=2)
    await site.send(rows_of(graph))

    async def check():
        expected = components_of(nx.MultiGraph(graph.subgraph(mentioned)))
        assert (await site.ask("components"))["result"] == expected
        return [reply.whole for reply in site.exchange.rounds[-1][1]]

    mentioned = [vertex for vertex, degree in graph.degree if degree]
    assert await check() == [True] * 3
    assert site.bench.budget.combined > 50_000
    for moved in (False, True, False):
        gone = list(graph.edges)[::100]
        graph.remove_edges_from(gone)
        await site.send([{"op": "delete", "u": u, "v": v} for u, v in gone])
        if moved:  # its new owner replays the log
            partition = site.bench.shards[1].partition
            partition.graphs, partition.progress = {}, Progress("log")
        assert await check() == [False, moved, False]
    await site.ask("drop")
    await site.send([{"u": "a", "v": "b"}])
    assert (await site.ask("components"))["result"]["vertices"] == 2
    assert site.bench.budget.combined < 10_000


@run
async def test_what_is_kept_for_queries_goes_before_intake_pauses():
    site = await Site.start(memory=4_500_000)
    await site.send(rows_of(nx.path_graph(15_000)))
    await site.ask("components")
    assert site.bench.budget.combined
    for start in range(15_000, 50_000, 5000):
        await site.send(rows_of(nx.path_graph(range(start - 1, start + 5000))))
        assert (await site.ask("components"))["result"]["largest"] == start + 5000
    assert site.bench.budget.combined == 0


@run
async def test_a_summary_is_reused_until_the_graph_changes():
    site = await Site.start()
    await site.ask("create", sketches={"spanner": {"t": 2}}, vertices=50)
    await site.send(rows_of(nx.path_graph(20)))

    async def distance(v):
        result = (await site.ask("distance", u=0, v=v))["result"]
        return result["distance"], site.exchange.rounds[-1][1][0].outcomes[0].summary is not None

    assert [await distance(5), await distance(9)] == [(5, True), (9, False)]
    await site.send([{"u": 19, "v": 30}])
    assert [await distance(30), await distance(1)] == [(20, True), (1, False)]
