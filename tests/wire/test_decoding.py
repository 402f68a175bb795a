import json
import random
import struct

import msgpack
import msgspec
import numpy as np
import pytest

from tests.support.decoded import mutated, one_by_one, placed, rows_of
from topics import TopicsError
from topics.decoding import Packed, UpdateDecoder, concatenate, from_packed, pack, to_packed
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING, MAX_RECORD_BYTES
from topics.updates import Names, Updates

decode = UpdateDecoder().decode
ENCODERS = [lambda value: json.dumps(value).encode(), msgpack.packb]
both = pytest.mark.parametrize("encode", ENCODERS, ids=["json", "msgpack"])
GOOD = {"u": 1, "v": 2}
IDS = [0, 7, -1, 2**63 - 1, -(2**63), 2**63, 2**64 - 1, "7", "007", "é" * 512, '"{[\\', "a\0b"]
BAD = [
    *({"u": vertex, "v": 1} for vertex in (True, 1.0, None, "", "é" * 513, [1], {})),
    *({"u": 1, "v": 2, "w": w} for w in (None, "3", True)),
    *({"u": 1, "v": 2, "graph": graph} for graph in ("", "é" * 101, 3, None)),
    {"u": 1, "v": 2, "op": "remove"},
    {"u": 1},
    {},
]


def nested(depth):
    return [nested(depth - 1)] if depth > 1 else []


def random_update(rng, ids):
    update = {"u": rng.choice(ids), "v": rng.choice(ids)}
    optional = {
        "w": rng.choice([1, -2.5, 0, 1e300]),
        "op": rng.choice(["insert", "delete"]),
        "graph": rng.choice(["a", "<b>"]),
        "extra": {"list": [[{}]] * rng.randrange(40), "text": '[{\\"' * rng.randrange(40)},
    }
    return update | {key: value for key, value in optional.items() if rng.random() < 0.4}


def meaning(update):
    sign = -1 if update.get("op") == "delete" else 1
    ends = str(update["u"]), str(update["v"])
    return (update.get("graph", "default"), *ends, sign, float(update.get("w", 1)))


