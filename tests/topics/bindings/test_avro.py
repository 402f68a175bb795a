import io
import json
import random
import uuid
from decimal import Decimal

import fastavro
import msgspec
import pytest

from tests.support.decoded import mutated, one_by_one, placed, refusals, rows_of
from tests.support.registry import Registry, datum, record
from topics import limits
from topics.bindings.binding import REGISTRY_VARIABLE, Binding
from topics.bindings.datum import Schema
from topics.bindings.decoder import BoundDecoder
from topics.bindings.picking import Picker
from topics.errors import Unavailable

LINK = record("Link", src="long", dst=["null", "string"])
ROW = {"src": 1, "dst": "b"}
HUGE = datum("long", 2**62)


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


def bound(registry, **settings):
    binding = Binding("t", "g", u="src", v="dst", schema_registry=registry.url, **settings)
    return BoundDecoder([binding], ["g"])


def test_each_schema_is_fetched_once_and_logical_types_are_understood(registry, monkeypatch):
    monkeypatch.setenv(REGISTRY_VARIABLE, "me:secret")
    money = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    old = record("Link", src="long", dst="string", w="int")
    new = record("Link", src={"type": "string", "logicalType": "uuid"}, dst="int", w=money)
    name = uuid.UUID(int=5)
    values = [
        registry.register(old) + datum(old, ROW | {"w": 3}),
        registry.register(new) + datum(new, {"src": name, "dst": 2, "w": Decimal("2.50")}),
        registry.register({}, schemaType="JSON") + b'{"src": 8, "dst": 9, "w": 1}',
    ]
    expected = [("1", "b", 1, 3.0), (str(name), "2", 1, 2.5), ("8", "9", 1, 1.0)]
    assert rows_of(bound(registry, w="w").decode(values * 3).updates) == expected * 3
    assert registry.requests == [(f"/schemas/ids/{n}", "Basic bWU6c2VjcmV0") for n in (1, 2, 3)]


def test_a_debezium_envelope_that_refers_to_another_schema(registry):
    registry.entries["/subjects/a%2Fb/versions/2"] = {"schema": json.dumps(LINK)}
    envelope = record("Envelope", before=["null", "Link"], after=["null", "Link"], op="string")
    inlined = record("Envelope", before=["null", LINK], after=["null", "Link"], op="string")
    header = registry.register(
        envelope, references=[{"name": "Link", "subject": "a/b", "version": 2}]
    )
    value = header + datum(inlined, {"before": ROW, "after": ROW | {"dst": "c"}, "op": "u"})
    decoded = bound(registry, format="debezium").decode([value, None])
    assert rows_of(decoded.updates) == [("1", "b", -1, 1.0), ("1", "c", 1, 1.0)]


def test_an_avro_key_names_the_edge(registry):
    key = registry.register(LINK) + datum(LINK, ROW)
    decoded = bound(registry, keyed=True).decode([None], [key])
    assert rows_of(decoded.updates) == [("1", "b", -1, 1.0)]


def test_what_no_retry_can_mend_is_refused(registry):
    good = registry.register(LINK) + datum(LINK, ROW)
    endless = record("Nulls", items={"type": "array", "items": record("Empty", nothing="null")})
    money = {"type": "bytes", "logicalType": "decimal", "precision": 6}
    cases = {
        b"\0\0\0\0\x63": "not in the registry",
        b"\0\0": "too short",
        good[:-1]: "not valid Avro",
        good + b"x": "left over",
        registry.register("x", schemaType="PROTOBUF"): "only Avro and JSON",
        registry.register({"type": "nonsense"}): "not valid Avro",
        registry.register(record("Chain", next=["null", "Chain"])) + b"\2" * 10**6: "recursive",
        registry.register(endless) + b"\xfe\xff\xff\xff\xff\xff\x7f": "take no bytes",
        registry.register(record("Long", x={"type": "array", "items": "double"})) + HUGE: "early",
        registry.register(record("Text", x="string")) + HUGE: "early",
        registry.register(record("Back", x="string")) + b"\1": "negative",
        registry.register(record("Endless", src="long")) + b"\xff" * 10**6: "64 bits",
        registry.register(record("Choice", x=["null"])) + b"\1": "schema lacks",
        registry.register(record("Rich", src=money)) + datum("bytes", b"1" * 10**6): "a decimal",
        registry.register(record("Odd", x={"type": "fixed", "name": "F", "size": -1})): "size",
        registry.register(record("N" * 301)): "300 characters",
        registry.register(json.loads("[" * 300 + "]" * 300)): "levels deep",
        registry.register(record("Wordy") | {"doc": "x" * 2**20}): "1,048,576 bytes",
    }
    decoded = bound(registry).decode([*cases, good])
    assert decoded.message.tolist() == [len(cases)]
    for refused, reason in zip(decoded.refused, cases.values(), strict=True):
        assert reason in refused.reason


