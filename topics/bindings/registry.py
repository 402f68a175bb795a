"""Asking a Schema Registry, and telling "there is no such schema" from "I cannot say"."""

import base64
import http.client
import os
import re
import time
import urllib.error
import urllib.request
from typing import Annotated, NamedTuple

import msgspec

from topics import codec
from topics.bindings.binding import REGISTRY_VARIABLE
from topics.bindings.datum import Unusable
from topics.errors import Unavailable
from topics.limits import MAX_SCHEMA_BYTES

TOO_LARGE = f"has more than {MAX_SCHEMA_BYTES:,} bytes"

_TIMEOUT_SECONDS = 5
_BODY_SECONDS = 30
_NOT_FOUND = (40401, 40402, 40403)  # no such subject, version, schema
_NOT_ABOUT_THE_REQUEST = (401, 403, 407, 408, 421, 425, 429)
# Either may be closed to us. The list of subjects can be long, so only its start is read.
_SIGNS_OF_LIFE = {"/subjects": rb'\s*\[\s*["\]]', "/config": rb'(?s)\s*\{.*"compatibility'}
_SIGN_BYTES = 1024


class Reference(msgspec.Struct):
    """Another schema, which one in the registry uses."""

    subject: str
    version: Annotated[int, msgspec.Meta(ge=-1, lt=2**31)]


class Entry(msgspec.Struct, rename="camel"):
    """A schema, as the registry returns it."""

    schema: str
    schema_type: str = "AVRO"
    references: list[Reference] | None = None


class _Failure(msgspec.Struct):
    error_code: int


class _Doubt(NamedTuple):
    """An answer that blames the message if it comes from a working registry."""

    cause: str


class Registry:
    """``requests`` and ``received`` count what it has cost: the second, the bytes of schemas."""

    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/")
        self.requests = self.received = 0

    def get(self, path: str) -> Entry:
        """Raises Unusable if the registry says that this is no good, and else Unavailable."""
        answer = self._ask(path)
        if isinstance(answer, _Doubt):
            # A wrong address gives such answers too, and so does a proxy during an outage.
            if not self._works():
                raise self._unavailable(answer.cause)
            answer = self._ask(path)  # the outage may have ended just before the probe
        if isinstance(answer, _Doubt):
            raise Unusable(f"cannot be had from the registry: {answer.cause}")
        return answer

    def _ask(self, path: str) -> Entry | _Doubt:
        status, body = self._fetch(path, MAX_SCHEMA_BYTES + 1)
        if status < 300:
            if len(body) > MAX_SCHEMA_BYTES:
                return _Doubt(f"the answer {TOO_LARGE}")
            try:
                entry = msgspec.json.decode(body, type=Entry)
            except codec.MALFORMED as error:
                return _Doubt(f"the answer is no schema: {codec.explain(error)}")
            self.received += len(body)
            return entry
        if status == 404 and _error_code(body) in _NOT_FOUND:
            raise Unusable("is not in the registry")
        cause = f"HTTP status {status}"
        if 400 <= status < 500 and status not in _NOT_ABOUT_THE_REQUEST:
            return _Doubt(cause)
        if status in (401, 403):
            cause += f"; set {REGISTRY_VARIABLE} to USER:PASSWORD"
        raise self._unavailable(cause)

    def _works(self) -> bool:
        for path, sign in _SIGNS_OF_LIFE.items():
            status, body = self._fetch(path, _SIGN_BYTES)
            if status == 200 and re.match(sign, body):
                return True
        return False

    def _fetch(self, path: str, most: int) -> tuple[int, bytes]:
        """The status, and the body or its first ``most`` bytes."""
        self.requests += 1
        request = urllib.request.Request(self._url + path, headers={"Accept": "application/json"})
        if secret := os.environ.get(REGISTRY_VARIABLE):
            token = base64.b64encode(os.fsencode(secret)).decode()
            request.add_unredirected_header("Authorization", f"Basic {token}")
        try:
            try:
                response = urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)
            except urllib.error.HTTPError as error:
                response = error
            with response:
                body, deadline = bytearray(), time.monotonic() + _BODY_SECONDS
                while len(body) < most and (chunk := response.read1(most - len(body))):
                    body += chunk
                    if time.monotonic() > deadline:
                        raise TimeoutError("timed out")
                if len(body) < most and response.length:
                    raise ConnectionError("the answer was cut short")
                return response.status, bytes(body)
        except (OSError, http.client.HTTPException, ValueError) as error:
            raise self._unavailable(codec.explain(error)) from None

    def _unavailable(self, cause: str) -> Unavailable:
        return Unavailable(f"cannot get a schema from the registry at {self._url}: {cause}")


def _error_code(body: bytes) -> int | None:
    try:
        return msgspec.json.decode(body, type=_Failure).error_code
    except codec.MALFORMED:
        return None
