"""GraphZeppelin, through the ``process_stream`` program that GRAPHZEPPELIN names."""

import math
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import streams
from benchmarks.harness import check
from benchmarks.streams import Stream

_BUCKET_BYTES = 12
_LONG_STREAM = 20_000_000


class Run(NamedTuple):
    seconds: float
    peak: int


def sketch_bytes(vertices: int) -> int:
    """One vertex's buckets in its default build, by the sizing rules of its ``Sketch`` class."""
    columns = max(18, math.ceil(math.log2(vertices) / (1 - math.log2(1.2))))
    depth = math.ceil(math.log2(vertices * (vertices - 1) // 2)) + 1
    return (columns * depth + 1) * _BUCKET_BYTES


def excuse(stream: Stream) -> str | None:
    """Why it cannot be run on this stream, if it cannot."""
    if not os.environ.get("GRAPHZEPPELIN"):
        return "GraphZeppelin was not run: set GRAPHZEPPELIN to its process_stream program."
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    sketches = sketch_bytes(stream.vertices) * stream.vertices
    if 2.5 * sketches > memory:  # its buffers take about as much again as its sketches
        return (
            f"GraphZeppelin was not run: its sketches alone take {sketches / 1e9:.1f} GB, "
            "and with its buffers it does not fit in memory."
        )
    return None


class Zeppelin:
    """Tries its thread settings once on a stream, and keeps the best for time and for memory."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        cores = os.cpu_count() or 1
        candidates = {(cores, 1), (cores, cores)}
        if stream.updates < _LONG_STREAM:
            candidates.add((1, 1))
        trials = {threads: _run(stream, *threads) for threads in sorted(candidates)}
        self.threads = min(trials, key=lambda threads: trials[threads].seconds)
        self._unused = [trials[self.threads]]
        leanest = min(trials, key=lambda threads: trials[threads].peak)
        self.idle = _run(streams.sparse(256), *leanest).peak
        self.peak = max(1, trials[leanest].peak - self.idle)

    def seconds(self) -> float:
        """One more run. The first is the winning trial, which can only favour it."""
        return (self._unused.pop() if self._unused else _run(self._stream, *self.threads)).seconds


def _run(stream: Stream, workers: int, readers: int) -> Run:
    program = Path(os.environ["GRAPHZEPPELIN"]).resolve()
    # Through a shell that forks: a direct child would inherit our peak resident size as its own.
    command = ["sh", "-c", '"$@"; exit $?', "sh", program, stream.path, 1, workers, readers]
    with tempfile.TemporaryDirectory() as scratch:
        output = subprocess.check_output(list(map(str, command)), cwd=scratch, text=True)

    def figure(label: str) -> float:
        return float(re.findall(rf"{re.escape(label)}:\s+(\S+)", output)[-1])

    check("GraphZeppelin", figure("Connected Components"), stream.components)
    # Its insertion time includes the final flush, and leaves out allocating the sketches.
    seconds = figure("Total insertion time(sec)") + figure("Boruvka's Algorithm(sec)")
    return Run(seconds, int(figure("Maximum Memory Usage(MiB)") * 2**20))
