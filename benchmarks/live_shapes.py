"""Graphs of several shapes, each with a stream of updates that keeps its shape and its size."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.streams import Column, count_components

COMMON = ("uniform", "power-law", "clusters", "threshold", "grid")
RUINOUS = ("ladder", "star", "path")
BATCH = 1000
_EDGES_PER_VERTEX = {"uniform": 5, "power-law": 5, "threshold": 0.6}


class Workload(NamedTuple):
    """Edges to load, then updates in batches, each batch with a pair of vertices to ask about."""

    vertices: int
    edges: Column  # [end, edge]
    updates: Column
    delete: np.ndarray
    asked: Column
    components: int  # after the last update

    def write(self, folder: Path) -> None:
        """As the files that a peer's driver reads."""
        arrays = {"edges": self.edges, "updates": np.vstack([self.updates, self.delete])}
        for name, array in (arrays | {"asked": self.asked}).items():
            array.astype("<i8").tofile(folder / name)


def workload(shape: str, vertices: int, batches: int, seed: int = 1) -> Workload:
    """Half of each batch deletes random edges that are present. The rest inserts absent ones."""
    random, half = np.random.default_rng(seed), min(BATCH // 2, vertices // 40)
    pairs, present = _pairs(shape, vertices, half, random)
    pairs = random.permutation(vertices)[pairs[:, random.permutation(pairs.shape[1])]]
    edges, updates, delete = pairs[:, :present].copy(), [], []
    for _ in range(batches):
        going = random.choice(present, half, replace=False)
        coming = present + random.choice(pairs.shape[1] - present, half, replace=False)
        order = random.permutation(2 * half)
        updates.append(pairs[:, np.append(going, coming)[order]])
        delete.append(order < half)
        pairs[:, going], pairs[:, coming] = pairs[:, coming], pairs[:, going]
    asked = edges[0, random.integers(present, size=(2, batches))]
    components = count_components(vertices, *pairs[:, :present])
    return Workload(vertices, edges, np.hstack(updates), np.hstack(delete), asked, components)


def _pairs(shape: str, size: int, half: int, random: np.random.Generator) -> tuple[Column, int]:
    """The distinct pairs that a shape allows, and how many of them are present at a time."""
    vertex = np.arange(size)
    if shape in _EDGES_PER_VERTEX:
        present = int(_EDGES_PER_VERTEX[shape] * size)
        skew = 3 if shape == "power-law" else 1  # a degree exponent of 2.5
        ends = (random.random((2, present + size // 2)) ** skew * size).astype(np.int64)
        keys = np.sort((ends.min(axis=0) * size + ends.max(axis=0))[ends[0] != ends[1]])
        return np.array(np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)), present
    if shape == "clusters":
        inside = np.array(np.triu_indices(6, 1))[:, None] + vertex[: size - 5 : 6, None]
        return inside.reshape(2, -1), int(0.7 * size)
    if shape == "star":
        return np.array([0 * vertex[1:], vertex[1:]]), size - 1 - 2 * half
    width = {"grid": int(size**0.5), "ladder": 2, "path": 1}[shape]
    grid = vertex[: size // width * width].reshape(-1, width)
    pairs = np.array([np.append(grid[1:], grid[:, 1:]), np.append(grid[:-1], grid[:, :-1])])
    return pairs, int(0.7 * pairs.shape[1]) if shape == "grid" else pairs.shape[1] - 2 * half
