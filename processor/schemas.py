"""JSON Schemas of the public messages: ``python -m processor.schemas docs/schemas``.

They describe the form to write. The worker also takes an argument's number spelled as text. JSON
Schema counts a text's characters where our limits count its bytes.
"""

import argparse
import json
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import msgspec

from processor.commands import WITHOUT_ARGUMENTS
from processor.control.watches import INTERVAL
from sketches.params import Param
from sketches.registry import all_sketches
from sketches.settings import FEED, GRAPH_OPTIONS
from topics.codec import INTEGERS
from topics.decoding.rows import Update
from topics.feed import Event, Label
from topics.limits import MAX_ID_BYTES, MAX_NAME_BYTES
from topics.messages import MAX_TIMEOUT_SECONDS, Command

Schema = dict[str, Any]

_TEXT = {"type": "string"}
_COUNT = {"type": "integer", "minimum": 0}
_NAME = {"type": "string", "minLength": 1, "maxLength": MAX_NAME_BYTES}
_INTEGER = {"type": "integer", "minimum": INTEGERS[0], "maximum": INTEGERS[-1]}
_ID = {"anyOf": [_NAME, _INTEGER]}
_VERTEX = {"anyOf": [_NAME | {"maxLength": MAX_ID_BYTES}, _INTEGER]}
_VERTEX_REFERENCE = {"$ref": "#/$defs/vertex"}
_GUARANTEES = {
    "exact": [],
    "verified": [],
    "approximate": ["low", "high", "confidence"],
    "test": ["epsilon", "confidence"],
}


def schemas() -> dict[str, Schema]:
    made = {"update": _update(), "command": _command(), "result": _result(), "reject": _reject()}
    made |= {"label": _record(Label), "change": _record(Event)}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {name: dialect | {"title": f"edgesketch {name}"} | made[name] for name in made}


def render(schema: Schema) -> str:
    return json.dumps(schema, indent=1) + "\n"


def _object(properties: Mapping[str, Any], required: Iterable[str] = (), **more: Any) -> Schema:
    needed = list(required)
    listed = {"required": needed} if needed else {}
    return {"type": "object", "properties": dict(properties), **listed, **more}


def _when(field: str, value: object, then: Schema) -> Schema:
    return {"if": {"properties": {field: {"const": value}}, "required": [field]}, "then": then}


def _param(param: Param) -> Schema:
    special: dict[str, Schema] = {
        "choice": {"enum": list(param.choices)},
        "vertex": _VERTEX_REFERENCE,
        **{kind: {"type": ["number", "string"]} for kind in ("duration", "time")},
        "vertices": {"type": "array", "items": _VERTEX_REFERENCE},
    }
    details = {"minimum": param.low, "maximum": param.high, "default": param.default}
    given = {key: value for key, value in details.items() if value is not None}
    return {"description": param.doc} | special.get(param.kind, {"type": param.kind}) | given


def _params(params: Iterable[Param], **others: Any) -> Schema:
    listed = list(params)
    properties = {param.name: _param(param) for param in listed} | others
    return _object(properties, (param.name for param in listed if param.required))


def _update() -> Schema:
    fields = [it for it in msgspec.structs.fields(Update) if it.name != "t"]
    plain: list[Any] = [(it.name, it.type, it.default)[: 2 if it.required else 3] for it in fields]
    derived = msgspec.json.schema(msgspec.defstruct("Update", plain))["$defs"]["Update"]
    properties = derived["properties"] | dict.fromkeys("uv", _VERTEX_REFERENCE)
    properties["graph"] |= _NAME
    properties["t"] = {"description": "the time, which only a graph that uses times reads"}
    needs_v = {"if": {"properties": {"op": {"const": "remove"}}, "required": ["op"]}}
    needs_v["else"] = {"required": ["v"]}
    one = {"$ref": "#/$defs/update"}
    return {
        "description": "One update or an array of them. Packed batches have no JSON form.",
        "oneOf": [one, {"type": "array", "items": one}],
        "$defs": {"vertex": _VERTEX, "update": _object(properties, derived["required"], **needs_v)},
    }


