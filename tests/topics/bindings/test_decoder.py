import json
import random

import msgpack
import pytest

from tests.support.decoded import mutated, one_by_one, placed, refusals
from topics.bindings.binding import Binding
from topics.bindings.decoder import BoundDecoder
from topics.updates import GraphWarning

LOGINS = {
    "u": "account.id",
    "v": "device",
    "op": "action",
    "insert": ["login", 1],
    "delete": "logout",
    "ignore": "ping",
}
CDC = {"format": "debezium", "u": "src", "v": "dst"}


def bound(*tables, sets=()):
    return BoundDecoder([Binding.parse({"topic": "t", "graph": "g"} | t) for t in tables], sets)


def encoded(*messages):
    return [m if isinstance(m, bytes | None) else json.dumps(m).encode() for m in messages]


def edges(decoded):
    return [(message, u, v, sign) for message, _, _, u, v, sign, _ in placed(decoded)]


def change(op, before=None, after=None):
    before, after = (
        row and dict(zip(("src", "dst", "w"), row, strict=False)) for row in (before, after)
    )
    return {"before": before, "after": after, "source": {"table": "links"}, "op": op}


def wrapped(payload):
    fields = [{"type": "struct", "fields": [{"type": "int32", "field": "[{"}]}] * 30
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


def test_paths_words_and_prefixes():
    decoded = bound(LOGINS | {"u_prefix": "account:", "v_prefix": "é:"}).decode(
        encoded(
            {"action": "login", "account": {"id": 7}, "device": 7},
            {"action": "ping", "account": "none"},
            msgpack.packb({"action": "logout", "account": {"id": "007"}, "device": -1}),
            b'\xef\xbb\xbf {"action": 1, "account": {"id": 18446744073709551615}, "device": 0}',
        )
    )
    assert decoded.refused == []
    assert edges(decoded) == [
        (0, "account:7", "é:7", 1),
        (2, "account:007", "é:-1", -1),
        (3, f"account:{2**64 - 1}", "é:0", 1),
    ]


def test_paths_into_lists_and_names_with_dots():
    decoder = bound({"u": "hops[0].ip", "v": ["net.peer", "ip"], "w": "hops[1]"})
    good = {"hops": [{"ip": "a"}, "2.5"], "net.peer": {"ip": "b"}}
    decoded = decoder.decode(encoded(good, good | {"hops": []}))
    assert placed(decoded) == [(0, 0, "g", "a", "b", 1, 2.5)]
    assert decoded.refused[0].reason == "hops[0].ip is missing"


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"action": "wave"}, "action must be one of 'login', 1, 'logout', 'ping', not 'wave'"),
        ({"action": []}, "not a list"),
        (msgpack.packb({"action": msgpack.ExtType(1, b"x")}), "not binary data"),
        ({"device": {"a": 1}}, "not a map"),
        ({"account": None}, "account.id is missing"),
        ({"device": None}, "device is null"),
        ({"device": 1.5}, "device must be a text or an integer"),
        ({"device": True}, "device must be a text or an integer"),
        ({"device": ""}, "a vertex id must be"),
        ({"device": "x" * 1024}, "a vertex id must be"),
        ({"device": 2**64}, "a vertex id must be"),
        ({"amount": "lots"}, "amount must be a finite number"),
        ({"amount": "inf"}, "finite"),
        ({"amount": 10**400}, "finite"),
        ({"x": json.loads("[" * 32 + "]" * 32)}, "levels deep"),
        (None, "keyed = true"),
        (b"", "truncated"),
        (b"[]", "got `array`"),
        (b"\0\0\0\0\1", "schema_registry"),
    ],
)
def test_a_bad_message_is_explained_and_costs_no_neighbour(message, reason):
    good = {"action": "login", "account": {"id": 1}, "device": 2, "amount": 3}
    bad = good | message if isinstance(message, dict) else message
    decoded = bound(LOGINS | {"w": "amount", "v_prefix": "d"}).decode(encoded(good, bad, good))
    assert edges(decoded) == [(0, "1", "d2", 1), (2, "1", "d2", 1)]
    (refused,) = decoded.refused
    assert refused.message == 1
    assert reason in refused.reason


