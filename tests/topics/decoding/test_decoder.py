import json
import random
import struct
from unittest.mock import ANY

import msgpack
import numpy as np
import pytest

from tests.support.decoded import mutated, one_by_one, placed, refusals, refused_places, rows_of
from topics import outline
from topics.codec import encoding_of
from topics.decoding import UpdateDecoder, arrays
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING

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
    assert refused_places(decoded) == refused
    assert {a.dtype for a in (decoded.graph, decoded.message, decoded.item)} == {np.dtype("i4")}
    assert (decoded.updates.u.dtype, decoded.updates.sign.dtype) == (np.int64, np.int8)


@pytest.mark.parametrize("seed", range(20))
def test_damaged_messages_never_raise_or_affect_their_neighbours(seed):
    rng = random.Random(seed)
    values = [mutated(rng, v) if v else v for v in random_messages(rng, 150)[0]]
    decoded = decode(values)
    assert (placed(decoded), refusals(decoded)) == one_by_one(UpdateDecoder(), values)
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
@pytest.mark.parametrize("padding", ["", "[" * 10_000], ids=["small", "large"])
def test_nesting_is_allowed_up_to_the_limit(encode, padding):
    at = [GOOD | {"pad": padding, "x": nested(MAX_NESTING - depth)} for depth in (2, 1, 0)]
    decoded = decode([encode(at[1]), encode(at[2]), encode([at[0], at[1], GOOD])])
    assert [row[:2] for row in placed(decoded)] == [(0, 0), (2, 0), (2, 2)]
    assert refused_places(decoded) == [(1, None), (2, 1)]
    assert all("32 levels" in each.reason for each in decoded.refused)


def test_bottomless_nesting_and_huge_messages_are_refused():
    deep = [b'{"u":1,"v":2,"x":' + b"[" * 10**5 + b"]" * 10**5 + b"}", b"[" * 10**6]
    deep += [b"\x91" * 10**6, b"\x83\xa1u\1\xa1v\2\xa1x" + b"\x91" * 10**5 + b"\1"]
    huge = [encode(GOOD | {"x": "x" * MAX_MESSAGE_BYTES}) for encode in ENCODERS]
    reasons = [each.reason for each in decode(deep + huge).refused]
    assert ["levels deep" in reason for reason in reasons] == [True] * 4 + [False] * 2
    assert all("the limit is 4,194,304" in reason for reason in reasons[4:])


@both
def test_a_message_is_refused_for_at_most_eight_reasons(encode):
    wrong = [GOOD | {"op": f"word {number % 20}"} for number in range(40)]
    entries = refusals(decode([encode([GOOD, *wrong, GOOD | {"u": ""}, GOOD])]))
    assert [entry[1] for entry in entries[:7]] == [[n + 1, n + 21] for n in range(7)]
    assert all(f"'word {n}'" in entry[2] for n, entry in enumerate(entries[:7]))
    ((_, items, reason, _),) = entries[7:]
    assert items == [*range(8, 21), *range(28, 42)]
    assert "several reasons" in reason
    assert "'word 7'" in reason
    assert "several" not in str(refusals(decode([encode(wrong[:8])])))


@both
@pytest.mark.parametrize("seed", range(6))
def test_an_array_that_is_read_in_pieces_keeps_its_places(encode, seed, monkeypatch):
    monkeypatch.setattr(arrays, "MOST_ITEMS", 7)
    monkeypatch.setattr(arrays, "_JSON_BYTES", 150)
    rng = random.Random(seed)
    junk = [*BAD, 0, "],[", [1, 2], None, GOOD | {"x": nested(MAX_NESTING)}]
    bad = [rng.random() < seed / 10 for _ in range(100 + seed)]
    items = [rng.choice(junk) if flag else random_update(rng, IDS) for flag in bad]
    value = encode(items)
    assert len(arrays.cut(value, encoding_of(value))) > 5
    decoded = decode([value, value[:-1]])
    good = [(0, at, *meaning(item)) for at, item in enumerate(items) if not bad[at]]
    assert placed(decoded) == good
    assert refused_places(decoded) == [*((0, at) for at in np.flatnonzero(bad)), (1, None)]


@both
def test_good_items_keep_their_places_among_very_many_bad_ones(encode):
    decoded = decode([encode([GOOD, *[0] * 300_000, GOOD | {"u": 3}, 0])])
    assert [row[1:4] for row in placed(decoded)] == [(0, "default", "1"), (300_001, "default", "3")]
    assert refusals(decoded) == [(0, [*range(1, 300_001), 300_002], ANY, ())]


@pytest.mark.parametrize("seed", range(5))
def test_an_outline_agrees_with_the_built_value(seed):
    rng = random.Random(seed)
    scalars = [
        None,
        True,
        1.5,
        -1,
        -100,
        200,
        2**16,
        -(2**20),
        2**63,
        '\\"[{:',
        "x" * 40,
        "é" * 300,
    ]
    binary = [b"\x91" * 300, *(msgpack.ExtType(1, b"\x91" * n) for n in (1, 2, 3, 4, 8, 16, 300))]

    def tree(leaves, depth):
        """A value, its depth and its branches."""
        if rng.random() * depth < 0.7:
            return rng.choice(leaves), 0, 0
        parts = [tree(leaves, depth - 1) for _ in range(rng.choice([0, 1, 2, 2, 17]))]
        values, deepest = [p[0] for p in parts], 1 + max((p[1] for p in parts), default=0)
        branches = 1 + sum(p[2] for p in parts)
        if rng.random() < 0.5:
            return values, deepest, branches
        return {f"[{at}": v for at, v in enumerate(values)}, deepest, branches + len(values)

    for _ in range(30):
        value, depth, branches = tree(scalars + binary, 4)
        assert outline.of_msgpack(msgpack.packb(value), depth) == (False, branches)
        assert not depth or outline.of_msgpack(msgpack.packb(value), depth - 1).too_deep
        value, _, branches = tree(scalars, 4)
        assert outline.json_branches(json.dumps(value).encode()) == branches


def test_a_refused_update_does_not_name_a_graph():
    values = [b'{"u":"","v":1,"graph":"ghost"}', b'{"u":1,"v":2,"graph":"real"}']
    assert decode(values).graphs == ["real"]
