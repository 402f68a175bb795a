"""The one-pass reader of bound topics gives what the general one gives, or leaves it the batch."""

import json
import random

import numpy as np
import pytest

from processor.routing.fields import scanner
from processor.routing.fields.scanner import FieldScanner
from tests.support.decoded import mutated, placed, refusals
from topics.bindings.binding import Binding
from topics.bindings.decoder import BoundDecoder

AB = {"u": "a", "v": "b"}
BINDINGS = [
    AB | {"w": "w", "t": "at"},
    AB | {"op": "op", "insert": ["c", 1], "delete": ["d", False], "ignore": "u", "nullable": True},
    AB | {"u_prefix": "é:", "v_space": "op", "null": ["NA", "7"], "where": "w>=1"},
    AB | {"rows": True},
    {"ids": ["a", "after.a", "after.b"], "where": "op!=d"},
    AB | {"format": "debezium", "w": "w"},
    AB | {"format": "debezium", "rows": True, "where": "w<2"},
    {"u": "payload.a", "v": "payload.b"},
]
CELLS = [0, 7, -3, 10**18 - 1, "7", "007", "", "NA", "ü ß", "x" * 40, "x" * 1025, None, True, 2.0]
CELLS += [1.5, -1e-7, "__debezium_unavailable_value"]
SKIPPED = [[], {}, [1, [2, {"a": "b"}], None], 'a "b"\n\\', "\x01", 10**30, 1e300, False]
SCHEMA = {"type": "struct", "fields": [{"field": "a", "type": "int64"}]}
DECIMAL = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}
ODD_VALUES = rb'-0 01 - 1. .5 1e 1e999 +1 nul tru falsy [1] {} "\u0041" "\ud800" "\x" "\u12g4" "a'
ODD = [
    *(b'{"a":%b,"b":1}' % value for value in [*ODD_VALUES.split(), b"9" * 19, b'"\xff"', b'"\t"']),
    *(b'{"a":1,"b":2,"x":%b}' % value for value in [*ODD_VALUES.split(), b"[1,]", b"[}", b"{,}"]),
    *(b'{"a":1,"b":2,"x":%b}' % (b"[" * deep + b"]" * deep) for deep in (31, 32)),
    *(
        b'{"a":1,"b":2,%b}' % field
        for field in rb'"a":3 "\u0061":3 "payload":{} "x" "x": 1:2'.split()
    ),
    *(b'{"op":"c","after":%b}' % row for row in rb'[] 1 "{\"a\":1,\"b\":2}" {},"after":{}'.split()),
    *b'{"a":1,"b":2}} {"a":1,"b":2,} [{"a":1}] "x" 7 { nullx {"a":1}\0{"a":2}'.split(),
    b'{"schema":%b,"payload":{"a":"Cg==","b":1}}'
    % json.dumps({"fields": [{"field": "a", **DECIMAL}]}).encode(),
    b'{"schema":1,"payload":{"a":1,"b":2},"a":5}',
    b'{"schema":1,"payload":{"a":1,"b":2,"x":%b}}' % (b"[" * 31 + b"]" * 31),
    b'{"a":1,"b":2,"x":"%b"}' % (b"x" * 70_000),
    b' {"a":1,"b":2}',
    b"",
]


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(scanner, "LEAST_MESSAGES", 1)


def message(rng, wrapped):
    def row():
        fields = {name: rng.choice(CELLS) for name in "ab"} | {"w": rng.choice([1, 2, 0.5, "3"])}
        fields |= {"at": rng.choice([1_700_000_000, "2024-05-01T09:00:00Z", None])}
        fields |= {"aa": rng.choice(SKIPPED), "__deleted": rng.choice(["true", "false"])}
        return {name: cell for name, cell in fields.items() if rng.random() < 0.9}

    if rng.random() < 0.1:
        return None
    record = row() | {"op": rng.choice([*"cccdurtm", 1, "insert"])}
    record |= {side: rng.choice([row(), row(), None]) for side in ("before", "after")}
    record = dict(rng.sample(sorted(record.items()), len(record))) if rng.random() < 0.95 else None
    text = json.dumps(record, ensure_ascii=False, indent=rng.choice([None, None, "\t"])).encode()
    return b'{"schema":%b,"payload":%b}' % (json.dumps(SCHEMA).encode(), text) if wrapped else text


def compared(settings):
    """A check that both ways give the same, which says whether the one pass was taken."""
    bindings, taken = [Binding("t", "g", **settings)], []

    def watched(paths):
        scan = FieldScanner(paths)
        return lambda values: taken.append(table := scan(values)) or table

    quick, general = BoundDecoder(bindings, scanner=watched), BoundDecoder(bindings)

    def check(values):
        keys = [b"%d" % at for at in range(len(values))]
        found, expected = quick.decode(values, keys), general.decode(values, keys)
        assert placed(found) == placed(expected), values
        assert (refusals(found), found.warnings) == (refusals(expected), expected.warnings), values
        for name in ("t", "key"):
            np.testing.assert_equal(getattr(found.updates, name), getattr(expected.updates, name))
        return taken[-1] is not None

    return check


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("settings", BINDINGS)
def test_ordinary_batches_take_the_one_pass(settings, wrapped):
    rng, check = random.Random(0), compared(settings)
    for size in [*range(2, 30), 500]:
        values = [message(rng, wrapped) for _ in range(size)]
        assert check(values) or not any(values)


@pytest.mark.parametrize("settings", BINDINGS)
def test_an_odd_message_means_what_it_always_did(settings):
    check, good = compared(settings), b'{"a":5,"b":6}'
    taken = [check(values) for odd in ODD for values in ([odd, good], [good, odd])]
    assert any(taken) and not all(taken)


@pytest.mark.parametrize("settings", [BINDINGS[0], BINDINGS[5]])
def test_damaged_messages(settings):
    rng, check = random.Random(1), compared(settings)
    values = (message(rng, rng.random() < 0.3) or b"null" for _ in range(1500))
    assert sum(check([mutated(rng, value)]) for value in values) > 100


def test_paths_that_it_cannot_follow_are_left_alone():
    assert FieldScanner([("a", 0)])([b'{"a":[1]}']) is None
    assert FieldScanner([(f"f{n}",) for n in range(64)])([b"{}"]) is None
