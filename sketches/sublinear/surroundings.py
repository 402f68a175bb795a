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
from sketches.core.table import Counted
from sketches.interface import Request, Summary
from sketches.static.flows import degrees
from sketches.static.neighbours import neighbours
from sketches.static.separators import first_cut_off, new_flow
from sketches.sublinear.base import gathered
from sketches.sublinear.flows import cut_off
from sketches.sublinear.neighbours import number, spelled
from sketches.sublinear.sample import hash_seed, in_every_sample
from sketches.sublinear.sparse import to_limbs

_HUB = 1024


class Surroundings:
    """Searches the sample for a set with a small boundary, as a tester's witness.

    Nodes are the sampled vertices, then their unsampled neighbours.

    A node is *known* if all its edges are here. A witness is a set of known nodes.
    """

    def __init__(self, request: Request, summaries: Sequence[Summary]) -> None:
        self._request, self._k = request, request.options["k"]
        self._ids = summaries[0].ids
        sampled = in_every_sample(summaries, request.options["seed"])
        # A shard that still holds every edge has ids for vertices that others know only by key.
        named = np.flatnonzero(~sampled).astype(np.int32)
        limbs = [to_limbs(self._ids.keys(named)), gathered(summaries, "outer_keys")]
        keys, place = number(np.concatenate(limbs))
        nameless = np.ones(len(keys), np.bool_)
        nameless[place[: len(named)]] = False
        node = np.cumsum(nameless, dtype=np.int32) + np.int32(len(self._ids) - 1)
        node[place[: len(named)]], self._outsiders = named, keys[nameless]
        self._nodes = len(self._ids) + len(self._outsiders)
        self._vertices = max(request.vertices or 0, self._nodes)
        del limbs, keys, nameless
        a = np.concatenate([gathered(summaries, "inner_a"), gathered(summaries, "outer_a")])
        b = np.concatenate([gathered(summaries, "inner_b"), node[place[len(named) :]]])
        times = np.concatenate([gathered(summaries, f"{end}_times") for end in ("inner", "outer")])
        self._known = np.pad(sampled, (0, len(self._outsiders)))
        self._known[gathered(summaries, "unread")] = False
        useful = self._known[a] | self._known[b]
        rows = slice(None) if useful.all() else useful
        self._a, self._b, self._times = a[rows], b[rows], times[rows]
        # Hash order is the same on any shards, and spreads the sinks so that searches stay short.
        order = np.argsort(self._ids.keys().hashes(hash_seed(request.options["seed"])))
        order = order[self._known[order]]
        # Hubs go first: a search that ends at one does not pass through it.
        hub = degrees(self._nodes, Counted(a, b, np.ones_like(a))) > _HUB
        self._sources = np.concatenate([order[hub[order]], order[~hub[order]]]).astype(np.int32)

    def small_cut(self) -> dict[str, Any] | None:
        """A set that fewer than k edges leave, with those edges."""
        sinks = ~self._known
        if len(self._sources) == self._vertices:
            sinks[self._sources[0]] = True  # a cut has two sides, so one avoids any given vertex
        is_capped = self._times.max(initial=0) <= self._k
        capacity = self._times if is_capped else np.minimum(self._times, self._k)
        edges = Counted(self._a, self._b, capacity.astype(np.int32, copy=False))
        inside = cut_off(self._nodes, edges, self._sources, sinks, self._k, self._request)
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
        nodes, k, stop = self._nodes, self._k, self._request.stop
        graph, flow = neighbours(nodes, self._a, self._b, rows=False), new_flow(nodes)
        for sources, ends in self._searches():
            reached = first_cut_off(graph, flow, k, sources, ends.astype(np.int32), stop)
            self._request.check_time()
            if reached:
                exits, inside = flow.queue[:reached], np.zeros(nodes, np.bool_)
                inside[exits[exits & 1 == 1] >> 1] = True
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
            yield np.array([source], np.int32), around | self._beside(around) | ~self._known

    def _beside(self, inside: Bools) -> Bools:
        beside = np.zeros(self._nodes, np.bool_)
        beside[self._a[inside[self._b]]] = beside[self._b[inside[self._a]]] = True
        return beside

    def _names(self, nodes: I32) -> list[VertexId | None]:
        sampled = nodes < len(self._ids)
        inner = iter(self._ids.names(nodes[sampled]))
        outer = iter(spelled(self._outsiders[nodes[~sampled] - len(self._ids)]))
        return [next(inner if is_sampled else outer) for is_sampled in sampled.tolist()]
