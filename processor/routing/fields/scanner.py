"""A binding's fields from a large batch of JSON messages, as columns.

If any message of a batch is out of the ordinary, the batch is left to ``topics.bindings.shape``,
which alone refuses input. That is so if a wanted field is a list, a map, a decimal in base64 or a
text with escapes, or if the messages differ in their schema.
"""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from processor.routing.fields import kernel
from processor.routing.fields.tokens import Tokens
from processor.routing.plain_json import LEAST_MESSAGES
from topics import codec
from topics.bindings import spellings
from topics.bindings.shape import Table
from topics.decoding import bulk
from topics.limits import MAX_NESTING
from topics.mapping.column import MISSING
from topics.mapping.paths import Path
from topics.updates import Names

_OPENING, _PAYLOAD = b'{"schema":', b'"payload":'
_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_LONGEST_HEAD = 1 << 16
_LIKELY_START = (b"{", b"null")


class FieldScanner:
    """Reads the fields at some paths, or gives None."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = list(dict.fromkeys(paths))
        self._takes_wrappers = not {"payload", "schema"} & {path[0] for path in paths}
        self._tree = _tree(self._paths, self._takes_wrappers)

    def __call__(self, values: Sequence[bytes | None]) -> Table | None:
        if self._tree is None or len(values) < LEAST_MESSAGES:
            return None
        first = next(filter(None, values), b"")
        if not first.startswith(_LIKELY_START) or (head := self._head(first)) is None:
            return None
        joined, shape = _joined(values), (len(self._paths), len(values))
        found = kernel.Found(
            np.full(shape, MISSING, np.uint8),
            np.zeros(shape, np.int32),
            np.zeros(shape, np.int32),
            np.zeros(shape, np.int64),
            np.empty(len(values), np.bool_),
        )
        data, open_ = np.frombuffer(joined, np.uint8), np.empty(2 * MAX_NESTING, np.int64)
        tree = self._tree._replace(head=np.frombuffer(head, np.uint8))
        if kernel.scan(data, tree, found, open_) != len(data) - kernel.PADDING:
            return None
        if data.max() > 127 and not codec.is_utf8(joined):
            return None
        columns = (Tokens(data, *column) for column in zip(*found[:-1], strict=True))
        return Table(dict(zip(self._paths, columns, strict=True)), found.absent, {})

    def _head(self, first: bytes) -> bytes | None:
        """Kafka Connect's wrapper up to its payload, which a batch need read only once."""
        if not (self._takes_wrappers and first.startswith(_OPENING)):
            return b""
        head = first[: first.find(_PAYLOAD, 0, _LONGEST_HEAD) + len(_PAYLOAD)]
        try:
            fields = _FIELDS(whole := head + b"0}")
        except codec.MALFORMED:
            return None
        if list(fields) != ["schema", "payload"] or bulk.is_deep(whole, "json"):
            return None
        scales = (spellings.scale_at(bytes(fields["schema"]), path) for path in self._paths)
        return head if all(scale is None for scale in scales) else None


def _tree(paths: list[Path], takes_wrappers: bool) -> kernel.Tree | None:
    """Nodes in rising depth, so that each one's children lie together."""
    if not all(isinstance(step, str) for path in paths for step in path):
        return None
    inner = {path[:end] for path in paths for end in range(1, len(path))}
    # A payload that is not behind the batch's own schema has rules of its own.
    unwelcome: list[Path] = [("payload",)] * takes_wrappers
    nodes: list[Path] = [(), (), *sorted({*paths, *inner, *unwelcome}, key=lambda p: (len(p), p))]
    if len(nodes) > kernel.MOST_NODES:
        return None
    children = []
    for node in nodes:
        below = [at for at, other in enumerate(nodes) if other and other[:-1] == node]
        children.append((below[0], below[-1] + 1) if below else (0, 0))
    columns = dict.fromkeys(unwelcome, kernel.UNWELCOME) | {p: at for at, p in enumerate(paths)}
    offsets, names = Names.of([str(node[-1]) if node else "" for node in nodes])
    column = np.array([columns.get(node, kernel.INNER) for node in nodes])
    return kernel.Tree(np.array(children), column, offsets, names, names[:0])


def _joined(values: Sequence[bytes | None]) -> bytes:
    """With a NUL after each. A tombstone is JSON's null."""
    ended: list[Any] = [*values, bytes(kernel.PADDING)]
    try:
        return b"\0".join(ended)
    except TypeError:
        return b"\0".join([b"null" if value is None else value for value in ended])
