"""Timing, peak memory and tables, shared by every benchmark. Memory figures need Linux.

A module ends with ``main({"dense": dense, ...})``, where each part takes ``quick``::

    def dense(quick):
        seconds = side_by_side({"ours": ours, "peer": peer}, expect=7, quick=quick)
        table = Table("Dense stream", *COLUMNS)
        table.add("rate", *at_least(seconds["peer"] / seconds["ours"], 4))
        table.show()
"""

import argparse
import contextlib
import ctypes
import gc
import multiprocessing
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

REPEATS = 5
COLUMNS = ("Measure", "Figure", "Target", "Verdict")
CACHE = Path(__file__).resolve().parents[1] / ".cache" / "benchmarks"
_UNCHECKED = object()


class WrongAnswer(Exception):
    """A figure is worth nothing if the answer behind it is wrong."""


class Timed(NamedTuple):
    """Returned by a run that keeps its own clock, to leave its set-up out."""

    seconds: float
    answer: Any = None


class Memory(NamedTuple):
    """Resident bytes of a process when idle, and how far above that they peaked."""

    idle: int
    peak: int
    answer: Any = None


def check(name: str, answer: object, expected: object) -> None:
    if answer != expected:
        raise WrongAnswer(f"{name} answered {answer!r:.200}, and the truth is {expected!r:.200}")


def timed(run: Callable[[], Any]) -> Timed:
    """One run's time and answer."""
    gc.collect()
    start = time.perf_counter()
    answer = run()
    return answer if isinstance(answer, Timed) else Timed(time.perf_counter() - start, answer)


def side_by_side(
    runs: Mapping[str, Callable[[], Any]],
    *,
    expect: object = _UNCHECKED,
    quick: bool = False,
    repeats: int = REPEATS,
) -> dict[str, float]:
    """The median seconds of each run. They take turns, so that drift touches all alike.

    Every answer must equal ``expect``, if it is given. Warm the kernels up first.
    """
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(1 if quick else repeats):
        for name, run in runs.items():
            took, answer = timed(run)
            if expect is not _UNCHECKED:
                check(name, answer, expect)
            seconds[name].append(took)
    return {name: statistics.median(each) for name, each in seconds.items()}


def resident(field: str = "VmRSS", pid: int | str = "self") -> int:
    """A process's resident bytes now, or with ``VmHWM`` at their peak."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) << 10 for line in lines if line.startswith(f"{field}:"))


def reset_peak(pid: int | str = "self") -> None:
    """Make the kernel forget a process's peak resident size."""
    Path(f"/proc/{pid}/clear_refs").write_text("5")


def peak_memory(run: Callable[..., Any], arguments: Sequence[Any], tiny: Sequence[Any]) -> Memory:
    """The peak of ``run(*arguments)`` in a new process, which is idle after ``run(*tiny)``.

    ``run`` must be a module's own function, and its arguments and answer must pickle.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, run, arguments, tiny).result()


def _measure(run: Callable[..., Any], arguments: Sequence[Any], tiny: Sequence[Any]) -> Memory:
    run(*tiny)
    gc.collect()
    with contextlib.suppress(AttributeError):  # freed pages kept by glibc would hide growth
        ctypes.CDLL(None).malloc_trim(0)
    reset_peak()
    idle = resident()
    answer = run(*arguments)
    return Memory(idle, max(0, resident("VmHWM") - idle), answer)


def number(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def rate(per_second: float) -> str:
    return f"{number(per_second / 1e6)}M/s" if per_second >= 1e6 else f"{number(per_second)}/s"


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 1 else f"{number(seconds * 1e3)} ms"


def size(count: float) -> str:
    """Bytes, in decimal units."""
    for unit, scale in [("GB", 1e9), ("MB", 1e6), ("KB", 1e3)]:
        if count >= scale:
            return f"{number(count / scale)} {unit}"
    return f"{number(count)} B"


def times(ratio: float) -> str:
    return f"{number(ratio)}×"


def at_least(value: float, target: float, show: Callable[[float], str] = times) -> list[str]:
    """Three cells: the figure, its target, and met or missed."""
    return [show(value), f"≥ {show(target)}", "met" if value >= target else "**missed**"]


def at_most(value: float, target: float, show: Callable[[float], str] = times) -> list[str]:
    """Three cells: the figure, its target, and met or missed."""
    return [show(value), f"≤ {show(target)}", "met" if value <= target else "**missed**"]


class Table:
    """A Markdown table. A short row is filled with empty cells."""

    def __init__(self, title: str, *columns: str) -> None:
        self._title = title
        self._rows = [list(columns), ["---"] * len(columns)]
        self._notes: list[str] = []

    def add(self, *cells: object) -> None:
        texts = [number(cell) if isinstance(cell, int | float) else str(cell) for cell in cells]
        self._rows.append(texts + [""] * (len(self._rows[0]) - len(texts)))

    def note(self, text: str) -> None:
        """A remark to print under the table."""
        if text not in self._notes:
            self._notes.append(text)

    def show(self) -> None:
        lines = "\n".join(f"| {' | '.join(row)} |" for row in self._rows)
        print(f"### {self._title}", lines, *self._notes, sep="\n\n", end="\n\n", flush=True)


def main(parts: Mapping[str, Callable[[bool], None]]) -> None:
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="tiny inputs: the figures are noise")
    args = parser.parse_args()
    for name in set(args.parts) - set(parts):
        parser.error(f"no part {name!r}; there are: {', '.join(parts)}")
    for name in args.parts or parts:
        parts[name](args.quick)