@pytest.mark.parametrize(
    "failure",
    [(500, {}), (401, {}), (429, {}), (400, {}), (404, {"error_code": 404}), (200, "a login page")],
)
def test_a_registry_in_trouble_makes_no_rejects(registry, failure):
    decoder, value = bound(registry), registry.register(LINK) + datum(LINK, ROW)
    registry.failure = failure
    with pytest.raises(Unavailable, match="registry"):
        decoder.decode([value])
    registry.failure = None
    assert len(decoder.decode([value]).updates) == 1


def test_an_id_that_no_registry_can_give_is_refused_unasked(registry):
    registry.failure = (404, {})
    decoded = bound(registry).decode([b"\0\x80\0\0\0", b"\0\xff\xff\xff\xff"])
    assert ["cannot exist" in each.reason for each in decoded.refused] == [True, True]
    assert registry.requests == []


@pytest.mark.parametrize(
    "answer",
    [
        *((404, {"error_code": code}) for code in (40401, 40402, 40403, 404)),
        *((status, "no") for status in (400, 404, 410, 422, 200)),
        (200, {"schema": 5}),
    ],
)
@pytest.mark.parametrize("closed", ["/subjects", "/config"])
def test_a_working_registry_may_say_no_in_any_way(registry, answer, closed):
    registry.unknown = answer
    del registry.signs[closed]
    broken = registry.register(LINK, references=[{"subject": "gone", "version": 1}])
    good = registry.register(LINK) + datum(LINK, ROW)
    decoded = bound(registry).decode([b"\0\0\0\0\x63", broken, good])
    assert decoded.message.tolist() == [2]
    assert "refers to /subjects/gone/versions/1" in decoded.refused[1].reason


def test_a_wrong_address_makes_no_rejects(registry):
    registry.unknown = (404, {"error_code": 404})
    binding = Binding("t", u="src", v="dst", schema_registry=f"{registry.url}/wrong")
    with pytest.raises(Unavailable, match="404"):
        BoundDecoder([binding]).decode([registry.register(LINK) + datum(LINK, ROW)])


def test_an_outage_that_ends_before_the_probe_makes_no_rejects(registry, monkeypatch):
    early, answer = [(404, "no backend")], registry.answer
    monkeypatch.setattr(registry, "answer", lambda path: early.pop() if early else answer(path))
    assert len(bound(registry).decode([registry.register(LINK) + datum(LINK, ROW)]).updates) == 1


@pytest.mark.parametrize("status", [403, 500])
def test_trouble_with_one_schema_makes_no_rejects(registry, status):
    registry.unknown = (status, {})
    with pytest.raises(Unavailable, match=str(status)):
        bound(registry).decode([b"\0\0\0\0\x63"])


@pytest.mark.parametrize(("length", "reason"), [(3, "not valid Avro"), (2000, "256 references")])
def test_a_circle_of_references_ends(registry, length, reason):
    for number in range(length):
        after = (number + 1) % length
        registry.entries[f"/subjects/s/versions/{number}"] = {
            "schema": json.dumps(record(f"R{number}", x=f"R{after}")),
            "references": [{"subject": "s", "version": after}],
        }
    header = registry.register(record("Top", x="R0"), references=[{"subject": "s", "version": 0}])
    assert reason in bound(registry).decode([header]).refused[0].reason
    assert len(registry.requests) <= 1 + limits.MAX_REFERENCES


def test_a_flood_of_unknown_ids_costs_few_requests_and_no_good_message(registry):
    rng, decoder = random.Random(0), bound(registry)
    low = registry.register(LINK) + datum(LINK, ROW)
    registry.entries[f"/schemas/ids/{2**31 - 1}"] = {"schema": json.dumps(LINK)}
    repeated = b"\0\x7f\xff\xff\xff" + datum(LINK, ROW)
    flood = [b"\0" + number.to_bytes(4) for number in rng.sample(range(9, 2**30), 19_997)]
    decoded = decoder.decode([*flood, low, repeated, repeated])
    assert decoded.message.tolist() == [19_997, 19_998, 19_999]
    assert len(registry.requests) == 2 + limits.MAX_BAD_SCHEMAS
    assert sum("not looked up" in r.reason for r in decoded.refused) == 19_897


