"""The live forest, against the `dndtree` crate and against the release that recounts."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from benchmarks import live_peers as peers
from benchmarks import shrinking, streams
from benchmarks.harness import (
    COLUMNS,
    REPEATS,
    Table,
    at_least,
    at_most,
    check,
    duration,
    main,
    number,
    rate,
    size,
)
from benchmarks.live_shapes import COMMON, RUINOUS, workload

_BATCHES, _RELEASE_BATCHES, _RUNS = 201, 41, 3
_NO_CARGO = "There is no cargo here, so `dndtree` was left out."
Figures = dict[str, Any]


def _in_turns(runs: dict[str, Callable[[], Figures]], repeats: int) -> dict[str, Figures]:
    """Each run's figures: the median of those that are numbers, and the last of the others."""
    rounds = [{name: run() for name, run in runs.items()} for _ in range(repeats)]
    return {
        name: {
            key: median(each[name][key] for each in rounds) if type(last) in (int, float) else last
            for key, last in rounds[-1][name].items()
        }
        for name in runs
    }


def _both(name: str, repeats: int, *arguments: Any) -> tuple[Figures, Figures]:
    """Our figures and the release's, for one function of ``live_runs``."""
    sources = {"ours": peers.ROOT, "release": peers.release()}
    runs = {key: functools.partial(peers.run, at, name, *arguments) for key, at in sources.items()}
    found = _in_turns(runs, repeats)
    return found["ours"], found["release"]


@functools.cache
def _race(shape: str, vertices: int, quick: bool, alone: bool = False) -> dict[str, Figures]:
    """Every tool's figures on one shape. All must give the same answers."""
    work = workload(shape, vertices, _BATCHES)
    with tempfile.TemporaryDirectory() as folder:
        work.write(Path(folder))
        runs = {"ours": lambda: peers.run(peers.ROOT, "batches", folder, vertices, _BATCHES)}
        if not alone and shape in COMMON and (program := peers.dndtree()):
            runs["dndtree"] = lambda: peers.run_driver(program, folder, vertices)
        found = _in_turns(runs, 1 if quick else _RUNS)
        if not alone:
            arguments = ("batches", folder, vertices, _RELEASE_BATCHES)
            found["release"] = peers.run(peers.release(), *arguments)
    check("edgesketch", found["ours"]["components"], work.components)
    for name, figures in found.items():
        check(name, figures["answers"], found["ours"]["answers"][: len(figures["answers"])])
    found["ours"]["updates"] = len(work.delete) // _BATCHES
    return found


def _races(shapes: tuple[str, ...], quick: bool) -> dict[str, dict[str, Figures]]:
    return {shape: _race(shape, 40_000 if quick else 1_000_000, quick) for shape in shapes}


def _micro(seconds: float) -> str:
    return f"{number(seconds * 1e6)} µs"


def batches(quick: bool) -> None:
    title = "Batches of 1,000 updates, each followed by `connected`: time for an update"
    table = Table(title, "Shape", "edgesketch", "`dndtree`", "Release")
    races = _races(COMMON + RUINOUS, quick)
    for shape, race in races.items():
        took = [race.get(name, {}).get("batch") for name in ("ours", "dndtree", "release")]
        table.add(shape, *(_micro(t / race["ours"]["updates"]) if t else "" for t in took))
    table.note(f"Medians of {_RUNS} runs. The release ran once, on {_RELEASE_BATCHES} batches.")
    table.show()
    table = Table("The same, against the targets", *COLUMNS)
    if peers.dndtree():
        ratios = [races[s]["dndtree"]["batch"] / races[s]["ours"]["batch"] for s in COMMON]
        table.add("Rate against `dndtree`, geometric mean", *at_least(geometric_mean(ratios), 1))
        table.add("On the worst of the five shapes", *at_least(min(ratios), 0.5))
    else:
        table.note(_NO_CARGO)
    worst = max(race["ours"]["batch"] / race["release"]["batch"] for race in races.values())
    table.add("Time against the release, on the worst of all shapes", *at_most(worst, 2))
    table.show()