def packed_by_the_manual(updates):
    """A packed batch made with nothing of ours."""
    names = sorted({str(update[end]) for update in updates for end in "uv"})
    size = len(updates)
    bits = sum(1 << i for i, update in enumerate(updates) if update.get("op") == "delete")
    return msgpack.packb(
        {
            "packed": 1,
            "width": 2,
            **{
                e: struct.pack(f"<{size}H", *(names.index(str(x[e])) for x in updates))
                for e in "uv"
            },
            "deletes": bits.to_bytes((size + 7) // 8, "little"),
            "w": struct.pack(f"<{size}d", *(update.get("w", 1) for update in updates)),
            "names": "".join(names).encode(),
            "name_lengths": struct.pack(f"<{len(names)}H", *(len(n.encode()) for n in names)),
        }
    )


def random_messages(rng, count):
    ids = rng.choice([IDS, IDS[:5], IDS[:7], IDS[7:], IDS[7:-1]])
    values, expected, refused = [], [], []
    for place in range(count):
        kind = rng.choice(["single"] * 4 + ["array", "packed", "garbage"])
        updates = [
            random_update(rng, ids) for _ in range(1 if kind == "single" else rng.randrange(12))
        ]
        bad = [kind != "packed" and rng.random() < 0.1 for _ in updates]
        updates = [rng.choice(BAD) if flag else u for u, flag in zip(updates, bad, strict=True)]
        if kind == "garbage":
            values.append(rng.choice([None, b"", b"\xff", b"null", b'{"u":1,', b'"v":2}', b"\x82"]))
            refused.append((place, None))
            continue
        if kind == "packed":
            updates = [update | {"graph": "default"} for update in updates]
            values.append(packed_by_the_manual(updates))
        else:
            values.append(rng.choice(ENCODERS)(updates[0] if kind == "single" else updates))
        for item, update in enumerate(updates):
            if bad[item]:
                refused.append((place, None if kind == "single" else item))
            else:
                expected.append((place, item, *meaning(update)))
    return values, expected, refused


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_messages_gives_what_was_written(seed):
    values, expected, refused = random_messages(random.Random(seed), 60)
    decoded = decode(values)
    assert placed(decoded) == expected
    assert [each[:2] for each in decoded.refused] == refused
    assert {a.dtype for a in (decoded.graph, decoded.message, decoded.item)} == {np.dtype("i4")}
    assert (decoded.updates.u.dtype, decoded.updates.sign.dtype) == (np.int64, np.int8)


@pytest.mark.parametrize("seed", range(20))
def test_damaged_messages_never_raise_or_affect_their_neighbours(seed):
    rng = random.Random(seed)
    values = [mutated(rng, v) if v else v for v in random_messages(rng, 150)[0]]
    decoded = decode(values)
    assert (placed(decoded), decoded.refused) == one_by_one(UpdateDecoder(), values)
    assert all(each.reason.isprintable() for each in decoded.refused)


def test_two_halves_of_an_update_are_not_one_update():
    decoded = decode([b'{"u":1', b'"v":2}', b'{"u":1,"v":2},{"u":3,"v":4}', b'{"u":1,"v":2}\n' * 2])
    assert len(decoded.updates) == 0
    assert [each.message for each in decoded.refused] == [0, 1, 2, 3]


def test_text_that_looks_like_a_number_is_kept_as_typed():
    assert rows_of(decode([b'{"u":"007","v":"7"}']).updates) == [("007", "7", 1, 1.0)]


def test_integers_beyond_64_bits_and_endless_weights_are_refused():
    values = [b'{"u":%d,"v":1}' % n for n in (2**64, -(2**63) - 1, 10**400)]
    values += [b'{"u":1,"v":2,"w":1e999}', msgpack.packb(GOOD | {"w": float("nan")})]
    decoded = decode([*values, b'{"u":1,"v":2}'])
    assert [each.message for each in decoded.refused] == [0, 1, 2, 3, 4]
    assert placed(decoded) == [(5, 0, "default", "1", "2", 1, 1.0)]


def test_leading_space_and_a_byte_order_mark_are_allowed():
    decoded = decode([b' \n{"u":1,"v":2}', b'\xef\xbb\xbf[{"u":1,"v":2}]', b"[]"])
    assert (decoded.message.tolist(), decoded.refused) == ([0, 1], [])


@both
def test_nesting_is_allowed_up_to_the_limit(encode):
    at = [GOOD | {"x": nested(MAX_NESTING - depth)} for depth in (2, 1, 0)]
    decoded = decode([encode(at[1]), encode(at[2]), encode([at[0], at[1], GOOD])])
    assert [row[:2] for row in placed(decoded)] == [(0, 0), (2, 0), (2, 2)]
    assert [each[:2] for each in decoded.refused] == [(1, None), (2, 1)]
    assert all("32 levels" in each.reason for each in decoded.refused)


def test_bottomless_nesting_and_huge_messages_are_refused():
    deep = [b'{"u":1,"v":2,"x":' + b"[" * 10**5 + b"]" * 10**5 + b"}", b"[" * 10**6]
    deep += [b"\x91" * 10**6, b"\x83\xa1u\1\xa1v\2\xa1x" + b"\x91" * 10**5 + b"\1"]
    huge = [encode(GOOD | {"x": "x" * MAX_MESSAGE_BYTES}) for encode in ENCODERS]
    reasons = [each.reason for each in decode(deep + huge).refused]
    assert ["levels deep" in reason for reason in reasons] == [True] * 4 + [False] * 2
    assert all("the limit is 4,194,304" in reason for reason in reasons[4:])


def test_a_refused_update_does_not_name_a_graph():
    values = [b'{"u":"","v":1,"graph":"ghost"}', b'{"u":1,"v":2,"graph":"real"}']
    assert decode(values).graphs == ["real"]


def test_bad_rows_of_a_packed_batch_cost_no_neighbour():
    names = [b"ok", b"\xc3", b"\xa9", b"", b"x" * 1025]  # two halves of one character
    batch = {
        "packed": 1,
        "width": 8,
        "u": struct.pack("<9q", 0, 1, 2, 3, 4, 5, -1, 0, 0),
        "v": bytes(72),
        "w": struct.pack("<9d", *[1] * 7, float("inf"), 2),
        "names": b"".join(names),
        "name_lengths": struct.pack("<5H", *map(len, names)),
    }
    decoded = decode([msgpack.packb(batch)])
    assert [each.item for each in decoded.refused] == [1, 2, 3, 4, 5, 6, 7]
    assert rows_of(decoded.updates) == [("ok", "ok", 1, 1.0), ("ok", "ok", 1, 2.0)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"packed": 2, "new": 1}, "version 2"),
        ({"width": 3}, "width"),
        ({"v": b""}, "same size"),
        ({"deletes": b""}, "deletes"),
        ({"delete": b"\1"}, "unknown field"),
        ({"w": bytes(4)}, "float64"),
        ({"names": b"a"}, "go together"),
        ({"names": b"a", "name_lengths": b"\2\0"}, "add up"),
        ({"graph": ""}, "graph"),
    ],
)
def test_a_misshapen_packed_batch_is_refused_whole(change, reason):
    batch = {"packed": 1, "width": 2, "u": bytes(2), "v": bytes(2)}
    (refused,) = decode([msgpack.packb(batch | change)]).refused
    assert refused.item is None
    assert reason in refused.reason


