import base64
import copy
import json
import random
import subprocess
import sys

import msgpack
import numpy as np
import pytest

from tests.support.decoded import mutated
from topics.limits import MAX_COMMAND_BRANCHES, MAX_RECORD_BYTES
from topics.messages import (
    BadCommand,
    Command,
    Joiner,
    encode_command,
    encode_reject,
    encode_result,
    failure,
    parse_command,
    result_key,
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
        ({"x": [[]] * MAX_COMMAND_BRANCHES}, "maps, lists and fields"),
        ({"x": dict.fromkeys(range(MAX_COMMAND_BRANCHES))}, "maps, lists and fields"),
        ({"graph": [{}] * 10**6}, "the limit is"),
        ({"graph": msgpack.ExtType(1, b"x")}, "graph must"),
        ({"x": b"bytes"}, "arguments hold"),
        ({"x": [float("nan")]}, "arguments hold"),
        ({"x": {1: 2}}, "arguments hold"),
    ],
)
def test_a_bad_command_with_an_id_can_be_answered(fields, reason):
    with pytest.raises(BadCommand, match=reason) as caught:
        parse_command(msgpack.packb({"id": "q", "command": "x"} | fields))
    assert (caught.value.command.id, caught.value.command.encoding) == ("q", "msgpack")


@both
def test_a_long_list_of_ids_is_no_branch(encoding):
    command = Command("q", "g", "x", {"side": ['[{":'] * 50_000}, encoding=encoding)
    assert parse_command(encode_command(command)) == command


def test_an_id_is_read_however_it_is_escaped():
    assert parse_command(b'{"command":"x","id":"%b"}' % (b"\\u0061" * 200)).id == "a" * 200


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
        except BadCommand as error:
            if asked := error.command:
                (record,) = encode_result(failure(asked, "bad", str(error)), asked.encoding)
                assert str(READ[asked.encoding](record)["id"]).encode() == result_key(asked)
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


@pytest.mark.parametrize(
    "result",
    [
        {"fixed": "x" * 890_000, "members": list(range(200_000))},
        {"labels": dict.fromkeys(names(70), 1) | {"x" * 890_000: list(range(200_000))}},
        {"members": np.arange(300_000), "count": 1},
        {"count": 10**5000},
    ],
    ids=["no room", "a huge key", "an array", "a huge number"],
)
@both
def test_no_result_raises_or_multiplies(result, encoding):
    (record,) = encode_result(answer(result), encoding)
    assert READ[encoding](record)["error"]["code"] == "bad_result"


def test_parts_that_no_worker_wrote_are_dropped():
    rng, joiner = random.Random(0), Joiner()
    odd = [1, 2, 2, 0, -1, 2**70, 1.0, "1", None, True, [], [[1]], {}, {"a": [1]}, {"a": {"b": 1}}]
    for _ in range(20_000):
        message = {"id": "q", "part": rng.randint(1, 2), "parts": 2, "result": rng.choice(odd)}
        for field in rng.sample(["id", "part", "parts", "digest", "continues", "result"], 2):
            message[field] = copy.deepcopy(rng.choice(odd))
        message.pop(rng.choice(["id", "part", "result", *"none of them"]), None)
        joined = joiner.add(copy.deepcopy(message))
        assert joined is None or "parts" not in joined
    whole = answer(LARGE["edges"])
    assert [joiner.add(json.loads(part)) for part in encode_result(whole, "json")][-1] == whole


def test_a_reject_may_be_given_only_the_start_of_its_original():
    items = np.array([3, 5], np.int32)
    reject = json.loads(encode_reject("t", 1, 2, "why", "aé".encode()[:2], items, size=10**8))
    assert (reject["original"], reject["encoding"], reject["items"]) == ("a", "text", [3, 5])
    assert (reject["size"], reject["truncated"]) == (10**8, True)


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
