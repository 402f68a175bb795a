from collections import Counter

import pytest

from benchmarks.recovery import SHAPES, trial


@pytest.mark.parametrize("shape", SHAPES)
def test_hard_shapes_are_recovered(shape):
    assert Counter(trial(shape, 300, seed)[0] for seed in range(100)) == {"right": 100}


def test_a_failed_recovery_is_undetermined_and_never_a_guess():
    outcomes = Counter(trial("two hubs", 300, seed, rounds=4)[0] for seed in range(150))
    assert set(outcomes) == {"right", "undetermined"}
