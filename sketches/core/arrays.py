"""Array types, and large arrays that can be replaced without being held twice."""

import contextlib
import math
import mmap
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
I8 = NDArray[np.int8]
U8 = NDArray[np.uint8]
I32 = NDArray[np.int32]
U32 = NDArray[np.uint32]
I64 = NDArray[np.int64]
U64 = NDArray[np.uint64]
F64 = NDArray[np.float64]
Arrays = dict[str, NDArray[Any]]

_Scalar = TypeVar("_Scalar", bound=np.generic)
_ALIGNMENT = 128
_MAPPED_FROM = 1 << 18
_HUGE_PAGE = 2 << 20
_PIECE_BYTES = 1 << 19


def blank(
    shape: int | tuple[int, ...], dtype: type[_Scalar], sparse: bool = False
) -> NDArray[_Scalar]:
    """Zeros that cost no memory until written, and go back to the system when dropped.

    They come in huge pages, which are faster, unless only ``sparse`` parts will be written.
    """
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    if size < _MAPPED_FROM or not hasattr(mmap, "MAP_PRIVATE"):
        # Aligned, or threads that own alternate runs of an array would share cache lines.
        room = np.zeros(size + _ALIGNMENT, np.uint8)
        return np.ndarray(shape, dtype, room, -room.ctypes.data % _ALIGNMENT)
    try:  # a mapping of whole huge pages starts on one; the spare end is never touched
        pages = mmap.mmap(-1, size + -size % _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"cannot allocate {size:,} bytes") from error
    if size >= _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        with contextlib.suppress(OSError):
            advice = mmap.MADV_NOHUGEPAGE if sparse else mmap.MADV_HUGEPAGE
            pages.madvise(advice, 0, size - size % _HUGE_PAGE)
    return np.ndarray(shape, dtype, buffer=pages)


def drain(array: NDArray[Any], rows: slice = slice(None)) -> Iterator[slice]:
    """Walk ``array`` in pieces, giving back each piece's memory once the caller has read it.

    Those of its ``rows`` are unusable afterwards.
    """
    stride = max(1, array.strides[0])
    step = max(1, _PIECE_BYTES // stride)
    first, end, _ = rows.indices(len(array))
    freed = first * stride + -first * stride % _HUGE_PAGE
    for start in range(first, end, step):
        stop = min(start + step, end)
        yield slice(start, stop)
        upto = stop * stride // _HUGE_PAGE * _HUGE_PAGE
        if isinstance(array.base, mmap.mmap) and upto > freed:
            array.base.madvise(mmap.MADV_DONTNEED, freed, upto - freed)
            freed = upto


def extended(array: NDArray[_Scalar], length: int) -> NDArray[_Scalar]:
    """``array`` with room for ``length`` entries, the new ones zero. The old array is used up."""
    if length <= len(array):
        return array
    return resized(array, max(length, len(array) * 3 // 2))


def resized(array: NDArray[_Scalar], length: int) -> NDArray[_Scalar]:
    """``array`` cut or padded with zeros to ``length`` entries. The old array is used up."""
    new = blank((length, *array.shape[1:]), array.dtype.type)
    for piece in drain(array):
        kept = slice(piece.start, min(piece.stop, length))
        new[kept] = array[kept]
    return new


def distinct(values: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Each value of a column once, in rising order. ``np.unique`` takes several times as long."""
    ordered, first = np.sort(values), np.ones(len(values), np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return ordered[first]


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """File a part's saved arrays under ``prefix``."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def unnest(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays that :func:`nest` filed under ``prefix``."""
    lead = f"{prefix}/"
    return {name.removeprefix(lead): a for name, a in arrays.items() if name.startswith(lead)}
