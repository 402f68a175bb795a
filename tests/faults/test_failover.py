"""Three brokers, two workers and four shards: a broker fails while a probe sends and then asks."""

import json
import os
import random
import signal
import threading
import time
from contextlib import closing
from itertools import product

import networkx as nx
import pytest
from confluent_kafka import Producer

from processor.kafka.reader import Scanner
from tests.support.endpoints import fetch, url_of
from tests.support.graphs import components_of
from tests.support.workers import PATIENCE, Deployment, until

FAULTS = int(os.environ.get("EDGESKETCH_FAULTS", "6"))
GRAPHS = {"all-sketched": 0, "some-sketched": 3, "default": None}
FLAGS = ("--shards", 4, "--checkpoint-interval", 5, "--session-timeout", 10, "--http", 0)
RESUME_SECONDS = 15


@pytest.fixture
def site(three_brokers, prefix, tmp_path):
    with closing(Deployment(three_brokers.address, prefix, tmp_path)) as made:
        made.producer = Producer(made.connection.config(**{"enable.idempotence": True}))
        yield made


class Probe:
    """Changes a graph near its threshold, and checks each next answer against networkx.

    It is the only writer, so an answer that is stale, or counts an update twice, cannot match.
    """

    def __init__(self, site, seed):
        self.answered, self._error, self._updates = [], None, 0
        self._site, self._rng, self._graph = site, random.Random(seed), nx.MultiGraph()
        for graph, promote_at in GRAPHS.items():
            site.result("create", graph, sketches={"connectivity": {"promote_at": promote_at}})
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def next_answer(self):
        """When the next answer came. Its updates may have been sent before this call."""
        count = len(self.answered)
        until(lambda: len(self.answered) > count or self._error, PATIENCE)
        assert self._error is None, self._error
        return self.answered[count]

    def round_after(self):
        """When the first answer came that was asked for after this call."""
        self.next_answer()
        return self.next_answer()

    def finish(self):
        self._stop.set()
        self._thread.join()
        assert self._error is None, self._error
        for graph in GRAPHS:
            assert self._site.result("status", graph)["updates"] == self._updates

    def _run(self):
        try:
            while not self._stop.wait(0.05):
                rows = [self._change() for _ in range(12)]
                self._site.produce([row | {"graph": graph} for row in rows for graph in GRAPHS])
                message = self._site.ask("components", self._rng.choice(list(GRAPHS)))
                assert message["ok"], message
                assert (message["result"], message["warnings"]) == (components_of(self._graph), [])
                self.answered.append(time.monotonic())
        except BaseException as error:
            self._error = error

    def _change(self):
        self._updates += 1
        if self._rng.random() * 300 < self._graph.number_of_edges():
            u, v = self._rng.choice(list(self._graph.edges()))
            self._graph.remove_edge(u, v)
            return {"op": "delete", "u": u, "v": v}
        u, v = self._rng.sample(range(200), 2)
        self._graph.add_edge(u, v)
        return {"u": u, "v": v}


