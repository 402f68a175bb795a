"""Minimum spanning forests (Kruskal)."""

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.table import Counted
from sketches.core.unionfind import roots, singletons, span


def lightest_forest(size: int, edges: Counted) -> Counted:
    """A spanning forest of least weight, lightest edge first. Counts must be positive."""
    return edges.take(lightest_joins(singletons(size), edges))


def lightest_joins(parent: I32, edges: Counted) -> I64:
    """Join sets by the lightest edges, and return their places. Ties go to the earlier edge."""
    places = np.flatnonzero(roots(parent, edges.a) != roots(parent, edges.b))
    if edges.w is not None:
        places = places[np.argsort(edges.w[places], kind="stable")]
    return places[span(parent, edges.a[places], edges.b[places])]
