"""A worker's memory: the budget for sketch state, and what queries may take beside it."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol
from weakref import WeakSet

from sketches.errors import SketchError

OVERDRAFT = 32 << 20
"""How far the updates in hand may take the state past its budget, before intake pauses."""

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_LEAST_MARGIN = 256 << 20
_LEAST_FOR_QUERIES = 64 << 20


def default_budget() -> int:
    """Two thirds of the machine's memory or the container's, leaving the rest for queries."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits) * 2 // 3


class Cache(Protocol):
    """Something that keeps ``spare_bytes`` of the state only to make queries quicker."""

    spare_bytes: int

    def shed(self) -> None:
        """Free them soon."""


class Budget:
    """State may take ``limit`` bytes. State and queries together may take half as much again."""

    def __init__(self, limit: int, used: Callable[[], int], share: Callable[[], float]) -> None:
        """``share`` is the part of each graph that this worker holds."""
        self.limit, self._graphs, self._share = limit, used, share
        self.combined = 0  # what the combiner keeps
        self.caches: WeakSet[Cache] = WeakSet()
        self.promised = 0  # the most that updates already queued can add
        self._loans: list[int] = []
        self._free = limit

    def used(self) -> int:
        return self._graphs() + self.combined

    def shed(self) -> int:
        """Empty the caches, and return what they hold until that is done."""
        spare = [(cache, cache.spare_bytes) for cache in self.caches if cache.spare_bytes]
        for cache, _ in spare:
            cache.shed()
        return sum(size for _, size in spare)

    def free(self) -> int:
        """Negative once the budget is spent. It adds up all graphs, so it is read once a frame."""
        self._free = self.limit - self.used()
        return self._free

    def for_queries(self) -> int:
        return max(
            _LEAST_FOR_QUERIES, self.limit + max(self.limit // 2, _LEAST_MARGIN) - self.used()
        )

    def require(self, size: int) -> None:
        needed, free = int(size * self._share()), self.free()
        if needed > free and needed > (free := free + self.shed()):
            raise SketchError(
                "memory_budget",
                f"the graph needs about {needed:,} bytes here, and {max(0, free):,} of the "
                f"worker's {self.limit:,} are free; raise --memory, or drop a graph",
            )

    @contextlib.contextmanager
    def lend(self, overdraft: int = OVERDRAFT) -> Iterator[int]:
        """Room for one graph's optional growth: half of what no other graph has borrowed."""
        loan = max(0, self._free + overdraft - sum(self._loans)) // 2
        self._loans.append(loan)
        try:
            yield loan
        finally:
            self._loans.remove(loan)


def too_large(what: str, needed: int, most: int) -> SketchError:
    return SketchError(
        "memory_budget",
        f"{what} needs about {needed:,} bytes, and the worker has {most:,} for queries; "
        "raise --memory, or drop a graph",
    )
