"""Parsing many small messages with no Python code running between one and the next."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from topics import codec, outline
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING

Places = NDArray[np.int32]

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_SCANNED_BYTES = 1 << 20
_ANY = codec.parsers(Any)

STEPS = bytes(((byte in b"[{") - (byte in b"]}")) % 256 for byte in range(256))
"""Translates JSON into the change of depth at each byte, as int8."""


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


def windows(sizes: NDArray[np.int64], limit: int) -> Iterator[slice]:
    """Runs of values that together have at most ``limit`` bytes, or are one value."""
    ends, start = np.cumsum(sizes), 0
    while start < len(sizes):
        reach = ends[start] - sizes[start] + limit
        stop = max(start + 1, int(np.searchsorted(ends, reach, "right")))
        yield slice(start, stop)
        start = stop


def beyond_limits(
    values: Sequence[bytes],
    sizes: NDArray[np.int64],
    encoding: codec.Encoding,
    nesting: int = MAX_NESTING,
) -> dict[int, str]:
    """The values that are too large or too deeply nested, with the reasons."""
    failed: dict[int, str] = {}
    for window in windows(sizes, _SCANNED_BYTES):
        if (size := int(sizes[window.start])) > MAX_MESSAGE_BYTES:
            failed[window.start] = codec.too_large(size, MAX_MESSAGE_BYTES)
            continue
        some = values[window]
        if suspects := _may_be_deep(some, sizes[window], encoding, nesting):
            chosen = list(map(some.__getitem__, suspects))
            if encoding == "json":
                deep = _deep_json(chosen, nesting)
            else:
                deep = [is_deep(value, encoding, nesting) for value in chosen]
            failed |= {window.start + at: codec.TOO_DEEP for at in compress(suspects, deep)}
    return failed


def is_deep(value: bytes, encoding: codec.Encoding, nesting: int = MAX_NESTING) -> bool:
    """Whether one value is nested too deeply."""
    if len(value) > outline.SMALL_BYTES:
        if encoding == "json":
            return bool(beyond_limits([value], sizes_of([value]), encoding, nesting))
        return outline.of_msgpack(value, nesting).too_deep
    try:
        return codec.too_deep(_ANY[encoding](value), nesting)
    except RecursionError:
        return True
    except codec.MALFORMED:
        return False  # the parser proper will say what is wrong with it


def within_limits(
    parse: Callable[[bytes], Any],
    values: Sequence[bytes],
    sizes: NDArray[np.int64],
    encoding: codec.Encoding,
    nesting: int = MAX_NESTING,
) -> Parsed:
    """Parse the values that are neither too large nor too deeply nested."""
    failed = beyond_limits(values, sizes, encoding, nesting)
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


def _deep_json(values: list[bytes], nesting: int) -> list[bool]:
    """Counts the brackets outside strings, for all the values at once. Each has some."""
    unescaped: Iterable[bytes] = values
    for escape in (b"\\\\", b'\\"'):
        unescaped = map(bytes.replace, unescaped, repeat(escape), repeat(b""))
    kept = list(map(bytes.translate, unescaped, repeat(None), repeat(_NOT_STRUCTURE)))
    joined, sizes = b"".join(kept), sizes_of(kept)
    starts = np.cumsum(sizes) - sizes
    quotes = np.frombuffer(joined, np.uint8) == ord('"')
    quoted = np.logical_xor.accumulate(quotes)
    quoted ^= np.repeat(quoted[starts] ^ quotes[starts], sizes)  # each value starts unquoted
    steps = np.where(quoted, np.int8(0), np.frombuffer(joined.translate(STEPS), np.int8))
    depth = steps.astype(np.int32)
    np.cumsum(depth, out=depth)
    deepest = np.maximum.reduceat(depth, starts) - (depth[starts] - steps[starts])
    deep: list[bool] = (deepest > nesting).tolist()
    return deep
