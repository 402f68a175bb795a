"""Messages framed for a Schema Registry: a zero byte, a big-endian schema id, then the datum."""

import base64
import http.client
import io
import os
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import quote

import fastavro
import msgspec

from topics import codec
from topics.bindings.binding import REGISTRY_VARIABLE
from topics.errors import Unavailable
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING

_HEADER = 5
_TIMEOUT_SECONDS = 5
_DOUBT_SECONDS = 10
_MOST_SCHEMAS = 4096
_NO_SUCH_SCHEMA = 40403

_Read = Callable[[bytes], Any]


class _Reference(msgspec.Struct):
    subject: str
    version: int


class _Entry(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[_Reference] | None = None


class _Unusable(msgspec.DecodeError):
    """The registry answered, and the message cannot be read with what it said."""


class Registry:
    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/")
        self._readers: dict[int, _Read] = {}
        self._unusable: dict[int, tuple[float, str]] = {}

    def read(self, value: bytes) -> Any:
        """The datum in JSON's types. Raises msgspec.DecodeError for a bad message."""
        if len(value) > MAX_MESSAGE_BYTES:
            raise _Unusable(codec.too_large(len(value), MAX_MESSAGE_BYTES))
        if len(value) < _HEADER:
            raise _Unusable("too short to hold a schema id")
        number = int.from_bytes(value[1:_HEADER])
        return (self._readers.get(number) or self._learn(number))(value[_HEADER:])

    def _learn(self, number: int) -> _Read:
        for cache in (self._readers, self._unusable):
            if len(cache) >= _MOST_SCHEMAS:
                cache.clear()
        until, reason = self._unusable.get(number, (0.0, ""))
        if reason and time.monotonic() < until:
            raise _Unusable(reason)
        try:
            self._readers[number] = self._reader(self._get(f"/schemas/ids/{number}"))
        except _Unusable as error:
            reason = f"schema {number} {error}"
            self._unusable[number] = (time.monotonic() + _DOUBT_SECONDS, reason)
            raise _Unusable(reason) from None
        return self._readers[number]

    def _reader(self, entry: _Entry) -> _Read:
        if entry.schema_type == "JSON":
            return _read_json
        if entry.schema_type != "AVRO":
            raise _Unusable(f"is {entry.schema_type!r:.30}; only Avro and JSON are read")
        named: dict[str, Any] = {}
        schema = self._parse(entry, named, set())
        _weigh(schema, named, {}, 0)
        return partial(_read_avro, schema)

    def _parse(self, entry: _Entry, named: dict[str, Any], seen: set[str]) -> Any:
        for reference in entry.references or ():
            path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            if path not in seen:
                seen.add(path)
                self._parse(self._get(path), named, seen)
        try:
            return fastavro.parse_schema(msgspec.json.decode(entry.schema), named)
        except Exception as error:  # fastavro raises many unrelated types
            raise _Unusable(f"is not valid Avro: {codec.explain(error)}") from None

    def _get(self, path: str) -> _Entry:
        request = urllib.request.Request(self._url + path, headers={"Accept": "application/json"})
        if secret := os.environ.get(REGISTRY_VARIABLE):
            token = base64.b64encode(secret.encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {token}")
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
                return msgspec.json.decode(response.read(MAX_MESSAGE_BYTES), type=_Entry)
        except urllib.error.HTTPError as error:
            # Any other 404 may come from a wrong address, which is no fault of the message.
            if error.code == 404 and _error_code(error) == _NO_SUCH_SCHEMA:
                raise _Unusable("is not in the registry") from None
            cause = f"HTTP status {error.code}"
            if error.code in (401, 403):
                cause += f"; set {REGISTRY_VARIABLE} to USER:PASSWORD"
        except (OSError, http.client.HTTPException, *codec.MALFORMED) as error:
            cause = codec.explain(error)
        raise Unavailable(f"cannot get a schema from the registry at {self._url}: {cause}")


def _error_code(error: urllib.error.HTTPError) -> object:
    try:
        with error:
            return msgspec.json.decode(error.read(1 << 16), type=dict).get("error_code")
    except (OSError, http.client.HTTPException, *codec.MALFORMED):
        return None


def _read_json(body: bytes) -> Any:
    datum = msgspec.json.decode(body)
    if codec.too_deep(datum):
        raise _Unusable(codec.TOO_DEEP)
    return datum


def _read_avro(schema: Any, body: bytes) -> Any:
    stream = io.BytesIO(body)
    try:
        # UUIDs and decimals become texts.
        datum = msgspec.to_builtins(fastavro.schemaless_reader(stream, schema, None))
    except Exception as error:  # as above
        cause = "it ends early" if isinstance(error, EOFError) else codec.explain(error)
        raise _Unusable(f"not valid Avro for its schema: {cause}") from None
    if stream.tell() != len(body):
        raise _Unusable("not valid Avro for its schema: bytes are left over")
    return datum


def _weigh(schema: Any, named: dict[str, Any], known: dict[Any, bool], depth: int) -> bool:
    """Whether a datum takes any bytes. Refuses schemas under which a few bytes could stand for
    an endless list, or nest deeply enough to overflow the reader's stack.
    """
    if depth > MAX_NESTING:
        raise _Unusable(f"is recursive, or {codec.TOO_DEEP}")
    if isinstance(schema, str):
        if schema in named and (schema, depth) not in known:
            known[schema, depth] = _weigh(named[schema], named, known, depth)
        return known.get((schema, depth), schema != "null")
    if isinstance(schema, list):
        for branch in schema:
            _weigh(branch, named, known, depth)
        return True
    if "fields" in schema:
        return sum(_weigh(f["type"], named, known, depth + 1) for f in schema["fields"]) > 0
    if schema["type"] == "map":
        _weigh(schema["values"], named, known, depth + 1)
    elif schema["type"] == "array" and not _weigh(schema["items"], named, known, depth + 1):
        raise _Unusable("has a list whose items take no bytes")
    return bool(schema["type"] != "null" and schema.get("size") != 0)
