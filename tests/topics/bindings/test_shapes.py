"""Messages as people's producers write them, each reduced from a report."""

import base64
import json
import uuid
from datetime import UTC, datetime

import msgpack
import networkx as nx
import pytest

from sketches import Graph
from tests.support.decoded import one_by_one, placed, refusals, rows_of
from tests.support.registry import Registry, datum, record
from topics.bindings.binding import Binding
from topics.bindings.decoder import BoundDecoder
from topics.bindings.hazards import suspicions
from topics.errors import TopicsError

AB = {"u": "a", "v": "b"}
CDC = AB | {"format": "debezium"}


def bound(*tables, sets=()):
    return BoundDecoder([Binding.parse({"topic": "t", "graph": "g"} | t) for t in tables], sets)


def encoded(*messages):
    return [json.dumps(message).encode() for message in messages]


def held(decoded):
    """The edges that are left, with each row's key followed."""
    keys = decoded.updates.key
    edges = []
    for at, (u, v, sign, _) in enumerate(rows_of(decoded.updates)):
        key = None if keys is None else keys[at].tolist()
        if sign > 0:
            edges.append((key, u, v))
        elif key is None:
            edges.remove((None, u, v))
        else:
            edges = [edge for edge in edges if edge[0] != key]
    return [edge[1:] for edge in edges]


@pytest.fixture
def topic(data):
    def read(name, table, lines=slice(None), sets=()):
        path = data.with_name("inputs") / "topics" / name
        if not path.exists():
            pytest.skip("the inputs are not in ../shared/inputs")
        pairs = [line.split(b"\t") for line in path.read_bytes().splitlines()[lines]]
        keys, values = ([part or None for part in side] for side in zip(*pairs, strict=True))
        decoded = bound(table, sets=sets).decode(values, keys)
        assert decoded.refused == []
        return decoded

    return read


RELATIONSHIPS = {"u": "from.ids.key", "v": "to.ids.key", "where": "type==relationship"}


@pytest.mark.parametrize(
    "name, table, lines, edges",
    [
        ("mongo.tsv", CDC, None, [("x", "y")]),
        ("flattened-cdc.tsv", AB | {"rows": True}, 2, [("x", "z")]),
        ("flattened-cdc.tsv", AB | {"rows": True}, 3, []),
        ("flattened-cdc.tsv", AB | {"rows": True}, None, []),
        ("soft-delete.tsv", CDC | {"where": "is_deleted==false"}, 1, [("x", "y")]),
        ("soft-delete.tsv", CDC | {"where": "is_deleted==false"}, None, []),
        ("decimal-ids.tsv", CDC, 1, [("1", "2")]),
        ("oracle-number.tsv", CDC | {"u": "A", "v": "B"}, None, [("1", "2")] * 2),
        ("id-list.tsv", {"u": "user", "v": "ids"}, None, [("u1", "e1"), ("u1", "e2")]),
        ("delimited.tsv", {"separator": ","}, 1, [("1", "2")]),
        ("double-encoded.tsv", AB, None, [("x", "y")]),
        ("node-delete.tsv", RELATIONSHIPS | {"op": "op", "insert": "merge"}, None, [("1", "2")]),
    ],
)
def test_reported_topics(topic, name, table, lines, edges):
    assert held(topic(name, table, slice(lines))) == edges


def test_a_separator_of_two_marks_and_a_quoted_key(topic):
    decoded = topic("delimited.tsv", {"separator": "||", "w": 3}, slice(1, None))
    assert rows_of(decoded.updates) == [("10", "20", 1, 5.0)]
    keyed = topic("quoted-key.tsv", {"keyed": True, "key_separator": "|"}, sets="g")
    assert held(keyed) == [("a", "b"), ("b", "c")]


def test_optional_identifiers(topic):
    decoded = topic("optional-identifiers.tsv", {"ids": ["anonymousId", "userId", "traits.email"]})
    joined = {*(f"anonymousId:an{n}" for n in (1, 4, 5)), *(f"userId:u{n}" for n in (1, 2, 3))}
    assert sorted(nx.connected_components(nx.Graph(held(decoded))), key=sorted) == [
        joined | {"traits.email:a@example.org"},
        {"anonymousId:an2"},
        {"anonymousId:an3"},
    ]


def test_check_points_out_a_decimal_with_no_schema_and_a_field_that_is_never_there(topic):
    binding = Binding("t", "g", **CDC)
    assert suspicions([binding], topic("decimal-ids.tsv", CDC, slice(1)), 1) == []
    (line,) = suspicions([binding], topic("decimal-ids.tsv", CDC), 2)
    assert "'Ag=='" in line and "decimal.handling.mode" in line
    table = CDC | {"where": "deleted==false"}
    (line,) = suspicions([Binding("t", "g", **table)], topic("soft-delete.tsv", table), 2)
    assert "where" in line


