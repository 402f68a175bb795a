"""Spreads a kernel's work over the cores, on one shared pool of threads.

A caller works too, and takes back what the pool has not started.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

_Result = TypeVar("_Result")
_WORTH_A_THREAD = 8192


def _thread_count() -> int:
    """A power of two, so that kernels can share out rows with a mask."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 1 << (min(cores or 1, 8).bit_length() - 1)


_THREADS = _thread_count()
_pool = ThreadPoolExecutor(max(1, _THREADS - 1), "kernel")


def _renew_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(1, _THREADS - 1), "kernel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_pool)  # a child inherits no threads


def in_shares(size: int, work: Callable[[int, int], _Result]) -> list[_Result]:
    """Run ``work(share, shares)`` for each share of a job of ``size`` steps, side by side."""
    if size < _WORTH_A_THREAD:
        return [work(0, 1)]
    shares = _THREADS
    others = [_pool.submit(work, share, shares) for share in range(1, shares)]
    try:
        done = [work(0, shares)]
        for share, other in enumerate(others, 1):
            done.append(work(share, shares) if other.cancel() else other.result())
    finally:
        wait([other for other in others if not other.cancel()])
    return done


def in_slices(size: int, work: Callable[[slice], _Result]) -> list[_Result]:
    """Run ``work`` on slices that cover ``range(size)``, side by side."""
    return in_shares(size, lambda i, n: work(share_of(size, i, n)))


def share_of(size: int, share: int, shares: int) -> slice:
    """One of the equal runs that cover ``range(size)``."""
    return slice(size * share // shares, size * (share + 1) // shares)


class Backlog:
    """Runs jobs in the background while the caller prepares more, so that no thread waits.

    Jobs may run in any order, but never two of the same share at once.
    """

    def __init__(self) -> None:
        self._locks = [threading.Lock() for _ in range(_THREADS)]
        self._jobs: list[tuple[Future[None], int, Callable[[int, int], None]]] = []

    def add(self, size: int, work: Callable[[int, int], None]) -> None:
        """Have ``work(share, shares)`` run for each share of a job of ``size`` steps."""
        if size < _WORTH_A_THREAD or len(self._locks) == 1:
            self.finish()
            work(0, 1)
            return
        for share in range(len(self._locks)):
            self._jobs.append((_pool.submit(self._run, share, work), share, work))
        self.finish(leaving=2 * len(self._locks))

    def finish(self, leaving: int = 0) -> None:
        """Help until at most ``leaving`` jobs are open."""
        while len(self._jobs) > leaving:
            for at, (future, share, work) in enumerate(self._jobs):
                if future.done():
                    self._jobs.pop(at)[0].result()
                    break
                if not self._locks[share].locked() and future.cancel():
                    del self._jobs[at]
                    self._run(share, work)
                    break
            else:
                wait([self._jobs[0][0]])

    def _run(self, share: int, work: Callable[[int, int], None]) -> None:
        with self._locks[share]:
            work(share, len(self._locks))
