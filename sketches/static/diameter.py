"""The diameter from a few searches, by bounds on eccentricities (Takes and Kosters 2011)."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, U8
from sketches.core.intrinsics import stopped
from sketches.core.jit import kernel
from sketches.interface import Request
from sketches.static.neighbours import Index, Neighbours
from sketches.static.paths import Search, new_search, search


class Diameter(NamedTuple):
    """Bounds on a diameter: ``u`` and ``v`` are ``low`` apart, and no pair is over ``high``."""

    low: float
    high: float
    u: Index
    v: Index
    components: int


def diameter(graph: Neighbours, lengths: F64, searches: int, request: Request) -> Diameter:
    """Bound the largest finite distance, with at most ``searches`` searches in each component."""
    hubs_first = np.argsort(-np.diff(graph.starts), kind="stable").astype(np.int32)
    found = _bound(graph, lengths, new_search(graph, lengths), hubs_first, searches, request.stop)
    request.check_time()
    return Diameter(*found)


@kernel
def _bound(
    graph: Neighbours, lengths: F64, state: Search, firsts: I32, searches: int, stop: U8
) -> tuple[float, float, Index, Index, int]:
    """A suspect is a vertex that may yet be an end of a longer shortest path."""
    distance, order = state.distance, state.order
    lower, upper = np.empty(len(firsts), np.float64), np.empty(len(firsts), np.float64)
    members = np.empty(len(firsts), np.int32)
    low = high = 0.0
    u = v = np.int64(0)
    components = 0
    for first in firsts:
        if distance[first] < np.inf:
            continue
        components += 1
        source, size, widest = np.int64(first), 0, 0.0
        for turn in range(searches):
            for at in range(size):
                distance[members[at]] = np.inf
            size = search(graph, lengths, state, source, np.int64(-1), stop)
            if stopped(stop):
                return low, high, u, v, components
            eccentricity = distance[order[size - 1]]
            if eccentricity > low:
                low, u, v = eccentricity, source, np.int64(order[size - 1])
            reach = 0.0
            for at in range(size):
                vertex = order[at]
                if turn == 0:
                    members[at], lower[vertex], upper[vertex] = vertex, 0.0, np.inf
                if upper[vertex] > low and vertex != source:
                    reach = distance[vertex]
            # Both ends of a longer path are suspects, so only the furthest suspect counts.
            upper[source], lower[source] = 0.0, np.inf
            widest, outer, central = 0.0, source, source
            for at in range(size):
                vertex = members[at]
                away = distance[vertex]
                upper[vertex] = min(upper[vertex], away + reach)
                lower[vertex] = max(lower[vertex], away, eccentricity - away)
                if upper[vertex] > widest:
                    widest, outer = upper[vertex], np.int64(vertex)
                if lower[vertex] < lower[central]:
                    central = np.int64(vertex)
            if widest <= low:
                break
            source = central if turn % 2 else outer
        high = max(high, widest)
    return low, max(low, high), u, v, components
