"""Histories in which a graph is dense for a while, and ends sparse. ``shrink`` scales them down."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import check
from benchmarks.streams import Column, count_components
from sketches import Graph

_BATCH = 10_000


class Phase(NamedTuple):
    """Edges that all come, in this order, after which those not ``kept`` go."""

    edges: Column
    kept: np.ndarray


def clients(shrink: int, seed: int = 0) -> Iterator[Phase]:
    """100,000 clients each meet 256 servers, 5,000 at a time, and keep two random links."""
    random, group = np.random.default_rng(seed), 5000 // shrink
    for first in range(256, 256 + group * (20 // shrink), group):
        edges = np.array([first + np.arange(group).repeat(256), np.tile(np.arange(256), group)])
        kept = random.permuted(np.tile(np.arange(256) < 2, (group, 1)), axis=1).ravel()
        order = random.permutation(len(kept))
        yield Phase(edges[:, order], kept[order])


def groups(shrink: int, seed: int = 0) -> Iterator[Phase]:
    """20 groups of 600 are each complete for a while, and then a path."""
    pairs = np.random.default_rng(seed).permutation(np.triu_indices(600, 1), axis=1)
    for group in range(20 // shrink):
        yield Phase(600 * group + pairs, pairs[1] == pairs[0] + 1)


def thinned(degree: int, shrink: int, seed: int = 0) -> Iterator[Phase]:
    """A complete graph of 4,000 vertices keeps random edges, to a mean degree."""
    random, vertices = np.random.default_rng(seed), 4000 // min(shrink, 5)
    pairs = random.permutation(np.triu_indices(vertices, 1), axis=1)
    yield Phase(pairs, random.random(pairs.shape[1]) < degree / vertices)


HISTORIES = {
    "Clients meet 256 servers, and keep two": clients,
    "Groups of 600 are complete, then a path": groups,
    "A complete graph thins to degree 10": partial(thinned, 10),
    "A complete graph thins to degree 40": partial(thinned, 40),
}


def play(graph: Any, history: Iterator[Phase]) -> Column:
    """Apply a history in batches, and return the edges that it leaves."""
    left = []
    for edges, kept in history:
        for columns, delete in ((edges, False), (edges[:, ~kept], True)):
            for at in range(0, columns.shape[1], _BATCH):
                graph.update(*columns[:, at : at + _BATCH], delete=delete)
        left.append(edges[:, kept])
    return np.hstack(left)


def state_bytes(history: Iterator[Phase]) -> tuple[int, int]:
    """The size of a graph after a history, and of one that is given only what that leaves."""
    graph, fresh = Graph(), Graph()
    edges = play(graph, history)
    fresh.insert(*edges)
    sizes = graph.status()["state_bytes"], fresh.status()["state_bytes"]
    found = graph.query("components").result
    check("edgesketch", found["count"], count_components(found["vertices"], *edges))
    return sizes
