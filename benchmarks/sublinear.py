"""The sampling sketches: accuracy over many seeds, size against n, and 50M vertices.

Only the part ``rate`` is timed. A full run of ``estimates`` or ``space`` redraws its plot.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks import sublinear_cases as cases
from benchmarks.harness import Table, at_least, at_most, size
from benchmarks.streams import count_components
from benchmarks.sublinear_plots import Errors, plot_errors, plot_space
from processor.cli.generators.graphs import Stream, random_pairs
from sketches import Graph

SEEDS = 200
_CHUNK = 1 << 16
_BUDGET = 256_000_000
_EPSILON = 0.25
# Options, and the exponent of n in the article's Table 1 or theorem, where it gives a number.
_SPACE: dict[str, tuple[dict[str, Any], float | None]] = {
    "connectivity": ({}, 1),
    "component_estimate": ({"epsilon": _EPSILON}, 1 - _EPSILON + _EPSILON**2),
    "mst_estimate": ({"epsilon": 0.5, "max_weight": 2}, 1 - 0.5 + 0.5**2),
    "connectivity_test": ({"epsilon": _EPSILON}, 1 - _EPSILON),
    "edge_connectivity_test": ({"epsilon": _EPSILON, "k": 2}, 1 - _EPSILON),
    "vertex_connectivity_test": ({"epsilon": _EPSILON, "k": 2}, 1 - _EPSILON / 4),
    "cycle_free_test": ({"epsilon": _EPSILON}, 1 - _EPSILON + _EPSILON**2),
    "bipartite_test": ({"epsilon": _EPSILON}, None),
    "eulerian_test": ({"epsilon": _EPSILON}, None),
}
_percent = "{:.1%}".format


def estimates(quick: bool) -> None:
    seeds = 3 if quick else SEEDS
    columns = "Sketch", "Graph", "Vertices", "Rate", "Worst error", "Within ε", "Interval width"
    table = Table(
        f"Estimates over {seeds} seeds", *columns, "Small covered", "Covered", "Target", "Verdict"
    )
    plotted = []
    for case in [*cases.estimators(), *_real(cases.real_estimators, table)]:
        answers, truth = list(case.trials(seeds)), case.truth
        unit = truth if case.sketch == "mst_estimate" else case.graph.vertices
        rows = [(a.result["estimate"], a.guarantee["low"], a.guarantee["high"]) for a in answers]
        error, low, high = (np.array(rows).T - truth) / unit
        small = [answer.result["small"] for answer in answers if "small" in answer.result]
        held = [s["low"] <= case.small_components(s["up_to"]) <= s["high"] for s in small]
        allowed = case.options.get("epsilon")
        table.add(
            _named(case.sketch, case.options),
            case.title,
            case.graph.vertices,
            float(np.median([answer.result["rate"] for answer in answers])),
            f"{np.abs(error).max():.3f}",
            _percent(np.mean(np.abs(error) <= allowed)) if allowed else "",
            f"{np.median(high - low):.3f}",
            _percent(np.mean(held)) if held else "",
            *at_least(np.mean((low <= 0) & (high >= 0)), 0.9, _percent),
        )
        kind = "tree" if case.sketch == "mst_estimate" else "count"
        setting = f"ε = {allowed}" if allowed else f"{case.options['memory'] >> 10} KiB"
        setting += f", q = {case.options['q']}" if "q" in case.options else ""
        plotted.append(Errors(f"{kind}, {setting}: {case.title}", error, low, high))
    table.note(
        "Errors and widths are shares of the vertices for counts, and of the weight for trees."
    )
    table.show()
    if not quick:
        plot_errors(plotted)


def testers(quick: bool) -> None:
    seeds = 3 if quick else SEEDS
    columns = "Sketch", "Graph", "Vertices", "Distance", "Rate", "With a witness"
    table = Table(f"Testers over {seeds} seeds", *columns, "Right", "Target", "Verdict")
    for case in [*cases.testers(), *_real(cases.real_testers, table)]:
        results = [answer.result for answer in case.trials(seeds)]
        rejected = Counter(not result["accept"] for result in results)
        shown = sum(result["witness"] is not None for result in results)
        table.add(
            _named(case.sketch, case.options),
            case.title,
            case.graph.vertices,
            f"≥ {case.graph.changes / len(case.graph.u):.3f}" if case.is_far else "0",
            results[0]["rate"],
            _percent(shown / seeds) if case.is_far else "",
            *at_least(rejected[case.is_far] / seeds, 0.9, _percent),
        )
    table.show()


def space(quick: bool) -> None:
    vertices = [10**4, 10**5] if quick else [10**5, 316_000, 10**6, 3_160_000, 10**7]
    columns = (f"State, n = {n:,}" for n in (vertices[0], vertices[-1]))
    more = "Process peak at the largest", "Fitted exponent", "The article's"
    table, plotted = Table("Size against n, on a random tree", "Sketch", *columns, *more), {}
    for name, (options, exponent) in _SPACE.items():
        process = harness.peak_memory(_grow_tree, (name, vertices[-1]), (name, 50_000))
        states = [*(_grow_tree(name, n) for n in vertices[:-1]), process.answer]
        slope = np.polyfit(np.log(vertices), np.log(states), 1)[0]
        label = _named(name, options) if options else f"{name} (exact)"
        sizes = map(size, (states[0], states[-1], process.peak))
        table.add(label, *sizes, f"{slope:.2f}", f"{exponent:.2f}" if exponent else "")
        plotted[label] = states
    table.note("The process peak is resident memory above the idle process, during the updates.")
    table.show()
    if not quick:
        plot_space(vertices, plotted)


def scale(quick: bool) -> None:
    vertices, budget = _large(quick)
    table = Table(
        f"{vertices:,} vertices of mean degree 1", "Measure", "Value", "Target", "Verdict"
    )
    truth = _true_count(vertices)
    process = harness.peak_memory(_count_within, (vertices, budget), (50_000, 2**16))
    state, before_query, answer = process.answer
    low, high = answer.guarantee["low"], answer.guarantee["high"]
    harness.check("the interval", low <= truth <= high, True)
    error = abs(answer.result["estimate"] - truth) / vertices
    table.add("error, as a share of n", *at_most(error, 0.05, "{:.4f}".format))
    table.add("largest state", *at_most(state, budget, size))
    table.add("process peak above idle, during updates", size(before_query - process.idle))
    table.add("process peak above idle, with the query", size(process.peak))
    table.add("sampling rate", answer.result["rate"])
    table.add("true count", truth)
    table.add("estimate and interval", f"{answer.result['estimate']:,} in {low:,} to {high:,}")
    table.show()


def rate(quick: bool) -> None:
    vertices, budget = _large(quick)
    chunks, truth = list(_sparse_stream(vertices)), _true_count(vertices)

    def run(sketch: str, options: dict[str, int], query: str, field: str) -> harness.Timed:
        graph = Graph({sketch: options}, vertices=vertices)
        took = harness.timed(lambda: [graph.update(u, v, delete=d) for u, v, _, d in chunks])
        error = abs(graph.query(query).result[field] - truth) / vertices
        return harness.Timed(took.seconds, error <= (0.05 if options else 0))

    name = "component_estimate"
    runs = {
        "sampled": partial(run, name, {"memory": budget}, name, "estimate"),
        "exact": partial(run, "connectivity", {}, "components", "count"),
    }
    _grow_tree("connectivity", 50_000), _count_within(50_000, 2**16)  # compile
    seconds = harness.side_by_side(runs, expect=True, quick=quick)
    table = Table(f"Update rate, {vertices:,} vertices", "Measure", "Value", "Target", "Verdict")
    for name, took in seconds.items():
        table.add(name, harness.rate(sum(len(chunk.u) for chunk in chunks) / took))
    table.add("sampled against exact", *at_least(seconds["exact"] / seconds["sampled"], 2))
    table.show()


def _real(listed: Any, table: Table) -> list[cases.Case]:
    if cases.DATA.is_dir():
        return list(listed(cases.DATA))
    table.note("The real graphs are not in ../shared/data, and are left out.")
    return []


def _named(sketch: str, options: dict[str, Any]) -> str:
    return f"{sketch}:{','.join(f'{name}={value}' for name, value in options.items())}"


def _large(quick: bool) -> tuple[int, int]:
    return (500_000, _BUDGET // 50) if quick else (50_000_000, _BUDGET)


def _grow_tree(name: str, vertices: int) -> int:
    """The state's size after a random tree, which is made piece by piece and never held."""
    options = _SPACE[name][0] | ({} if name == "connectivity" else {"force": True})
    graph, rng = Graph({name: options}, vertices=vertices), np.random.default_rng(1)
    for start in range(1, vertices, _CHUNK // 4):
        child = np.arange(start, min(start + _CHUNK // 4, vertices))
        weights = rng.integers(1, 3, len(child)) if name == "mst_estimate" else None
        graph.insert(child, rng.integers(0, child), weights)
    return graph.status()["state_bytes"]


def _sparse_stream(vertices: int) -> Iterator[Stream]:
    """n/2 random edges, and a tenth as many that are deleted in the piece after their own."""
    rng = np.random.default_rng(1)
    old_u = old_v = np.zeros(0, np.int64)
    for start in range(0, vertices // 2 + _CHUNK, _CHUNK):
        lasting = min(max(vertices // 2 - start, 0), _CHUNK)
        u, v = random_pairs(rng, vertices, lasting // 10 + lasting)
        delete = np.arange(len(old_u) + len(u)) < len(old_u)
        yield Stream(np.append(old_u, u), np.append(old_v, v), None, delete)
        old_u, old_v = u[: lasting // 10], v[: lasting // 10]


@cache
def _true_count(vertices: int) -> int:
    ends = []
    for u, v, _, delete in _sparse_stream(vertices):
        passing = int(delete.sum()) + int((~delete).sum()) // 11
        ends.append(np.array([u[passing:], v[passing:]], np.int32))
    return count_components(vertices, *np.hstack(ends))


def _count_within(vertices: int, budget: int) -> tuple[int, int, Any]:
    """The largest state, the process's peak before the query, and the answer."""
    graph, largest = Graph({"component_estimate": {"memory": budget}}, vertices=vertices), 0
    for u, v, _, delete in _sparse_stream(vertices):
        graph.update(u, v, delete=delete)
        largest = max(largest, graph.status()["state_bytes"])
    return largest, harness.resident("VmHWM"), graph.query("component_estimate")


if __name__ == "__main__":
    harness.main({part.__name__: part for part in (estimates, testers, space, scale, rate)})
