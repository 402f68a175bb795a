"""Four shards on two workers: one cut, kills in mid-query, many open questions, and growing."""

import asyncio
import json
import os
import signal
import threading
import time

import networkx as nx
import numpy as np
import pytest
from confluent_kafka import Producer

from tests.support.endpoints import metrics, url_of
from tests.support.graphs import churn, components_of, truth
from tests.support.workers import PATIENCE, Deployment, until
from topics import AsyncClient, TopicsError

FLAGS = ("--shards", 4, "--http", 0)
RING = 40


def two_workers(deployment):
    """The one that has the control topic, and the other."""
    workers = [deployment.start(*FLAGS), deployment.start(*FLAGS)]
    urls = list(map(url_of, workers))
    until(lambda: all(sum(key[0] == "paused" for key in metrics(url)) == 2 for url in urls))
    deployment.result("graphs")
    return workers


class Twins:
    """Keeps a ring connected on each partition: it makes a link, and only then breaks its twin.

    Each ring lacks one link or none, so an answer from two different prefixes can show a split.
    """

    def __init__(self, deployment):
        self._topic, self._stop = deployment.names.updates, threading.Event()
        self._producer = Producer(deployment.connection.config(**{"enable.idempotence": True}))
        for partition in range(4):
            ends = [[0, partition * RING], *(self._link(partition, n) for n in range(1, RING))]
            deployment.produce([[{"u": u, "v": v} for u, v in ends]], partition=partition)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self):
        self._stop.set()
        self._thread.join()
        assert self._producer.flush(PATIENCE) == 0

    @staticmethod
    def edges_at(as_of):
        """After a partition's first message come an insert, a delete, an insert, and so on."""
        return 4 * RING - 1 + sum((offset - 1) % 2 for offset in as_of.values())

    def _link(self, partition, step):
        return partition * RING + step * 7 % RING, partition * RING + (step * 7 + 7) % RING

    def _run(self):
        step = 0
        while not self._stop.wait(0.002):
            for partition in range(4):
                for op, at in (("insert", step), ("delete", step + 1)):
                    u, v = self._link(partition, at)
                    message = json.dumps({"op": op, "u": u, "v": v})
                    self._producer.produce(self._topic, message, partition=partition)
                    self._producer.poll(0)
            step += 1


def check_twins(deployment, messages):
    for message in messages:
        assert message["ok"], message
        if "uneven_cut" not in message["warnings"]:
            edges = Twins.edges_at(message["as_of"][deployment.names.updates])
            assert (message["result"]["count"], message["result"]["edges"]) == (1, edges)


@pytest.mark.slow
def test_ten_thousand_answers_under_load_show_no_split(deployment):
    two_workers(deployment)
    twins, cuts = Twins(deployment), set()
    deployment.result("status")
    for turn in range(250):
        fresh = turn % 5 > 0
        asked = [deployment.client.submit("components", fresh=fresh) for _ in range(50)]
        messages = [question.result() for question in asked]
        if fresh:
            assert not any(message["warnings"] for message in messages)

        check_twins(deployment, messages)
        cuts |= {str(message.get("as_of")) for message in messages}
    twins.stop()
    assert len(cuts) > 100


@pytest.mark.parametrize("victim", [0, 1], ids=["combiner", "shard"])
def test_a_kill_in_mid_query(deployment, victim):
    workers, (u, v, delete) = two_workers(deployment), churn(4, 3000, 9000)
    deployment.client.insert(u[~delete], v[~delete])
    deployment.result("components")
    deployment.client.delete(u[delete], v[delete])
    deployment.client.flush()
    os.kill(workers[1].process.pid, signal.SIGSTOP)  # so the round cannot end
    asked = [deployment.client.submit("components", timeout=PATIENCE) for _ in range(5)]
    time.sleep(0.3)
    assert not any(question.done() for question in asked)
    workers[victim].kill()
    if not victim:
        os.kill(workers[1].process.pid, signal.SIGCONT)
    for question in asked:
        assert question.result()["result"] == components_of(truth(u, v, delete))


def test_many_questions_from_asyncio_and_a_watch_on_one_account(served):
    graph = nx.gnm_random_graph(400, 260, seed=3)

    async def main():
        async with AsyncClient(served.connection) as client:
            await client.insert(
                *np.array([*graph.edges, *zip(graph, graph, strict=True)]).T, graph="async"
            )
            asked = (client.ask("connected", "async", u=0, v=v) for v in graph)
            found = [message["result"]["connected"] for message in await asyncio.gather(*asked)]
            assert found == [nx.has_path(graph, 0, v) for v in graph]
            await client.insert("me", "phone", graph="async")
            watch = {"id": "me", "query": "component", "v": "me", "interval": 0.05}
            assert (await client.ask("watch", "async", **watch))["result"]["size"] == 2
            await client.insert("phone", "you", graph="async")
            async for message in client.results("me", PATIENCE):
                assert message["result"]["members"] == ["me", "phone", "you"]
                break
            await client.ask("unwatch", watch="me")
            assert [message async for message in client.results("me", 0.1)] == []
        with pytest.raises(TopicsError, match="closed"):
            await client.flush()

    asyncio.run(main())


def test_open_questions_fail_when_their_time_is_up_or_the_client_closes(deployment):
    soon, later = (deployment.client.submit("graphs", timeout=t) for t in (0.1, 60))
    with pytest.raises(TopicsError, match=r"no answer to graphs within 0\.1 seconds"):
        soon.result(30)
    deployment.client.close()
    with pytest.raises(TopicsError, match="closed"):
        later.result(0)


def test_watches_of_a_quiet_graph_ask_nothing(deployment):
    two_workers(deployment)
    deployment.client.insert(range(50), range(1, 51))
    for vertex in range(20):
        deployment.result("watch", id=vertex, query="connected", u=vertex, v=50, interval=0.05)
    time.sleep(0.5)

    def traffic():
        return len(deployment.records(deployment.names.exchange, 1))

    before = traffic()
    time.sleep(1)
    assert traffic() == before
    deployment.client.delete(30, 31)
    for vertex in range(20):
        assert next(deployment.client.results(vertex, PATIENCE))["result"] == {"connected": False}
    assert traffic() - before < 10


def test_a_deployment_grows_by_export_and_import(running, brokers, prefix, tmp_path):
    u, v, delete = churn(9, 200, 900)
    u, v = (np.array([f"account {n}" if n % 3 else n for n in c], object) for c in (u, v))
    running.result("create", "exact", sketches={"connectivity": {}, "mst": {}})
    running.result("create", "dense", sketches={"connectivity": {"promote_at": 0}})
    for graph in ("exact", "dense"):
        running.client.insert(u[~delete], v[~delete], 2.5, graph)
        running.client.delete(u[delete][:50], v[delete][:50], 2.5, graph)
        assert running.run("export", tmp_path / graph, "--graph", graph).returncode == 0
    larger = Deployment(brokers, prefix, tmp_path)
    try:
        larger.start("--shards", 4)
        refused = larger.run("import", tmp_path / "dense")
        assert refused.returncode == 1 and "import it into 1 shard(s)" in refused.stderr
        assert larger.run("import", tmp_path / "exact").returncode == 0
        for site in (running, larger):
            site.client.delete(u[delete][50:], v[delete][50:], 2.5, "exact")
        message = larger.ask("components", "exact")
        assert (message["result"], message["warnings"]) == (components_of(truth(u, v, delete)), [])
        for query, field in (("mst", "weight"), ("status", "updates")):
            assert larger.result(query, "exact")[field] == running.result(query, "exact")[field]
    finally:
        larger.close()
