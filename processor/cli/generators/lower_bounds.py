"""Huang and Peng's hard instances (section 5), built on Boolean Hidden Hypermatching.

Each group of t = ``size`` bits makes two paths of 2t vertices, which cross once for each bit that
is set. A last bit for each group decides how their ends are tied. The yes and the no instance of
one seed differ only in those ties.
"""

from typing import NamedTuple

import numpy as np

from processor.cli.generators.graphs import Instance
from sketches.core.arrays import I64

_SIDES = np.arange(2)


class _Paths(NamedTuple):
    """G(x, M). ``start``, ``last`` and ``end`` hold a row for each group, and a column per side.

    ``tied[group, side]`` is the side of the start that the end on this side is to be joined to.
    """

    vertices: int
    u: I64
    v: I64
    start: I64
    last: I64
    end: I64
    tied: I64

    @classmethod
    def of(cls, rng: np.random.Generator, vertices: int, size: int, holds: bool) -> "_Paths":
        groups = vertices // (4 * size)
        bits = rng.integers(0, 2, (groups, size, 1))
        entries = 4 * rng.permutation(groups * size).reshape(groups, size, 1) + _SIDES
        exits = entries + 2
        u = np.append(exits, exits[:, :-1])
        v = np.append(entries ^ bits, entries[:, 1:])
        tied = _SIDES ^ (bits.sum(axis=1) + holds) % 2  # Mx + w = 1 in a yes instance
        return cls(4 * groups * size, u, v, entries[:, 0], entries[:, -1], exits[:, -1], tied)

    @property
    def tied_start(self) -> I64:
        return np.take_along_axis(self.start, self.tied, axis=1)

    def plus(self, *pairs: tuple[I64, I64]) -> Instance:
        u = np.concatenate([self.u, *(a.ravel() for a, _ in pairs)])
        v = np.concatenate([self.v, *(b.ravel() for _, b in pairs)])
        return Instance(self.vertices, u, v)

    def chained_cycles(self) -> Instance:
        return self.plus((self.end, self.tied_start), (self.last[:-1, 1], self.start[1:, 1]))


def connectivity(rng: np.random.Generator, vertices: int, size: int, holds: bool) -> Instance:
    """Theorem 11: each group is one cycle in a chain, or two with one left out."""
    paths = _Paths.of(rng, vertices, size, holds)
    return paths.chained_cycles()._replace(changes=0 if holds else len(paths.start))


def mst(
    rng: np.random.Generator, vertices: int, size: int, holds: bool, max_weight: int
) -> Instance:
    """Theorem 10: a heavy edge in each group, which only the no instance needs.

    It joins the two starts. The article's lies within one cycle when the group's last bit is 0.
    """
    paths = _Paths.of(rng, vertices, size, holds)
    light = paths.chained_cycles()
    u, v = np.append(light.u, paths.start[:, 0]), np.append(light.v, paths.start[:, 1])
    return Instance(paths.vertices, u, v, np.where(np.arange(len(u)) < len(light.u), 1, max_weight))


def cycle_free(rng: np.random.Generator, vertices: int, size: int, holds: bool) -> Instance:
    """Theorem 12: each group is one path, or a path and a cycle."""
    paths = _Paths.of(rng, vertices, size, holds)
    graph = paths.plus((paths.end[:, 0], paths.tied_start[:, 0]))
    return graph._replace(changes=0 if holds else len(paths.start))


def bipartite(rng: np.random.Generator, vertices: int, size: int, holds: bool) -> Instance:
    """Theorem 13: each path runs between two more vertices, or makes an odd cycle with one."""
    paths = _Paths.of(rng, vertices, size, holds)
    hubs = paths.vertices + np.broadcast_to(_SIDES, paths.start.shape)
    graph = paths.plus((paths.start, hubs), (paths.end, paths.vertices + paths.tied))
    return graph._replace(vertices=paths.vertices + 2, changes=0 if holds else paths.start.size)
