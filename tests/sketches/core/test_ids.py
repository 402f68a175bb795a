import numpy as np
import pytest

from sketches.core.batch import spell
from sketches.core.ids import VertexIds
from sketches.core.keys import keys_of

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
