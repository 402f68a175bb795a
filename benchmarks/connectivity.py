"""The connectivity sketch from file to answer: rate, memory, scaling and start-up."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks import analyze, streams, zeppelin
from benchmarks.analyze import Figures
from benchmarks.harness import (
    COLUMNS,
    REPEATS,
    Table,
    at_least,
    at_most,
    duration,
    main,
    rate,
    side_by_side,
    size,
    timed,
)
from benchmarks.live_peers import ROOT, release
from benchmarks.streams import Stream
from sketches import Graph

_COMMAND = str(Path(sys.executable).with_name("edgesketch"))


def dense(vertices: int, updates: int, quick: bool) -> None:
    shrink = 16 if quick else 1
    stream = streams.dense(vertices // shrink, updates // shrink**2)
    table, ours, _ = _race(stream, 4, quick)
    theirs = zeppelin.sketch_bytes(stream.vertices)
    table.add("State per vertex", *at_most(ours.state / stream.vertices, 8000, size))
    table.add("GraphZeppelin's sketch bytes per vertex", size(theirs))
    table.add("Ours against those", *at_most(ours.state / stream.vertices / theirs, 0.6))
    table.show()


def sparse(make: Callable[[int], Stream], vertices: int, quick: bool) -> None:
    stream = make(vertices // 128 if quick else vertices)
    table, ours, peer = _race(stream, 10, quick)
    if peer:
        table.add("GraphZeppelin's memory against ours", *at_least(peer.peak / ours.peak, 30))
    budget = 32 * stream.edges + 48 * stream.vertices
    table.add("State", *at_most(ours.state, budget, size))
    table.add("Peak memory over idle", *at_most(ours.peak, budget, size))
    table.note(f"The budget is 32 bytes for each of {stream.edges:,} edges, and 48 per vertex.")
    table.show()


def _race(
    stream: Stream, target: float, quick: bool
) -> tuple[Table, Figures, zeppelin.Zeppelin | None]:
    """Both tools in turn, and the rows that every stream's table starts with."""
    table = Table(f"File to answer: {stream}", *COLUMNS)
    excuse = zeppelin.excuse(stream)
    peer = None if excuse else zeppelin.Zeppelin(stream)
    analyze.count(analyze.words(stream))  # compiles whatever this stream needs
    runs, peer_seconds = [], []
    for _ in range(1 if quick else REPEATS):
        runs.append(analyze.measure(stream))
        peer_seconds += [peer.seconds()] if peer else []
    ours = Figures.median(runs)
    table.add("edgesketch, updates", rate(stream.updates / ours.seconds))
    table.add("edgesketch, peak memory over idle", f"{size(ours.peak)} over {size(ours.idle)}")
    if peer:
        theirs = statistics.median(peer_seconds)
        table.add("GraphZeppelin, updates", rate(stream.updates / theirs))
        table.add(
            "GraphZeppelin, peak memory over idle", f"{size(peer.peak)} over {size(peer.idle)}"
        )
        table.add("Our rate against GraphZeppelin's", *at_least(theirs / ours.seconds, target))
        excuse = "GraphZeppelin was fastest with {} workers and {} readers.".format(*peer.threads)
    table.note(str(excuse))
    return table, ours, peer


def order(quick: bool) -> None:
    rng, side = np.random.default_rng(1), 400 if quick else 4000
    pairs = rng.random((2 * side, 2 * side), np.float32) < 0.3
    left, right = np.nonzero(rng.random((2 * side, side), np.float32) < 0.3)
    shapes = {
        "uniform": np.array(np.nonzero(np.triu(pairs, 1))),
        "bipartite": np.array([left, right + 2 * side]),
    }

    def count(edges: np.ndarray) -> int:
        graph = Graph()
        graph.insert(*edges)
        return graph.query("components").result["count"]

    heads = ("Graph", "Sorted", "Shuffled", "Ratio", "Target", "Verdict")
    table = Table("Dense inserts from memory, sorted by vertex and shuffled", *heads)
    for name, edges in shapes.items():
        orders = {"sorted": edges.copy(), "shuffled": rng.permutation(edges, axis=1).copy()}
        runs = {side: partial(count, each) for side, each in orders.items()}
        count(edges)
        listed, shuffled = side_by_side(runs, expect=1, quick=quick).values()
        rates = (rate(edges.shape[1] / took) for took in (listed, shuffled))
        table.add(f"{name}, {edges.shape[1]:,} edges", *rates, *at_least(shuffled / listed, 0.8))
    table.show()


