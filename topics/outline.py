"""The shape of a message, measured without building it.

One byte can stand for a map or a list, which costs Python a hundred times as much.
"""

import re
from typing import NamedTuple

from topics.limits import MAX_NESTING

SMALL_BYTES = 8192
"""A value of this size may be built whole, even if its keys were chosen to collide."""

MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
LISTS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
"""The first bytes of MessagePack's maps and lists."""

_SIZES = dict.fromkeys([*range(0x80), *range(0xC0, 0xC4), *range(0xE0, 0x100)], 1)
_SIZES |= {0xA0 + length: 1 + length for length in range(32)}
_SIZES |= dict(enumerate((5, 9, 2, 3, 5, 9, 2, 3, 5, 9, 3, 4, 6, 10, 18), 0xCA))
_SIZE = [_SIZES.get(code, 0) for code in range(256)]  # of a value whose first byte tells it
_LENGTH_BYTES = dict(enumerate((1, 2, 4, 1, 2, 4), 0xC4)) | dict(
    enumerate((1, 2, 4, 2, 4, 2, 4), 0xD9)
)
_EXTENSIONS = (0xC7, 0xC8, 0xC9)
_JSON_TEXT = re.compile(rb'"[^"]*"')


class Outline(NamedTuple):
    """``branches`` counts maps, lists and the fields of maps, until ``too_deep`` is found."""

    too_deep: bool
    branches: int


def header(value: bytes, at: int = 0) -> tuple[int, int]:
    """The length that a MessagePack map, list or long text declares, and where its body starts."""
    code = value[at]
    if code < 0xA0:
        return code & 0x0F, at + 1
    body = at + 1 + _LENGTH_BYTES[code]
    return int.from_bytes(value[at + 1 : body]), body


def of_msgpack(value: bytes, nesting: int = MAX_NESTING) -> Outline:
    """A value that ends early is measured as far as it goes."""
    at, left, branches, end = 0, 1, 0, len(value)
    outer: list[int] = []
    while at < end and (left or outer):
        if not left:
            left = outer.pop()
            continue
        left -= 1
        code = value[at]
        if size := _SIZE[code]:
            at += size
            continue
        length, at = header(value, at)
        if code not in MAPS and code not in LISTS:
            at += length + (code in _EXTENSIONS)
            continue
        if len(outer) == nesting:
            return Outline(True, branches)
        fields = length if code in MAPS else 0
        outer.append(left)
        left, branches = length + fields, branches + 1 + fields
    return Outline(False, branches)


def json_branches(value: bytes) -> int:
    """The maps, lists and fields of a JSON text."""
    bare = _JSON_TEXT.sub(b"", without_escapes(value))
    return sum(map(bare.count, b"[{:"))


def without_escapes(value: bytes) -> bytes:
    """JSON of the same length and shape, in which every quote starts or ends a text."""
    return value.replace(b"\\\\", b"__").replace(b'\\"', b"__")
