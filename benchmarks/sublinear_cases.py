"""The graphs of the accuracy study, each with its truth, and one trial of a sketch on it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from processor.cli.generators import families, lower_bounds
from processor.cli.generators.graphs import Instance
from sketches import Graph
from sketches.core.unionfind import singletons, span
from sketches.interface import Answer

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CHURN = 0.25
_N = 60_000


class Case(NamedTuple):
    """For a tester, ``graph.changes`` is 0 or a lower bound on the edges that must change."""

    sketch: str
    options: dict[str, Any]
    title: str
    graph: Instance

    @property
    def truth(self) -> float:
        """The quantity that an estimator is after."""
        wanted = "mst_weight" if self.sketch == "mst_estimate" else "components"
        return float(self.graph.answers()[wanted])

    def small_components(self, limit: int) -> int:
        parent = singletons(self.graph.vertices)
        span(parent, self.graph.u.astype(np.int32), self.graph.v.astype(np.int32))
        return int(np.count_nonzero((parent < 0) & (parent >= -limit)))

    @property
    def is_far(self) -> bool:
        changes = self.graph.changes
        if changes and changes <= self.options["epsilon"] * len(self.graph.u):
            raise ValueError(f"{self.title} is not known to be far enough for {self.sketch}")
        return bool(changes)

    def trials(self, seeds: int) -> Iterator[Answer]:
        """The answer under each seed, after one stream with deletes."""
        u, v, w, delete = self.graph.stream(_rng(), CHURN)
        declared = None if "memory" in self.options else self.graph.vertices
        forced = {} if "memory" in self.options else {"force": True}
        for seed in range(seeds):
            graph = Graph({self.sketch: self.options | forced | {"seed": seed}}, vertices=declared)
            graph.update(u, v, w, delete=delete)
            yield graph.query(self.sketch)


def estimators() -> Iterator[Case]:
    count, budget = "component_estimate", {"memory": 2**18}
    graphs = {
        "random, mean degree 1": families.random(_rng(), _N, 1),
        "random, mean degree 3": families.random(_rng(), _N, 3),
        "cliques of 5": families.cliques(_rng(), _N, 5),
    }
    for title, graph in graphs.items():
        yield Case(count, {"epsilon": 0.4}, title, graph)
        yield Case(count, budget, title, graph)
    title = "random, mean degree 1"
    yield Case(count, {"epsilon": 0.4, "q": 2}, title, graphs[title])
    options = {"epsilon": 0.5, "max_weight": 2}
    tree = families.weighted(_rng(), families.tree(_rng(), _N), 2)
    yield Case("mst_estimate", options, "random tree", tree)
    for holds in (True, False):
        graph = lower_bounds.mst(_rng(), _N, 2, holds, 2)
        yield Case("mst_estimate", options, f"Theorem 10, {_word(holds)}", graph)


def real_estimators(data: Path) -> Iterator[Case]:
    count, budget = "component_estimate", {"memory": 2**16}
    authors, grid = _real(data / "ca-GrQc.txt"), _real(data / "out.opsahl-powergrid")
    thinned = grid._replace(u=grid.u[::2], v=grid.v[::2])
    yield Case(count, budget, "ca-GrQc", authors)
    yield Case(count, budget, "power grid, every other edge", thinned)
    yield Case(count, {"epsilon": 0.5}, "ca-GrQc × 8", copies(authors, 8))
    ends = np.loadtxt(data / "rome99.gr", np.int64, comments=("c", "p"), usecols=(1, 2, 3))
    weights = 1 + (ends[:, 2] > np.median(ends[:, 2]))
    roads = Instance(int(ends[:, :2].max()), ends[:, 0] - 1, ends[:, 1] - 1, weights)
    options = {"epsilon": 0.5, "max_weight": 2}
    yield Case("mst_estimate", options, "Rome × 12, short and long", copies(roads, 12, True))


def testers() -> Iterator[Case]:
    hard = [
        ("connectivity_test", lower_bounds.connectivity, 11, 1, 0.19),
        ("cycle_free_test", lower_bounds.cycle_free, 12, 1, 0.33),
        ("bipartite_test", lower_bounds.bipartite, 13, 2, 0.19),
    ]
    for sketch, build, theorem, size, epsilon in hard:
        for holds in (True, False):
            graph = build(_rng(), 100_000 if theorem == 12 else _N, size, holds)
            yield Case(sketch, {"epsilon": epsilon}, f"Theorem {theorem}, {_word(holds)}", graph)
    cliques = families.cliques(_rng(), _N // 2, 4)._replace(vertices=2 * _N, changes=3 * _N // 8)
    yield Case("cycle_free_test", {"epsilon": 0.45}, "cliques of 4, most vertices alone", cliques)
    for sketch, k, epsilon in [("edge", 3, 0.24), ("vertex", 2, 0.48)]:
        for hooks in (k, k - 1):
            options, graph = {"epsilon": epsilon, "k": k}, _hooked(k, hooks)
            title = f"a ring, the rest on {hooks} of its vertices each"
            yield Case(f"{sketch}_connectivity_test", options, title, graph)
    yield Case("eulerian_test", {"epsilon": 0.3}, "a ring", _hooked(2, 2)._replace(changes=0))
    triangles = families.cliques(_rng(), _N, 3)._replace(changes=_N // 3 - 1)
    yield Case("eulerian_test", {"epsilon": 0.3}, "triangles", triangles)


def real_testers(data: Path) -> Iterator[Case]:
    grid = copies(_real(data / "out.opsahl-powergrid"), 8, True)._replace(changes=0)
    doubled = grid._replace(u=np.tile(grid.u, 2), v=np.tile(grid.v, 2))
    thinned = grid._replace(u=grid.u[::2], v=grid.v[::2])
    thinned = thinned._replace(changes=thinned.answers()["components"] - 1)
    degrees = np.bincount(np.append(grid.u, grid.v))
    yield Case("connectivity_test", {"epsilon": 0.4}, "power grid × 8", grid)
    yield Case("connectivity_test", {"epsilon": 0.4}, "the same, every other edge", thinned)
    yield Case("eulerian_test", {"epsilon": 0.18}, "power grid × 8, doubled", doubled)
    odd = grid._replace(changes=int((degrees % 2).sum()) // 2 - 1)
    yield Case("eulerian_test", {"epsilon": 0.18}, "power grid × 8", odd)
    mesh = _adjacency(data / "airfoil1.graph")
    spanning = span(singletons(mesh.vertices), mesh.u.astype(np.int32), mesh.v.astype(np.int32))
    tree = Instance(mesh.vertices, mesh.u[spanning], mesh.v[spanning], changes=0)
    yield Case("bipartite_test", {"epsilon": 0.3}, "airfoil's spanning tree", tree)
    # Each edge lies in two triangles at most.
    yield Case(
        "bipartite_test", {"epsilon": 0.3}, "airfoil", mesh._replace(changes=_triangles(mesh) // 2)
    )


def _rng() -> np.random.Generator:
    return np.random.default_rng(1)


def _word(holds: bool) -> str:
    return "yes" if holds else "no"


def _hooked(k: int, hooks: int) -> Instance:
    """A k-connected ring of 1% of the vertices; each other vertex is joined to ``hooks`` of it."""
    size = _N // 2 if k > 2 else _N
    ring, rest = np.arange(size // 100), np.arange(size // 100, size)
    steps = range(1, (k + 1) // 2 + 1)
    u = np.concatenate([np.tile(ring, len(steps)), np.tile(rest, hooks)])
    v = np.concatenate([*(ring + step for step in steps), *(rest + i for i in range(hooks))])
    return Instance(size, u, v % len(ring), changes=(k - hooks) * len(rest) // 2)


def _real(path: Path) -> Instance:
    return _simple(np.loadtxt(path, np.int64, comments=("#", "%"), usecols=(0, 1)))


def _adjacency(path: Path) -> Instance:
    lines = [line for line in path.read_text().splitlines() if not line.startswith("%")][1:]
    pairs = [(at, int(other)) for at, line in enumerate(lines, 1) for other in line.split()]
    return _simple(np.array(pairs))


def _simple(ends: np.ndarray) -> Instance:
    ids, places = np.unique(ends, return_inverse=True)
    pairs = np.unique(np.sort(places.reshape(-1, 2)), axis=0)
    u, v = pairs[pairs[:, 0] != pairs[:, 1]].T
    return Instance(len(ids), u, v)


def _triangles(graph: Instance) -> int:
    higher: list[set[int]] = [set() for _ in range(graph.vertices)]
    edges = list(zip(graph.u.tolist(), graph.v.tolist(), strict=True))
    for u, v in edges:
        higher[u].add(v)
    return sum(len(higher[u] & higher[v]) for u, v in edges)


def copies(graph: Instance, count: int, chained: bool = False) -> Instance:
    """Disjoint copies, for a graph that is too small to be sampled; if ``chained``, connected."""
    first = graph.vertices * np.arange(count)
    links = first[1:] if chained else first[:0]
    u = np.append(graph.u + first[:, None], links)
    v = np.append(graph.v + first[:, None], links - graph.vertices)
    w = None if graph.w is None else np.append(np.tile(graph.w, count), np.ones_like(links))
    return Instance(graph.vertices * count, u, v, w)
