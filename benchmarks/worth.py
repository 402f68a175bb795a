"""Each sketch's state, at its default settings, against the exact table of the same graph.

Nothing here is timed.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks import sublinear_cases as cases
from benchmarks.harness import Table, at_most, check, main, size, times
from benchmarks.streams import timed_batch
from processor.cli.generators import families
from processor.cli.generators.graphs import Instance
from sketches.agm.hybrid import NEVER
from sketches.engine import Engine
from sketches.registry import SKETCHES
from sketches.settings import Settings

TARGET = 1.2
REBUILDING = "certificate, at its most during a rebuild"
_REQUIRED: dict[str, dict[str, Any]] = {
    "edge_connectivity_test": {"k": 8},
    "vertex_connectivity_test": {"k": 3},
}
_WEIGHTED = ("mst", "mst_estimate", "certificate")
_BATCH = 1 << 14
_FILES = {
    "power grid": "out.opsahl-powergrid",
    "ca-GrQc": "ca-GrQc.txt",
    "facebook": "facebook_combined.txt",
    "CollegeMsg": "CollegeMsg.txt",
}


class Named(NamedTuple):
    title: str
    graph: Instance


def real_graphs() -> Iterator[Named]:
    """As their files list them, repeats included."""
    read = {
        title: np.loadtxt(cases.DATA / name, np.int64, comments=("#", "%"), usecols=(0, 1))
        for title, name in _FILES.items()
    }
    read["Rome"] = np.loadtxt(cases.DATA / "rome99.gr", int, comments=("c", "p"), usecols=(1, 2, 3))
    for title, rows in read.items():
        ids, ends = np.unique(rows[:, :2], return_inverse=True)
        u, v = ends.reshape(-1, 2).T
        yield Named(title, Instance(len(ids), u, v, rows[:, 2] if rows.shape[1] > 2 else None))


def large_graphs(quick: bool) -> Iterator[Named]:
    rng, vertices = np.random.default_rng(1), 20_000 if quick else 1_000_000
    if cases.DATA.is_dir():
        count = 4 if quick else 400
        yield Named(f"power grid × {count}", cases.copies(next(real_graphs()).graph, count, True))
    yield Named("random tree", families.tree(rng, vertices))
    for degree in (10, 16):  # on either side of the certificate's first rebuild
        yield Named(f"random, degree {degree}", families.random(rng, vertices, degree))
    yield Named(
        "random, degree 2,000", families.random(rng, vertices // 200 + 2000, 2000 >> 5 * quick)
    )


def state_bytes(name: str, options: dict[str, Any], graph: Instance) -> tuple[int, int]:
    """The state at the end, without what is spare, and the most that it was with that."""
    engine = Engine(Settings.parse({"sketches": {name: options}, "vertices": graph.vertices}))
    batch, most = timed_batch(graph.u, graph.v, graph.w), 0
    for start in range(0, len(batch), _BATCH):
        check(name, engine.apply(batch.take(slice(start, start + _BATCH))), [])
        most = max(most, engine.nbytes)
    engine.shed()
    return engine.nbytes, most


def ratios(graph: Instance) -> tuple[int, dict[str, float]]:
    """The exact table's size, and each sketch's against it. Only a weighted one keeps weights."""
    plain, _ = state_bytes("connectivity", {"promote_at": NEVER}, graph)
    weighted, _ = state_bytes("min_cut", {"weighted": True}, graph)
    heaviest = {"mst_estimate": {"max_weight": 2 if graph.w is None else int(graph.w.max())}}
    found = {}
    for name in SKETCHES:
        exact = weighted if name == "mst" or (name in _WEIGHTED and graph.w is not None) else plain
        last, most = state_bytes(name, (_REQUIRED | heaviest).get(name, {}), graph)
        found[name] = last / exact
        if name == "certificate":
            found[REBUILDING] = most / exact
    return plain, found


def _show(title: str, graphs: Iterable[Named]) -> None:
    found = {name: ratios(graph) for name, graph in graphs}
    table = Table(title, "Sketch", *found, "Worst", "Target", "Verdict")
    table.add("the exact table", *(size(exact) for exact, _ in found.values()))
    for name in (*SKETCHES, REBUILDING):
        row = [each[name] for _, each in found.values()]
        table.add(name, *map(times, row), *at_most(max(row), TARGET))
    table.note(
        "Sizes include the ids. A sketch that keeps weights is set against a table that does. The "
        "edge tester has k = 8, and the vertex tester k = 3."
    )
    table.show()


def real(quick: bool) -> None:
    if cases.DATA.is_dir():
        _show("State against the exact table: real graphs", real_graphs())
    else:
        print("The real graphs are not in ../shared/data.\n")


def large(quick: bool) -> None:
    _show("State against the exact table: large graphs", large_graphs(quick))


if __name__ == "__main__":
    main({"real": real, "large": large})
