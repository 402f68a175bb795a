"""Commands, results and rejects."""

import base64
import codecs
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import msgspec

from topics import codec, outline
from topics.codec import Encoding
from topics.errors import TopicsError
from topics.limits import MAX_COMMAND_BRANCHES, MAX_RECORD_BYTES
from topics.parts import Joiner, split

if TYPE_CHECKING:
    from numpy.typing import NDArray

__all__ = [
    "BadCommand",
    "Command",
    "Encoding",
    "Joiner",
    "encode_command",
    "encode_reject",
    "encode_result",
    "failure",
    "parse_command",
    "result_key",
    "success",
]

MAX_TIMEOUT_SECONDS = 3600

_ENVELOPE = ("id", "graph", "command", "fresh", "timeout")
_LONGEST_REASON = 4000
_MOST_ITEMS = 20_000
_MOST_SEARCHED_BYTES = 16 << 20  # for the id of a command that is too large
_ANY = codec.parsers(Any)
_FLAT_BYTES = 4096
_FLAT = codec.parsers(
    dict[
        str,
        str
        | bool
        | Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
        | Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]
        | None,
    ]
)
_SPACES = dict.fromkeys(b"\t\n\r")


@dataclass(frozen=True)
class Command:
    """A command or query. ``arguments`` holds every other field of its message."""

    id: str | int
    graph: str
    command: str
    arguments: dict[str, Any] = field(default_factory=dict)
    fresh: bool = True
    timeout: float = 60
    encoding: Encoding = "json"


class BadCommand(TopicsError):
    """``command`` is enough to address an error result, or None if no id could be read."""

    def __init__(self, message: str, command: Command | None = None) -> None:
        super().__init__(message)
        self.command = command


class _Address(msgspec.Struct):
    """Left unparsed, since any of them may be a list of a million maps."""

    id: msgspec.Raw = msgspec.Raw()
    graph: msgspec.Raw = msgspec.Raw()
    command: msgspec.Raw = msgspec.Raw()


def parse_command(value: bytes | None) -> Command:
    """Check a control message. Its arguments can then be written in either encoding."""
    if not value:
        raise BadCommand("the message has no value")
    if (command := _flat_command(value)) is not None:
        return command
    salvaged = _address(value)
    if len(value) > MAX_RECORD_BYTES:
        raise BadCommand(codec.too_large(len(value), MAX_RECORD_BYTES), salvaged)
    if fault := _outline_fault(value, salvaged.encoding):
        raise BadCommand(fault, salvaged)
    try:
        fields = codec.decode(value)
    except codec.MALFORMED as error:
        raise BadCommand(codec.explain(error), salvaged) from None
    command = _command(dict(fields), salvaged.encoding)
    if fault := _envelope_fault(command) or _arguments_fault(fields):
        raise BadCommand(fault, salvaged)
    return command


def _flat_command(value: bytes) -> Command | None:
    """A sound command that is short and holds no list or map, and so is within every limit."""
    encoding = codec.encoding_of(value)
    try:
        command = _command(_FLAT[encoding](value) if len(value) <= _FLAT_BYTES else {}, encoding)
    except codec.MALFORMED:
        return None
    return command if _is_id(command.id) and not _envelope_fault(command) else None


def _command(fields: dict[str, Any], encoding: Encoding) -> Command:
    """Unchecked. What is left of ``fields`` becomes its arguments."""
    take = fields.pop
    address = take("id", None), take("graph", "default"), take("command", None)
    return Command(
        *address, fields, take("fresh", True), take("timeout", Command.timeout), encoding
    )


def _address(value: bytes) -> Command:
    """Whom to answer. A graph or a command that is no name is left empty."""
    if len(value) > _MOST_SEARCHED_BYTES:
        raise BadCommand(codec.too_large(len(value), MAX_RECORD_BYTES))
    try:
        address = codec.decode(value, _Address)
    except codec.MALFORMED as error:
        raise BadCommand(f"not a command: {codec.explain(error)}") from None
    encoding = codec.encoding_of(value)
    given = _small(address.id, encoding)
    if not _is_id(given):
        raise BadCommand(f"a command needs an id: a 64-bit integer or {codec.NAME}")
    graph = _small(address.graph, encoding) if len(address.graph) else "default"
    names = (n if codec.is_name(n) else "" for n in (graph, _small(address.command, encoding)))
    return Command(given, next(names), next(names), encoding=encoding)


def _small(raw: msgspec.Raw, encoding: Encoding) -> Any:
    try:
        return _ANY[encoding](raw) if len(raw) <= outline.SMALL_BYTES else None
    except codec.MALFORMED:
        return None


def _outline_fault(value: bytes, encoding: Encoding) -> str | None:
    """What would make the command too costly to build."""
    if encoding == "json":
        branches = outline.json_branches(value)
    else:
        too_deep, branches = outline.of_msgpack(value)
        if too_deep:
            return codec.TOO_DEEP
    if branches > MAX_COMMAND_BRANCHES:
        return f"a command may hold at most {MAX_COMMAND_BRANCHES:,} maps, lists and fields"
    return None


