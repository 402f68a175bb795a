import random
import struct

import msgpack
import msgspec
import numpy as np
import pytest

from tests.support.decoded import refused_places, rows_of
from topics import TopicsError
from topics.decoding import Packed, UpdateDecoder, concatenate, from_packed, pack, to_packed
from topics.limits import MAX_RECORD_BYTES
from topics.updates import Names, Updates

decode = UpdateDecoder().decode


def test_each_name_of_a_packed_batch_is_judged_alone():
    rng = random.Random(0)
    pieces = [b"a", b"?", b"\0", "é€😀".encode(), b"\xc3", b"\xa9", b"\xed\xa0\x80", b"\xf0\x9f"]
    names = [b"".join(rng.choices(pieces, k=rng.randrange(3))) for _ in range(500)]
    ids = struct.pack("<500H", *range(500))
    batch = {"packed": 1, "width": 2, "u": ids, "v": ids, "names": b"".join(names)}
    decoded = decode(
        [msgpack.packb(batch | {"name_lengths": struct.pack("<500H", *map(len, names))})]
    )
    sound = [name for name in names if name and name.decode(errors="ignore").encode() == name]
    assert [row[0].encode() for row in rows_of(decoded.updates)] == sound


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
    assert refused_places(decoded) == [(0, item) for item in range(1, 8)]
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
    assert refused.items is None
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


def test_a_batch_keeps_only_its_own_names_however_long_they_are():
    names = Names.of([f"{i:é>500}" for i in range(4000)])
    u = np.arange(1, 3999, 3)
    updates = Updates(u, u + 1, np.ones(len(u), np.int8), None, names)
    batch = to_packed(updates, "g")
    assert len(batch.name_lengths) == 4 * len(u)
    assert rows_of(from_packed(batch)) == rows_of(updates)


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