@pytest.mark.parametrize("padding", [0, 9000], ids=["small", "large"])
@pytest.mark.parametrize("table", [CDC, AB], ids=["envelope", "flattened"])
def test_decimals_by_their_schema(table, padding):
    def decimal(field, scale):
        name = "org.apache.kafka.connect.data.Decimal"
        return {"field": field, "name": name, "parameters": {"scale": str(scale)}}

    def spelled(number):
        return base64.b64encode(number.to_bytes(12, signed=True)).decode()

    fields = [decimal("a", 2), {"field": "b", "items": decimal(None, 0)}, decimal("w", 1)]
    schema = {"fields": fields, "doc": "x" * padding}
    row = {"a": spelled(-700), "b": [spelled(10**25), spelled(3)], "w": spelled(25)}
    if "format" in table:
        schema, row = {"fields": [schema | {"field": "after"}]}, {"op": "c", "after": row}
    decoded = bound(table | {"w": "w"}).decode(encoded({"schema": schema, "payload": row}))
    assert rows_of(decoded.updates) == [("-7", str(10**25), 1, 2.5), ("-7", "3", 1, 2.5)]


def test_a_plain_message_may_have_a_payload_and_a_schema_of_its_own():
    message = {"a": 1, "b": 2, "schema": "v1", "payload": {"a": 3, "b": 4}}
    assert held(bound(AB).decode(encoded(message))) == [("1", "2")]
    inner = {"u": "payload.a", "v": "payload.b"}
    assert held(bound(inner).decode(encoded(message))) == [("3", "4")]


@pytest.mark.parametrize("padding", [0, 9000], ids=["small", "large"])
def test_mongodb_spells_its_own_types(padding):
    document = {"a": {"$oid": "5f1d"}, "b": [{"$numberLong": "7"}], "pad": "x" * padding}
    changes = [{"op": "c", "after": json.dumps(document)}, {"op": "u", "after": None}]
    decoded = bound(CDC | {"rows": True}).decode(encoded(*changes), [b"1", b"1"])
    assert held(decoded) == [("5f1d", "7")]
    assert "change_streams_update_full" in decoded.refused[0].reason


def test_a_value_that_postgres_left_out_keeps_the_row():
    rows = [{"a": 1, "b": [2]}, {"a": 1, "b": ["__debezium_unavailable_value"]}]
    decoded = bound(AB | {"rows": True}).decode(encoded(*rows), [b"1", b"1"])
    assert (held(decoded), decoded.warnings[0].warning) == ([("1", "2")], "deletes_missed")


@pytest.mark.parametrize("before", [None, {"id": 1, "a": None, "b": None, "live": False}])
def test_where_does_not_hide_an_old_row_that_is_not_there(before):
    decoded = bound(CDC | {"where": "live==true"}).decode(encoded({"op": "d", "before": before}))
    assert decoded.warnings[0].warning == "deletes_missed"


def test_a_keyed_edge_goes_when_its_value_fails_where():
    decoder = bound({"keyed": True, "key_separator": "|", "where": "state==up"}, sets="g")
    decoded = decoder.decode(encoded({"state": "up"}, {"state": "down"}), [b"a|b"] * 2)
    assert [row[2] for row in rows_of(decoded.updates)] == [1, -1]


def test_a_messages_updates_have_rising_places_that_no_neighbour_changes():
    decoder = bound(AB, {"ids": ["a", "b", "c"]}, AB | {"v": "c", "rows": True})
    values = encoded(*({"a": 0, "b": list(range(size)), "c": 9} for size in (1, 7, 0, 3)))
    keys = [b"k"] * len(values)
    decoded = decoder.decode(values, keys)
    places = [row[:2] for row in placed(decoded)]
    assert places == sorted(set(places))
    alone, refused = one_by_one(decoder, values, keys)
    assert ([row[:2] for row in alone], refused) == (places, refusals(decoded))


@pytest.mark.parametrize("encode", [lambda m: json.dumps(m).encode(), msgpack.packb])
def test_a_list_has_a_limit(encode):
    values = [encode({"a": 0, "b": list(range(size))}) for size in (20_000, 90_000)]
    decoded = bound(AB).decode(values)
    assert len(decoded.updates) == 20_000
    assert "256 KiB" in decoded.refused[0].reason


def test_delimited_values():
    table = {"separator": ",", "u": 2, "v": "3", "op": 1, "insert": 1, "delete": 0, "where": "4>1"}
    values = [b'1,"Doe, J", b ,2\r\n', b"0,a,b,2", b"1,a,b,0", b"1,a", b"\xff", b'1,"a', None]
    decoded = bound(table).decode([*values, b"1,a,b,2\n1,c,d,2"])
    assert [row[:3] for row in rows_of(decoded.updates)] == [("Doe, J", "b", 1), ("a", "b", -1)]
    assert [each.message for each in decoded.refused] == [4, 5, 6, 7]