def test_each_broker_fails_in_turn(site, three_brokers):
    rng, delays = random.Random(int(os.environ.get("EDGESKETCH_TEST_SEED", "1"))), []
    workers = [site.launch(*FLAGS), site.launch(*FLAGS)]
    for worker in workers:
        worker.ready()
    probe = Probe(site, seed=rng.random())
    kinds = list(product([False, True], ["kill", "freeze", "restart"]))
    for number in range(FAULTS):
        with_worker, kind = kinds[number % 6]
        node = (number + number // 3 + number // 18) % 3 + 1
        probe.round_after()
        time.sleep(rng.uniform(0, 2))
        broker = three_brokers.nodes[node]
        broker.freeze() if kind == "freeze" else broker.stop(kill=kind == "kill")
        if with_worker:
            victim = rng.randrange(2)
            workers[victim].kill()
            workers[victim] = site.launch(*FLAGS)
        three_brokers.await_failover(node)
        elected = time.monotonic()
        delays.append((probe.round_after() - elected, kind, node, with_worker))
        print(f"fault {number}: {delays[-1]}", flush=True)
        three_brokers.heal()
        for worker in workers:
            assert worker.ready().process.poll() is None, worker.output
    probe.round_after()
    probe.finish()
    for with_worker in (False, True):
        found = sorted(delay for delay, *_, died in delays if died == with_worker) or [0]
        print(f"worker killed: {with_worker}; median {found[len(found) // 2]:.1f} s, {max(found)=}")
    print(f"{len(probe.answered)} answers, all exact")
    for worker in workers:
        assert fetch(f"{url_of(worker)}/readyz")[0] == 200
    for worker in workers:
        worker.stop()
    assert max(delays)[0] < RESUME_SECONDS, sorted(delays)[-5:]


def paused_with_a_query_waiting(site, three_brokers, fault):
    """The worker sleeps through a delete, a query, and ``fault`` on the delete's leader."""
    worker = site.start("--shards", 4, "--session-timeout", 120)
    control = three_brokers.leader(site.names.control)
    leaders = {n: three_brokers.leader(site.names.updates, n) for n in range(4)}
    partition = next(n for n in leaders if leaders[n] != control)
    site.produce([{"u": "a", "v": "b"}], partition=partition)
    assert site.result("connected", u="a", v="b")["connected"]
    worker.process.send_signal(signal.SIGSTOP)

    def send():
        backlog = [[{"u": n, "v": n + 1} for n in range(20_000)]] * 20
        site.produce([*backlog, {"op": "delete", "u": "a", "v": "b"}], partition=partition)
        site.produce([{"id": "q", "command": "connected", "u": "a", "v": "b"}], site.names.control)

    fault(leaders[partition], send, lambda: worker.process.send_signal(signal.SIGCONT))
    results = site.names.results
    found = until(lambda: [v for _, key, v in site.records(results) if key == b"q"], PATIENCE)
    assert json.loads(found[0])["result"] == {"connected": False}


def test_a_dead_leader_gives_no_stale_answer(site, three_brokers):
    def fault(node, send, resume):
        send()
        three_brokers.nodes[node].stop(kill=True)
        resume()

    paused_with_a_query_waiting(site, three_brokers, fault)


def test_a_replaced_leader_that_wakes_gives_no_stale_answer(site, three_brokers):
    def fault(node, send, resume):
        three_brokers.nodes[node].freeze()
        three_brokers.await_failover(node)
        send()
        resume()
        time.sleep(0.5)  # the worker's questions now wait in the frozen broker's sockets
        three_brokers.nodes[node].thaw()

    paused_with_a_query_waiting(site, three_brokers, fault)


def test_a_scanner_follows_a_leader_that_dies_after_it_has_asked(site, three_brokers):
    site.produce([{"u": 1, "v": 2}], partition=0)
    stopping, topic = threading.Event(), site.names.updates
    with closing(Scanner(site.connection, topic, 0, stopping)) as scanner:
        assert scanner.bounds() == range(1)
        three_brokers.nodes[node := three_brokers.leader(topic)].stop(kill=True)
        three_brokers.await_failover(node)
        giving_up = threading.Timer(RESUME_SECONDS, stopping.set)
        giving_up.start()
        assert scanner.bounds() == range(1)
        giving_up.cancel()


def test_a_worker_starts_while_the_cluster_cannot_serve(site, three_brokers):
    first = site.start("--shards", 4, "--http", 0)
    site.produce([{"u": n, "v": n + 1} for n in range(100)])
    site.result("status")
    for node in (1, 2):
        three_brokers.nodes[node].stop(kill=True)
    second = site.launch("--http", 0)
    for worker in (first, second):
        worker.wait_for("cannot serve")
        until(lambda worker=worker: fetch(f"{url_of(worker)}/readyz")[0] == 503)
    first.kill()
    three_brokers.heal()
    second.ready().wait_for("can serve again")
    assert site.result("components")["edges"] == 100
    until(lambda: fetch(f"{url_of(second)}/readyz")[0] == 200)