def _is_integer(value: object) -> bool:
    return type(value) is int and value in codec.INTEGERS


def _is_id(value: object) -> bool:
    return _is_integer(value) or codec.is_name(value)


def _envelope_fault(command: Command) -> str | None:
    if not codec.is_name(command.graph):
        return f"graph must be {codec.NAME}"
    if not codec.is_name(command.command):
        return f"command must be {codec.NAME}"
    if type(command.fresh) is not bool:
        return "fresh must be true or false"
    if type(command.timeout) not in (int, float) or not 0 < command.timeout <= MAX_TIMEOUT_SECONDS:
        return f"timeout must be a number of seconds above 0, at most {MAX_TIMEOUT_SECONDS}"
    return None


def _arguments_fault(fields: dict[str, Any]) -> str | None:
    if codec.too_deep(fields):
        return codec.TOO_DEEP
    if not all(all(map(_is_plain, level)) for level in codec.levels(fields)):
        return "arguments hold only texts, 64-bit integers, finite numbers, lists and text keys"
    # Workers pass commands on in MessagePack, where a short JSON number can take nine bytes.
    if (size := len(codec.encode(fields, "msgpack"))) > MAX_RECORD_BYTES:
        return f"as MessagePack, {codec.too_large(size, MAX_RECORD_BYTES)}"
    return None


def _is_plain(value: object) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) for key in value)
    if isinstance(value, float):
        return math.isfinite(value)
    return value is None or isinstance(value, str | bool | list) or _is_integer(value)


def encode_command(command: Command) -> bytes:
    for name in _ENVELOPE:
        if name in command.arguments:
            raise TopicsError(f"{name} is a field of every command, and cannot be an argument")
    envelope = {name: getattr(command, name) for name in _ENVELOPE}
    return codec.encode(envelope | command.arguments, command.encoding)


def success(
    command: Command,
    result: Mapping[str, Any],
    guarantee: Mapping[str, Any],
    warnings: Iterable[str],
    as_of: Mapping[str, Any],
) -> dict[str, Any]:
    body = {"result": result, "guarantee": guarantee, "warnings": list(warnings), "as_of": as_of}
    return _heading(command) | {"ok": True} | body


def failure(command: Command, code: str, message: str) -> dict[str, Any]:
    error = {"code": code, "message": _bounded(message)}
    return _heading(command) | {"ok": False, "error": error}


def _heading(command: Command) -> dict[str, Any]:
    return {"id": command.id, "graph": command.graph, "command": command.command}


def _bounded(text: str) -> str:
    return text[:_LONGEST_REASON].encode(errors="replace").decode()


def encode_result(result: dict[str, Any], encoding: Encoding) -> list[bytes]:
    """The records of one result. One that cannot be written becomes an error result."""
    try:
        return split(result, encoding)
    except TopicsError as error:
        command = Command(result["id"], result["graph"], result["command"])
        return split(failure(command, "bad_result", str(error)), encoding)


def result_key(command: Command) -> bytes:
    return str(command.id).encode()


def encode_reject(
    topic: str,
    partition: int,
    offset: int,
    reason: str,
    original: bytes | None,
    items: "Sequence[int] | NDArray[Any] | None" = None,
    graph: str | None = None,
    *,
    size: int | None = None,
) -> bytes:
    """One reject. ``items`` are the refused places in the message, if the rest of it was taken.

    ``size`` is the value's whole length, if ``original`` is only its start.
    """
    reject: dict[str, Any] = {"topic": topic, "partition": partition, "offset": offset}
    reject["reason"] = _bounded(reason)
    if graph is not None:
        reject["graph"] = graph
    if items is not None:
        reject |= {"items": items[:_MOST_ITEMS], "item_count": len(items)}
    kept = (original or b"")[:MAX_RECORD_BYTES]
    size = len(original or b"") if size is None else size
    if len(kept) < size or reject.get("item_count", 0) > _MOST_ITEMS:
        reject["truncated"] = True
    printable = _is_printable(kept, whole=len(kept) == size)
    reject |= {"encoding": "text" if printable else "base64", "size": size}
    if original is None:
        return codec.encode(reject | {"original": None}, "json")
    while True:
        shown = kept.decode(errors="ignore") if printable else base64.b64encode(kept).decode()
        record = codec.encode(reject | {"original": shown}, "json")
        if len(record) <= MAX_RECORD_BYTES or not kept:
            return record
        kept = kept[: len(kept) * MAX_RECORD_BYTES // len(record) * 19 // 20]
        reject["truncated"] = True


def _is_printable(data: bytes, whole: bool) -> bool:
    """What is not ``whole`` may end inside a character."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(data, final=whole)
    except UnicodeError:
        return False
    return text.translate(_SPACES).isprintable()