@pytest.mark.parametrize(
    "table, reason",
    [
        ({"ids": ["a"], "u": "a"}, "takes the place of u"),
        ({"ids": ["a", "a"]}, "each once"),
        (AB | {"where": "__import__('os')"}, "comparisons such as"),
        (AB | {"separator": ","}, "a position from 1"),
        ({"separator": ",", "format": "debezium"}, "plain text"),
        ({"u": 1, "v": 2}, "must be a path"),
    ],
)
def test_bindings_that_make_no_sense(table, reason):
    with pytest.raises(TopicsError, match=reason):
        bound(table)


LINK = record("Link", a="long", b={"type": "array", "items": "string"})
ROW, EDGES = {"a": 1, "b": ["x", "y"]}, [("1", "x"), ("1", "y")]


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


def test_avro_with_a_union_of_references_on_top(registry):
    other = record("Note", text="string")
    for name, schema in (("link", LINK), ("note", other)):
        registry.entries[f"/subjects/{name}/versions/1"] = {"schema": json.dumps(schema)}
    references = [{"name": name, "subject": name, "version": 1} for name in ("link", "note")]
    frame = registry.register(["Note", "Link"], references=references)
    values = [frame + datum([other, LINK], value) for value in (ROW, {"text": "hi"})]
    decoded = bound(AB | {"schema_registry": registry.url, "where": "a!=null"}).decode(values)
    assert (held(decoded), decoded.refused) == (EDGES, [])


@pytest.mark.parametrize("where", [[], ["until!=null"]], ids=["unrelated", "compared"])
def test_avro_with_a_time_of_infinity_and_a_delete_that_cannot_be_read(registry, where):
    def envelope(time):
        return record("Change", before=record("Row", a="long", b="long", until=time), op="string")

    frame = registry.register(envelope({"type": "long", "logicalType": "timestamp-micros"}))
    times = (9223372036825200000, int(datetime(2024, 1, 1, tzinfo=UTC).timestamp() * 1e6))
    rows = ({"before": {"a": 1, "b": 2, "until": until}, "op": "d"} for until in times)
    values = [frame + datum(envelope("long"), row) for row in rows]
    decoder = bound(CDC | {"schema_registry": registry.url, "where": where})
    decoded = decoder.decode([*values, values[0][:-3]])
    assert rows_of(decoded.updates) == [("1", "2", -1, 1.0)] * 2
    assert [tuple(each) for each in decoded.warnings] == [(2, "g", "deletes_missed")]


def test_avro_named_by_a_guid(registry):
    guid = uuid.UUID(int=77)
    registry.entries[f"/schemas/guids/{guid}"] = {"schema": json.dumps(LINK)}
    values = [b"\1" + guid.bytes + datum(LINK, ROW)] * 2
    assert held(bound(AB | {"schema_registry": registry.url}).decode(values)) == EDGES * 2


def test_a_second_binding_removes_the_nodes(data):
    path = data.with_name("inputs") / "topics" / "node-delete.tsv"
    links = RELATIONSHIPS | {"op": "op", "insert": "merge"}
    nodes = {"u": "ids.key", "where": "type==node", "op": "op", "remove": "delete"}
    decoded = bound(links, nodes).decode([line.strip() for line in path.read_bytes().splitlines()])
    assert decoded.refused == []
    assert [row[:3] for row in rows_of(decoded.updates)][2:] == [("2", "3", -1), ("1", "1", 0)]


def test_times():
    cells = [5000, "1970-01-01 01:00:05", None, "soon", 10**15]
    decoder = bound(AB | {"t": "at", "t_unit": "ms", "zone": "+01:00"})
    decoded = decoder.decode(encoded(*({"a": 1, "b": 2, "at": cell} for cell in cells)))
    assert str(decoded.updates.t.tolist()) == "[5.0, 5.0, nan]"
    assert ["t_unit" in it.reason for it in decoded.refused] == [False, True]


def test_a_change_to_another_column_keeps_the_edge_in_a_window():
    row = {"a": 1, "b": ["x", 3], "at": 50}
    changes = [{"op": "c", "after": row}, {"op": "u", "before": row, "after": row | {"b": [3]}}]
    updates = bound(CDC | {"t": "at"}).decode(encoded(*changes)).updates
    graph = Graph(window=10)
    for (u, v, sign, _), t in zip(rows_of(updates), updates.t, strict=True):
        graph.update(u, v, delete=sign < 0, t=t)
    assert graph.query("groups").result["groups"] == [[1, 3], ["x"]]
