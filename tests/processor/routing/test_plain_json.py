"""The one-pass decoder gives what the general one gives, or leaves the batch to it."""

import json
import random

import numpy as np
import pytest

from processor.kafka.fetching import pack_values
from processor.routing.plain_json import decode_plain
from topics.decoding import UpdateDecoder

VALUES = {
    "u": [0, 7, -3, 10**18 - 1, "007", "a b", "x" * 1024, "7"],
    "v": [1, 42, "ams", "{[,:]}"],
    "op": ["insert", "delete"],
    "graph": ["default", "g", "h", "gg"],
    "w": [1, 2.5, -3, 1e-7],
    "t": [None, 1_700_000_000, 1700000000.1234567, "2024-05-01T09:00:00Z", "soon", True],
    "note": [None, False, 3.5, "u", ""],
    "graphs": [1],
}
ODD_IDS = b'-0 01 - 1.0 1e3 "" null true [1] 9223372036854775808 "\xc3\xa9" "\\u0041"'
ODD_FIELDS = b'"u":3 "w":"1" "w":1e999 "w":null "x":tru "x":1-2 "t":0x 1:2 "op":"remove" "op":1'
ODD = [
    *(b'{"u":%b,"v":1}' % u for u in [*ODD_IDS.split(), b'"%b"' % (b"x" * 1025)]),
    *(b'{"u":1,"v":2,%b}' % f for f in [*ODD_FIELDS.split(), b'"graph":""', b'"graph":7', b""]),
    *(b'{"u":1,"v":2,"%b":"%b"}' % (name, b"x" * 201) for name in (b"graph", b"t")),
    *b'{"u":1,"v":2}} [{"u":1,"v":2}] {"u":1} {} {'.split(),
    b'{"u":1,"v":2,"x":"%b"}' % (b"x" * 70_000),
    b"",
    None,
]


def plain(values):
    return decode_plain(pack_values(values), len(values))


def rows(decoded):
    updates, names = decoded.updates, decoded.updates.names
    ids = [updates.u.tolist(), updates.v.tolist()]
    if names is not None:
        ids = [[bytes(names.data[slice(*names.offsets[i : i + 2])]) for i in c] for c in ids]
    numbers = [None if c is None else repr(c.tolist()) for c in (updates.w, updates.t)]
    places = [c.tolist() for c in (updates.sign, decoded.message, decoded.item)]
    graphs = np.array(decoded.graphs)[decoded.graph].tolist(), sorted(decoded.graphs)
    return ids, numbers, places, graphs, decoded.refused


def message(rng, fields):
    chosen = [name for name in fields if name in "uv" or rng.random() < 0.6]
    rng.shuffle(chosen)
    separators = rng.choice([(",", ":"), (", ", ": "), (" , ", " : ")])
    return json.dumps({n: rng.choice(fields[n]) for n in chosen}, separators=separators).encode()


@pytest.mark.parametrize("seed", range(40))
def test_plain_batches_are_taken(seed):
    rng = random.Random(seed)
    fields = {name: some[: rng.randint(1, len(some))] for name, some in VALUES.items()}
    fields = {name: some for name, some in fields.items() if name in "uv" or rng.random() < 0.6}
    values = [message(rng, fields) for _ in range(rng.choice([1, 15, 16, 300]))]
    assert rows(plain(values)) == rows(UpdateDecoder().decode(values))


@pytest.mark.parametrize("odd", ODD, ids=lambda odd: repr(odd)[:40])
def test_anything_else_is_left(odd):
    assert plain([b'{"u":1,"v":2}', odd]) is None
    assert plain([odd, b'{"u":1,"v":2}']) is None


def test_more_graphs_than_it_has_room_for_are_left():
    values = [b'{"u":1,"v":2,"graph":"%d"}' % number for number in range(32)]
    assert len(plain(values[:31]).graphs) == 31
    assert plain(values) is None


def test_a_damaged_message_is_never_read_otherwise():
    rng, taken = random.Random(1), 0
    for _ in range(20_000):
        value = bytearray(message(rng, VALUES | {"u": VALUES["u"][:6]}))
        at = rng.randrange(len(value))
        value[at : at + rng.randrange(3)] = rng.choices(
            b'{}[]",:-+.01eEuvwtx \\\n\0\xff', k=rng.randrange(2)
        )
        if (decoded := plain([bytes(value)])) is not None:
            assert rows(decoded) == rows(UpdateDecoder().decode([bytes(value)])), value
            taken += 1
    assert taken > 2000
