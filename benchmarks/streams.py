"""Seeded update streams with their true answers, kept on disk in GraphZeppelin's format.

No edge is inserted twice, since GraphZeppelin would take that for a delete. A fifth of the
updates are deletes. They take every edge of one vertex in 256, so they cut any spanning forest,
and a tool that ignored them would count wrongly.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from benchmarks.harness import CACHE
from sketches.core.batch import Batch

HEADER = np.dtype([("vertices", "<u4"), ("updates", "<u8")])
RECORD = np.dtype([("delete", "u1"), ("u", "<u4"), ("v", "<u4")])
_VERSION = 1  # of the generator: a change must not meet old files

Column = NDArray[np.int64]


@dataclass(frozen=True)
class Stream:
    """A file of updates, with the ``edges`` and ``components`` that it leaves."""

    shape: str
    path: Path
    vertices: int
    updates: int
    edges: int
    components: int

    def __str__(self) -> str:
        return f"{self.shape}, {self.vertices:,} vertices, {self.updates:,} updates"

    def columns(self, limit: int = -1) -> tuple[Column, Column, NDArray[np.bool_]]:
        """``u``, ``v`` and ``delete`` of the first ``limit`` updates, or of all."""
        records = np.fromfile(self.path, RECORD, limit, offset=HEADER.itemsize)
        return records["u"].astype(np.int64), records["v"].astype(np.int64), records["delete"] > 0


def dense(vertices: int, updates: int, seed: int = 1) -> Stream:
    """Uniform edges. Up to half of all pairs can be asked for."""
    return _cached("dense", vertices, updates, seed)


def sparse(vertices: int, updates: int | None = None, seed: int = 1) -> Stream:
    """Uniform edges, by default with ten updates for each vertex."""
    return _cached("sparse", vertices, updates or 10 * vertices, seed)


def power_law(vertices: int, updates: int | None = None, seed: int = 1) -> Stream:
    """A Chung-Lu graph with degree exponent 2.5, by default with ten updates for each vertex."""
    return _cached("power-law", vertices, updates or 10 * vertices, seed)


SPARSE = {
    "sparse": (sparse, 131_072),
    "power-law": (power_law, 131_072),
    "sparse-1m": (sparse, 1_000_000),
    "power-law-1m": (power_law, 1_000_000),
}
"""The sparse streams that several benchmarks share: a maker, and its vertices."""


def count_components(vertices: int, u: Column, v: Column) -> int:
    """The truth, by scipy. Isolated vertices count."""
    matrix = coo_array((np.ones(len(u), np.bool_), (u, v)), shape=(vertices, vertices))
    return int(connected_components(matrix, directed=False, return_labels=False))


def components_after(vertices: int, u: Column, v: Column, delete: NDArray[np.bool_]) -> int:
    """The truth after a prefix of one of these streams."""
    return count_components(vertices, *live_edges(vertices, u, v, delete))


def live_edges(
    vertices: int, u: Column, v: Column, delete: NDArray[np.bool_]
) -> tuple[Column, Column]:
    """The edges that a prefix of one of these streams leaves."""
    pairs = np.sort(np.minimum(u, v) * vertices + np.maximum(u, v) << 1 | delete)
    deleted = pairs & 1 > 0
    live = pairs[~(deleted | np.roll(deleted, -1))] >> 1  # a delete sorts just after its insert
    return np.divmod(live, vertices)


def _cached(shape: str, vertices: int, updates: int, seed: int) -> Stream:
    path = CACHE / f"{shape}-{vertices}-{updates}-{seed}-v{_VERSION}.bin"
    facts = path.with_suffix(".json")
    if not (facts.exists() and path.exists()):
        CACHE.mkdir(parents=True, exist_ok=True)
        facts.write_text(json.dumps(_write(path, shape, vertices, updates, seed)))
    return Stream(shape, path, vertices, updates, **json.loads(facts.read_text()))


def _write(path: Path, shape: str, vertices: int, updates: int, seed: int) -> dict[str, int]:
    random = np.random.default_rng(seed)
    deletes = updates // 5
    inserts = updates - deletes
    u, v = _distinct_edges(random, vertices, inserts, 3 if shape == "power-law" else 1)

    doomed = np.zeros(vertices, np.bool_)
    doomed[random.choice(vertices, -(-vertices // 256), replace=False)] = True
    luck = random.random(inserts, np.float32)
    luck[doomed[u] | doomed[v]] = -1
    gone = np.argpartition(luck, deletes)[:deletes]

    # Each delete follows an insert that is drawn from its own and all later ones.
    follows, gone = np.divmod(np.sort(random.integers(gone, inserts) * inserts + gone), inserts)
    is_delete = np.zeros(updates, np.bool_)
    is_delete[follows + 1 + np.arange(deletes)] = True
    records = np.empty(updates, RECORD)
    records["delete"] = is_delete
    for name, ends in [("u", u), ("v", v)]:
        records[name][is_delete] = ends[gone]
        records[name][~is_delete] = ends
    with path.open("wb") as file:
        np.array((vertices, updates), HEADER).tofile(file)
        records.tofile(file)
    components = count_components(vertices, np.delete(u, gone), np.delete(v, gone))
    return {"edges": inserts - deletes, "components": components}


def _distinct_edges(
    random: np.random.Generator, vertices: int, count: int, skew: int
) -> tuple[Column, Column]:
    """Edges in random order and direction. Vertex i is drawn with weight i^(1/skew - 1)."""
    if count > vertices * (vertices - 1) // 4:
        raise ValueError(f"{count} edges are over half of the pairs of {vertices} vertices")
    pairs = np.empty(0, np.int64)
    while len(pairs) < count:
        draws = (count - len(pairs)) * 5 // 4 + count // 50 + 16
        u, v = ((random.random(draws) ** skew * vertices).astype(np.int64) for _ in "uv")
        pairs = np.concatenate([pairs, (np.minimum(u, v) * vertices + np.maximum(u, v))[u != v]])
        pairs.sort()
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    random.shuffle(pairs)
    u, v = np.divmod(pairs[:count], vertices)
    names, turn = random.permutation(vertices), random.integers(0, 2, count, np.bool_)
    return names[np.where(turn, v, u)], names[np.where(turn, u, v)]


def timed_batch(u: Column, v: Column, w: Column | None) -> Batch:
    """Inserts that every sketch takes: each has a time, a second after the one before."""
    times = np.arange(len(u), dtype=np.float64)
    return replace(Batch.of(u, v, w), t=times, arrived=times)
