"""Windows, removals and ``recent`` through a real Kafka."""

import json
import random
import time

import numpy as np
import pytest

from tests.support import timed
from tests.support.graphs import components_of
from tests.support.workers import PATIENCE, until

FIGURES = ("vertices", "edges", "count", "largest")


def test_college_messages(served, data):
    u, v, t = np.loadtxt(data / "CollegeMsg.txt", int).T
    served.result("create", "day", window="1d")
    served.client.insert(u[:20_000], v[:20_000], graph="day", t=t[:20_000])
    assert [served.result("components", "day")[it] for it in FIGURES] == [382, 569, 14, 356]
    served.result("create", "month", window="30d")
    served.result("create", "ever", sketches={"recent": {}})
    for graph in ("month", "ever"):
        assert not served.run(
            "send", data / "CollegeMsg.txt", "--t", 3, "--graph", graph
        ).returncode
    message = served.ask("components", "month")
    assert [message["result"][it] for it in FIGURES] == [296, 360, 19, 257]
    assert message["horizon"] == t.max() - 30 * 86_400
    found = served.result("components", "ever", since=message["horizon"] + 1)
    assert found | {"edges": 360} == message["result"]


def test_a_wrong_time_is_a_reject_and_an_old_one_is_late(served):
    served.result("create", "strict", window="1h")
    now = time.time()
    times = [now, now * 1000, now + 86_400, "noon", "2024-01-01T00:00:00", now - 7200]
    served.produce([[{"graph": "strict", "u": n, "v": -1, "t": t} for n, t in enumerate(times)]])
    status = served.result("status", "strict")
    assert (status["edges"], status["refused"], status["late"]) == (1, 4, 1)

    def reasons():
        found = [it["reason"] for it in served.rejects() if it.get("graph") == "strict"]
        return len(found) == 4 and " ".join(found)

    assert all(word in until(reasons) for word in ("milliseconds", "future", "zone", "RFC 3339"))


def test_the_kafka_timestamp_stands_in(served):
    served.result("create", "stamped", window=10)
    for u, second in enumerate([100, 105, 112]):
        value = json.dumps({"graph": "stamped", "u": u, "v": u + 1})
        served.producer.produce(served.names.updates, value, partition=0, timestamp=second * 1000)
    served.producer.flush(PATIENCE)
    message = served.ask("groups", "stamped")
    assert (message["result"]["groups"], message["horizon"]) == ([[1, 2, 3]], 102)


def test_a_removal_reaches_every_shard(served):
    served.result("create", "glued", edges="set")
    served.client.insert(["junk"] * 50, list(range(50)), graph="glued")
    served.client.remove("junk", "glued")
    assert [served.result("components", "glued")[it] for it in FIGURES] == [50, 0, 50, 1]


def test_a_link_whose_heartbeats_stop_splits_unasked(served):
    served.result("create", "beats", window=4, clock="wall", feed=True)
    events = served.client.changes("beats", timeout=PATIENCE)
    served.client.insert(["a", "b"], ["a", "b"], graph="beats")
    served.result("lookup", "beats", vertices=["a"])
    served.client.insert("a", "b", graph="beats")
    served.client.insert(["a", "b"], ["a", "b"], graph="beats", t=time.time() + 1.9)
    served.client.flush()
    assert any(event["event"] == "split" for event in events)


@pytest.mark.parametrize("shards", [pytest.param(1, marks=pytest.mark.slow), 4])
def test_order_and_kills_change_nothing(deployment, shards):
    flags, rows = ("--shards", shards, "--checkpoint-interval", 1), timed.stream(2, 3000)
    worker, orders = deployment.start(*flags), {"ordered": rows}
    orders["shuffled"] = random.Random(0).sample(rows, len(rows))
    for graph in orders:
        deployment.result("create", graph, window=40)
    for stop in range(500, 3001, 500):
        for graph, some in orders.items():
            deployment.produce(timed.messages(some[stop - 500 : stop], graph))
        if stop in (1000, 2500):
            worker.kill()
            worker = deployment.start(*flags)
        for graph, some in orders.items():
            truth = components_of(timed.windowed(some[:stop], 40))
            assert deployment.result("components", graph) == truth
