"""The costliest batches that we know of: 4 MiB of messages, and one more of any size."""

import json
import sys
from collections import Counter

import msgpack
import numpy as np
import pytest

from tests.support.peak import measured
from tests.support.registry import Registry, datum, record
from topics.limits import MAX_MESSAGE_BYTES, MAX_REASONS, MAX_RECORD_BYTES

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads its peak from /proc")

BOUND = 120_000_000
FULL = MAX_MESSAGE_BYTES - 400
ROWS = FULL // 4
GOOD = b"\x82\xa1u\1\xa1v\2"
WIDE = "\U0001f600"


def listed(item, count=None, last=b""):
    count = count or FULL // len(item)
    return b"\xdd" + (count + bool(last)).to_bytes(4) + item * count + last


def each_of(items):
    return b"\xdd" + len(items).to_bytes(4) + b"".join(items)


def json_listed(item, count=None, last=b"0"):
    return b"[" + (item + b",") * (count or FULL // (len(item) + 1)) + last + b"]"


def packed(size, width=2, **columns):
    ids = np.random.default_rng(size).bytes(size * width)
    return msgpack.packb({"packed": 1, "width": width, "u": ids, "v": ids[::-1]} | columns)


def named(size, name, count):
    lengths = len(name).to_bytes(2, "little") * count
    zeros = bytes(2 * size)
    return packed(size, u=zeros, v=zeros, names=name * count, name_lengths=lengths)


def word(number, size=3):
    return bytes(33 + number // 90**place % 90 for place in range(size))


def many_graphs(start):
    items = [b"\x83" + GOOD[1:] + b"\xa5graph\xa3" + word(start + n) for n in range(FULL // 17)]
    return each_of(items)


def many_reasons(count):
    return each_of([b"\x81\xa2op\xa3" + word(n) for n in range(count)])


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow, id=case[0])


def quick(*case):
    return pytest.param(*case, id=case[0])


ODD = b'{"u":"a","v":"b","w":2}'
BUSH = b"\x81\xa0" * 28 + b"\x80"
MOTLEY = each_of([b"\x81\xa2op\xa2" + word(n, 2) for n in range(9)] + [GOOD] * 19 + [b"\1"])
LONG_OP = {"u": 1, "v": 2, "op": "\x7f" * FULL + WIDE}
UPDATES = [
    quick("bad JSON items", lambda: [json_listed(b"0", last=ODD)] * 2, 2),
    quick("one-byte items", lambda: [listed(b"\1", last=GOOD)] * 2, 2),
    slow("small arrays of them", lambda: [listed(b"\x80", 197, GOOD)] * 20_000, 20_000),
    slow("a reason for each item", lambda: [many_reasons(FULL // 8)] * 2, 0),
    slow("many reasons in each", lambda: [many_reasons(25)] * 20_000 + [packed(ROWS)], ROWS),
    slow("shortest updates", lambda: [listed(GOOD)] * 2, FULL // 7 * 2),
    slow("short texts", lambda: [listed(b"\x82\xa1u\xa2ab\xa1v\xa2cd")] * 2, FULL // 11 * 2),
    slow("in JSON", lambda: [json_listed(b'{"u":"ab","v":"cd"}', 209_000, ODD)] * 2, 418_002),
    slow("graph names", lambda: [many_graphs(0), many_graphs(300_000)], FULL // 17 * 2),
    slow("reasons and names", lambda: [MOTLEY] * 20_000 + [many_graphs(0)], 380_000 + FULL // 17),
    quick("ignored maps", lambda: [b"\x83" + GOOD[1:] + b"\xa1x" + listed(BUSH)], 1),
    quick("in spaced JSON", lambda: [b' {"u":1,"v":2,"x":%b}' % json_listed(b"{}")] * 2, 2),
    slow("in an item", lambda: [b"\x91\x83" + GOOD[1:] + b"\xa1x" + listed(b"\x80")] * 2, 2),
    quick("brackets", lambda: [b"{" * FULL, b"[" + b'"' * FULL], 0),
    quick("a huge version", lambda: [b"\x81\xa6packed" + listed(b"\x80")], 0),
    quick("a huge op", lambda: [msgpack.packb(LONG_OP), msgpack.packb([LONG_OP])], 0),
    quick("a JSON op", lambda: [json.dumps(LONG_OP, ensure_ascii=False).encode()] * 2, 0),
    slow("a huge field name", lambda: [msgpack.packb([{LONG_OP["op"]: 1}])] * 2, 0),
    slow("a huge id", lambda: [msgpack.packb({"u": "\0" * FULL + WIDE, "v": 1})] * 2, 0),
    slow("huge integers", lambda: [json_listed(b'{"u":%b,"v":1}' % (b"9" * 4299))] * 2, 0),
    quick("packed among texts", lambda: [packed(ROWS), ODD, packed(ROWS)], 2 * ROWS + 1),
    slow("wide among texts", lambda: [packed(ROWS // 2, 4), ODD, packed(ROWS // 2 - 1, 4)], ROWS),
    slow("small packed", lambda: [ODD, *[packed(44)] * 19_999, packed(ROWS), ODD], 879_958 + ROWS),
    quick("faulty rows", lambda: [packed(ROWS, names=b"", name_lengths=b"")] * 2, 0),
    quick("bad names", lambda: [named(1, b"\xff", FULL // 3)] * 2, 0),
    slow("names", lambda: [named(1, b"a", FULL // 3)] * 2, 2),
    slow("a long name", lambda: [named(ROWS - 256, b"a" * 1024, 1)] * 2, 2 * ROWS - 512),
    quick("100 MB", lambda: [b"{" * 10**8, GOOD], 1),
]


@pytest.mark.parametrize(("name", "make", "taken"), UPDATES)
def test_updates(name, make, taken):
    (count, refused), peak = measured("decoding", make())
    print(f"{peak / 1e6:.0f} MB")
    assert count == taken
    assert max(Counter(message for message, *_ in refused).values(), default=0) <= MAX_REASONS
    assert all(len(reason) < 3000 for *_, reason in refused)
    assert peak < BOUND


PLAIN = {"u": "u", "v": "v"}
PREFIXED = {"u_prefix": "u" * 200, "v_prefix": "v" * 200}
SPLIT = {"keyed": True, "key_separator": "|"}
CHANGE = b'{"op":"u","before":{"u":1,"v":2},"after":{"u":3,"v":4}}'


def with_u(value):
    return b"\x82\xa1v\1\xa1u" + value


BOUND_TOPICS = [
    quick("maps as an id", lambda: ([with_u(listed(BUSH))], None), [PLAIN] * 3, 0),
    slow("in small ones", lambda: ([with_u(listed(BUSH, 3))] * 20_000, None), [PLAIN], 0),
    slow("in larger ones", lambda: ([with_u(listed(BUSH, 140))] * 500, None), [PLAIN], 0),
    slow("in a key", lambda: ([b""], [with_u(listed(b"\x80"))]), [PLAIN | {"keyed": True}], 0),
    quick(
        "a long list on the path",
        lambda: ([b'{"v":1,"u":%b}' % json_listed(b"{}", 1_300_000, b'{"a":7}')] * 2, None),
        [{"u": ["u", 1_300_000, "a"], "v": "v"}, {"u": "u.a", "v": "v"}],
        2,
    ),
    quick(
        "zeros behind a prefix",
        lambda: ([msgpack.packb({"u": "\0" * 200, "v": 1})] * 20_000, None),
        [PLAIN | PREFIXED],
        20_000,
    ),
    slow(
        "prefixes in four bindings",
        lambda: ([CHANGE] * 20_000, None),
        [PLAIN | PREFIXED | {"format": "debezium"}] * 3 + [PLAIN | {"format": "debezium"}],
        160_000,
    ),
    quick(
        "a huge word or weight",
        lambda: ([msgpack.packb(LONG_OP)] * 2, None),
        [PLAIN | {"op": "op"}, PLAIN | {"w": "op"}, {"u": "op", "v": "v"} | PREFIXED],
        0,
    ),
    quick("a 100 MB key", lambda: ([b""], [b"a|" * 50_000_000]), [SPLIT], 0),
    slow("a 100 MB value", lambda: ([b"\xef\xbb\xbf" + b"[" * 10**8], None), [PLAIN], 0),
]


@pytest.mark.parametrize(("name", "make", "tables", "taken"), BOUND_TOPICS)
def test_bound_topics(name, make, tables, taken):
    (count, _), peak = measured("decoding", *make(), tables)
    print(f"{peak / 1e6:.0f} MB")
    assert count == taken
    assert peak < BOUND


def test_avro_and_framed_json():
    nest = "boolean"
    for level in range(29):
        nest = record(f"Level{level}", inner=nest)
    schema = record("Link", u="long", v="long", x={"type": "array", "items": nest})
    count = FULL - 20
    with Registry() as registry:
        start = registry.register(schema) + b"\2\4" + datum("long", count)
        framed = registry.register({}, schemaType="JSON")
        values = [start + bytes(count + 1), framed + b'{"u":1,"v":2,"x":%b}' % json_listed(b"{}")]
        tables = [PLAIN | {"schema_registry": registry.url}]
        outcome, peak = measured("decoding", values, None, tables)
    print(f"{peak / 1e6:.0f} MB")
    assert outcome == (2, [])
    assert peak < BOUND


@pytest.mark.slow
def test_large_schemas():
    fields = {f"f{n}": ["null", "int"] for n in range(18_000)}
    with Registry() as registry:
        headers = [registry.register(record("Wide", **fields)) for _ in range(20)]
        tables = [PLAIN | {"schema_registry": registry.url}]
        (_, refused), peak = measured("decoding", headers, None, tables)
    print(f"{peak / 1e6:.0f} MB")
    assert ("ends early" in refused[0][2], "not looked up" in refused[-1][2]) == (True, True)
    assert peak < BOUND


ASKED = b"\x83\xa2id\7\xa7command\xa1c"
COMMANDS = [
    quick("maps as its graph", lambda: ASKED + b"\xa5graph" + listed(b"\x80"), 7, "the limit is"),
    quick("maps", lambda: ASKED + b"\xa1x" + listed(BUSH, 15_000), 7, "maps, lists and fields"),
    slow("in JSON", lambda: b'{"id":7,"x":%b}' % json_listed(b"{}", 299_000), 7, "maps, lists"),
    slow("maps as its id", lambda: b"\x81\xa2id" + listed(b"\x80"), None, "needs an id"),
    slow("100 MB", lambda: b'{"id":7,"\\n%b":1}' % (b"x" * 10**8), None, "the limit is"),
    slow("the longest list", lambda: ASKED + b"\xa1x" + listed(b"\xe0", 899_000), 7, None),
]


@pytest.mark.parametrize(("name", "make", "answered", "reason"), COMMANDS)
def test_commands(name, make, answered, reason):
    (found, error), peak = measured("parsing", make())
    print(f"{peak / 1e6:.0f} MB")
    assert found == answered
    assert error is None if reason is None else reason in error
    assert peak < BOUND // 2


def test_a_reject_reads_only_the_start_of_a_huge_original():
    reject, peak = measured("rejecting", b"a" * 10**8 + b"\xff")
    print(f"{peak / 1e6:.0f} MB")
    assert len(reject) <= MAX_RECORD_BYTES
    assert json.loads(reject)["size"] == 10**8 + 1
    assert peak < 10_000_000
