"""Kafka's log cleaner runs while no worker does. An answer that it may have changed says so."""

import json
import time
from contextlib import closing

import pytest

from tests.support.workers import Deployment, until
from topics.layout import TopicSpec, ensure_topics

EAGER = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0.001"}
KEYED = 'keyed = true\nkey_separator = "|"'
TOPICS = {
    "table": ('format = "debezium"\nu = "a"\nv = "b"', {}),
    "forgetful": (KEYED, {"delete.retention.ms": "100"}),
    "patient": (KEYED, {}),
    "quiet": ('format = "debezium"\nu = "a"\nv = "b"', {}),
}


@pytest.fixture
def site(new_broker, prefix, tmp_path):
    text = "".join(
        f'[graphs.{name}]\nedges = "set"\n'
        f'[[bindings]]\ntopic = "{name}"\ngraph = "{name}"\n{rest}\n'
        for name, (rest, _) in TOPICS.items()
    )
    (tmp_path / "config.toml").write_text(text)
    with (
        new_broker({"log.cleaner.backoff.ms": 100}) as broker,
        closing(Deployment(broker.address, prefix, tmp_path)) as made,
    ):
        specs = [TopicSpec(name, 1, EAGER | settings) for name, (_, settings) in TOPICS.items()]
        ensure_topics(made.connection.admin(), specs)
        made.flags += ["--config", tmp_path / "config.toml"]
        yield made


def send(site, topic, key, value):
    site.producer.produce(topic, value and json.dumps(value), key)
    assert site.producer.flush(30) == 0


def row(op, before=None, after=None):
    old, new = (ends and dict(zip("ab", ends, strict=True)) for ends in (before, after))
    return {"op": op, "before": old, "after": new}


def clean(site, topic, filler, gone):
    """Keep rolling segments until the cleaner has removed the offset ``gone``."""

    def cleaned():
        send(site, topic, "x|y", filler)
        time.sleep(0.15)
        return gone not in [offset for offset, _, _ in site.records(topic)]

    until(cleaned)


def test_input_that_compaction_may_have_thinned(site):
    worker = site.start("--shards", 2)
    for topic in ("table", "quiet"):
        send(site, topic, "1", row("c", after=(1, 2)))
    for topic in ("forgetful", "patient"):
        send(site, topic, "1|2", "up")
    for graph in TOPICS:
        assert site.ask("connected", graph, u=1, v=2)["warnings"] == []
    worker.stop()

    send(site, "table", "1", row("d", (1, 2)))
    send(site, "table", "1", None)
    send(site, "quiet", "2", row("c", after=(2, 3)))
    for topic in ("forgetful", "patient"):
        send(site, topic, "1|2", "up")
        send(site, topic, "1|2", None)
    clean(site, "table", row("m"), gone=1)
    clean(site, "forgetful", "up", gone=2)
    clean(site, "patient", "up", gone=1)

    worker = site.start()
    for graph, connected, warnings in [
        ("table", True, ["input_compacted"]),  # the edge is deleted, and the answer cannot know
        ("forgetful", True, ["input_compacted"]),
        ("patient", False, []),
        ("quiet", True, []),
    ]:
        message = site.ask("connected", graph, u=1, v=2)
        assert (message["result"]["connected"], message["warnings"]) == (connected, warnings), graph
    worker.stop()
    site.start()
    assert site.ask("status", "table")["warnings"] == ["input_compacted"]

    # Markers leave gaps too, but a worker that keeps up is ahead of the cleaner.
    settings = site.connection.config(**{"transactional.id": "writer"})
    site.producer = type(site.producer)(settings)
    site.producer.init_transactions(60)
    for end in range(3, 6):
        site.producer.begin_transaction()
        send(site, "quiet", str(end), row("c", after=(end, end + 1)))
        site.producer.commit_transaction(30)
    message = site.ask("components", "quiet")
    assert (message["result"]["edges"], message["warnings"]) == (5, [])
