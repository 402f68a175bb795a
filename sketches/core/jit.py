"""How kernels are compiled and cached. Everything that touches Numba's internals is here."""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, serialize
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
    """One kernel's code: saved in the first writable folder, and read there or in any before it.

    A file's name says which source and signature it holds. Numba's own index and numbered files
    are written one after the other, so a second process could run code that was made for another.
    """

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self._source = Path(function.__code__.co_filename).absolute()
        self._name = f"{function.__module__}.{function.__qualname__}.{name.rpartition('.')[2]}"
        # Numba checks only the kernel's own file, and would run stale copies of inlined helpers.
        self._stamp = _digest(f"{numba.__version__} {_stamp(function.__module__)}".encode())

    def load(self, key: Any) -> Any:
        for folder in self._folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                saved_key, code = pickle.loads((folder / self._file(key)).read_bytes())
                if saved_key == key:
                    return code
            if writable(folder):
                break
        return None

    def save(self, key: Any, code: Any) -> None:
        with contextlib.suppress(OSError):  # the disk may be full
            for folder in filter(writable, self._folders()):
                for file in folder.glob(f"{self._name}.*"):
                    if self._stamp not in file.name:
                        file.unlink(missing_ok=True)
                unfinished = folder / f"{self._file(key)}.{uuid.uuid4().hex}"
                try:
                    unfinished.write_bytes(serialize.dumps((key, code)))
                    os.replace(unfinished, folder / self._file(key))
                finally:
                    unfinished.unlink(missing_ok=True)
                return
        _say_uncached()

    def _file(self, key: Any) -> str:
        return f"{self._name}.{self._stamp}.{_digest(repr(key).encode())}.nbc"

    def _folders(self) -> Iterator[Path]:
        user_wide = AppDirs(appname="numba", appauthor=False).user_cache_dir
        subfolder = _Locator.get_suitable_cache_subpath(str(self._source))
        return folders(self._source.parent, numba.config.CACHE_DIR, user_wide, subfolder)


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
    return _digest(text)


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=12).hexdigest()


def on_compile(notify: Callable[[], None]) -> None:
    """Call ``notify`` once, when a kernel is first missing from the cache."""
    pending = [notify]

    def on_start(_self: object, _event: object) -> None:
        while pending:
            pending.pop()()

    hooks = {"on_start": on_start, "on_end": lambda _self, _event: None}
    event.register("numba:compile", type("Notifier", (event.Listener,), hooks)())
