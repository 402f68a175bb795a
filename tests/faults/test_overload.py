"""Messages and commands that ask for too much memory, at a worker with 300 MB and four shards."""

import json
from collections import Counter

import msgpack
import numpy as np
import pytest
from confluent_kafka import Producer

from tests.support.workers import until

pytestmark = pytest.mark.slow

FLAGS = ("--memory", "300M", "--shards", 4, "--session-timeout", 6)
VERTICES = 1_000_000


class Workers(list):
    """Workers that start, stop and fail together."""

    def __getattr__(self, name):
        def each():
            results = [getattr(worker, name)() for worker in self]
            return "\n".join(results) if name == "failure" else self

        return each


@pytest.fixture
def start(deployment, replicated):
    """Starts one worker, or two on three brokers. None may ever hold 1 GB."""

    def launch(*flags):
        return Workers(deployment.launch(*FLAGS, *flags) for _ in range(1 + replicated))

    yield lambda *flags: launch(*flags).watch_memory()
    peaks = [worker.peak for worker in deployment.workers]
    print("peaks:", *(f"{peak / 1e6:.0f} MB" for peak in peaks))
    assert 0 < max(peaks) < 10**9


def send(deployment, values, codec="none", topic=None, together=False):
    """To partition 0, each in a record batch of its own unless ``together``."""
    settings = {"compression.type": codec, "linger.ms": 90_000 * together, "batch.size": 10**9}
    settings |= {"message.max.bytes": 10**9, "bootstrap.servers": deployment.connection.brokers}
    producer, errors = Producer(settings), []
    producer.list_topics(topic or deployment.names.updates)
    for value in values:
        where = {"partition": 0, "on_delivery": lambda error, _: errors.append(error)}
        producer.produce(topic or deployment.names.updates, value, **where)
        assert together or producer.flush(60) == 0
    assert producer.flush(120) == 0
    assert not any(errors), errors


def edge(number):
    return json.dumps({"u": number, "v": number + 1}).encode()


def assert_path(deployment, edges, warnings=()):
    message = deployment.ask("components")
    assert (message["result"]["edges"], message["warnings"]) == (edges, list(warnings))


@pytest.mark.parametrize(("codec", "size"), [("zstd", 120 << 20), ("gzip", 400 << 20)])
def test_a_message_that_cannot_be_expanded_is_a_reject(deployment, start, codec, size):
    send(deployment, [edge(0), b" " * size, edge(1)], codec)
    worker = start().ready()
    assert_path(deployment, 2)
    (reject,) = deployment.rejects()
    assert (reject["offset"], reject["original"]) == (1, None)
    assert "cannot be read" in reject["reason"]
    send(deployment, [b" " * size], codec, deployment.names.control)
    send(deployment, [edge(2)])
    assert_path(deployment, 3)
    assert deployment.rejects()[-1]["topic"] == deployment.names.control
    worker.stop()


@pytest.mark.parametrize(("codec", "size"), [("zstd", 120 << 20), ("gzip", 400 << 20)])
def test_where_neighbours_go_with_it_the_worker_stops(deployment, start, codec, size):
    send(deployment, [edge(0)])
    send(deployment, [*map(edge, range(10, 14)), b" " * size, edge(20)], codec, together=True)
    send(deployment, [edge(1)])
    failure = start().failure()
    assert f"offsets 1 to 6 of {deployment.names.updates} partition 0 cannot be read" in failure
    assert "--accept-loss" in failure
    start("--accept-loss").ready()
    assert_path(deployment, 2, ["input_lost"])


def test_a_fetch_that_expands_a_thousandfold_is_read_in_small_steps(deployment, start):
    padded = [edge(number).ljust(4_000_000) for number in range(250)]
    send(deployment, [*padded, b" " * 30_000_000, edge(250)], "zstd")
    start().ready()
    assert_path(deployment, 251)
    (reject,) = deployment.rejects()
    assert reject["size"] == 30_000_000 and "30,000,000 bytes" in reject["reason"]


def test_arrays_of_bad_items(deployment, start):
    zeros, maps = b"[" + b"0," * 1_999_999 + b"0]", msgpack.packb([{}] * 4_000_000)
    words = json.dumps([{"u": 1, "v": 2, "op": str(n)} for n in range(100_000)]).encode()
    send(deployment, [*[zeros] * 10, *[maps] * 3, *[words] * 3, edge(0)])
    start().ready()
    assert_path(deployment, 1)
    per_message = Counter(reject["offset"] for reject in deployment.rejects())
    assert sorted(per_message) == list(range(16)) and max(per_message.values()) <= 8


