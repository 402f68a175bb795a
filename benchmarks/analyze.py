"""``edgesketch analyze`` from file to answer, as the other benchmarks measure it."""

import contextlib
import io
import json
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from benchmarks import streams
from benchmarks.harness import check, peak_memory, timed
from benchmarks.streams import Stream
from processor import cli


class Figures(NamedTuple):
    seconds: float
    idle: float
    peak: float
    state: float

    @classmethod
    def median(cls, runs: Sequence["Figures"]) -> "Figures":
        return cls(*map(statistics.median, zip(*runs, strict=True)))


def words(stream: Stream) -> list[str]:
    """The arguments that name a stream."""
    return [str(stream.path), "--format", "graphzeppelin"]


def analyze(arguments: Sequence[str], *queries: str) -> list[dict[str, Any]]:
    """The ``result`` of each query, from the command run in this process."""
    asked = [word for query in queries for word in ("--query", query)]
    with (
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        status = cli.main(["analyze", *arguments, *asked, "--json"])
    if status:
        raise RuntimeError(f"analyze failed: {errors.getvalue()}{output.getvalue()}")
    return [json.loads(line)["result"] for line in output.getvalue().splitlines()]


def count(arguments: Sequence[str]) -> int:
    return int(analyze(arguments, "components")[0]["count"])


def warm_up() -> None:
    """Load the kernels of both the exact table and the sketch rows."""
    tiny = words(streams.sparse(2048))
    count(tiny)
    count([*tiny, "--sketch", "connectivity:promote_at=8"])


def measure(stream: Stream) -> Figures:
    """One checked run in a new process, after a warm-up there."""
    idle, peak, (seconds, (components, status)) = peak_memory(_run, [stream], [None])
    check("edgesketch", (components["count"], status["edges"]), (stream.components, stream.edges))
    return Figures(seconds, idle, peak, status["state_bytes"])


def _run(stream: Stream | None) -> Any:
    if stream is None:
        return warm_up()
    return timed(lambda: analyze(words(stream), "components", "status"))
