"""Results too large for one record: cutting them into parts, and joining those again.

Every part is a whole result message whose lists are slices. To join parts in order: merge maps
key by key, concatenate lists and keep scalars. In a part marked ``continues``, the first element
of the list belongs to the last element of the list before it.
"""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

from topics import codec
from topics.errors import TopicsError
from topics.limits import MAX_RECORD_BYTES

_MARKS = ("part", "parts", "digest", "continues")
_ROOM_FOR_MARKS = 200
_MOST_FIELDS = 64  # a map with more keys is data, such as labels, and is sliced like a list
_MOST_UNFINISHED = 16
_LEAST_ROOM = MAX_RECORD_BYTES // 10  # with less, the parts would be mostly repeats

_Pieces = Iterator[tuple[Any, bool]]


def split(message: dict[str, Any], encoding: codec.Encoding) -> list[bytes]:
    """The message as one record, or as several. Raises TopicsError if it cannot be cut."""
    whole = codec.encode(message, encoding)
    if len(whole) <= MAX_RECORD_BYTES:
        return [whole]
    # A command that is answered twice may get two answers, whose parts must not be mixed.
    digest = hashlib.blake2b(whole, digest_size=8).hexdigest()

    def size(value: object) -> int:
        return len(codec.encode(value, encoding))

    room = MAX_RECORD_BYTES - _ROOM_FOR_MARKS - size(message | {"result": None})
    pieces = list(_pieces(message.get("result"), room, size))
    records = []
    for part, (piece, continues) in enumerate(pieces, 1):
        marks = {"result": piece, "part": part, "parts": len(pieces), "digest": digest}
        if continues:
            marks["continues"] = True
        records.append(codec.encode(message | marks, encoding))
    return records


def _pieces(value: Any, room: int, size: Callable[[object], int]) -> _Pieces:
    total = size(value)
    if total <= room:
        yield value, False
    elif room < _LEAST_ROOM:
        raise TopicsError("the result's fixed fields are too large for a message")
    elif not isinstance(value, dict | list | tuple):
        raise TopicsError("the result holds a single value that is too large for a message")
    elif isinstance(value, dict) and len(value) <= _MOST_FIELDS:
        shell = _emptied(value)
        left = room - size(shell)
        if left < _LEAST_ROOM:
            raise TopicsError("the result's fixed fields are too large for a message")
        for key, inner in value.items():
            if inner is not shell[key] and inner != shell[key]:
                for piece, continues in _pieces(inner, left, size):
                    yield shell | {key: piece}, continues
    else:
        yield from _slices(value, max(1, len(value) * room // total * 9 // 10), room, size)


def _slices(value: Any, step: int, room: int, size: Callable[[object], int]) -> _Pieces:
    keyed = isinstance(value, dict)
    items = list(value.items()) if keyed else value
    start = 0
    while start < len(items):
        taken = items[start : start + step]
        piece = dict(taken) if keyed else taken
        used = size(piece)
        if used <= room:
            yield piece, False
            start += len(taken)
        elif len(taken) == 1:
            yield from _one_item(taken[0], keyed, room, size)
            start += 1
        step = max(1, len(taken) * room * 9 // (10 * used))


def _one_item(item: Any, keyed: bool, room: int, size: Callable[[object], int]) -> _Pieces:
    if keyed:
        key, inner = item
        for piece, continues in _pieces(inner, room - size({key: None}), size):
            yield {key: piece}, continues
        return
    for index, (piece, continues) in enumerate(_pieces(item, room - 2, size)):
        if continues:
            raise TopicsError("the result nests large lists too deeply to be sent in parts")
        yield [piece], index > 0


def _emptied(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: _emptied(v) for k, v in value.items()} if len(value) <= _MOST_FIELDS else {}
    return [] if isinstance(value, list | tuple) else value


class Joiner:
    """Puts results together from their parts, which may come repeated and in any order."""

    def __init__(self) -> None:
        self._unfinished: dict[tuple[object, ...], dict[int, dict[str, Any]]] = {}

    def add(self, message: dict[str, Any]) -> dict[str, Any] | None:
        """The whole result if this message completes one, else None.

        Anyone may write to the results topic. Parts that do not fit together are dropped.
        """
        if "parts" not in message:
            return message
        number, count = message.get("part"), message["parts"]
        if not (type(number) is type(count) is int and 1 <= number <= count):
            return None
        key = (message.get("id"), message.get("digest"), count)
        if not all(isinstance(mark, str | int | None) for mark in key):
            return None
        parts = self._unfinished.pop(key, {})
        parts[number] = message
        if len(parts) < count:
            self._unfinished[key] = parts
            if len(self._unfinished) > _MOST_UNFINISHED:
                del self._unfinished[next(iter(self._unfinished))]
            return None
        first, *rest = (parts[number] for number in sorted(parts))
        try:
            for part in rest:
                _extend(first["result"], part["result"], part.get("continues") is True)
        except (LookupError, TypeError, AttributeError, RecursionError):
            return None
        return {name: value for name, value in first.items() if name not in _MARKS}


def _extend(whole: Any, piece: Any, continues: bool) -> None:
    if isinstance(whole, dict):
        for key, inner in piece.items():
            if key in whole:
                _extend(whole[key], inner, continues)
            else:
                whole[key] = inner
    elif isinstance(whole, list) and piece:
        if continues:
            _extend(whole[-1], piece[0], False)
        whole.extend(piece[continues:])
