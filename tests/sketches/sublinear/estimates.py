"""What the tests of the two estimators share."""

import numpy as np

COUNT, MST = "component_estimate", "mst_estimate"


def rng(seed=0):
    return np.random.default_rng(seed)


def covers(answer, truth):
    low, high = answer.guarantee["low"], answer.guarantee["high"]
    return low <= answer.result["estimate"] <= high and low <= truth <= high
