"""The feed through kills, a frozen publisher that wakes, and a broker's death."""

import os
import random
import signal
import threading
import time
from contextlib import closing

import networkx as nx
import pytest

from tests.support import feed
from tests.support.workers import PATIENCE, Deployment, until

KILLS = int(os.environ.get("EDGESKETCH_KILLS", "3"))
FLAGS = ("--shards", 4, "--checkpoint-interval", 2, "--feed-interval", 0.02)


class Stream:
    """Changes a graph near its threshold, on one partition, and remembers every update."""

    def __init__(self, deployment):
        self._deployment, self._updates, self._stop = deployment, [], threading.Event()
        deployment.result("create", feed=True)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def await_event(self):
        """Wait for one that follows all that has been sent."""
        sent, updates = len(self._updates), self._deployment.names.updates
        events = self._deployment.client.changes(timeout=PATIENCE)
        assert any(event["as_of"][updates]["0"] > sent for event in events)

    def finish(self):
        self._stop.set()
        self._thread.join()
        deployment, graph, seen = self._deployment, nx.MultiGraph(), 0
        vertices = sorted({vertex for _, *ends in self._updates for vertex in ends})

        def is_published():
            rows = deployment.result("lookup", vertices=vertices)["rows"]
            return feed.table(deployment) == {vertex: label for vertex, label, _ in rows}

        def advance(offset):
            for insert, u, v in self._updates[seen:offset]:
                (graph.add_edge if insert else graph.remove_edge)(u, v)
            assert offset >= seen
            follower.check(graph)
            return offset

        until(is_published, PATIENCE, 0.2)
        follower, steps = feed.Follower(), feed.steps(deployment)
        for labels, events in steps:
            follower.take(labels, events)
            if events:
                seen = advance(events[0]["as_of"][deployment.names.updates]["0"])
        advance(len(self._updates))
        print(f"{len(steps)} steps over {len(self._updates)} updates")

    def _run(self):
        rng, edges = random.Random(1), []
        while not self._stop.wait(0.02):
            if insert := rng.random() * 160 > len(edges):
                edges.append(edge := rng.sample(range(120), 2))
            else:
                edge = edges.pop(rng.randrange(len(edges)))
            self._updates.append((insert, *edge))
            update = {"op": "insert" if insert else "delete", "u": edge[0], "v": edge[1]}
            self._deployment.produce([update], partition=0)


@pytest.mark.slow
def test_kills(deployment):
    workers, rng = [deployment.start(*FLAGS), deployment.start(*FLAGS)], random.Random(2)
    stream = Stream(deployment)
    for turn in range(KILLS):
        stream.await_event()
        time.sleep(rng.random() / 2)
        workers.pop(turn % 3 == 1).kill()  # the older one has the control topic
        workers.append(deployment.start(*FLAGS))
    stream.finish()


def test_a_frozen_publisher_that_wakes(deployment):
    first, _ = deployment.start(*FLAGS), deployment.start(*FLAGS)
    stream = Stream(deployment)
    stream.await_event()
    os.kill(first.process.pid, signal.SIGSTOP)
    stream.await_event()
    os.kill(first.process.pid, signal.SIGCONT)
    time.sleep(3)
    stream.await_event()
    stream.finish()
    assert first.process.poll() is None


@pytest.mark.slow
def test_each_brokers_death(three_brokers, prefix, tmp_path):
    with closing(Deployment(three_brokers.address, prefix, tmp_path)) as deployment:
        workers = [deployment.start(*FLAGS, "--session-timeout", 10) for _ in range(2)]
        stream = Stream(deployment)
        for node in three_brokers.nodes.values():
            stream.await_event()
            node.stop(kill=True)
            stream.await_event()
            three_brokers.heal()
        stream.finish()
        assert all(worker.process.poll() is None for worker in workers)
