"""How far the sampled minimum cut and the sparsifier err, on seeded dense graphs.

Rows are the narrowest, so that small graphs are sampled. ``fine`` is the study at ε = 0.25.
``constants`` repeats a part of the study with other values of c in c·ln(n)/ε² paths a level.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Table, at_least, check, main
from sketches import Graph
from sketches.core.batch import Batch
from sketches.cuts.min_cut import CONSTANTS, path_count
from sketches.cuts.sampled import Sample
from sketches.engine import Engine
from sketches.interface import Answer
from sketches.settings import Settings

KINDS = ("random", "planted", "planted in three", "parallel edges")
Matrix = NDArray[np.int64]


class Trial(NamedTuple):
    """Relative errors: of the minimum cut, and of the sparsifier's worst cuts of two kinds."""

    sampled: bool
    error: float
    raw_error: float
    """Before the certain bounds clip it. They help less in larger graphs, so this is the test."""
    covered: bool
    covered_between: bool
    """The same for the cut between the first vertex and the last."""
    wide: bool
    cut_error: float
    degree_error: float
    kept: float


class _Graph(NamedTuple):
    counts: Matrix
    side: NDArray[np.bool_]
    u: Matrix
    v: Matrix
    least_cut: int
    between: int  # the first vertex and the last


def dense_graph(kind: str, size: int, seed: int) -> tuple[Matrix, NDArray[np.bool_]]:
    """Counts of edges, and the side of a cut. A planted cut is just below the least degree."""
    random = np.random.default_rng(seed)
    side = np.arange(size) < size // 2
    counts = random.random((size, size)) < random.uniform(0.55 if kind == "random" else 0.93, 1)
    counts = np.triu(counts, 1).astype(np.int64)
    if kind == "parallel edges":
        counts *= random.choice([1, 1, 1, 2, 3], (size, size))
    if kind != "random":
        across = np.outer(side, ~side)
        drawn, counts = counts * across, counts * ~across
        wanted = random.uniform(0.75, 0.98) * (counts + counts.T).sum(axis=0).min()
        if kind == "planted in three":  # all of the cut's edges meet three vertices
            drawn[3:] = 0
        places = random.permutation(np.flatnonzero(drawn))
        places = places[np.cumsum(drawn.flat[places]) <= wanted]
        counts.flat[places] = drawn.flat[places]
    return counts + counts.T, side


def _covers(answer: Answer, truth: int) -> bool:
    value, guarantee = answer.result["value"], answer.guarantee
    return bool(guarantee.get("low", value) <= truth <= guarantee.get("high", value))


def trials(kind: str, size: int, epsilon: float, seed: int, sketches: int = 1) -> list[Trial]:
    """One graph, under some seeds of the sketch."""
    counts, side = dense_graph(kind, size, seed)
    degree = counts.sum(axis=0)
    truth = min(degree.min(), counts[side][:, ~side].sum())
    u, v = np.nonzero(np.triu(counts))
    u, v = u.repeat(counts[u, v]), v.repeat(counts[u, v])
    exact = Graph({"min_cut": {}})
    exact.insert(u, v)
    check("the exact minimum cut", exact.query("min_cut").result["value"], truth)
    graph = _Graph(
        counts, side, u, v, truth, exact.query("min_cut", u=0, v=size - 1).result["value"]
    )
    del exact
    return [_trial(graph, epsilon, seed + 10_000 * again) for again in range(sketches)]


