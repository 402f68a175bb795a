"""Keeping only the fields that a binding reads, out of a message too large to be built whole.

What is picked has the message's own shape, with every other field left out and every other item
null. A map or a list at the end of a path is emptied, unless a step asks for ``EVERY`` item.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import msgspec

from topics import codec, outline
from topics.decoding import arrays
from topics.mapping.column import Other
from topics.mapping.paths import Path

EVERY = -1
MAX_LIST_BYTES = 1 << 18

_ANY, _RAW = codec.parsers(Any), codec.parsers(msgspec.Raw)
_MAPS = {"json": b"{", "msgpack": outline.MAPS}
_LISTS = {"json": b"[", "msgpack": outline.LISTS}


class Picker:
    """Some paths, as a tree: what is wanted of each field of a map and each item of a list.

    Fields named in ``unparsed`` are kept as they are spelled, where they are read from bytes.
    """

    def __init__(self, paths: Iterable[Path], unparsed: Iterable[str] = ()) -> None:
        rests: dict[str | int, list[Path]] = {}
        for path in filter(None, paths):
            rests.setdefault(path[0], []).append(path[1:])
        self.fields = {step: Picker(rest) for step, rest in rests.items() if isinstance(step, str)}
        self.items = {step: Picker(rest) for step, rest in rests.items() if isinstance(step, int)}
        self.every = self.items.pop(EVERY, None)
        # msgspec cannot look for a name that JSON has to escape.
        names = [name for name in self.fields if min(name, default=" ") >= " "]
        self._names = [name for name in names if '"' not in name and "\\" not in name]
        self._names += unparsed

    @cached_property
    def _split(self) -> dict[codec.Encoding, Callable[[Any], Any]]:
        """Parsers that find the wanted fields of a map, and leave them unparsed."""
        rename = {f"field{index}": name for index, name in enumerate(self._names)}
        fields = [(attribute, msgspec.Raw, msgspec.Raw()) for attribute in rename]
        return codec.parsers(msgspec.defstruct("Fields", fields, rename=rename))

    def read(self, value: bytes, encoding: codec.Encoding) -> Any:
        """Raises one of ``codec.MALFORMED``."""
        return self._read(_RAW[encoding](value), encoding)

    def pick(self, built: Any) -> Any:
        if isinstance(built, dict):
            return {name: p.pick(built[name]) for name, p in self.fields.items() if name in built}
        if isinstance(built, list) and self.every is not None:
            return [self.items.get(at, self.every).pick(item) for at, item in enumerate(built)]
        if isinstance(built, list):
            return spaced(
                {at: p.pick(built[at]) for at, p in self.items.items() if at < len(built)}
            )
        return built

    def _read(self, raw: msgspec.Raw, encoding: codec.Encoding) -> Any:
        first = memoryview(raw)[0]
        if first in _MAPS[encoding]:
            if not self.fields:
                return {}
            found = zip(
                self._names, msgspec.structs.astuple(self._split[encoding](raw)), strict=True
            )
            return {
                name: self.fields[name]._read(inner, encoding) if name in self.fields else inner
                for name, inner in found
                if len(inner)
            }
        if first in _LISTS[encoding] and self.every is not None:
            if len(raw) > MAX_LIST_BYTES:
                return Other.LONG_LIST
        elif first in _LISTS[encoding] and len(raw) > outline.SMALL_BYTES:
            return self._read_items(bytes(raw), encoding) if self.items else []
        return self.pick(_ANY[encoding](raw))

    def _read_items(self, array: bytes, encoding: codec.Encoding) -> list[Any]:
        found: dict[int, msgspec.Raw] = {}
        start = 0
        for piece in arrays.cut(array, encoding):
            items = arrays.items_of(piece, encoding)
            found |= {at: items[at - start] for at in self.items if 0 <= at - start < len(items)}
            start += len(items)
            del items
            if len(found) == len(self.items):
                break
        return spaced({at: self.items[at]._read_item(raw, encoding) for at, raw in found.items()})

    def _read_item(self, raw: msgspec.Raw, encoding: codec.Encoding) -> Any:
        small = len(raw) <= outline.SMALL_BYTES
        return self.pick(_ANY[encoding](raw)) if small else self._read(raw, encoding)


def spaced(items: Mapping[int, Any]) -> list[Any]:
    """A list with these items in their places."""
    return list(map(items.get, range(max(items, default=-1) + 1)))