def random_columns(rng, size, top, names=None):
    u, v = rng.integers(-(top > 2**32), top, (2, size))
    w = rng.random(size) if rng.random() < 0.5 else None
    return Updates(u, v, rng.choice(np.array([1, -1], np.int8), size), w, names)


@pytest.mark.parametrize(("top", "width"), [(2**16, 2), (2**32, 4), (2**63, 8)])
def test_packing_is_narrow_bounded_and_lossless(top, width):
    updates = random_columns(np.random.default_rng(width), 250_000, top)
    messages = list(pack(updates, "g"))
    assert len(messages) > 1
    assert max(map(len, messages)) <= MAX_RECORD_BYTES
    assert {msgpack.unpackb(message)["width"] for message in messages} == {width}
    back = decode(messages).updates
    assert all(
        np.array_equal(getattr(back, c), getattr(updates, c)) for c in ("u", "v", "sign", "w")
    )


def test_packing_copes_with_names_of_very_uneven_length():
    names = Names.of([*map(str, range(50_000)), *(f"{i:é>500}" for i in range(3000))])
    u = np.arange(53_000)
    updates = Updates(u, u[::-1], np.ones(len(u), np.int8), None, names)
    messages = list(pack(updates, "g"))
    assert max(map(len, messages)) <= MAX_RECORD_BYTES
    assert rows_of(decode(messages).updates) == rows_of(updates)
    assert to_packed(updates.take(slice(1, 2)), "g").names == f"1{2998:é>500}".encode()


def test_packing_refuses_an_id_that_the_worker_would():
    one = np.zeros(1, np.int64)
    with pytest.raises(TopicsError, match="vertex id"):
        to_packed(Updates(one, one, np.ones(1, np.int8), None, Names.of(["x" * 70_000])), "g")


@pytest.mark.parametrize("seed", range(20))
def test_concatenating_and_repacking_keeps_every_row(seed):
    rng = np.random.default_rng(seed)
    tables = [None, Names.of(["a", "é", 7]), Names.of([f"n{i}" for i in range(200)])]
    parts = [random_columns(rng, rng.integers(5), 3, tables[rng.integers(3)]) for _ in range(6)]
    expected = [row for part in parts for row in rows_of(part)]
    assert rows_of(concatenate(parts)) == expected
    assert rows_of(from_packed(to_packed(concatenate(parts), "g"))) == expected


def test_version_1_of_the_packed_batch_is_fixed():
    stored = (
        b"\x89\xa6packed\x01\xa5width\x02\xa1u\xc4\x04\0\0\1\0\xa1v\xc4\x04\1\0\0\0\xa5graph\xa1g"
        b"\xa7deletes\xc4\x01\x02\xa1w\xc4\x10\0\0\0\0\0\0\xf8?\0\0\0\0\0\0\0@"
        b"\xa5names\xc4\x03abc\xacname_lengths\xc4\x04\1\0\2\0"
    )
    updates = from_packed(msgspec.msgpack.decode(stored, type=Packed))
    assert rows_of(updates) == [("a", "bc", 1, 1.5), ("bc", "a", -1, 2.0)]
    assert list(pack(updates, "g")) == [stored]
