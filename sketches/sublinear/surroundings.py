"""The sampled vertices with their neighbours, searched for a small cut or separator.

The article looks only at components of the sampled subgraph, and so misses a set as soon as one of
its neighbours is sampled. Searching every subset of the sample needs no bound on k or on the rate.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from sketches.core.arrays import I32, Bools
from sketches.core.batch import VertexId
from sketches.interface import Request, Summary
from sketches.sublinear.base import gathered
from sketches.sublinear.flows import Network
from sketches.sublinear.neighbours import number, spelled
from sketches.sublinear.sample import hash_seed


class Surroundings:
    """Searches the sample for a set with a small boundary, as a tester's witness.

    Nodes are the sampled vertices, then their unsampled neighbours.

    A node is *known* if all its edges are here. A witness is a set of known nodes.
    """

    def __init__(self, request: Request, summaries: Sequence[Summary]) -> None:
        self._request, self._k = request, request.options["k"]
        self._ids = summaries[0].ids
        self._outsiders, place = number(gathered(summaries, "outer_keys"))
        self._nodes = len(self._ids) + len(self._outsiders)
        self._vertices = max(request.vertices or 0, self._nodes)
        a = np.concatenate([gathered(summaries, "inner_a"), gathered(summaries, "outer_a")])
        b = np.concatenate([gathered(summaries, "inner_b"), place + np.int32(len(self._ids))])
        times = np.concatenate([gathered(summaries, f"{end}_times") for end in ("inner", "outer")])
        self._known = np.arange(self._nodes) < len(self._ids)
        self._known[gathered(summaries, "unread")] = False
        useful = self._known[a] | self._known[b]
        self._a, self._b, self._times = a[useful], b[useful], times[useful]
        # Hash order is the same on any shards, and spreads the sinks so that searches stay short.
        order = np.argsort(self._ids.keys().hashes(hash_seed(request.options["seed"])))
        self._sources = order[self._known[order]].astype(np.int32)

    def small_cut(self) -> dict[str, Any] | None:
        """A set that fewer than k edges leave, with those edges."""
        sinks = ~self._known
        if len(self._sources) == self._vertices:
            sinks[self._sources[0]] = True  # a cut has two sides, so one avoids any given vertex
        capacity = np.minimum(self._times, self._k).astype(np.int32)
        network = Network(self._nodes, self._a, self._b, capacity, capacity)
        inside = network.cut_off(self._sources, sinks, self._k, self._request)
        if inside is None:
            return None
        if self._nodes == self._vertices and self._known.all() and 2 * inside.sum() > self._nodes:
            inside = ~inside
        at = np.flatnonzero(inside[self._a] != inside[self._b])
        a, b = self._a[at], self._b[at]
        near, far = np.where(inside[a], a, b), np.where(inside[a], b, a)
        cut = zip(self._names(near), self._names(far), self._times[at].tolist(), strict=True)
        side = self._ids.sorted_names(np.flatnonzero(inside))
        return {"side": side, "cut": sorted(map(list, cut), key=str)}

    def small_separator(self) -> dict[str, Any] | None:
        """A set with fewer than k neighbours, which part it from some other vertex."""
        nodes, k = self._nodes, self._k
        # A path enters vertex v at node v, and leaves it from node v + nodes.
        own = np.arange(nodes, dtype=np.int32)
        tails = np.concatenate([own, self._a + nodes, self._b + nodes])
        heads = np.concatenate([own + nodes, self._b, self._a])
        capacity = np.where(np.arange(len(tails)) < nodes, 1, k).astype(np.int32)
        network = Network(2 * nodes, tails, heads, capacity, np.zeros_like(capacity))
        for sources, ends in self._searches():
            sinks = np.concatenate([np.zeros(nodes, np.bool_), ends])
            reached = network.cut_off(sources + np.int32(nodes), sinks, k, self._request)
            if reached is not None:
                inside = reached[nodes:]
                around = np.flatnonzero(self._beside(inside) & ~inside).astype(np.int32)
                if inside.sum() + len(around) < self._vertices:
                    side = self._ids.sorted_names(np.flatnonzero(inside))
                    return {"side": side, "separator": sorted(self._names(around), key=str)}
        return None

    def _searches(self) -> Iterator[tuple[I32, Bools]]:
        """Sources and sinks. With k vertices barred from the set, one lies past its separator."""
        ends = ~self._known
        barred = self._sources[: max(0, self._k - (self._vertices - len(self._sources)))]
        ends[barred] = True
        yield self._sources, ends
        # Even's first phase: a separator may part the barred vertices from each other.
        for source, target in product(barred, np.flatnonzero(ends)):
            around = np.arange(self._nodes) == target
            yield np.array([source]), around | self._beside(around) | ~self._known

    def _beside(self, inside: Bools) -> Bools:
        beside = np.zeros(self._nodes, np.bool_)
        beside[self._a[inside[self._b]]] = beside[self._b[inside[self._a]]] = True
        return beside

    def _names(self, nodes: I32) -> list[VertexId | None]:
        sampled = nodes < len(self._ids)
        inner = iter(self._ids.names(nodes[sampled]))
        outer = iter(spelled(self._outsiders[nodes[~sampled] - len(self._ids)]))
        return [next(inner if is_sampled else outer) for is_sampled in sampled.tolist()]
