"""Kills, freezes, rebalances and a broker restart, each under load."""

import json
import os
import random
import signal
import time
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from tests.faults.load import Load
from tests.support.workers import Deployment, until

KILLS = int(os.environ.get("EDGESKETCH_KILLS", "6"))


def test_kills_at_any_moment(deployment):
    flags = ("--shards", 2, "--checkpoint-interval", 0.4, "--log-level", "debug")
    worker, rng, caught = deployment.start(*flags), random.Random(1), Counter()
    # Enough state that a checkpoint, or a recovery, lasts long enough to be interrupted.
    deployment.result("create", "ballast", sketches={"connectivity": {"promote_at": 0}})
    deployment.client.insert(np.arange(20_000), np.arange(20_000) + 1, graph="ballast")
    deployment.result("checkpoint")
    load = Load(deployment, seed=1)
    for kill in range(KILLS + 15):
        if kill >= KILLS and caught["checkpoint"] and caught["recovery"]:
            break
        if kill % 3 == 0:
            worker.ready().wait_for("starts a checkpoint", worker.output.count("starts a") + 1)
        elif kill % 3 == 1:
            worker.wait_for("starts to recover")
        else:
            worker.ready()
            time.sleep(rng.uniform(0, 1.5))
        time.sleep(rng.uniform(0, 0.02))
        worker.kill()
        output = worker.output
        caught["checkpoint"] += output.count("starts a checkpoint") > output.count("checkpointed")
        caught["recovery"] += "ready brokers" not in output
        worker = deployment.launch(*flags)
    load.check()
    assert deployment.result("components", "ballast")["edges"] == 20_000
    assert caught["checkpoint"] and caught["recovery"], caught
    print(f"{kill} kills, of which during: {dict(caught)}")


def test_workers_join_leave_and_freeze(deployment):
    flags = ("--shards", 4, "--checkpoint-interval", 1)
    first = deployment.start(*flags)
    load = Load(deployment, seed=2)
    second, third = deployment.launch(*flags), deployment.launch(*flags)
    second.ready(), third.ready()
    assert deployment.result("components", "default")["vertices"] > 0

    second.process.send_signal(signal.SIGSTOP)
    error = deployment.ask("components", "default", fresh=False, timeout=1)["error"]
    assert error["code"] == "timeout" and "shard " in error["message"]
    assert deployment.result("status", "default")["updates"] > 0  # once it has been deposed
    second.process.send_signal(signal.SIGCONT)
    second.wait_for("given this worker's partitions away")

    first.process.send_signal(signal.SIGSTOP)  # this one holds the control topic
    assert deployment.result("status", "default")["updates"] > 0
    first.process.send_signal(signal.SIGCONT)
    first.wait_for("given this worker's partitions away")
    deployment.produce([{"id": "moving", "command": "checkpoint"}], deployment.names.control)
    third.stop()
    load.check()
    topic = deployment.names.results
    moving = until(lambda: [v for _, key, v in deployment.records(topic) if key == b"moving"])
    assert json.loads(moving[0])["ok"]
    first.stop(), second.stop()


@pytest.mark.slow
def test_a_broker_restart(private_broker, prefix, tmp_path):
    with closing(Deployment(private_broker.address, prefix, tmp_path)) as deployment:
        worker = deployment.start("--shards", 2, "--checkpoint-interval", 0.5)
        load = Load(deployment, seed=3)
        worker.wait_for("checkpointed", 2)
        private_broker.restart()
        worker.wait_for("checkpointed", worker.output.count("checkpointed") + 4)
        load.check()
        worker.stop()


def test_input_and_commands_delivered_again_change_nothing(deployment):
    """The offsets go back to zero, as if no commit had ever succeeded."""
    worker = deployment.start()
    deployment.produce([{"graph": "old", "u": 1, "v": 2}, {"u": "a", "v": "b"}])
    deployment.result("drop", "old")
    deployment.result("drop")
    deployment.produce([{"u": "a", "v": "b"}])
    deployment.result("status")
    worker.stop()
    admin = deployment.connection.admin()
    admin.delete_consumer_groups([deployment.connection.prefix])[
        deployment.connection.prefix
    ].result()
    deployment.produce([{"op": "delete", "u": "a", "v": "b"}])
    deployment.start()
    until(lambda: len(deployment.records(deployment.names.results)) == 6)
    message = deployment.ask("connected", u="a", v="b")
    assert (message["result"], message["warnings"]) == ({"connected": False}, [])
    rows = deployment.result("graphs")["graphs"]
    assert [(row["graph"], row["updates"]) for row in rows] == [("default", 2)]
