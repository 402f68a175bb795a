"""Time: a sliding window, ids that never come back, and the sketch `recent`."""

import time
from functools import partial
from statistics import median

import numpy as np

from benchmarks.harness import (
    COLUMNS,
    Table,
    Timed,
    at_least,
    at_most,
    check,
    duration,
    main,
    number,
    rate,
    resident,
    side_by_side,
    size,
)
from benchmarks.streams import count_components
from benchmarks.traffic import seconds_of
from sketches import Graph

_BATCH = 1 << 16


def _fill(graph: Graph, ends: np.ndarray, first: int = 0) -> float:
    """The seconds that it takes to insert the edges, one for each second from ``first``."""
    times, start = np.arange(first, first + ends.shape[1], dtype=np.float64), time.perf_counter()
    for at in range(0, ends.shape[1], _BATCH):
        graph.insert(*ends[:, at : at + _BATCH], t=times[at : at + _BATCH])
    graph.status()
    return time.perf_counter() - start


def sliding(quick: bool) -> None:
    vertices, span = (20_000, 100_000) if quick else (1_000_000, 5_000_000)
    ends, held = np.random.default_rng(1).integers(vertices, size=(2, 3 * span)), {}

    def run(window: int | None) -> Timed:
        _fill(graph := Graph(vertices=vertices, window=window), ends[:, :span])
        seconds = _fill(graph, ends[:, span:], span)
        held[window] = graph.status()
        truth = count_components(vertices, *ends[:, -(window or 3 * span) :])
        check("edgesketch", graph.query("components").result["count"], truth)
        return Timed(seconds)

    _fill(Graph(window=1000), ends[:, :_BATCH])
    runs = {"window": partial(run, span), "plain": partial(run, None)}
    ours, plain = side_by_side(runs, quick=quick, repeats=3).values()
    table, status = Table(f"A full window of {span:,} edges, sliding", *COLUMNS), held[span]
    table.add("With the window; without", f"{rate(2 * span / ours)}; {rate(2 * span / plain)}")
    table.add("Against plain `connectivity`", *at_least(plain / ours, 1 / 3))
    allowed = 48 * status["edges"] + 64 * vertices
    table.add(
        "State, against 48 bytes an edge and 64 a vertex",
        *at_most(status["state_bytes"] / allowed, 1),
    )
    table.show()


def newcomers(quick: bool) -> None:
    span, rng = 50_000 if quick else 2_000_000, np.random.default_rng(1)
    graph, sizes, idle = Graph(window=span), [], resident()
    for first in range(0, 50 * span, span):
        for at in range(first, first + span, span // 10):
            fresh = np.arange(at, at + span // 10)
            _fill(graph, np.stack([fresh, fresh - rng.integers(1, 1000, len(fresh))]), at)
        sizes.append((graph.status()["state_bytes"], resident() - idle))
    check("edgesketch", graph.query("components").result["edges"], span)
    table = Table(f"{50 * span:,} updates on ever-new ids, in a window of {span:,}", *COLUMNS)
    for name, second, last in zip(("State", "Resident"), sizes[1], sizes[-1], strict=True):
        table.add(f"{name}: after the second window; at the end", f"{size(second)}; {size(last)}")
        table.add("Their ratio", *at_most(last / max(1, second), 1.2))
    table.show()


def recent(quick: bool) -> None:
    vertices, rng = 10_000 if quick else 1_000_000, np.random.default_rng(1)
    graphs, seconds = [Graph({"recent": {}}), Graph()], np.zeros(2)
    for name in ("recent", "connectivity"):
        _fill(Graph({name: {}}), rng.integers(100, size=(2, _BATCH)))
    for first in range(0, 100 * vertices, vertices):
        ends = rng.integers(vertices, size=(2, vertices))
        seconds += [_fill(graph, ends, first) for graph in graphs]
    graph, since, samples = graphs[0], 99 * vertices, []
    found = graph.query("components", since=since).result
    truth = count_components(vertices, *ends) - vertices + len(np.unique(ends))
    check("edgesketch", found["count"], truth)
    for turn in range(21):
        _fill(graph, rng.integers(vertices, size=(2, 1000)), 100 * vertices + 1000 * turn)
        asked = partial(graph.query, "connected", u=turn, v=turn + 1, since=since)
        samples.append((seconds_of(asked), seconds_of(partial(count_components, vertices, *ends))))
    ours, recount = map(median, zip(*samples, strict=True))
    table = Table(f"`recent`, on {vertices:,} vertices and {100 * vertices:,} edges", *COLUMNS)
    table.add("Its rate; that of `connectivity`", "; ".join(map(rate, 100 * vertices / seconds)))
    table.add("Against `connectivity`", *at_least(seconds[1] / seconds[0], 0.5))
    table.add("Bytes a vertex", *at_most(graph.status()["state_bytes"] / vertices, 64, number))
    table.add(
        "`connected` after 1,000 inserts; a recount", f"{duration(ours)}; {duration(recount)}"
    )
    table.add("Against the recount", *at_most(ours / recount, 0.01))
    table.note("The recount is scipy's, of only the edges since that time.")
    table.show()


if __name__ == "__main__":
    main({part.__name__: part for part in (sliding, newcomers, recent)})
