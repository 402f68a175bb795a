"""A worker's memory budget for sketch state."""

import os
from collections.abc import Callable
from pathlib import Path

from sketches.errors import SketchError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def default_budget() -> int:
    """Two thirds of the machine's memory or the container's, leaving the rest for queries."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits) * 2 // 3


class Budget:
    def __init__(self, limit: int, used: Callable[[], int], share: Callable[[], float]) -> None:
        """``share`` is the part of each graph that this worker holds."""
        self.limit, self.used, self._share = limit, used, share

    @property
    def exceeded(self) -> bool:
        return self.used() > self.limit

    def require(self, size: int) -> None:
        needed, free = int(size * self._share()), self.limit - self.used()
        if needed > free:
            raise SketchError(
                "memory_budget",
                f"the graph needs about {needed:,} bytes here, and {max(0, free):,} of the "
                f"worker's {self.limit:,} are free; raise --memory, or drop a graph",
            )
