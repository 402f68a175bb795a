"""Cutting a long array into short ones, so that its items never all exist as objects at once."""

from collections.abc import Iterator

import msgspec
import numpy as np

from topics import codec, outline
from topics.decoding.bulk import STEPS

MOST_ITEMS = 1 << 17
_JSON_BYTES = 2 * MOST_ITEMS


class _Head(msgspec.Struct, array_like=True):
    """The first item of a list. The others are skipped."""

    first: msgspec.Raw


def cut(array: bytes, encoding: codec.Encoding) -> list[bytes]:
    """Arrays of about ``MOST_ITEMS`` items or fewer, which together hold those of ``array``.

    Raises one of ``codec.MALFORMED`` if a long array is damaged anywhere.
    """
    if encoding == "json":
        return list(_json_pieces(array)) if len(array) > _JSON_BYTES else [array]
    count, start = outline.header(array) if array[0] in outline.LISTS else (0, 0)
    return list(_msgpack_pieces(array, count, start)) if count > MOST_ITEMS else [array]


def items_of(array: bytes, encoding: codec.Encoding) -> list[msgspec.Raw]:
    items: list[msgspec.Raw] = _ITEMS[encoding](array)
    return items


_ITEMS = codec.parsers(list[msgspec.Raw])
_HEAD = msgspec.msgpack.Decoder(_Head).decode


def _msgpack_pieces(array: bytes, count: int, start: int) -> Iterator[bytes]:
    while count:
        taken = min(count, MOST_ITEMS)
        count -= taken
        # Two new headers make the first items one list, whose end the parser then finds.
        headers = b"\xdd%b\xdd%b" % ((1 + count).to_bytes(4), taken.to_bytes(4))
        piece = bytes(_HEAD(headers + memoryview(array)[start:]).first)
        start += len(piece) - len(headers) // 2
        yield piece


def _json_pieces(array: bytes) -> Iterator[bytes]:
    array = bytes(codec.decode(array, msgspec.Raw))
    plain = outline.without_escapes(array)
    data = np.frombuffer(plain, np.uint8)
    outside = ~np.logical_xor.accumulate(data == ord('"'))
    depth = (np.frombuffer(plain.translate(STEPS), np.int8) * outside).astype(np.int32)
    np.cumsum(depth, out=depth)
    commas = ((data == ord(",")) & outside & (depth == 1)).tobytes()
    start = 1
    while (stop := commas.find(1, start + _JSON_BYTES)) > 0:
        yield b"[%b]" % array[start:stop]
        start = stop + 1
    yield b"[" + array[start:]
