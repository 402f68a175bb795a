"""Offsets that an operator has moved, and records that no worker wrote: each stop has a way on."""

import json

import msgpack
import pytest
from confluent_kafka.admin import NewPartitions

from tests.faults.test_losses import assert_whole, cut, grow
from tests.support.workers import until


def stopped_with_unread_input(deployment):
    worker = deployment.start("--shards", 2)
    grow(deployment, 0)
    deployment.result("status")
    worker.stop()
    grow(deployment, 1)
    grow(deployment, 2)


def assert_lossy(deployment, edges):
    message = deployment.ask("components")
    assert (message["result"]["edges"], message["warnings"]) == (edges, ["input_lost"])


@pytest.mark.parametrize("way", ["back", "on"])
def test_offsets_moved_forward(deployment, way):
    stopped_with_unread_input(deployment)
    topic = deployment.names.updates
    deployment.move_offsets(topic, {0: 150})
    deployment.produce([{"id": "early", "command": "components"}], deployment.names.control)
    failure = deployment.launch().failure()
    assert f"offsets 100 to 149 of {topic} partition 0" in failure
    assert "move it back to 100" in failure and "--accept-loss" in failure
    assert not [result for result in deployment.results() if result["id"] == "early"]
    if way == "back":
        deployment.move_offsets(topic, {0: 100})
        deployment.start()
        assert_whole(deployment, 3)
    else:
        worker = deployment.start("--accept-loss")
        assert_lossy(deployment, 250)
        worker.stop()
        deployment.start()
        assert_lossy(deployment, 250)


def test_offsets_past_the_end(deployment):
    stopped_with_unread_input(deployment)
    deployment.move_offsets(deployment.names.updates, {0: 9999})
    deployment.move_offsets(deployment.names.control, {0: 9999})
    assert "ends at 300, and the group's offset is 9999" in deployment.launch().failure()
    worker = deployment.start("--accept-loss")
    grow(deployment, 3)
    assert_lossy(deployment, 200)
    worker.stop()
    grow(deployment, 4)
    deployment.start()
    assert_lossy(deployment, 300)


def test_a_lost_shard_log_can_be_accepted(deployment):
    worker = deployment.start("--checkpoint-interval", 0)
    grow(deployment, 0)
    deployment.result("checkpoint")
    grow(deployment, 1)
    until(lambda: deployment.committed(deployment.names.updates) == 200)
    worker.kill()
    cut(deployment, deployment.names.log)
    grow(deployment, 2)
    failure = deployment.launch().failure()
    assert "cannot be recovered" in failure and "--accept-loss" in failure
    deployment.start("--accept-loss")
    assert_lossy(deployment, 200)


def test_foreign_records_in_the_internal_topics(deployment):
    worker, names = deployment.start(), deployment.names
    grow(deployment, 0)
    junk = [b"junk", b"[" * 9999, msgpack.packb({"ticket": 1}), None]
    for partition in (0, 1):
        deployment.produce(junk, names.exchange, partition)
    for key in ("shards", f"topic/{names.updates}", "watch/w", "other"):
        for value in (b"junk", b'{"version": 1}', b"\xff"):
            deployment.producer.produce(names.meta, value, key)
    stored = {"version": 1, "query": {"id": 1}, "interval": 1, "answer": ""}
    deployment.producer.produce(names.meta, json.dumps(stored), "watch/w")
    deployment.producer.produce(names.changelog, b"junk", "x/manifest")
    deployment.produce([])
    assert_whole(deployment, 1)
    worker.kill()
    worker = deployment.start()
    assert_whole(deployment, 1)

    deployment.produce([b"junk"], names.log, partition=0)
    assert "--accept-loss" in worker.failure()
    deployment.start("--accept-loss")
    assert_lossy(deployment, 100)


def test_a_forged_import_fails_only_its_graph(deployment):
    deployment.start()
    grow(deployment, 0)
    for number, offset in enumerate([0, 10**15]):
        error = deployment.ask("import", f"forged{number}", manifests=[offset], bytes=0)["error"]
        assert error["code"] == "graph_failed"
    assert_whole(deployment, 1)


def test_commands_on_a_partition_that_was_added(deployment):
    deployment.start()
    admin, control = deployment.connection.admin(), deployment.names.control
    admin.create_partitions([NewPartitions(control, 2)])[control].result()
    until(lambda: len(deployment.producer.list_topics(control).topics[control].partitions) == 2)
    deployment.produce([{"id": "second", "command": "graphs"}], control, partition=1)
    assert until(deployment.results)[0]["ok"]
