"""Damaged checkpoints, lost records, and a spent budget: a right answer, or a plain stop."""

import numpy as np
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewTopic

from tests.support.workers import until
from topics.frames import LOG_VERSION, Frame, decode_record, encode_record


def grow(deployment, step):
    """Add the next hundred edges of one path."""
    edges = [{"u": n, "v": n + 1} for n in range(100 * step, 100 * step + 100)]
    deployment.produce(edges, partition=0)


def assert_whole(deployment, steps):
    message = deployment.ask("components")
    assert (message["result"]["count"], message["result"]["edges"]) == (1, 100 * steps)
    assert message["warnings"] == []


def cut(deployment, topic, offset=-1):
    """Lose the records before ``offset``, or all of them."""
    admin = deployment.connection.admin()
    for future in admin.delete_records([TopicPartition(topic, 0, offset)]).values():
        future.result()


def rewrite_changelog(deployment, change):
    """Replace every record by ``change(checkpoint number, key, value)``, keeping their order."""
    topic = deployment.names.changelog
    records = deployment.records(topic)
    ids = list(dict.fromkeys(key.split(b"/")[0] for _, key, _ in records))
    admin = deployment.connection.admin()
    admin.delete_topics([topic])[topic].result()
    settings = {"retention.ms": "-1"}
    until(lambda: not admin.create_topics([NewTopic(topic, 1, config=settings)])[topic].exception())
    producer = type(deployment.producer)(deployment.connection.config())
    for _, key, value in records:
        producer.produce(topic, change(ids.index(key.split(b"/")[0]), key, value), key)
    assert producer.flush(30) == 0


def two_checkpoints_and_more(deployment):
    worker, marks = deployment.start("--checkpoint-interval", 0), []
    for step in range(3):
        grow(deployment, step)
        marks.append(deployment.result("checkpoint" if step < 2 else "status"))
    worker.kill()
    return [mark["shards"][0]["log_offset"] for mark in marks[:2]]


def flip(value):
    return value[:-1] + bytes([value[-1] ^ 1])


@pytest.mark.parametrize("part", [b"/0/0", b"/manifest"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(deployment, part):
    first, _ = two_checkpoints_and_more(deployment)
    rewrite_changelog(deployment, lambda n, k, v: flip(v) if n == 1 and k.endswith(part) else v)
    cut(deployment, deployment.names.log, first)
    deployment.start().wait_for("is unusable").wait_for(f"recovered the checkpoint at {first}")
    assert_whole(deployment, 3)


def test_with_no_whole_checkpoint_the_log_is_replayed_or_its_loss_named(deployment):
    first, _ = two_checkpoints_and_more(deployment)
    rewrite_changelog(deployment, lambda n, k, v: flip(v) if k.endswith(b"/0/1") else v)
    worker = deployment.start("--checkpoint-interval", 0)
    assert_whole(deployment, 3)
    worker.kill()
    cut(deployment, deployment.names.log, first)
    failure = deployment.launch().failure()
    assert f"offsets 0 to {first - 1} of {deployment.names.log} are lost" in failure
    assert "unusable" in failure


def test_a_clean_stop_needs_no_log_and_old_checkpoints_go(deployment):
    worker = deployment.start()
    for step in range(4):
        grow(deployment, step)
        deployment.result("checkpoint")
    grow(deployment, 4)
    deployment.result("status")
    worker.stop()
    keys = [key for _, key, _ in deployment.records(deployment.names.changelog)]
    assert sum(key.endswith(b"/manifest") for key in keys) == 2
    cut(deployment, deployment.names.log)
    worker = deployment.start()
    assert_whole(deployment, 5)
    worker.stop()  # only a query has passed, so this checkpoint reuses the pages
    cut(deployment, deployment.names.log)
    deployment.start()
    assert_whole(deployment, 5)
    assert (
        "has 1 shard(s), not 3: start with --shards 1" in deployment.launch("--shards", 3).failure()
    )


def test_input_lost_to_retention_stops_the_worker(deployment):
    worker = deployment.start()
    grow(deployment, 0)
    deployment.result("status")
    worker.stop()
    grow(deployment, 1)
    cut(deployment, deployment.names.updates, 150)
    failure = deployment.launch().failure()
    assert f"offsets 100 to 149 of {deployment.names.updates} partition 0 were lost" in failure
    deployment.start("--accept-loss")
    message = deployment.ask("components")
    assert (message["result"]["edges"], message["warnings"]) == (150, ["input_lost"])


def test_a_recreated_input_topic_is_noticed(deployment):
    worker, topic = deployment.start(), deployment.names.updates
    grow(deployment, 0)
    deployment.result("status")
    admin = deployment.connection.admin()
    admin.delete_topics([topic])[topic].result()
    until(lambda: not admin.create_topics([NewTopic(topic, 4)])[topic].exception())
    assert topic in worker.failure()
    deployment.producer = type(deployment.producer)(deployment.connection.config())
    grow(deployment, 1)
    assert "deleted and recreated" in deployment.launch().failure()
    deployment.start("--accept-loss")
    message = deployment.ask("components")
    assert (message["result"]["edges"], message["warnings"]) == (200, ["input_lost"])


def test_a_gap_in_the_shard_log_is_fatal(deployment):
    worker = deployment.start()
    source = decode_record(until(lambda: deployment.records(deployment.names.log))[0][2]).source
    frame = encode_record(Frame(LOG_VERSION, source, (5, 0), (6, 0), []))
    deployment.produce([frame], deployment.names.log, partition=0)
    assert "gap: offsets 0 to 4" in worker.failure()


def test_the_memory_budget_pauses_intake_and_loses_nothing(deployment):
    worker = deployment.start("--memory", "4M")
    heavy = {"connectivity": {"promote_at": 0}}
    refusal = deployment.ask("create", "huge", sketches=heavy, vertices=10**6)["error"]
    assert refusal["code"] == "memory_budget"
    deployment.result("create", "heavy", sketches=heavy)
    for step in range(4):
        ends = np.arange(3000 * step, 3000 * step + 3000)
        deployment.client.insert(ends, ends + 1, graph="heavy")
        deployment.client.flush()
        status = deployment.result("status", "heavy")
    grow(deployment, 0)
    assert (status["paused"], status["updates"]) == (True, 3000)
    assert deployment.ask("components", "heavy")["error"]["code"] == "memory_budget"
    assert deployment.result("components", "heavy", fresh=False)["edges"] == 3000
    worker.stop()

    worker = deployment.start("--memory", "15M")
    assert deployment.result("status", "heavy")["updates"] == 9000
    deployment.result("drop", "heavy")
    until(lambda: deployment.ask("status")["ok"])
    assert_whole(deployment, 1)
    assert [row["graph"] for row in deployment.result("graphs")["graphs"]] == ["default"]


def test_offsets_left_by_a_deleted_deployment_are_refused(deployment):
    worker, names = deployment.start(), deployment.names
    grow(deployment, 0)
    deployment.result("status")
    worker.stop()
    admin = deployment.connection.admin()
    for future in admin.delete_topics([names.log, names.changelog, names.meta]).values():
        future.result()
    assert "delete the group" in deployment.launch().failure()
