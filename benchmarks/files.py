"""A long edge list from file to answer, against networkx's reader and against the release."""

import json
import os
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks import live_peers
from benchmarks.analyze import analyze
from benchmarks.harness import (
    CACHE,
    COLUMNS,
    REPEATS,
    Table,
    at_least,
    at_most,
    check,
    duration,
    main,
    peak_memory,
    rate,
    side_by_side,
    size,
    timed,
)

# Few vertices keep the sketch's own size fixed, so that any growth is the reader's.
ISLANDS, ISLAND = 8, 512
_PIECE = 1_000_000


def edge_list(rows: int) -> Path:
    """Random edges within each island, between seven-digit ids. Shorter files are prefixes."""
    path = CACHE / f"islands-{rows}.txt"
    if path.exists():
        return path
    CACHE.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(1)
    ids = 1_000_000 + random.choice(9_000_000, (ISLANDS, ISLAND), replace=False)
    unfinished = path.with_suffix(".partial")
    with unfinished.open("wb") as file:
        for start in range(0, rows, _PIECE):
            island, u, step = (random.integers(n, size=_PIECE) for n in (*ids.shape, ISLAND - 1))
            piece = pa.table({"u": ids[island, u], "v": ids[island, (u + 1 + step) % ISLAND]})
            options = csv.WriteOptions(include_header=False, delimiter=" ")
            csv.write_csv(piece.slice(0, rows - start), file, options)
    return unfinished.rename(path)


def ours(rows: int) -> float:
    path = edge_list(rows)
    seconds, (result,) = timed(lambda: analyze([str(path)], "components"))
    check("edgesketch", (result["count"], result["edges"]), (ISLANDS, rows))
    return seconds


def networkx(rows: int) -> float:
    path = edge_list(rows)
    seconds, graph = timed(lambda: nx.read_edgelist(path, nodetype=int, data=False))
    check("networkx", nx.number_connected_components(graph), ISLANDS)
    return seconds


def edges(quick: bool) -> None:
    tiny = 40_000
    rows, prefix = (400_000, tiny) if quick else (50_000_000, 500_000)
    for each in (tiny, rows, prefix):
        edge_list(each)
    ours(rows // 10)  # compiles whatever is needed
    long, short, theirs = [], [], []
    for _ in range(1 if quick else REPEATS):
        long.append(peak_memory(ours, [rows], [tiny]))
        short.append(peak_memory(ours, [rows // 10], [tiny]))
        theirs.append(networkx(prefix))
    idle, peak, seconds = map(statistics.median, zip(*long, strict=True))
    short_peak = statistics.median(run.peak for run in short)
    peer_rate = prefix / statistics.median(theirs)

    table = Table(f"An edge list of {rows:,} rows", *COLUMNS)
    table.add("edgesketch `analyze`, rows to an answer", rate(rows / seconds))
    table.add("networkx `read_edgelist`, rows", rate(peer_rate))
    table.add("Our rate against networkx's", *at_least(rows / seconds / peer_rate, 5))
    table.add("Peak memory over idle", f"{size(peak)} over {size(idle)}")
    table.add("Against that for a tenth of the rows", *at_most(peak / max(1, short_peak), 1.25))
    table.note(
        f"The rows join {ISLANDS * ISLAND:,} vertices. networkx reads the first {prefix:,}, and "
        "its count of components is off the clock. Flat memory is taken to mean within a quarter."
    )
    table.show()


def _plain_files(rows: int) -> dict[str, tuple[Path, int]]:
    """The same edges as people save them, each with its number of rows."""
    options = csv.ReadOptions(column_names=["source", "target"]), csv.ParseOptions(delimiter=" ")
    numbers = csv.read_csv(edge_list(rows), *options)
    texts = (pc.binary_join_element_wise("n", c.cast(pa.string()), "") for c in numbers.columns)
    named = pa.table([*texts, np.arange(rows) % 97 / 4], ["source", "target", "weight"])
    paths = {kind: CACHE / f"islands-{rows}.{kind}" for kind in ("csv", "parquet", "jsonl")}
    csv.write_csv(named, paths["csv"], csv.WriteOptions(quoting_style="none"))
    pq.write_table(numbers, paths["parquet"])
    with edge_list(rows).open("rb") as lines, paths["jsonl"].open("wb") as out:
        out.writelines(b'{"u":%b,"v":%b}\n' % tuple(line.split()) for line in lines)
    return {
        "An edge list of integers": (edge_list(rows), rows),
        "CSV with text ids and weights": (paths["csv"], rows),
        "Parquet": (paths["parquet"], rows),
        "JSON Lines": (paths["jsonl"], rows),
    }


def _edges_counted(source: Path, path: Path) -> int:
    """The whole command, in a process that imports the packages of ``source``."""
    command = [sys.executable, "-m", "processor", "analyze", path, "--query=components", "--json"]
    environment = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run(command, cwd=source, env=environment, capture_output=True, check=True)
    return int(json.loads(done.stdout)["result"]["edges"])


def release(quick: bool) -> None:
    rows = 40_000 if quick else 10_000_000
    files = _plain_files(rows) | {"A small edge list": (edge_list(1000), 1000)}
    columns = ("File", "Now", "The release", "Time", "Target", "Verdict")
    table = Table(f"`analyze` on plain files of {rows:,} rows, against the release", *columns)
    for name, (path, edges) in files.items():
        sources = {"now": live_peers.ROOT, "release": live_peers.release()}
        runs = {side: partial(_edges_counted, source, path) for side, source in sources.items()}
        for run in runs.values():
            run()  # compiles whatever is needed
        seconds = side_by_side(runs, expect=edges, quick=quick)
        ratio = seconds["now"] / seconds["release"]
        table.add(name, *map(duration, seconds.values()), *at_most(ratio, 1))
    table.note("Each time is that of the whole command, with its start.")
    table.show()


if __name__ == "__main__":
    main({"edges": edges, "release": release})
