import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from processor.schemas import render, schemas
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.decoding import UpdateDecoder
from topics.messages import (
    Command,
    encode_command,
    encode_reject,
    encode_result,
    failure,
    parse_command,
    success,
)

DOCS = Path(__file__).resolve().parents[2] / "docs"


def valid(name, message):
    schema = json.loads((DOCS / "schemas" / f"{name}.json").read_text())
    return Draft202012Validator(schema).is_valid(message)


def test_the_files_are_current():
    for name, schema in schemas().items():
        Draft202012Validator.check_schema(schema)
        stored = (DOCS / "schemas" / f"{name}.json").read_text()
        if stored != render(schema):
            pytest.fail("run: python -m processor.schemas docs/schemas")


def test_the_update_schema_agrees_with_the_decoder():
    values = [1, -(2**63), 2**64 - 1, 2**64, 2.5, "", "a", "delete", "x" * 1025, None, True, [1]]
    for field in ("u", "v", "w", "op", "graph", "other"):
        for value in values:
            update = {"u": 1, "v": 2, field: value}
            for message in (update, [update]):
                taken = not UpdateDecoder().decode([json.dumps(message).encode()]).refused
                assert valid("update", message) == taken, message


@pytest.mark.parametrize(
    ("command", "arguments", "sound"),
    [
        ("create", {}, True),
        ("create", {"sketches": {"connectivity": {"seed": 1}}, "edges": "set"}, True),
        ("create", {"sketches": {"connectivity": {"seed": -1}}}, False),
        ("create", {"sketches": {"connectivity": {"sead": 1}}}, False),
        ("create", {"sketches": {"nonsense": {}}}, False),
        ("create", {"sketches": {}}, False),
        ("create", {"vertices": 0}, False),
        ("connected", {"u": "a", "v": 7}, True),
        ("connected", {"u": "a", "v": 7, "sketch": "connectivity"}, True),
        ("connected", {"u": "a"}, False),
        ("connected", {"u": "a", "v": 2.5}, False),
        ("components", {"u": "a"}, False),
        ("cut_edge", {"side": [1, "b"]}, True),
        ("cut_edge", {"side": [None]}, False),
        ("nonsense", {}, False),
    ],
)
def test_the_command_schema_agrees_with_the_checks(command, arguments, sound):
    message = encode_command(Command("q", "g", command, arguments))
    given = parse_command(message).arguments
    try:
        Settings.parse(given) if command == "create" else Settings.parse({}).request(command, given)
    except SketchError:
        assert not sound
    else:
        assert sound
    assert valid("command", json.loads(message)) == sound


def test_results_parts_and_rejects_validate():
    command = Command(7, "g", "edge_components")
    large = success(command, {"groups": [["x" * 1000] * 1000]}, {"kind": "exact"}, [], {})
    records = encode_result(large, "json") + encode_result(failure(command, "c", "m"), "json")
    for result in map(json.loads, records):
        assert valid("result", result)
        assert not valid("result", result | {"ok": not result["ok"]})
    for original in (None, b"text", b"\xff" * 10**6):
        reject = json.loads(encode_reject("t", 0, 1, "why", original, [2], "g"))
        assert valid("reject", reject)
        assert reject.keys() <= schemas()["reject"]["properties"].keys()
        assert not valid("reject", reject | {"offset": "1"})


def test_the_manuals_examples_validate():
    blocks = re.findall(r"```json\n(.*?)```", (DOCS / "messages.md").read_text(), re.DOTALL)
    examples = [json.loads(text) for block in blocks for text in re.split(r"\n(?=\{)", block)]
    kinds = ["result" if "ok" in e else "command" if "id" in e else "update" for e in examples]
    assert set(kinds) == {"update", "command", "result"}
    assert all(map(valid, kinds, examples))
