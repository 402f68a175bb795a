"""How Kafka Connect, Debezium and MongoDB spell numbers and ids that JSON has no type for."""

import base64
import functools
import re
from decimal import Decimal, DecimalException
from typing import Any

import msgspec

from topics import codec
from topics.limits import MAX_DECIMAL_BYTES, MAX_SCHEMA_BYTES
from topics.mapping.column import Other
from topics.mapping.paths import Path

_TEXTS = ("$oid", "$uuid", "$numberLong", "$numberInt", "$numberDecimal", "$numberDouble", "$date")
TAGS = ("scale", "value", *_TEXTS)
"""The fields of a map that may make it a single value."""

SCALARS = {int, float, str, bool, type(None), type(msgspec.UNSET)}

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_WIDEST_SCALE = 1000
_PADDED = re.compile(r"(?:[A-Za-z0-9+/]{4}){0,5}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=")


class _Parameters(msgspec.Struct, gc=False):
    scale: str | int = 0


class _Schema(msgspec.Struct, gc=False):
    field: str | None = None
    name: str | None = None
    fields: "list[_Schema] | None" = None
    items: "_Schema | None" = None
    parameters: _Parameters | None = None


def single(value: Any) -> Any:
    """A scalar as it is, a map that stands for one as that, and anything else as an ``Other``."""
    kind = type(value)
    if kind in SCALARS or kind is Other:
        return value
    if kind is not dict:
        return Other.LIST if kind is list else Other.BINARY
    if type(value.get("scale")) is int and type(value.get("value")) is str:
        number = decimal(value["value"], value["scale"])
        return Other.MAP if number is value["value"] else number
    return next((value[tag] for tag in _TEXTS if type(value.get(tag)) in (str, int)), Other.MAP)


def decimal(value: Any, scale: int) -> Any:
    """A decimal's bytes in base64, as an integer where it is one. Other values stay as they are."""
    if type(value) is list:
        return [decimal(item, scale) for item in value]
    if type(value) is not str or len(value) > MAX_DECIMAL_BYTES or abs(scale) > _WIDEST_SCALE:
        return value
    try:
        digits = int.from_bytes(base64.b64decode(value, validate=True), signed=True)
        number = Decimal(f"{digits}e{-scale}")
    except (ValueError, DecimalException):
        return value
    if number != (whole := int(number)):
        return float(number)
    return whole if whole in codec.INTEGERS else str(whole)


def looks_like_a_decimal(text: str) -> bool:
    """Whether an id reads as a short number in base64."""
    return bool(_PADDED.fullmatch(text))


def scale_at(schema: bytes, path: Path) -> int | None:
    """The scale of the decimals at a path, by the schema that Connect wraps a message in."""
    node = _parsed(schema) if len(schema) <= MAX_SCHEMA_BYTES and b"Decimal" in schema else None
    for step in path:
        if node is not None:
            named = (each for each in node.fields or () if each.field == step)
            node = node.items if isinstance(step, int) else next(named, None)
    node = node and (node.items or node)
    if node is None or node.name != _DECIMAL:
        return None
    scale = str((node.parameters or _Parameters()).scale)
    return int(scale) if re.fullmatch("-?[0-9]{1,4}", scale) else None


@functools.lru_cache(1)  # the fields of a binding ask in turn
def _parsed(schema: bytes) -> _Schema | None:
    try:
        parsed: _Schema = codec.decode(schema, _Schema)
    except codec.MALFORMED:
        return None
    return parsed
