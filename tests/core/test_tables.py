"""The dictionary and the exact table, against Python's own."""

from collections import Counter

import numpy as np
import pytest

from sketches.core.batch import spell
from sketches.core.hashing import derive, mix_all
from sketches.core.ids import VertexIds
from sketches.core.keys import keys_of
from sketches.core.table import Counted, EdgeTable

AWKWARD = ["007", "-0", "+7", "7 ", "1e3", "-", "é", "a\0", "a", "x" * 1024, str(2**64), "٣"]
NUMBERS = [0, 7, -7, 2**63 - 1, -(2**63), 2**63, 2**64 - 1]


def intern(ids, values):
    return ids.intern(np.arange(len(values)), spell(values))


def test_ids_come_back_as_they_went_in():
    ids = VertexIds()
    assert ids.names(intern(ids, AWKWARD + NUMBERS)) == AWKWARD + NUMBERS
    assert ids.names(intern(ids, list(map(str, NUMBERS)))) == NUMBERS
    assert len(ids) == len(AWKWARD + NUMBERS)


def test_a_text_and_an_integer_with_one_key_stay_apart():
    ids = VertexIds()
    words = keys_of(np.arange(2), spell(["abc", "a long name"])).words.view(np.int64)
    assert ids.intern(words).tolist() == [0, 1]
    assert intern(ids, ["abc", "a long name"]).tolist() == [2, 3]


def test_long_texts_with_one_key_stay_apart():
    ids = VertexIds()
    intern(ids, ["a long name"])
    saved = {name: array.copy() for name, array in ids.save().items()}
    saved["texts"][-1] = ord("X")  # now another text has this key
    ids.load(saved)
    assert ids.names(intern(ids, ["a long name"])) == ["a long name"]
    assert len(ids) == 2


@pytest.mark.parametrize("seed", range(3))
def test_the_dictionary_numbers_ids_by_first_mention(seed):
    rng, ids, expected = np.random.default_rng(seed), VertexIds(), {}
    for step in range(8):
        numbers = rng.integers(10 ** (step + 1), size=rng.integers(30_000))
        if (step + seed) % 3:
            values, got = numbers.tolist(), ids.intern(numbers)
        else:
            values = [f"v{n}" * (n % 4) or n for n in numbers.tolist()]
            got = intern(ids, values)
        assert got.tolist() == [expected.setdefault(value, len(expected)) for value in values]
        ids.load({name: array.copy() for name, array in ids.save().items()})
    assert ids.names(np.arange(len(ids))) == list(expected)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("size", [3, 12, 300])
def test_the_table_counts_like_a_counter(weighted, size):
    rng, table, expected = np.random.default_rng(size), EdgeTable(weighted), Counter()
    for step in range(12):
        a, b = np.sort(rng.integers(size, size=(2, 20_000)), axis=0).astype(np.int32)
        times = rng.choice(np.array([1, -1, 2], np.int32), len(a), p=[0.45, 0.5, 0.05])
        edges = Counted(a, b + 1, times, rng.choice([-0.0, 0.0, 1.5], len(a)) if weighted else None)
        if step % 5 == 4:
            edges = table.edges()
            edges = edges._replace(times=-edges.times)
        table.add(edges._replace(a=edges.b, b=edges.a) if step % 2 else edges)
        expected.update(as_counter(edges))
        live = {key: times for key, times in expected.items() if times}
        assert as_counter(table.edges()) == Counter(live)
        assert (len(table), table.debt) == (len(live), -sum(min(t, 0) for t in live.values()))
        assert (table.counts(table.edges()) == table.edges().times).all()


def as_counter(edges):
    weights = [None] * len(edges.a) if edges.w is None else edges.w.tolist()
    counter = Counter()
    for a, b, times, w in zip(*(column.tolist() for column in edges[:3]), weights, strict=True):
        counter[a, b, w] += times
    return counter


def test_a_count_does_not_overflow():
    table, ends = EdgeTable(), np.zeros(3, np.int32)
    table.add(Counted(ends, ends + 1, np.full(3, 2**30, np.int32)))
    assert table.edges().times.sum(dtype=np.int64) == table.total == 3 * 2**30


def test_the_hash_is_splitmix64():
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]  # from state 0
    assert mix_all(np.arange(1, 4, dtype=np.uint64), np.uint64(0)).tolist() == published
    assert derive(1, "a")[0] not in (derive(1, "b")[0], derive(2, "a")[0])
