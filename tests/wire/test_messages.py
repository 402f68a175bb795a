import base64
import json
import random
import subprocess
import sys

import msgpack
import pytest

from tests.support.decoded import mutated
from topics.limits import MAX_RECORD_BYTES
from topics.messages import (
    BadCommand,
    Command,
    Joiner,
    encode_command,
    encode_reject,
    encode_result,
    parse_command,
    success,
)

READ = {"json": json.loads, "msgpack": msgpack.unpackb}
both = pytest.mark.parametrize("encoding", READ)
ASKED = Command("q", "g", "forest")


def answer(result):
    return success(ASKED, result, {"kind": "exact"}, ["w"], {"t": {"0": 5}})


def test_a_command_has_defaults_and_keeps_its_other_fields():
    parsed = parse_command(b'{"id": 7, "command": "connected", "u": "a", "v": 1}')
    assert parsed == Command(7, "default", "connected", {"u": "a", "v": 1}, True, 60, "json")


@both
def test_a_command_survives_the_wire(encoding):
    command = Command("c", "g", "create", {"sketches": {"mst": {}}}, False, 0.5, encoding)
    assert parse_command(encode_command(command)) == command


@pytest.mark.parametrize(
    "value",
    [None, b"", b"nonsense", b"[]", b'{"command":"x"}', b'{"id":true}', b'{"id":""}', b"[" * 9999],
)
def test_without_an_id_there_is_nobody_to_answer(value):
    with pytest.raises(BadCommand) as caught:
        parse_command(value)
    assert caught.value.command is None


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"command": None}, "command must"),
        ({"graph": 3}, "graph must"),
        ({"graph": "g" * 201}, "graph must"),
        ({"fresh": "no"}, "fresh must"),
        ({"timeout": 0}, "timeout must"),
        ({"timeout": 3601}, "timeout must"),
        ({"timeout": True}, "timeout must"),
        ({"x": json.loads("[" * 32 + "]" * 32)}, "levels deep"),
        ({"x": "x" * MAX_RECORD_BYTES}, "the limit is"),
        ({"x": b"bytes"}, "arguments hold"),
        ({"x": [float("nan")]}, "arguments hold"),
        ({"x": {1: 2}}, "arguments hold"),
    ],
)
def test_a_bad_command_with_an_id_can_be_answered(fields, reason):
    with pytest.raises(BadCommand, match=reason) as caught:
        parse_command(msgpack.packb({"id": "q", "command": "x"} | fields))
    assert (caught.value.command.id, caught.value.command.encoding) == ("q", "msgpack")


def test_a_command_must_fit_a_record_in_either_encoding():
    with pytest.raises(BadCommand, match="as MessagePack"):
        parse_command(encode_command(Command("q", "g", "x", {"side": [0.5] * 200_000})))


@both
def test_a_damaged_command_is_refused_or_fit_for_either_encoding(encoding):
    rng = random.Random(1)
    sound = encode_command(Command("q", "g", "x", {"side": [1, "a", 2.5]}, encoding=encoding))
    accepted = 0
    for _ in range(3000):
        try:
            command = parse_command(mutated(rng, sound))
        except BadCommand:
            continue
        accepted += 1
        assert json.loads(json.dumps(command.arguments)) == command.arguments
        assert msgpack.unpackb(msgpack.packb(command.arguments)) == command.arguments
    assert 0 < accepted < 3000


def join_by_the_manual(whole, piece, continues):
    for key, value in piece.items():
        if key in whole and isinstance(value, dict):
            join_by_the_manual(whole[key], value, continues)
        elif key in whole and isinstance(value, list) and value:
            if continues:
                whole[key][-1] += value.pop(0)
            whole[key] += value
        else:
            whole.setdefault(key, value)


def names(count):
    return [f"{i:é>40}" for i in range(count)]


LARGE = {
    "edges": {"count": 3, "edges": [[name, 1] for name in names(30_000)], "cut": [[1, 2]]},
    "huge groups": {"count": 5, "groups": [[1], names(30_000), names(20_000), [2], [3, 4]]},
    "map": {"labels": dict.fromkeys(names(30_000), 1)},
    "nested": {"accept": False, "witness": {"size": 2, "a": names(20_000), "b": names(20_000)}},
    "uneven": {"members": [*range(100_000), *(name * 12 for name in names(2000))]},
}


@both
@pytest.mark.parametrize("shape", LARGE)
def test_a_large_result_comes_in_parts_that_join(shape, encoding):
    records = encode_result(answer(LARGE[shape]), encoding)
    assert 1 < len(records) < 12
    assert max(map(len, records)) <= MAX_RECORD_BYTES
    parts = list(map(READ[encoding], records))
    assert [(p["part"], p["parts"]) for p in parts] == [
        (i + 1, len(parts)) for i in range(len(parts))
    ]
    assert all(p["ok"] and p["result"].keys() == LARGE[shape].keys() for p in parts)
    whole = {}
    for part in parts:
        join_by_the_manual(whole, part["result"], part.get("continues"))
    assert whole == LARGE[shape]

    random.Random(0).shuffle(records)
    joiner = Joiner()
    *early, last = (joiner.add(READ[encoding](record)) for record in records[:-1] + records)
    assert (any(early), last) == (False, answer(LARGE[shape]))


def test_parts_of_two_answers_to_one_command_are_never_mixed():
    answers = [answer({"members": members}) for members in (names(20_000), names(20_000)[::-1])]
    first, second = (encode_result(each, "json") for each in answers)
    joiner = Joiner()
    joined = [joiner.add(json.loads(record)) for record in first[:1] + second[::-1]]
    assert [each for each in joined if each] == [answers[1]]


def test_a_small_result_is_one_plain_message():
    (record,) = encode_result(answer({"connected": True}), "json")
    assert Joiner().add(json.loads(record)) == answer({"connected": True})


@pytest.mark.parametrize("value", ["x" * 10**6, object()], ids=["too large", "not JSON"])
def test_a_result_that_cannot_be_written_becomes_an_error(value):
    (record,) = encode_result(answer({"value": value}), "json")
    assert json.loads(record)["error"]["code"] == "bad_result"


def test_a_reject_keeps_the_original():
    reject = json.loads(encode_reject("t", 1, 2, "why", "{é\n".encode(), [3], "g"))
    where = {"topic": "t", "partition": 1, "offset": 2, "graph": "g", "items": [3], "item_count": 1}
    assert reject == where | {"reason": "why", "original": "{é\n", "encoding": "text", "size": 4}
    for original in (b"\xff\0", b"\x1b[2J"):
        reject = json.loads(encode_reject("t", 1, 2, "why", original))
        assert (reject["encoding"], base64.b64decode(reject["original"])) == ("base64", original)
    assert json.loads(encode_reject("t", 1, 2, "why", None))["original"] is None


@pytest.mark.parametrize("unit", [b"\xff", b'"', "é".encode()])
def test_a_reject_always_fits_a_record(unit):
    original = unit * (2 << 20)
    record = encode_reject("t", 0, 0, "\0" * 10**6, original, list(range(10**6)))
    reject = json.loads(record)
    assert len(record) <= MAX_RECORD_BYTES
    assert (reject["truncated"], reject["size"], reject["item_count"]) == (
        True,
        len(original),
        10**6,
    )


def test_the_package_and_its_messages_import_nothing_heavy():
    code = "import sys, topics.messages; print({'numpy', 'confluent_kafka'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
