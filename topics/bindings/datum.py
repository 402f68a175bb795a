"""Reading the wanted fields of an Avro datum, and stepping over the rest.

fastavro builds all of a datum, and one byte can stand for any number of records. Here, time grows
with the bytes alone and memory with the wanted fields alone. fastavro still checks the schema, and
gives logical types their meaning.
"""

import struct
from functools import partial
from typing import Any, NamedTuple

import msgspec
from fastavro.read import LOGICAL_READERS

from topics import codec
from topics.bindings import binary
from topics.bindings.binary import Read, Skip
from topics.bindings.picking import Picker
from topics.limits import MAX_NESTING

_FLOATS = {"float": struct.Struct("<f"), "double": struct.Struct("<d")}
_WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}


class Unusable(msgspec.DecodeError):
    """The message cannot be read, and no retry will change that."""


class _Plan(NamedTuple):
    """How to step over a value (None if it takes no bytes), and how many levels it has."""

    skip: Skip | None
    height: int = 0


class Schema:
    """A schema as fastavro parsed it, with its ``named`` types. Raises Unusable."""

    def __init__(self, schema: Any, named: dict[str, Any]) -> None:
        self._schema, self._named = schema, named
        self._plans: dict[int, _Plan] = {}
        self._readers: dict[tuple[int, Picker], Read] = {}
        self._plan(schema, 0)

    def read(self, body: bytes, picker: Picker) -> Any:
        """What the picker wants of the datum, in JSON's types."""
        try:
            datum, end = self._reader(self._schema, picker)(body, 0)
        except Exception as error:  # logical types raise many unrelated ones
            early = isinstance(error, IndexError | struct.error)
            cause = "it ends early" if early else codec.explain(error)
            raise Unusable(f"not valid Avro for its schema: {cause}") from None
        if end != len(body):
            raise Unusable("not valid Avro for its schema: bytes are left over")
        return datum

    def _resolved(self, schema: Any) -> Any:
        return self._named.get(schema, schema) if isinstance(schema, str) else schema

    def _plan(self, schema: Any, depth: int) -> _Plan:
        schema = self._resolved(schema)
        plan = self._plans.get(id(schema))
        if depth + (plan.height if plan else 0) > MAX_NESTING:
            raise Unusable(f"is recursive, or {codec.TOO_DEEP}")
        if plan is None:
            plan = self._plans[id(schema)] = self._new_plan(schema, depth)
        return plan

    def _new_plan(self, schema: Any, depth: int) -> _Plan:
        kind = _kind(schema)
        if kind == "union":
            plans = [self._plan(branch, depth) for branch in schema]
            height = max((plan.height for plan in plans), default=0)
            return _Plan(partial(binary.skip_union, [plan.skip for plan in plans]), height)
        if kind == "record":
            plans = [self._plan(field["type"], depth + 1) for field in schema["fields"]]
            height = max((plan.height + 1 for plan in plans), default=0)
            # Records that add no bytes of their own add no steps, however many there are.
            skips = [plan.skip for plan in plans if plan.skip]
            only = skips[0] if skips else None
            return _Plan(partial(binary.skip_all, skips) if len(skips) > 1 else only, height)
        if kind in ("array", "map"):
            skip, height = self._plan(schema["items" if kind == "array" else "values"], depth + 1)
            if kind == "map":
                skip = (
                    partial(binary.skip_all, [binary.skip_bytes, skip])
                    if skip
                    else binary.skip_bytes
                )
            if skip is None:
                raise Unusable("has a list whose items take no bytes")
            return _Plan(partial(binary.skip_blocks, skip), height + 1)
        if kind in ("int", "long", "enum"):
            return _Plan(binary.skip_long)
        if kind in ("string", "bytes"):
            return _Plan(binary.skip_bytes)
        width = schema["size"] if kind == "fixed" else _WIDTHS[kind]
        if type(width) is not int or width < 0:
            raise Unusable("is not valid Avro: a fixed type needs a size of 0 or more")
        return _Plan(partial(binary.skip_fixed, width) if width else None)

    def _reader(self, schema: Any, picker: Picker) -> Read:
        schema = self._resolved(schema)
        key = id(schema), picker
        if key not in self._readers:
            self._readers[key] = self._new_reader(schema, picker)
        return self._readers[key]

    def _new_reader(self, schema: Any, picker: Picker) -> Read:
        kind = _kind(schema)
        if kind == "union":
            return partial(binary.read_union, [self._reader(branch, picker) for branch in schema])
        if kind == "record":
            steps: list[tuple[str | None, Any]] = []
            wanted = dict(picker.fields)
            for field in schema["fields"]:
                if inner := wanted.pop(field["name"], None):
                    steps.append((field["name"], self._reader(field["type"], inner)))
                elif skip := self._plan(field["type"], 0).skip:
                    steps.append((None, skip))
            return partial(binary.read_record, steps)
        if kind == "array" and picker.every is not None:
            each = self._reader(schema["items"], picker.every)
            return partial(binary.read_every, each, self._plan(schema["items"], 0).skip)
        if kind == "array":
            items = {at: self._reader(schema["items"], p) for at, p in picker.items.items()}
            return partial(binary.read_array, items, self._plan(schema["items"], 0).skip)
        if kind == "map":
            values = {
                n.encode(): self._reader(schema["values"], p) for n, p in picker.fields.items()
            }
            return partial(binary.read_map, values, self._plan(schema["values"], 0).skip)
        plain = _scalar_reader(kind, schema)
        logical = schema.get("logicalType") if isinstance(schema, dict) else None
        meaning = LOGICAL_READERS.get(f"{kind}-{logical}")
        if meaning is None and kind not in ("bytes", "fixed"):
            return plain
        return partial(binary.read_as_text, plain, meaning, schema)


def _kind(schema: Any) -> str:
    if isinstance(schema, list):
        return "union"
    kind: str = schema if isinstance(schema, str) else schema["type"]
    return "record" if kind == "error" else kind


def _scalar_reader(kind: str, schema: Any) -> Read:
    if kind in _FLOATS:
        number = _FLOATS[kind]
        return lambda data, at: (number.unpack_from(data, at)[0], at + number.size)
    if kind == "fixed":
        size = schema["size"]
        return lambda data, at: (data[at : at + size], binary.skip_fixed(size, data, at))
    if kind == "enum":
        return partial(binary.choice, schema["symbols"])
    return binary.SCALARS[kind]
