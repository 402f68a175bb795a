"""One pool of threads for the kernels."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

_Result = TypeVar("_Result")
_WORTH_A_THREAD = 8192


def _thread_count() -> int:
    """A power of two, so that kernels can share out rows with a mask."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 1 << (min(cores or 1, 8).bit_length() - 1)


_THREADS = _thread_count()
_pool = ThreadPoolExecutor(_THREADS, "kernel")


def _renew_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_THREADS, "kernel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_pool)  # a child inherits no threads


def in_shares(size: int, work: Callable[[int, int], _Result]) -> list[_Result]:
    """Run ``work(share, shares)`` for each share of a job of ``size`` steps, side by side."""
    shares = _THREADS if size >= _WORTH_A_THREAD else 1
    others = [_pool.submit(work, share, shares) for share in range(1, shares)]
    try:
        first = work(0, shares)
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


def in_slices(size: int, work: Callable[[slice], _Result]) -> list[_Result]:
    """Run ``work`` on slices that cover ``range(size)``, side by side."""
    return in_shares(size, lambda i, n: work(slice(size * i // n, size * (i + 1) // n)))
