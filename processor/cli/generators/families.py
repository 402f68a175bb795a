"""Plain families of graphs. Each takes a generator, the vertices wanted, and its own options."""

import math

import numpy as np

from processor.cli.generators.graphs import Instance, random_pairs


def random(rng: np.random.Generator, vertices: int, degree: float) -> Instance:
    return Instance(vertices, *random_pairs(rng, vertices, round(degree * vertices / 2)))


def tree(rng: np.random.Generator, vertices: int) -> Instance:
    child = np.arange(1, vertices)
    return Instance(vertices, child, rng.integers(0, child))


def cliques(_rng: np.random.Generator, vertices: int, size: int) -> Instance:
    """Disjoint cliques. The vertices left over are isolated."""
    first = size * np.arange(vertices // size)[:, None]
    a, b = np.triu_indices(size if len(first) else 0, 1)
    return Instance(vertices, (first + a).ravel(), (first + b).ravel())


def grid(_rng: np.random.Generator, vertices: int, holds: bool) -> Instance:
    """A square grid. Unless ``holds``, each face has a diagonal, and the graph is not bipartite."""
    side = math.isqrt(vertices)
    at = np.arange(side * side).reshape(side, side)
    pairs = [(at[:, :-1], at[:, 1:]), (at[:-1], at[1:])]
    if not holds:
        pairs.append((at[:-1, :-1], at[1:, 1:]))
    u, v = (np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1))
    return Instance(side * side, u, v, changes=0 if holds else (side - 1) ** 2)


def weighted(rng: np.random.Generator, graph: Instance, max_weight: int) -> Instance:
    return graph._replace(w=rng.integers(1, max_weight, len(graph.u), endpoint=True))