def _trial(graph: _Graph, epsilon: float, seed: int) -> Trial:
    counts, side, u, v, truth, truth_between = graph
    size, degree = len(counts), counts.sum(axis=0)
    options = {"epsilon": epsilon, "seed": seed, "promote_at": 0, "rounds": 4}
    engine = Engine(Settings.parse({"sketches": {"min_cut": options}, "vertices": size}))
    engine.apply(Batch.of(u, v))
    name, request = engine.settings.request("min_cut", {})
    summaries, k = [engine.summarize(name, request)], path_count(request.options, size)
    sample = Sample(request, summaries, k)
    answer = sample.min_cut()
    value, guarantee = answer.result["value"], answer.guarantee
    ends = {"u": 0, "v": size - 1}
    between = Sample(engine.settings.request("min_cut", ends)[1], summaries, k).min_cut()

    a, b, weights = np.array(sample.sparsifier().result["edges"]).T
    thin = np.zeros_like(counts)
    thin[a, b] = thin[b, a] = weights
    random = np.random.default_rng(seed)
    sides = np.array(
        [side, *(random.permutation(size) < random.integers(2, size - 1) for _ in range(30))]
    )
    true_cuts, thin_cuts = (
        ((sides @ m.astype(float)) * ~sides).sum(axis=1) for m in (counts, thin)
    )
    return Trial(
        guarantee["kind"] == "approximate",
        abs(value / truth - 1),
        abs(sample.estimate[0].value / truth - 1),
        _covers(answer, truth),
        _covers(between, truth_between),
        "wide_interval" in answer.warnings,
        np.abs(thin_cuts / true_cuts - 1).max(),
        np.abs(thin.sum(axis=0) / degree - 1).max(),
        2 * len(a) / np.count_nonzero(counts),
    )


def _table(title: str, first: str) -> Table:
    errors = ("Worst error", "Raw: median", "Raw: worst")
    cut = ("Trials", "Sampled", *errors, "In interval", "Between two", "Wide", "Both within ε")
    thin = ("Sparsifier: worst cut", "Worst degree", "Edges kept")
    table = Table(title, first, *cut, "Target", "Verdict", *thin)
    table.note(
        "Minimum cut errors are over the trials that a sampled level decided. The raw estimate is "
        "the sample's own, before the recovered edges and the least degree clip it."
    )
    return table


def _add(table: Table, name: str, found: list[Trial], epsilon: float) -> None:
    percent = "{:.1%}".format
    each = Trial(*map(np.array, zip(*found, strict=True)))
    counted = each.sampled | ~each.sampled.any()  # all, if every graph was read whole
    errors, raw = each.error[counted], each.raw_error[counted]
    table.add(
        name,
        len(found),
        int(each.sampled.sum()),
        *map(percent, (errors.max(), np.median(raw), raw.max())),
        int(each.covered.sum()),
        int(each.covered_between.sum()),
        int(each.wide.sum()),
        *at_least(np.mean(np.maximum(errors, raw) <= epsilon), 0.95, percent),
        *map(percent, (each.cut_error.max(), each.degree_error.max(), each.kept.mean())),
    )


def _study(graphs: list[tuple[str, int, float, int, int]]) -> list[list[Trial]]:
    """Nothing is timed, so graphs are tried side by side. A fork keeps a patched constant."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(trials, *zip(*graphs, strict=True)))


def accuracy(size: int, epsilon: float, graphs: int, sketches: int, quick: bool) -> None:
    size, epsilon, graphs, sketches = (
        (720, 0.8, 4, 1) if quick else (size, epsilon, graphs, sketches)
    )
    k = path_count({"epsilon": epsilon, "constant": "measured"}, size)
    table = _table(f"Accuracy: {size} vertices, ε = {epsilon}, {k} paths a level", "Graph")
    found = _study([(KINDS[i % len(KINDS)], size, epsilon, i, sketches) for i in range(graphs)])
    for first, kind in enumerate(KINDS):
        _add(table, kind, list(chain.from_iterable(found[first :: len(KINDS)])), epsilon)
    table.note(f"There are {graphs} graphs. Seeds of the sketch for each: {sketches}.")
    table.show()


def constants(quick: bool) -> None:
    size, epsilon, seeds = (720, 0.8, 1) if quick else (1600, 0.5, 20)
    table = _table(f"Other constants: {size} vertices, ε = {epsilon}", "c")
    for constant in (1, 2, 3):
        with mock.patch.dict(CONSTANTS, measured=constant):
            found = _study(
                [(KINDS[i % len(KINDS)], size, epsilon, 1000 + i, 1) for i in range(seeds)]
            )
        _add(table, str(constant), list(chain.from_iterable(found)), epsilon)
    table.show()


if __name__ == "__main__":
    studies = {"accuracy": (1200, 0.5, 120, 1), "fine": (5000, 0.25, 12, 5)}
    main(
        {name: partial(accuracy, *given) for name, given in studies.items()}
        | {"constants": constants}
    )
