"""How kernels are compiled and cached. Everything that touches Numba's internals is here."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that is called from Python: cached on disk, without the GIL."""
    return _cached(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that cannot allocate, and so never counts references inside its loops."""
    return _cached(function, _nrt=False)


def _cached(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(cache=True, **options, **_COMMON)(function)
    # Numba checks only the kernel's own file, and would run stale copies of inlined helpers.
    dispatcher._cache._cache_file._source_stamp = _stamp(function.__module__)
    dispatcher._cache.load_overload = functools.partial(_load, dispatcher._cache)
    return cast(_Function, dispatcher)


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """Load cached code without first setting up the whole compiler, which takes half a second."""
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


def inline(function: _Function) -> _Function:
    """Compile a helper that only kernels call. It cannot allocate, and counts no references."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return cast(_Function, numba.njit(**options, **_COMMON)(function))


@functools.cache
def _stamp(module_name: str) -> str:
    """A digest of a module's source and that of the compiled helpers that it imports."""
    module = sys.modules[module_name]
    sources = {
        getattr(value, "py_func", getattr(value, "_defn", None)) for value in vars(module).values()
    }
    imported = sorted({f.__module__ for f in sources if f is not None} - {module_name})
    text = Path(str(module.__file__)).read_bytes() + "".join(map(_stamp, imported)).encode()
    return hashlib.blake2b(text, digest_size=16).hexdigest()


def on_compile(notify: Callable[[], None]) -> None:
    """Call ``notify`` once, when a kernel is first missing from the cache."""
    pending = [notify]

    def on_start(_self: object, _event: object) -> None:
        while pending:
            pending.pop()()

    hooks = {"on_start": on_start, "on_end": lambda _self, _event: None}
    event.register("numba:compile", type("Notifier", (event.Listener,), hooks)())
