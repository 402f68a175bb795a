"""A long edge list from file to answer, against networkx's reader."""

import statistics
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.analyze import analyze
from benchmarks.harness import (
    CACHE,
    COLUMNS,
    REPEATS,
    Table,
    at_least,
    at_most,
    check,
    main,
    peak_memory,
    rate,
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
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        for start in range(0, rows, _PIECE):
            island, u, step = (random.integers(n, size=_PIECE) for n in (*ids.shape, ISLAND - 1))
            piece = pa.table({"u": ids[island, u], "v": ids[island, (u + 1 + step) % ISLAND]})
            options = csv.WriteOptions(include_header=False, delimiter=" ")
            csv.write_csv(piece.slice(0, rows - start), file, options)
    return partial.rename(path)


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


if __name__ == "__main__":
    main({"edges": edges})