def test_one_topic_feeds_several_graphs_and_each_fails_alone():
    decoder = bound({"u": "a", "v": "b"}, {"u": "a", "v": "c", "graph": "h"})
    decoded = decoder.decode(encoded({"a": 1, "b": 2, "c": "x"}, {"a": 1, "c": 3}, b"?"))
    assert [row[:5] for row in placed(decoded)] == [
        (0, 0, "g", "1", "2"),
        (0, 2, "h", "1", "x"),
        (1, 2, "h", "1", "3"),
    ]
    assert [each.message for each in decoded.refused] == [1, 2]
    assert decoded.refused[0].reason == "for the graph 'g': b is missing"
    assert [(each.items, each.graphs) for each in decoded.refused] == [
        (None, ("g",)),
        (None, ("g", "h")),
    ]
    assert [binding.graph for binding in decoder.bindings] == ["g", "h"]


@pytest.mark.parametrize("wrap", [lambda payload: payload, wrapped], ids=["bare", "wrapped"])
def test_debezium_operations(wrap):
    changes = [
        change("r", after=(1, 2)),
        change("c", after=(2, 3)),
        change("u", (2, 3), (2, 4)),
        change("d", (1, 2)),
        None,
        change("m"),
    ]
    decoded = bound(CDC).decode(encoded(*map(wrap, changes), None))
    assert (decoded.refused, decoded.warnings) == ([], [])
    assert edges(decoded) == [
        (0, "1", "2", 1),
        (1, "2", "3", 1),
        (2, "2", "3", -1),
        (2, "2", "4", 1),
        (3, "1", "2", -1),
    ]


@pytest.mark.parametrize(
    "message",
    [
        change("d") | {"before": {"id": 5}},
        change("d", (None, None)),
        change("d", (1, None)),
        change("d", (0, 0)),
        change("d", ("", "")),
        change("u", None, (1, 2)),
    ],
)
def test_a_debezium_delete_without_its_endpoints_names_the_remedy(message):
    decoded = bound(CDC).decode(encoded(message))
    assert edges(decoded) == []
    assert "REPLICA IDENTITY FULL" in decoded.refused[0].reason
    assert decoded.warnings == [GraphWarning(0, "g", "deletes_missed")]


def test_a_truncate_is_refused_and_taints_every_graph_of_the_topic():
    decoded = bound(CDC, CDC | {"graph": "h"}).decode(encoded(change("t")))
    assert ["truncated" in each.reason for each in decoded.refused] == [True]
    assert decoded.warnings == [GraphWarning(0, graph, "source_truncated") for graph in "gh"]


def test_a_debezium_delete_needs_its_weight_unless_the_graph_is_a_set():
    values = encoded(change("u", (1, 2, 5), (1, 2, 6)), change("d", (1, 2)))
    counted, exact = (bound(CDC | {"w": "w"}, sets=sets).decode(values) for sets in ([], ["g"]))
    assert [row[-2:] for row in placed(counted)] == [(-1, 5.0), (1, 6.0)]
    assert counted.warnings == [GraphWarning(1, "g", "deletes_missed")]
    assert ([row[-2] for row in placed(exact)], exact.refused) == ([-1, 1, -1], [])


def test_a_nullable_endpoint_means_no_edge():
    changes = [change("c", after=(1, None)), change("u", (1, None), (1, 2))]
    changes += [change("u", (1, 2), (1, None)), change("d", (1, None)), change("u", None, (1, 3))]
    decoded = bound(CDC | {"nullable": True}).decode(encoded(*changes))
    assert edges(decoded) == [(1, "1", "2", 1), (2, "1", "2", -1)]
    assert [each.message for each in decoded.refused] == [4]


@pytest.mark.parametrize(
    ("table", "key"),
    [({"u": "a", "v": "b"}, {"a": "x", "b": 2}), ({"key_separator": "->"}, b"x->2")],
)
def test_the_key_names_the_edge_and_a_tombstone_deletes_it(table, key):
    decoder = bound(table | {"keyed": True}, sets=["g"])
    keys = encoded(key, key, key, None, b"1->2->3", b"\xff")
    decoded = decoder.decode([b"\xff anything", b"", None, b"1", None, None], keys)
    assert decoder.needs_keys
    assert edges(decoded) == [(0, "x", "2", 1), (1, "x", "2", 1), (2, "x", "2", -1)]
    assert [(r.message, r.reason[:4]) for r in decoded.refused] == [(m, "key:") for m in (3, 4, 5)]


