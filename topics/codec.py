"""JSON and MessagePack: telling them apart, and the checks that every message shares."""

import gc
from collections.abc import Callable, Iterator
from typing import Any, Literal

import msgspec

from topics.errors import TopicsError
from topics.limits import MAX_NAME_BYTES, MAX_NESTING

Encoding = Literal["json", "msgpack"]

MALFORMED = (msgspec.DecodeError, RecursionError, UnicodeError)
"""What msgspec raises on bad input."""

BOM = b"\xef\xbb\xbf"
TOO_DEEP = f"nested more than {MAX_NESTING} levels deep"
NAME = f"a text of 1 to {MAX_NAME_BYTES} bytes"
INTEGERS = range(-(2**63), 2**64)


def encoding_of(value: bytes) -> Encoding:
    """A MessagePack map or array starts with a byte that no JSON text starts with."""
    return "msgpack" if value and 0x80 <= value[0] < 0xE0 else "json"


def decode(value: bytes, shape: Any = Any) -> Any:
    """One message in either encoding. Raises one of ``MALFORMED``."""
    if encoding_of(value) == "msgpack":
        return msgspec.msgpack.decode(value, type=shape)
    return msgspec.json.decode(memoryview(value)[len(BOM) * value.startswith(BOM) :], type=shape)


def parsers(shape: Any) -> dict[Encoding, Callable[[Any], Any]]:
    json, msgpack = msgspec.json.Decoder(shape), msgspec.msgpack.Decoder(shape)
    return {"json": json.decode, "msgpack": msgpack.decode}


def encode(message: object, encoding: Encoding) -> bytes:
    codec = msgspec.json.encode if encoding == "json" else msgspec.msgpack.encode
    try:
        return codec(message, enc_hook=_plain)
    except (TypeError, OverflowError, RecursionError, ValueError) as error:
        raise TopicsError(f"cannot write the message: {explain(error)}") from None


def explain(error: BaseException) -> str:
    """A short, printable reason. Errors can quote any amount of the input."""
    if isinstance(error, RecursionError):
        return TOO_DEEP
    text = str(error)
    if len(text) > 300:
        text = f"{text[:200]}...{text[-60:]}"
    return text if text.isprintable() else repr(text)[1:-1]


def too_large(size: int, limit: int) -> str:
    return f"the message has {size:,} bytes; the limit is {limit:,}"


def is_name(name: object) -> bool:
    """Whether this can name a graph or a command."""
    try:
        return isinstance(name, str) and 0 < len(name.encode()) <= MAX_NAME_BYTES
    except UnicodeError:
        return False


def is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeError:
        return False
    return True


def levels(decoded: object) -> Iterator[list[Any]]:
    """A decoded value, then everything directly inside it, and so on down."""
    level = [decoded]
    while level:
        yield level
        level = gc.get_referents(*level)  # opens every list and dict of a level in one C call


def too_deep(decoded: object, allowed: int = MAX_NESTING) -> bool:
    for depth, level in enumerate(levels(decoded)):
        if depth == allowed:
            return not {list, dict, tuple}.isdisjoint(map(type, level))
    return False


def _plain(value: Any) -> object:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"{type(value).__name__} is not a JSON type")
