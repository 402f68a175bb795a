"""Parsing many small messages with no Python code running between one and the next."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from topics import codec
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING

Places = NDArray[np.int32]


class Parsed(NamedTuple):
    """``rows[i]`` came from the value at ``places[i]``. ``failed`` gives the others' reasons."""

    rows: list[Any]
    places: Places
    failed: dict[int, str]


def each(function: Callable[[Any], Any], values: Iterable[Any]) -> Parsed:
    """Apply a decoder to every value, and carry on past those that it refuses."""
    rows: list[Any] = []
    failed: dict[int, str] = {}
    results = map(function, values)
    while True:
        try:
            rows.extend(results)  # keeps the rows before a failure; the map resumes after it
            break
        except codec.MALFORMED as error:
            failed[len(rows) + len(failed)] = codec.explain(error)
    places = np.arange(len(rows) + len(failed), dtype=np.int32)
    return Parsed(rows, np.delete(places, list(failed)) if failed else places, failed)


def pick(values: Sequence[Any], mask: NDArray[np.bool_]) -> Sequence[Any]:
    return values if mask.all() else list(compress(values, mask.tobytes()))


def places_of(mask: NDArray[np.bool_]) -> Places:
    return np.flatnonzero(mask).astype(np.int32)


def sizes_of(values: Sequence[bytes]) -> NDArray[np.int64]:
    return np.fromiter(map(len, values), np.int64, len(values))


def within_limits(
    parse: Callable[[bytes], Any],
    values: Sequence[bytes],
    encoding: codec.Encoding,
    nesting: int = MAX_NESTING,
) -> Parsed:
    """Parse the values that are neither too large nor too deeply nested."""
    sizes = sizes_of(values)
    failed = {
        place: codec.too_large(len(values[place]), MAX_MESSAGE_BYTES)
        for place in np.flatnonzero(sizes > MAX_MESSAGE_BYTES).tolist()
    }
    for place in _may_be_deep(values, sizes, encoding, nesting):
        if place not in failed and (reason := _depth_fault(values[place], encoding, nesting)):
            failed[place] = reason
    if not failed:
        return each(parse, values)
    allowed = np.ones(len(values), np.bool_)
    allowed[list(failed)] = False
    rows, places, others = each(parse, pick(values, allowed))
    origin = places_of(allowed)
    failed |= {int(origin[place]): reason for place, reason in others.items()}
    return Parsed(rows, origin[places], failed)


def _may_be_deep(
    values: Sequence[bytes], sizes: NDArray[np.int64], encoding: codec.Encoding, nesting: int
) -> list[int]:
    """The values with more than ``nesting`` bytes that could open a map or a list."""
    if sizes.max(initial=0) <= (2 * nesting if encoding == "json" else nesting):
        return []
    data = np.frombuffer(b"".join(values), np.uint8)  # joined to be counted, never to be parsed
    if encoding == "json":
        opens = data | 0x20 == ord("{")
    else:
        opens = (data & 0xE0 == 0x80) | (data & 0xFC == 0xDC)
    counts = np.diff(np.searchsorted(np.flatnonzero(opens), np.cumsum(sizes)), prepend=0)
    suspects: list[int] = np.flatnonzero(counts > nesting).tolist()
    return suspects


def _depth_fault(value: bytes, encoding: codec.Encoding, nesting: int) -> str | None:
    parse = msgspec.json.decode if encoding == "json" else msgspec.msgpack.decode
    try:
        return codec.TOO_DEEP if codec.too_deep(parse(value), nesting) else None
    except codec.MALFORMED as error:
        return codec.explain(error)
