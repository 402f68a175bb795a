import json
from itertools import pairwise

from confluent_kafka import Consumer, TopicPartition

from tests.support.endpoints import fetch, metrics, reading, url_of
from tests.support.workers import PATIENCE, until


def watch(deployment, id, graph, query, **arguments):
    """The first answer, and an iterator over the later ones."""
    first = deployment.ask("watch", graph, id=id, query=query, **{"interval": 0.05} | arguments)
    assert first["watch"], first
    return first["result"], (it["result"] for it in deployment.client.results(id, PATIENCE))


def published(deployment, id):
    records = deployment.records(deployment.names.results)
    return [json.loads(value)["result"] for _, key, value in records if key == id.encode()]


def change(deployment, graph, op, u, v):
    deployment.produce([{"graph": graph, "op": op, "u": u, "v": v}])


def test_once_on_a_split_and_once_on_the_repair(served):
    served.client.insert(range(40), [*range(1, 40), 0], graph="ring")
    _, counts = watch(served, "pieces", "ring", "components")
    _, edges = watch(served, "edges", "ring", "cycle_free")
    change(served, "ring", "delete", 0, 1)
    assert next(edges)["holds"]  # so the other watch has had the chance to fire wrongly
    change(served, "ring", "delete", 20, 21)
    assert next(counts)["count"] == 2
    change(served, "ring", "insert", 0, 1)
    assert next(counts)["count"] == 1
    served.result("unwatch", watch="pieces")
    served.produce([{"graph": "ring", "u": u, "v": v} for u, v in [(98, 99), (20, 21)]])
    assert not next(edges)["holds"]
    served.result("unwatch", watch="edges")
    assert [it["count"] for it in published(served, "pieces")] == [1, 2, 1]


def test_no_more_often_than_the_interval(served):
    change(served, "busy", "insert", 0, 0)
    watch(served, "paced", "busy", "components", interval=0.4)
    vertices = iter(range(1, 10**6))

    def fired_enough():
        change(served, "busy", "insert", vertex := next(vertices), vertex)
        return len(published(served, "paced")) >= 5

    until(fired_enough)
    served.result("unwatch", watch="paced")
    consumer = Consumer(served.connection.config(**{"group.id": served.connection.prefix + ".t"}))
    consumer.assign([TopicPartition(served.names.results, 0, 0)])
    messages = consumer.consume(len(served.records(served.names.results)), PATIENCE)
    consumer.close()
    times = [message.timestamp()[1] for message in messages if message.key() == b"paced"]
    assert min(later - earlier for earlier, later in pairwise(times[1:])) >= 399


def test_a_watch_outlives_a_kill_a_rebalance_and_a_restart(deployment):
    flags = ("--shards", 4, "--http", 0, "--log-format", "json")
    first = deployment.start(*flags)
    deployment.client.insert(range(40), range(1, 41), graph="line")
    answer, answers = watch(deployment, "w", "line", "connected", u=0, v=40)
    assert answer == {"connected": True}

    def flip(joined):
        change(deployment, "line", "insert" if joined else "delete", 20, 21)
        # A result published just before a worker ended may come again.
        assert {"connected": joined} in answers

    second = deployment.start(*flags)
    urls = [url_of(first), url_of(second)]
    assert urls[0] != urls[1]

    def shards():
        return [{key[1] for key in metrics(url) if key[0] == "paused"} for url in urls]

    until(lambda: all(held := shards()) and sorted(n for it in held for n in it) == list("0123"))
    flip(False)
    for url in urls:  # each page covers the other worker's shards too
        until(lambda url=url: fetch(f"{url}/readyz")[0] == 200)
        assert until(lambda url=url: reading(url, "line")["history"])[-1][1] == 2

    first.kill()
    flip(True)
    until(lambda: {key[1] for key in metrics(urls[1]) if key[0] == "paused"} == set("0123"))
    deployment.result("status", "line")
    second.stop()
    logged = [json.loads(it) for it in second.output.splitlines() if not it.startswith("ready ")]
    assert {it["message"].split()[1] for it in logged if "checkpointed" in it["message"]} == set(
        "0123"
    )

    change(deployment, "line", "delete", 20, 21)  # while no worker runs
    third = deployment.start(*flags)
    assert {"connected": False} in answers
    assert third.output.count("recovered the checkpoint") == 4
    third.kill()
    deployment.start(*flags)
    flip(True)
    seen = [it["connected"] for it in published(deployment, "w")]
    assert [a for a, b in pairwise([*seen, None]) if a != b] == [True, False, True, False, True]