def _command() -> Schema:
    sketches = all_sketches()
    options = {
        name: {"description": sketch.doc}
        | _params(sketch.options)
        | {"additionalProperties": False}
        for name, sketch in sketches.items()
    }
    chosen = _object(options, minProperties=1, additionalProperties=False)
    arguments: dict[str, list[Schema]] = {}
    for name, sketch in sketches.items():
        for query in sketch.queries:
            form = {"description": query.doc} | _params(query.arguments, sketch={"const": name})
            arguments.setdefault(query.name, []).append(form)
    queries = {name: {"$ref": f"#/$defs/query.{name}"} for name in arguments}
    watched = [_when("query", name, form) for name, form in queries.items()]
    watch = {"query": {"enum": list(queries)}, "interval": _param(INTERVAL)}
    forms: dict[str, Schema] = queries | {
        "create": _params(GRAPH_OPTIONS, sketches=chosen),
        "alter": _params(
            [FEED], add=chosen, remove={"type": "array", "items": {"enum": [*sketches]}}
        ),
        "watch": _object(watch, ["query"], allOf=watched),
        "unwatch": _object({"watch": _ID}, ["watch"]),
    }
    defaults = {f.name: {"default": f.default} for f in fields(Command) if f.default is not MISSING}
    seconds = {"type": "number", "exclusiveMinimum": 0, "maximum": MAX_TIMEOUT_SECONDS}
    envelope = {
        "id": _ID,
        "command": {"enum": [*WITHOUT_ARGUMENTS, *forms]},
        "graph": _NAME | {"default": "default"},
        "fresh": {"type": "boolean"} | defaults["fresh"],
        "timeout": seconds | defaults["timeout"],
    }
    cases = [_when("command", name, form) for name, form in forms.items()]
    schema = _object(envelope, ["id", "command"], allOf=cases, unevaluatedProperties=False)
    definitions = {f"query.{name}": {"anyOf": each} for name, each in arguments.items()}
    return schema | {"$defs": {"vertex": _VERTEX} | definitions}


def _result() -> Schema:
    cases = [_when("kind", kind, {"required": more}) for kind, more in _GUARANTEES.items() if more]
    offsets = {"type": "object", "additionalProperties": _COUNT}
    properties = {
        "id": _ID,
        "graph": _TEXT,
        "command": _TEXT,
        "ok": {"type": "boolean"},
        "result": {"type": "object"},
        "guarantee": _object({"kind": {"enum": list(_GUARANTEES)}}, ["kind"], allOf=cases),
        "warnings": {"type": "array", "items": _TEXT},
        "as_of": {"type": "object", "additionalProperties": offsets},
        "error": _object({"code": _TEXT, "message": _TEXT}, ["code", "message"]),
        "horizon": {"type": ["number", "null"]},
        "watch": {"const": True},
        "part": {"type": "integer", "minimum": 1},
        "parts": {"type": "integer", "minimum": 1},
        "digest": _TEXT,
        "continues": {"const": True},
    }
    outcomes = [
        _when("ok", True, {"required": ["result", "guarantee", "warnings", "as_of"]}),
        _when("ok", False, {"required": ["error"]}),
    ]
    together = {"part": ["parts", "digest"], "parts": ["part"], "continues": ["part"]}
    required = ["id", "graph", "command", "ok"]
    return _object(properties, required, allOf=outcomes, dependentRequired=together)


def _record(kind: type) -> Schema:
    derived: Schema = msgspec.json.schema(kind)["$defs"][kind.__name__]
    return {name: value for name, value in derived.items() if name != "title"}


def _reject() -> Schema:
    always = {
        "topic": _TEXT,
        "partition": _COUNT,
        "offset": _COUNT,
        "reason": _TEXT,
        "original": {"type": ["string", "null"]},
        "encoding": {"enum": ["text", "base64"]},
        "size": _COUNT,
    }
    sometimes = {
        "graph": _TEXT,
        "items": {"type": "array", "items": _COUNT},
        "item_count": _COUNT,
        "truncated": {"const": True},
    }
    return _object(always | sometimes, always)


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the JSON Schemas of the messages.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, schema in schemas().items():
        (folder / f"{name}.json").write_text(render(schema))


if __name__ == "__main__":
    main()