def test_a_keyed_debezium_table_needs_no_old_row():
    decoder = bound(CDC | {"keyed": True, "w": "w"}, sets=["g"])
    values = encoded(change("u", None, (1, 2, 4)), change("d"), None)
    decoded = decoder.decode(values, encoded(wrapped({"src": 1, "dst": 2})) * 3)
    assert [row[-2:] for row in placed(decoded)] == [(1, 4.0), (-1, 1.0), (-1, 1.0)]
    assert decoded.refused == []


@pytest.mark.parametrize("seed", range(10))
def test_debezium_changes_add_up_to_the_table(seed):
    rng, table, changes = random.Random(seed), {}, []
    for _ in range(300):
        key = rng.randrange(20)
        old = table.pop(key, None)
        if old is None or rng.random() < 0.6:
            table[key] = (rng.choice([1, 2, "a"]), rng.choice([3, "b", None]), rng.randint(1, 3))
        op = "c" if old is None else "u" if key in table else "d"
        changes += [change(op, old, table.get(key))] + [None] * (op == "d")
    values = encoded(*(wrapped(c) if rng.random() < 0.3 else c for c in changes))
    decoded = bound(CDC | {"w": "w", "nullable": True}).decode(values)
    held = []
    for *_, u, v, sign, w in placed(decoded):
        (held.append if sign > 0 else held.remove)((u, v, w))
    assert sorted(held) == sorted((str(u), str(v), w) for u, v, w in table.values() if v)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "table", [LOGINS, CDC, CDC | {"keyed": True}], ids=["plain", "cdc", "keyed"]
)
def test_damaged_messages_never_raise_or_affect_their_neighbours(table, seed):
    rng = random.Random(seed)
    odd = [1, 2, "a", "login", "logout", None, 2.5, True, [], {}, "", 2**64 - 1]

    def message():
        a, b, c = (rng.choice(odd) for _ in range(3))
        if table is LOGINS:
            return {"action": rng.choice(["login", c]), "account": {"id": a}, "device": b, "w": c}
        return change(rng.choice("crudt"), (a, b, c), (b, a, c))

    def damaged(value):
        data = rng.choice([encoded(value)[0], msgpack.packb(value)])
        return mutated(rng, data) if rng.random() < 0.4 else data

    values = [damaged(message()) for _ in range(200)]
    keys = [damaged({"src": rng.choice(odd), "dst": 1}) for _ in values]
    decoder = bound(table | {"w": "w"}, table | {"graph": "h", "u_prefix": "p"}, sets="gh")
    decoded = decoder.decode(values, keys)
    assert len(decoded.updates) > 0
    assert (placed(decoded), refusals(decoded)) == one_by_one(decoder, values, keys)
    assert placed(decoder.decode([], [])) == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("encode", [lambda m: json.dumps(m).encode(), msgpack.packb])
def test_a_large_message_means_what_a_small_one_does(encode, seed):
    rng = random.Random(seed)

    def field(depth=2):
        if depth and rng.random() < 0.6:
            return rng.choice([{"a": field(depth - 1)}, [field(depth - 1), field(depth - 1)]])
        return rng.choice([1, "x", 2, None, 2.5, {}, []])

    def padded(value):
        if isinstance(value, dict):
            return {key: padded(inner) for key, inner in value.items()} | {"pad": "]," * 4200}
        return [*map(padded, value), "]," * 4200] if value and isinstance(value, list) else value

    rows = [{"src": field(), "dst": field(1)} for _ in range(60)]
    changes = [{"op": rng.choice("cud"), "before": row, "after": rng.choice(rows)} for row in rows]
    changes = [{"payload": c} if rng.random() < 0.5 else c for c in changes] + [{"payload": None}]
    paths = ["src", "src.a", "src[1]", "src[0].a", "src.a[1]"]
    padding = {"null": "]," * 4200}  # in a list of ids, it must stand for none
    decoder = bound(*(CDC | padding | {"u": u, "v": v} for u in paths for v in ("dst", "dst[1]")))
    small, large = (decoder.decode(list(map(encode, c))) for c in (changes, map(padded, changes)))
    assert len(small.updates) > 0
    assert (placed(large), refusals(large)) == (placed(small), refusals(small))


def test_an_id_may_hold_the_byte_zero_behind_a_prefix():
    decoded = bound({"u": "a", "v": "b", "u_prefix": "p", "v_prefix": "\0"}).decode(
        encoded({"a": "x\0y", "b": 1}, {"a": 2, "b": "z"})
    )
    assert edges(decoded) == [(0, "px\0y", "\x001", 1), (1, "p2", "\0z", 1)]
