"""An update as JSON or MessagePack spells it, and many of them as columns."""

from dataclasses import replace
from typing import Any, Literal

import msgspec
import numpy as np

from topics import codec
from topics.decoding.columns import BAD_ID, OPS, Faults, from_lists
from topics.times import UNREADABLE, Times, times_of
from topics.updates import DEFAULT_GRAPH, Updates

LONGEST_TIME = 64
"""In bytes, as it is encoded."""

_NO_V = f"an update needs the field `v`: {BAD_ID}"
_REMOVE = "remove ends the vertex u and all its edges, and takes no v; for one edge, use delete"
_NO_TIME = msgspec.Raw()
_ANY = codec.parsers(Any)
_NULL = {"json": b"null", "msgpack": b"\xc0"}


class Update(msgspec.Struct, gc=False):
    """One update. ``t`` is left unparsed, since most graphs ignore it, whatever it holds."""

    u: int | str
    v: int | str = ""
    w: float = 1.0
    op: Literal["insert", "delete", "remove"] = "insert"
    graph: str = DEFAULT_GRAPH
    t: msgspec.Raw = _NO_TIME


def columns_of(rows: list[Update], encoding: codec.Encoding) -> tuple[Updates, Faults]:
    # The interpreter caches these attribute loads, which makes them faster than attrgetter.
    u, v, w = [row.u for row in rows], [row.v for row in rows], [row.w for row in rows]
    ops, first = bytes([OPS[row.op] for row in rows]), Faults()
    if OPS["remove"] in ops:
        removes = np.frombuffer(ops, np.uint8) == OPS["remove"]
        first.append((removes & np.array([row.v not in ("", row.u) for row in rows]), _REMOVE))
        v = [row.u if row.op == "remove" else row.v for row in rows]
    updates, faults = from_lists(u, v, ops, w)
    if any(mask.any() for mask, _ in faults) and "" in v:
        first.append((np.array([row.v == "" and row.op != "remove" for row in rows]), _NO_V))
    if any([row.t is not _NO_TIME for row in rows]):  # noqa: C419
        updates = replace(updates, t=_times([row.t for row in rows], encoding))
    return updates, first + faults


def _times(raws: list[msgspec.Raw], encoding: codec.Encoding) -> Times:
    values = [raw or _NULL[encoding] for raw in raws]
    if max(map(len, values)) <= LONGEST_TIME:
        whole = b"[%b]" % b",".join(values)
        if encoding == "msgpack":
            whole = b"".join([b"\xdd", len(values).to_bytes(4), *values])
        try:
            return times_of(_ANY[encoding](whole))
        except codec.MALFORMED:
            pass
    return times_of([_one(value, encoding) for value in values])


def _one(raw: Any, encoding: codec.Encoding) -> Any:
    try:
        return _ANY[encoding](raw) if len(raw) <= LONGEST_TIME else UNREADABLE
    except codec.MALFORMED:
        return UNREADABLE