def test_a_flood_of_real_ids_is_bounded_and_blocks_no_later_schema(registry, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REGISTRY_REQUESTS", 20)
    monkeypatch.setattr(limits, "MAX_HELD_SCHEMA_BYTES", 5000)
    decoder, values = (
        bound(registry),
        [registry.register(LINK) + datum(LINK, ROW) for _ in range(200)],
    )
    assert len(decoder.decode(values).updates) == len(registry.requests) == 20
    for start in range(0, 200, 20):
        assert decoder.decode(values[start : start + 20]).refused == []


def test_a_value_that_is_not_read_costs_no_request(registry):
    decoded = bound(registry, keyed=True).decode([b"\0\0\0\0\x63"], [json.dumps(ROW).encode()])
    assert (len(decoded.updates), registry.requests) == (1, [])


def test_records_that_take_no_bytes_take_no_time(registry):
    nothing = record("R0")
    for level in range(1, 30):  # a billion of them
        nothing = record(f"R{level}", left=nothing, right=f"R{level - 1}")
    header = registry.register(record("Link", x=nothing, src="long", dst="long"))
    assert rows_of(bound(registry).decode([header + b"\2\4"]).updates) == [("1", "2", 1, 1.0)]


SCALARS = [
    ("null", None),
    ("boolean", True),
    ("int", -70_000),
    ("long", -(2**63)),
    ({"type": "long"}, 2**63 - 1),
    ("float", 0.5),
    ("double", 1e300),
    ("bytes", b"\xff" * 70),
    ("string", "é" * 200),
    ({"type": "int", "logicalType": "date"}, 19_000),
    ({"type": "long", "logicalType": "timestamp-millis"}, 10**12),
    ({"type": "string", "logicalType": "unheard-of"}, "x"),
]


def random_datum(rng, depth):
    """A schema, and a value of it."""
    name = f"N{rng.getrandbits(60)}"
    kind = rng.choice(["record", "record", "array", "map", "union", "scalar"] if depth else [0])
    if kind == "record":
        fields = {
            field: random_datum(rng, depth - 1) for field in rng.sample("abc", rng.randrange(4))
        }
        schema = record(name, **{field: inner for field, (inner, _) in fields.items()})
        return schema, {field: value for field, (_, value) in fields.items()}
    if kind in ("array", "map", "union"):
        inner, value = random_datum(rng, depth - 1)
        if kind == "map":
            return {"type": "map", "values": inner}, dict.fromkeys("cb", value)
        union = inner if isinstance(inner, list) else ["null"] + [inner] * (inner != "null")
        if kind == "union":
            return union, value
        return {"type": "array", "items": union}, [value, None, value][: rng.randrange(4)]
    enum = {"type": "enum", "name": name, "symbols": ["x", "y"]}
    return rng.choice([*SCALARS, (enum, "y"), ({"type": "fixed", "name": name, "size": 2}, b"ab")])


@pytest.mark.parametrize("seed", range(5))
def test_the_wanted_fields_are_those_that_fastavro_reads(seed):
    rng = random.Random(seed)
    for _ in range(200):
        schema, value = random_datum(rng, 4)
        body, named = datum(schema, value), {}
        whole = msgspec.to_builtins(fastavro.schemaless_reader(io.BytesIO(body), schema, None))
        picker = Picker([tuple(rng.choices(["a", "b", "c", 0, 2], k=4)) for _ in range(60)])
        assert Schema(fastavro.parse_schema(schema, named), named).read(
            body, picker
        ) == picker.pick(whole)


def test_a_list_may_come_in_blocks_that_state_their_size(registry):
    header = registry.register(record("Path", hops={"type": "array", "items": "int"}))
    body = b"".join(datum("long", number) for number in (-2, 2, 10, 11, 1, 12, 0))
    binding = Binding("t", u="hops[0]", v="hops[2]", schema_registry=registry.url)
    assert rows_of(BoundDecoder([binding]).decode([header + body]).updates) == [
        ("10", "12", 1, 1.0)
    ]


def test_a_registry_that_is_down_makes_no_rejects():
    with Registry() as registry:
        decoder, value = bound(registry), registry.register(LINK) + datum(LINK, ROW)
    with pytest.raises(Unavailable, match="refused"):
        decoder.decode([value])


def test_damaged_messages_never_raise_or_affect_their_neighbours(registry):
    rng, decoder = random.Random(0), bound(registry)
    schema = record("Link", src="long", dst="string", tags={"type": "map", "values": "double"})
    header, body = registry.register(schema), datum(schema, ROW | {"tags": {"a": 1.0, "b": 2.0}})
    values = [header + mutated(rng, body) for _ in range(500)]
    decoded = decoder.decode(values)
    assert 0 < len(decoded.refused) < len(values)
    assert (placed(decoded), refusals(decoded)) == one_by_one(decoder, values)