def test_one_message_that_names_a_hundred_thousand_graphs(deployment, start):
    start().ready()
    deployment.result("create")
    send(deployment, [msgpack.packb([{"graph": f"{n}", "u": n, "v": 0} for n in range(100_000)])])
    send(deployment, [edge(0)])
    assert_path(deployment, 1)
    assert sum(reject["item_count"] for reject in deployment.rejects()) == 100_000 - 1024


def test_thousands_of_mistyped_names_hold_up_no_graph(deployment, start):
    start().ready()
    deployment.produce([{"graph": f"typo{n}", "u": n, "v": 0} for n in range(1024)], partition=0)
    assert deployment.result("create")["created"]
    deployment.produce([{"graph": f"more{n}", "u": n, "v": 0} for n in range(3000)])
    deployment.produce([edge(0)])
    assert deployment.result("components", timeout=30)["edges"] == 1
    assert len({reject["graph"] for reject in deployment.rejects()}) == 3000


def large_graph(deployment):
    """A path, with two more edges for each vertex."""
    ends, rng = np.arange(VERTICES - 1), np.random.default_rng(1)
    deployment.client.insert(ends, ends + 1)
    deployment.client.insert(*rng.integers(VERTICES, size=(2, 2 * VERTICES)))
    deployment.client.flush()


def test_five_hundred_queries_at_once(deployment, start):
    large_graph(deployment)
    asked = [{"id": n, "command": "connected", "u": n, "v": n + 1} for n in range(500)]
    deployment.produce(asked, deployment.names.control)
    worker = start().ready()
    until(lambda: len(deployment.results()) > 20, 120)
    worker.kill()  # its successor finds them in the shard log, and in the control topic again
    start().ready()
    until(lambda: len({result["id"] for result in deployment.results()}) == 500, 600, 1)
    assert all(result.get("result") == {"connected": True} for result in deployment.results())


def test_all_the_watches_there_can_be(deployment, start):
    worker = start().ready()
    deployment.produce([{"u": "a", "v": "b"}])
    watch = {"command": "watch", "query": "connected", "u": "a"}
    deployment.produce([watch | {"id": n, "v": n} for n in range(256)], deployment.names.control)
    until(lambda: len(deployment.results()) == 256)
    worker.stop()
    large_graph(deployment)
    deployment.produce([{"u": "a", "v": 0}])
    start().ready()
    assert deployment.result("connected", u="b", v=7, timeout=30)["connected"]

    def fired():
        found = [result for result in deployment.results() if result.get("watch")]
        return {result["id"] for result in found if result["result"]["connected"]}

    until(lambda: len(fired()) == 256, 600, 1)


def test_large_results_at_once(deployment, start):
    ends = np.arange(VERTICES // 2)
    deployment.client.insert(ends, ends + 1)
    start().ready()
    deployment.produce(
        [{"id": n, "command": "labels"} for n in range(12)], deployment.names.control
    )
    assert len(deployment.result("forest")["edges"]) == VERTICES // 2


def test_large_commands_at_once(deployment, start):
    start().ready()
    deployment.produce([edge(0)])
    asked = {"command": "connected", "u": [{}] * 800_000, "v": 1}
    send(
        deployment,
        [msgpack.packb(asked | {"id": n}) for n in range(30)],
        topic=deployment.names.control,
    )
    assert_path(deployment, 1)


def test_a_sketch_whose_rows_are_huge(deployment, start):
    worker = start().ready()
    heavy = {"edge_connectivity": {"k": 100, "promote_at": 0, "rounds": 48}}
    deployment.result("create", "heavy", sketches=heavy)
    deployment.client.insert(np.arange(500), np.arange(500) + 500, graph="heavy")
    deployment.produce([edge(0)])
    status = deployment.result("status", "heavy")
    assert status["paused"] and 0 < status["updates"] < 500
    worker.kill()
    start().ready()
    deployment.result("drop", "heavy")
    until(lambda: deployment.ask("components")["ok"])
    assert_path(deployment, 1)
