import json
import random
import uuid
from decimal import Decimal

import pytest

from tests.support.decoded import mutated, one_by_one, placed, rows_of
from tests.support.registry import Registry, datum, record
from topics.bindings.binding import REGISTRY_VARIABLE, Binding
from topics.bindings.decoder import BoundDecoder
from topics.errors import Unavailable

LINK = record("Link", src="long", dst=["null", "string"])
ROW = {"src": 1, "dst": "b"}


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
    cases = {
        b"\0\0\0\0\x63": "not in the registry",
        b"\0\0": "too short",
        good[:-1]: "not valid Avro",
        good + b"x": "left over",
        registry.register("x", schemaType="PROTOBUF"): "only Avro and JSON",
        registry.register({"type": "nonsense"}): "not valid Avro",
        registry.register(record("Chain", next=["null", "Chain"])) + b"\2" * 10**6: "recursive",
        registry.register(endless) + b"\xfe\xff\xff\xff\xff\xff\x7f": "take no bytes",
    }
    decoded = bound(registry).decode([*cases, good])
    assert decoded.message.tolist() == [len(cases)]
    for refused, reason in zip(decoded.refused, cases.values(), strict=True):
        assert reason in refused.reason


@pytest.mark.parametrize(
    "failure", [(500, {}), (401, {}), (404, {"error_code": 404}), (200, "a login page")]
)
def test_a_registry_in_trouble_makes_no_rejects(registry, failure):
    decoder, value = bound(registry), registry.register(LINK) + datum(LINK, ROW)
    registry.failure = failure
    with pytest.raises(Unavailable, match="registry"):
        decoder.decode([value])
    registry.failure = None
    assert len(decoder.decode([value]).updates) == 1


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
    assert (placed(decoded), decoded.refused) == one_by_one(decoder, values)
