"""A generated graph, its answers, and a stream of updates that ends in it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from sketches.core.arrays import I64, Bools


class Stream(NamedTuple):
    """Updates in order. ``w`` is None when the graph has no weights."""

    u: I64
    v: I64
    w: I64 | None
    delete: Bools


class Instance(NamedTuple):
    """Edges among the vertices from 0, without self loops.

    ``changes`` is the number of edges to add or remove for the property that the family is about.
    """

    vertices: int
    u: I64
    v: I64
    w: I64 | None = None
    changes: int | None = None

    def answers(self) -> dict[str, Any]:
        """The true answers, found without any sketch."""
        size, edges = self.vertices, len(self.u)
        count = _components(size, self.u, self.v)
        # The double cover has two components for each one that is bipartite, and else one.
        ends, others = np.append(self.u, self.v), np.append(self.v, self.u)
        found: dict[str, Any] = {
            "vertices": size,
            "edges": edges,
            "components": count,
            "cycle_free": edges == size - count,
            "bipartite": _components(2 * size, ends, others + size) == 2 * count,
        }
        if self.w is not None:
            found["mst_weight"] = self._forest_weight(self.w)
        if self.changes is not None:
            found["distance"] = self.changes / max(1, edges)
        return found

    def stream(self, rng: np.random.Generator, churn: float) -> Stream:
        """The edges in random order, with ``churn`` times as many that come and go.

        An isolated vertex gets a self loop, so that every vertex is mentioned.
        """
        degrees = np.bincount(np.append(self.u, self.v), minlength=self.vertices)
        alone, extra = np.flatnonzero(degrees == 0), round(churn * len(self.u))
        a, b = random_pairs(rng, self.vertices, extra)
        u, v = np.concatenate([self.u, alone, a, b]), np.concatenate([self.v, alone, b, a])
        lasting = len(u) - 2 * extra
        places = rng.permutation(len(u))
        places[lasting:] = np.sort(places[lasting:].reshape(2, extra), axis=0).ravel()
        order = np.empty(len(u), np.int64)
        order[places] = np.arange(len(u))
        w = None
        if self.w is not None:
            passing = rng.integers(1, self.w.max(initial=1), extra, endpoint=True)
            w = np.concatenate([self.w, np.ones_like(alone), passing, passing])[order]
        return Stream(u[order], v[order], w, order >= lasting + extra)

    def _forest_weight(self, w: I64) -> int:
        # A sparse matrix would add up parallel edges, so keep the lightest of each.
        pairs = np.minimum(self.u, self.v) * self.vertices + np.maximum(self.u, self.v)
        order = np.argsort(w, kind="stable")
        kept = order[np.unique(pairs[order], return_index=True)[1]]
        matrix = coo_array((w[kept], (self.u[kept], self.v[kept])), (self.vertices,) * 2)
        return int(csgraph.minimum_spanning_tree(matrix).sum())


def random_pairs(rng: np.random.Generator, vertices: int, count: int) -> tuple[I64, I64]:
    """Uniform pairs of different vertices. A pair may come more than once."""
    u = rng.integers(0, vertices, count)
    return u, (u + rng.integers(1, max(2, vertices), count)) % vertices


def _components(size: int, u: I64, v: I64) -> int:
    matrix = coo_array((np.ones(len(u), np.bool_), (u, v)), (size, size))
    return int(csgraph.connected_components(matrix, directed=False, return_labels=False))