def _against_dndtree(
    title: str, field: str, show: Callable[[float], str], quick: bool
) -> tuple[Table, list[float]]:
    """A row for each common shape, and our figure over the crate's for each."""
    table, ratios = Table(title, "Shape", "edgesketch", "`dndtree`", *COLUMNS[1:]), []
    for shape, race in _races(COMMON, quick).items():
        ours, theirs = race["ours"][field], race.get("dndtree", {}).get(field)
        ratios += [ours / theirs] if theirs else []
        table.add(shape, show(ours), show(theirs) if theirs else "")
    if not ratios:
        table.note(_NO_CARGO)
    return table, ratios


def loading(quick: bool) -> None:
    table, ratios = _against_dndtree("Loading, to the first live answer", "load", duration, quick)
    if ratios:
        table.add("Our rate, geometric mean", "", "", *at_least(1 / geometric_mean(ratios), 3))
    table.note("Ours includes one recount, and then the build. `dndtree` inserts edge by edge.")
    table.show()


def memory(quick: bool) -> None:
    table, ratios = _against_dndtree("Resident memory while live", "memory", size, quick)
    if ratios:
        table.add("Ours over theirs, at worst", "", "", *at_most(max(ratios), 1.3))
    table.show()


def scaling(quick: bool) -> None:
    base, table = 40_000 if quick else 1_000_000, Table("Ten times the vertices", *COLUMNS)
    for shape in ("uniform", "clusters"):
        small, large = (_race(shape, n, quick, True)["ours"]["batch"] for n in (base, 10 * base))
        table.add(f"{shape}: a batch", f"{duration(small)}, then {duration(large)}")
        table.add(f"{shape}: the ratio", *at_most(large / small, 3))
    table.show()


def dense(quick: bool) -> None:
    stream = streams.dense(2048, 600_000) if quick else streams.dense(32_768, 40_000_000)
    ours, theirs = _both("forest_deletes", 1, stream, 10 if quick else 200)
    check("edgesketch", (ours["connected"], theirs["connected"]), (True, True))
    table = Table(f"Delete a forest edge, then `connected`: {stream}", *COLUMNS)
    table.add("edgesketch", _micro(ours["seconds"]))
    table.add("The release", _micro(theirs["seconds"]))
    table.add("Our time against it", *at_most(ours["seconds"] / theirs["seconds"], 0.1))
    table.show()


def single(quick: bool) -> None:
    arguments = (10_000, 200) if quick else (1_000_000, 5000)
    ours, theirs = _both("single_calls", 1 if quick else _RUNS, *arguments)
    check("edgesketch", ours["edges"], theirs["edges"])
    table = Table("Single calls from Python", "Call", "edgesketch", "Release", *COLUMNS[1:])
    names = {"insert": "`insert`", "connected": "`connected`", "both": "Both, in turn"}
    for key, name in names.items():
        ratio = at_most(ours[key] / theirs[key], 0.2)
        table.add(name, _micro(ours[key]), _micro(theirs[key]), *ratio)
    table.show()


def ingest(quick: bool) -> None:
    table = Table("Ingest with no queries", "Stream", "edgesketch", "Release", *COLUMNS[1:])
    small = streams.dense(1024, 300_000)
    if quick:
        chosen = [streams.sparse(10_000), small]
    else:
        chosen = [streams.sparse(10**6), streams.dense(8192, 12_000_000)]
        chosen.append(streams.dense(32_768, 40_000_000))
    for stream in chosen:
        ours, theirs = _both("ingest", 1 if quick else REPEATS, small, stream)
        check("edgesketch", (ours["components"], theirs["components"]), (stream.components,) * 2)
        rates = [stream.updates / figures["seconds"] for figures in (ours, theirs)]
        table.add(f"{stream}: rate", *map(rate, rates), *at_least(rates[0] / rates[1], 0.95))
        peaks = [max(1, figures["peak"]) for figures in (ours, theirs)]
        table.add("Its peak memory", *map(size, peaks), *at_most(peaks[0] / peaks[1], 1.05))
    table.show()


def shrunk(quick: bool) -> None:
    title = "State of a graph that was dense and is sparse"
    table = Table(title, "History", "State", "A fresh copy", *COLUMNS[1:])
    for name, history in shrinking.HISTORIES.items():
        held, fresh = shrinking.state_bytes(history(10 if quick else 1))
        table.add(name, size(held), size(fresh), *at_most(held / fresh, 3))
    table.show()


if __name__ == "__main__":
    parts = (batches, loading, memory, scaling, dense, single, ingest, shrunk)
    main({part.__name__: part for part in parts})
