import doctest

import numpy as np
import pytest

from sketches.core.batch import spell
from sketches.core.keys import keys_of
from sketches.sublinear import sparse
from sketches.sublinear.neighbours import spelled
from sketches.sublinear.sparse import SparseRecovery, to_limbs


def filled(sparsity, failure, items, vectors, seed=0):
    rng = np.random.default_rng(seed)
    vector = np.repeat(np.arange(vectors, dtype=np.int32), items)
    limbs = to_limbs(keys_of(rng.integers(-(2**63), 2**63, len(vector)), None))
    times = rng.choice([1, 1, 2, 64, -1, -6, 2**29], len(vector))
    sketch = SparseRecovery(sparsity, failure, 1, seed, "test")
    sketch.add(vector, limbs, times, vectors)
    return sketch, (vector, limbs, times)


def rows(vector, limbs, times):
    return sorted(np.column_stack([vector, limbs, times]).tolist())


def test_the_example_runs():
    assert doctest.testmod(sparse) == (0, 5)


@pytest.mark.parametrize("failure", [0.1, 0.001])
@pytest.mark.parametrize("sparsity", [1, 2, 3, 5, 12, 63, 500])
def test_recovers_as_often_as_promised(sparsity, failure):
    sketch, (vector, limbs, times) = filled(sparsity, failure, sparsity, 20_000 // sparsity)
    found = sketch.recover()
    assert (~found.complete).sum() <= failure * len(found.complete) + 1
    read = found.complete[vector]
    assert rows(*found[:3]) == rows(vector[read], limbs[read], times[read])


@pytest.mark.parametrize("sparsity", [1, 2, 20])
def test_a_crowded_vector_fails_until_deletes_empty_it(sparsity):
    sketch, (vector, limbs, times) = filled(sparsity, 1e-6, 200, 50)
    crowded = sketch.recover()
    assert not crowded.complete.any() and not len(crowded.vector)
    gone = np.arange(len(vector)) % 200 >= sparsity
    sketch.add(vector[gone], limbs[gone], -times[gone], 50)
    assert rows(*sketch.recover()[:3]) == rows(vector[~gone], limbs[~gone], times[~gone])


def test_sketches_add():
    whole, (vector, limbs, times) = filled(8, 0.01, 8, 4)
    halves = [SparseRecovery(8, 0.01, 1, 0, "test") for _ in range(2)]
    for half, part in zip(halves, (slice(0, None, 2), slice(1, None, 2)), strict=True):
        half.add(vector[part].copy(), limbs[part], times[part].copy(), 4)
    assert np.array_equal(halves[0].cells + halves[1].cells, whole.cells)


def test_keys_give_back_integers_and_short_texts():
    ids = [0, -1, 2**63 - 1, -(2**63), "a", "007", "zürich", "eight ch"]
    assert spelled(to_limbs(keys_of(np.arange(len(ids)), spell(ids)))) == [*ids[:-1], None]
