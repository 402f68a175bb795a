"""Record fixtures of the stored formats: ``python -m tests.formats.record FOLDER``.

Run it once for each new version of a format. A released folder is never recorded again.
"""

import json
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import msgpack

from sketches.registry import SKETCHES
from tests.support import examples, feed, timed
from tests.support.broker import Broker
from tests.support.workers import Deployment, until

SET = [{"graph": "set", "u": u, "v": "b", "w": 2} for u in ("a", "a", "a longer name")]
WINDOW = {"window": 12, "clock": "event", "forget_isolated": True}
TIMED = timed.stream(1, 400)


def plain_fields(result):
    """The parts of a result that no choice among equal answers can change."""
    return {key: value for key, value in result.items() if isinstance(value, int | float)}


def record(deployment, folder):
    deployment.start("--checkpoint-interval", 0)
    for name in SKETCHES:
        deployment.result("create", name, **examples.settings(name))
        deployment.produce([examples.messages(name, 0)], partition=0)
    deployment.result("create", "set", edges="set")
    deployment.produce(SET, partition=1)
    deployment.result("create", "window", feed=True, **WINDOW)
    deployment.produce([timed.messages(TIMED[:380], "window")], partition=2)
    deployment.result("create", "wall", window="5000w", clock="wall")
    deployment.produce([{"graph": "wall", "u": 1, "v": 2}], partition=2)
    labels = deployment.result("lookup", "window", vertices=[row.u for row in TIMED[370:380]])
    until(lambda: feed.table(deployment, "window"))
    (folder / "ids.json").write_text(json.dumps(labels["rows"]) + "\n")
    exported = deployment.run("export", folder / "window.bin", "--graph", "window")
    assert exported.returncode == 0
    deployment.result("watch", "set", id="kept", query="connected", u="a", v="b", interval=60)
    assert (
        deployment.run("export", folder / "export.bin", "--graph", "connectivity").returncode == 0
    )
    for name in ("log", "changelog", "meta"):
        records = deployment.records(getattr(deployment.names, name))
        (folder / f"{name}.msgpack").write_bytes(msgpack.packb(records))
    answers = {}
    for name in SKETCHES:
        deployment.produce([examples.messages(name, 1)], partition=0)
        asked = examples.queries(name)
        answers[name] = {q: plain_fields(deployment.result(q, name, **given)) for q, given in asked}
    (folder / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with (
        Broker() as broker,
        tempfile.TemporaryDirectory() as scratch,
        closing(Deployment(broker.address, "fixture", Path(scratch))) as made,
    ):
        record(made, target)
