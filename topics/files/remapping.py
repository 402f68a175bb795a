"""The mapping's flags, for formats that fix their own columns. Those are called u, v and w."""

from dataclasses import replace

import numpy as np

from topics.errors import TopicsError
from topics.files.meaning import mapping_of, pieces
from topics.files.options import ReadOptions
from topics.files.pieces import Account, BadRow, Items, Piece, shown
from topics.mapping.column import Column
from topics.mapping.edges import map_records
from topics.mapping.spec import Field
from topics.updates import Updates

_U, _V, _W = (Field((name,), name) for name in "uvw")
_FIELDS = {"u": _U, "source": _U, "v": _V, "target": _V, "w": _W, "weight": _W}


def remapped(items: Items, options: ReadOptions, account: Account) -> Items:
    """The items with the prefixes, ``null`` and ``where`` applied."""
    u_prefix, v_prefix = options.u_prefix, options.v_prefix
    null, where = options.null, options.where
    if not (u_prefix or v_prefix or null or where):
        yield from items
        return
    flags = ReadOptions(u_prefix=u_prefix, v_prefix=v_prefix, null=null, where=where)
    mapping = replace(mapping_of(flags, _find), u=_U, v=_V)
    for item in items:
        if isinstance(item, BadRow):
            yield item
            continue
        if item.mentions and mapping.u_prefix != mapping.v_prefix:
            raise TopicsError(
                "a vertex with no edge is on neither side, so it can take neither prefix: "
                "pass --no-isolated"
            )
        updates = item.updates
        used = replace(mapping, where=()) if item.mentions else mapping
        mapped = map_records(used, _columns(updates), updates.sign)
        w, t = (None if c is None else c[mapped.records] for c in (updates.w, updates.t))
        mapped = mapped._replace(updates=replace(mapped.updates, w=w, t=t))
        if item.mentions:
            yield Piece(mapped.updates, mentions=True)
        else:
            yield from pieces(mapped, np.asarray(item.lines), account)


def _find(_: str, name: str) -> Field:
    if name not in _FIELDS:
        raise TopicsError(f"--where {shown(name)}: this format has the columns u, v and w")
    return _FIELDS[name]


def _columns(updates: Updates) -> dict[Field, Column]:
    import pyarrow as pa

    from topics.mapping.arrow import Arrow, array_of

    names = updates.names
    u, v = (
        pa.array(i) if names is None else array_of(names).take(i) for i in (updates.u, updates.v)
    )
    w = pa.array(np.ones(len(updates)) if updates.w is None else updates.w)
    return {_U: Arrow(u), _V: Arrow(v), _W: Arrow(w)}
