"""Settings of glibc's allocator and Python's collector, for the commands that own their process."""

import contextlib
import ctypes
import gc
import sys
from collections.abc import Iterator

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_heap() -> None:
    """Call before threads start.

    Left alone, each thread has a heap that keeps what a query freed, while the memory of one
    batch goes back to the system just before the next batch needs it.
    """
    with contextlib.suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 2)
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)


@contextlib.contextmanager
def lasting_objects() -> Iterator[None]:
    """Around imports. The collector would walk all that they make many times, and again at exit."""
    was_enabled, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:  # a caller that comes again keeps its garbage collectable
            gc.freeze()
        if was_enabled:
            gc.enable()
