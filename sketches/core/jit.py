"""How kernels are compiled and cached. Everything that touches Numba's internals is here."""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from sketches.core.kernel_folders import folders, writable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that is called from Python: cached on disk, without the GIL."""
    return _cached(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that cannot allocate, and so never counts references inside its loops."""
    return _cached(function, _nrt=False)


def _cached(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(**options, **_COMMON)(function)
    dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """Numba's own locators refuse a folder that they cannot write. ``_Files`` does the choosing."""

    def ensure_cache_path(self) -> None:
        pass


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [_Locator]})

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(function, self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without first setting up the whole compiler, which takes half a second."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _Files:
    """One kernel's code: saved in the first writable folder, and read there or in any before it."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self._source, self._name = Path(function.__code__.co_filename).absolute(), name
        # Numba checks only the kernel's own file, and would run stale copies of inlined helpers.
        self._stamp = _stamp(function.__module__)

    def load(self, key: Any) -> Any:
        for folder, file in self._files():
            with contextlib.suppress(OSError):
                if (code := file.load(key)) is not None:
                    return code
            if writable(folder):
                break
        return None

    def save(self, key: Any, code: Any) -> None:
        with contextlib.suppress(OSError):  # the disk may be full
            for folder, file in self._files():
                if writable(folder):
                    file.save(key, code)
                    return
        _say_uncached()

    def _files(self) -> Iterator[tuple[Path, Any]]:
        user_wide = AppDirs(appname="numba", appauthor=False).user_cache_dir
        subfolder = _Locator.get_suitable_cache_subpath(str(self._source))
        for folder in folders(self._source.parent, numba.config.CACHE_DIR, user_wide, subfolder):
            yield folder, caching.IndexDataCacheFile(str(folder), self._name, self._stamp)


@functools.cache
def _say_uncached() -> None:
    logging.getLogger("edgesketch.kernels").warning(
        "compiled kernels cannot be saved, so each run compiles them again; "
        "name a writable folder in NUMBA_CACHE_DIR"
    )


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
