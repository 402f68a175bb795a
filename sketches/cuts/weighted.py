"""The answers of the ``min_cut`` sketch when weights are capacities. Every edge is then exact."""

import math
from collections.abc import Sequence

import numpy as np

from sketches.core.arrays import F64, Bools
from sketches.core.table import Counted
from sketches.cuts import results
from sketches.interface import Answer, Request, Summary
from sketches.static.min_cut import least_cut

_BITS = 52  # of the sum of all capacities, which a float then holds exactly


def answer(request: Request, summaries: Sequence[Summary]) -> Answer:
    """``min_cut`` or ``sparsifier``. The summaries' counts are already part of their weights."""
    ids, weights = summaries[0].ids, results.gathered(summaries, "w")
    edges = results.edges_of(summaries)._replace(w=weights)
    if request.name == "sparsifier":
        return Answer({"edges": results.listed_sums(ids, edges, weights)}, {"kind": "exact"})
    ends = results.ends_of(request, ids)
    side = _lightest_side(len(ids), edges.take(weights > 0), ends, request)
    across = edges.take(results.crossing(edges, side))
    assert across.w is not None
    result = {
        "value": math.fsum(across.w.tolist()),
        "side": results.side_of(ids, side, ends),
        "cut": results.listed_sums(ids, across, across.w),
    }
    return Answer(result, {"kind": "exact"})


def _lightest_side(
    size: int, edges: Counted, ends: tuple[int, int] | None, request: Request
) -> Bools:
    """Flows need integers. Where scaling to them must round, it is done again more finely.

    An edge heavier than a known cut is in no lighter one, so capping it there changes nothing.
    """
    weights, cap = np.asarray(edges.w), math.inf
    while True:
        capacity = _scaled(np.minimum(weights, cap))
        whole = bool((capacity == np.ceil(capacity)).all())
        capacities = Counted(edges.a, edges.b, np.ceil(capacity).astype(np.int64))
        del capacity
        side = least_cut(size, capacities, ends, request).side
        value = math.fsum(weights[results.crossing(edges, side)].tolist())
        if whole or not value or 8 * value > min(cap, weights.max()):
            return side
        cap = 2 * value


def _scaled(weights: F64) -> F64:
    """The weights times a power of two; small integers stay as they are."""
    exponent = math.frexp(float(weights.sum()))[1]
    if exponent <= _BITS and (weights == np.floor(weights)).all():
        return weights
    return np.ldexp(weights, _BITS - exponent)
