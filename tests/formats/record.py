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
from tests.support import examples
from tests.support.broker import Broker
from tests.support.workers import Deployment

SET = [{"graph": "set", "u": u, "v": "b", "w": 2} for u in ("a", "a", "a longer name")]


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
