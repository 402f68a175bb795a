"""Avro's binary encoding, one function for each kind of value.

Each ends its arguments with the bytes and a place in them, and gives the place after the value.
Running out of bytes raises IndexError, so no declared length or count is ever trusted.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import msgspec

from topics.bindings.picking import MAX_LIST_BYTES, spaced
from topics.limits import MAX_DECIMAL_BYTES
from topics.mapping.column import Other

Skip = Callable[[bytes, int], int]
Read = Callable[[bytes, int], tuple[Any, int]]

_T = TypeVar("_T")
_LONGEST_NUMBER = 10


def read_long(data: bytes, at: int) -> tuple[int, int]:
    number = data[at]
    end = at + 1
    if number > 0x7F:
        end, number = skip_long(data, at), 0
        for byte in reversed(data[at:end]):
            number = number << 7 | byte & 0x7F
        number &= 2**64 - 1
    return number >> 1 ^ -(number & 1), end


def skip_long(data: bytes, at: int) -> int:
    end = at
    while data[end] > 0x7F:
        end += 1
        if end - at == _LONGEST_NUMBER:
            raise ValueError("a number has more than 64 bits")
    return end + 1


def read_bytes(data: bytes, at: int) -> tuple[bytes, int]:
    size, at = read_long(data, at)
    end = skip_fixed(size, data, at)
    return data[at:end], end


def read_string(data: bytes, at: int) -> tuple[str, int]:
    text, at = read_bytes(data, at)
    return text.decode(), at


def skip_bytes(data: bytes, at: int) -> int:
    size, at = read_long(data, at)
    return skip_fixed(size, data, at)


def skip_fixed(size: int, data: bytes, at: int) -> int:
    if size < 0:
        raise ValueError("a length is negative")
    if at + size > len(data):
        raise IndexError
    return at + size


def read_as_text(
    read: Read, meaning: Callable[..., Any] | None, schema: Any, data: bytes, at: int
) -> tuple[Any, int]:
    """Bytes, and logical types such as UUIDs and decimals, as JSON would hold them."""
    value, at = read(data, at)
    if meaning is not None:
        if isinstance(value, bytes) and len(value) > MAX_DECIMAL_BYTES:  # its cost is quadratic
            raise ValueError(f"a decimal may have at most {MAX_DECIMAL_BYTES:,} bytes")
        # PostgreSQL's `infinity` is a number that no date stands for, and stays that number.
        with contextlib.suppress(*[OverflowError, ValueError] * isinstance(value, int)):
            value = meaning(value, schema, None)
    return msgspec.to_builtins(value), at


def choice(options: Sequence[_T], data: bytes, at: int) -> tuple[_T, int]:
    """The symbol of an enum, or the branch of a union."""
    index, at = read_long(data, at)
    if not 0 <= index < len(options):
        raise ValueError("it chooses a branch or a symbol that the schema lacks")
    return options[index], at


def read_union(branches: Sequence[Read], data: bytes, at: int) -> tuple[Any, int]:
    read, at = choice(branches, data, at)
    return read(data, at)


def skip_union(branches: Sequence[Skip | None], data: bytes, at: int) -> int:
    skip, at = choice(branches, data, at)
    return skip(data, at) if skip else at


def read_record(steps: Sequence[tuple[str | None, Any]], data: bytes, at: int) -> tuple[Any, int]:
    """A step with a name reads that field. One with none skips a field."""
    record = {}
    for name, step in steps:
        if name is None:
            at = step(data, at)
        else:
            record[name], at = step(data, at)
    return record, at


def skip_all(skips: Sequence[Skip], data: bytes, at: int) -> int:
    for skip in skips:
        at = skip(data, at)
    return at


def skip_blocks(skip: Skip, data: bytes, at: int) -> int:
    """The items of a list or a map, each of which takes at least one byte."""
    while True:
        count, at = read_long(data, at)
        if not count:
            return at
        if count < 0:  # the block's size in bytes follows
            at = skip_long(data, at)
        for _ in range(abs(count)):
            at = skip(data, at)


def read_array(wanted: Mapping[int, Read], skip: Any, data: bytes, at: int) -> tuple[Any, int]:
    found: dict[int, Any] = {}
    index = -1

    def item(data: bytes, at: int) -> int:
        nonlocal index
        index += 1
        if index in wanted:
            found[index], at = wanted[index](data, at)
        else:
            at = skip(data, at)
        return at

    at = skip_blocks(item, data, at)
    return spaced(found), at


def read_every(read: Read, skip: Any, data: bytes, at: int) -> tuple[Any, int]:
    """All the items of a list, unless it is too long."""
    end, found = skip_blocks(skip, data, at), []

    def item(data: bytes, at: int) -> int:
        value, at = read(data, at)
        found.append(value)
        return at

    if end - at > MAX_LIST_BYTES:
        return Other.LONG_LIST, end
    return found, skip_blocks(item, data, at)


def read_map(
    wanted: Mapping[bytes, Read], skip: Skip | None, data: bytes, at: int
) -> tuple[Any, int]:
    found: dict[str, Any] = {}

    def entry(data: bytes, at: int) -> int:
        key, at = read_bytes(data, at)
        if key in wanted:
            found[key.decode()], at = wanted[key](data, at)
        elif skip:
            at = skip(data, at)
        return at

    return found, skip_blocks(entry, data, at)


SCALARS: dict[str, Read] = {
    "null": lambda data, at: (None, at),
    "boolean": lambda data, at: (data[at] != 0, at + 1),
    "int": read_long,
    "long": read_long,
    "bytes": read_bytes,
    "string": read_string,
}