def strings(quick: bool) -> None:
    stream = streams.sparse(1024 if quick else 131_072)
    u, v, delete = stream.columns()
    op = pa.array(["insert", "delete"]).take(delete.view(np.int8))
    # Both kinds are scattered, so that neither gains from being a ready-made index.
    numbers = np.random.default_rng(1).choice(1 << 40, stream.vertices, replace=False)
    kinds = {"Integer": pa.array(numbers), "String": pa.array([f"user-{n:x}" for n in numbers])}
    with tempfile.TemporaryDirectory() as scratch:
        runs = {}
        for kind, ids in kinds.items():
            path = f"{scratch}/{kind}.csv"
            columns = pa.table({"source": ids.take(u), "target": ids.take(v), "op": op})
            csv.write_csv(columns, path, csv.WriteOptions(quoting_style="none"))
            runs[kind] = partial(analyze.count, [path, "--vertices", str(stream.vertices)])
            runs[kind]()
        seconds = side_by_side(runs, expect=stream.components, quick=quick)
    table = Table(f"String ids, CSV to answer: {stream}", *COLUMNS)
    for kind, took in seconds.items():
        table.add(f"{kind} ids", rate(stream.updates / took))
    table.add("Strings against integers", *at_least(seconds["Integer"] / seconds["String"], 0.5))
    table.note("The integers have up to 13 digits. The strings are like `user-3fa85f6457`.")
    table.show()


def scaling(quick: bool) -> None:
    vertices = 1000 if quick else 100_000
    sizes = {
        "The base": streams.sparse(vertices),
        "Ten times the stream": streams.sparse(vertices, 100 * vertices),
        "Ten times the stream and the vertices": streams.sparse(10 * vertices),
    }
    analyze.warm_up()
    rounds = [list(map(analyze.measure, sizes.values())) for _ in range(1 if quick else REPEATS)]
    base, *larger = map(Figures.median, zip(*rounds, strict=True))
    table = Table(f"Scaling from: {sizes['The base']}", *COLUMNS)
    table.add("The base", f"{duration(base.seconds)}, {size(base.peak)} over {size(base.idle)}")
    for name, figures in zip(list(sizes)[1:], larger, strict=True):
        table.add(f"{name}: time", *at_most(figures.seconds / base.seconds, 10))
        table.add(f"{name}: peak memory", *at_most(figures.peak / max(1, base.peak), 10))
    table.note("Each has ten times the edges, so the target is linear growth, with no allowance.")
    table.show()


def start(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        runs = {
            "`analyze` on three edges": partial(_execute, _tiny_analysis(scratch)),
            "Importing numba and scipy": partial(
                _execute, [sys.executable, "-c", "import numba, scipy"]
            ),
            "`analyze --help`": partial(_execute, [_COMMAND, "analyze", "--help"]),
        }
        next(iter(runs.values()))()
        seconds = side_by_side(runs, quick=quick)
    table = Table("Start-up, kernels cached", *COLUMNS)
    for name, took in seconds.items():
        table.add(name, duration(took))
    ours, imports, _ = seconds.values()
    table.add("`analyze` against the imports", *at_most(ours / imports, 2))
    traces = [
        _execute([_COMMAND, *words, "--help"], PYTHONPROFILEIMPORTTIME="1")
        for words in ([], ["analyze"], ["worker"])
    ]
    imported = {line.rpartition("|")[2].strip() for line in "".join(traces).splitlines()}
    heavy = len(imported & {"numba", "scipy"})
    table.add("Of numba and scipy, imported by `--help`", *at_most(heavy, 0, str))
    table.show()


def compiling(quick: bool) -> None:
    table = Table("First start, with no kernels cached (one run)", "Work", "Time")
    with tempfile.TemporaryDirectory() as scratch:
        command = _tiny_analysis(scratch)
        steps = {"`analyze` on three edges": command}
        if not quick:
            sketched = [*command, "--sketch", "connectivity:promote_at=0"]
            steps["Then the same with every vertex sketched"] = sketched
        for name, words in steps.items():
            took, _ = timed(partial(_execute, words, NUMBA_CACHE_DIR=f"{scratch}/kernels"))
            table.add(name, duration(took))
    table.show()


def demo(quick: bool) -> None:
    def run(source: Path) -> None:
        with tempfile.TemporaryDirectory() as empty:
            command = [sys.executable, "-P", "-m", "processor", "demo"]
            _execute(command, NUMBA_CACHE_DIR=empty, PYTHONPATH=str(source))

    runs = {"Now": partial(run, ROOT), "The release": partial(run, release())}
    seconds = side_by_side(runs, quick=quick, repeats=3)
    table = Table("`edgesketch demo`, with no kernels cached", *COLUMNS)
    for name, took in seconds.items():
        table.add(name, duration(took))
    table.add("Against the release", *at_most(seconds["Now"] / seconds["The release"], 0.5))
    table.show()


def _tiny_analysis(folder: str) -> list[str]:
    path = Path(folder, "tiny.txt")
    path.write_text("1 2\n2 3\n4 5\n")
    return [_COMMAND, "analyze", str(path), "--query", "components"]


def _execute(command: list[str], **variables: str) -> str:
    """Run a command, and return its standard error."""
    environment = os.environ | variables
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, text=True
    ).stderr


if __name__ == "__main__":
    main(
        {
            "dense": partial(dense, 8192, 12_000_000),
            "dense-32k": partial(dense, 32_768, 40_000_000),
            **{name: partial(sparse, *shape) for name, shape in streams.SPARSE.items()},
            "order": order,
            "strings": strings,
            "scaling": scaling,
            "start": start,
            "compile": compiling,
            "demo": demo,
        }
    )
