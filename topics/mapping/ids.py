"""The vertex ids that one field holds: checked, and behind their prefix and space."""

import re
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from topics import codec
from topics.limits import MAX_ID_BYTES, MAX_NAME_BYTES
from topics.mapping import texts
from topics.mapping.column import (
    FLOAT,
    INTEGER,
    LIST,
    MISSING,
    NULL,
    TEXT,
    Column,
    Ints,
    Mask,
    complaint,
)
from topics.mapping.records import Records
from topics.mapping.spec import Field
from topics.mapping.values import Values
from topics.updates import Names

MAX_SPREAD = 40

_POINT_ZERO = re.compile(r"^(-?[0-9]+)\.0+$")
_BAD_ID = f"a vertex id must be a 64-bit integer or a text of 1 to {MAX_ID_BYTES:,} bytes"
_EXPECTED = "a text or an integer"


class Ids(NamedTuple):
    """Ids in the order of their records. A record may have none, or one for each list element."""

    records: Ints
    cells: Column
    numbers: Ints | None
    names: Names | None


def ids_of(
    records: Records, field: Field, prefix: str, space: Field | None = None, lists: bool = False
) -> Ids:
    """Refuses the records whose field holds something that is neither an id nor an absence."""
    mapping = records.mapping
    cells, places = records.columns[field].take(records.alive), records.places()
    if lists and (cells.kinds == LIST).any():
        cells, counts = cells.elements()
        places = np.repeat(places, counts)
    if (cells.kinds == FLOAT).any():
        cells = cells.whole()
    if mapping.whole_ids:
        cells = Values(list(map(_without_point, cells.values())))
    good = cells.kinds <= TEXT
    absent = np.zeros(len(cells), np.bool_)
    if mapping.null is not None or mapping.ids:
        absent = cells.among({"", *(mapping.null or ())}) | (cells.kinds == NULL)
        absent |= (cells.kinds == MISSING) if mapping.ids else False
    if (odd := ~(good | absent)).any():
        reasons = map(complaint, repeat(field.label), cells.take(odd).values(), repeat(_EXPECTED))
        records.refuse(places[odd], list(reasons))
    if not (good := good & ~absent).all():
        cells, places = cells.take(good), places[good]
    if not prefix and space is None and (numbers := cells.integers()) is not None:
        return Ids(places, cells, numbers, None)
    names = cells.text(prefix if space is None else ":")
    bad = _too_wide(cells)
    if mapping.null is None and not mapping.ids:
        bad = bad | cells.among([""])
    if space is not None:
        names = texts.behind(*_spaces(records, space, prefix, places), names)
    if (bad := bad | (np.diff(names.offsets) > MAX_ID_BYTES)).any():
        records.refuse(places[bad], [f"{field.label}: {_BAD_ID}"] * np.count_nonzero(bad))
    if not mapping.typed:
        _check_text(records, field, places, names)
    return Ids(places, cells, None, names)


def _without_point(cell: Any) -> Any:
    return _POINT_ZERO.sub(r"\1", cell) if type(cell) is str else cell


def _too_wide(cells: Column) -> Mask:
    """The integers that need more than 64 bits."""
    wide: Mask = cells.kinds == INTEGER
    if wide.any() and cells.take(wide).integers() is None:
        wide[wide] = [cell not in codec.INTEGERS for cell in cells.take(wide).values()]
        return wide
    return np.zeros(len(cells), np.bool_)


def _spaces(records: Records, space: Field, prefix: str, places: Ints) -> tuple[Names, Ints]:
    """The prefix and the space of some records, and which is for each of their ``places``."""
    column = records.columns[space].whole()
    uses = np.bincount(places, minlength=len(column))
    needed = uses > 0
    good = needed & (column.kinds <= TEXT) & ~column.among({"", *(records.mapping.null or ())})
    sizes = np.diff(column.take(good).text().offsets)
    spelled = np.flatnonzero(good)
    # It is copied to each element, so a long space and a long list would multiply a message.
    swollen = spelled[(np.minimum(sizes, uses[spelled]) > MAX_SPREAD) & records.mapping.typed]
    reason = f"{space.label} has over {MAX_SPREAD} bytes, and a list of over {MAX_SPREAD} ids"
    records.refuse(swollen, [reason] * len(swollen))
    good[swollen] = good[spelled[sizes > MAX_NAME_BYTES]] = False
    expected = f"an integer or {codec.NAME} that names a space"
    records.refuse_cells(space, needed & ~good, lambda cell: complaint(space.label, cell, expected))
    names = texts.end_to_end([Names.of([""]), column.take(good).text(prefix)])
    return names, np.where(good, np.cumsum(good), 0)[places]


def _check_text(records: Records, field: Field, places: Ints, names: Names) -> None:
    """What only a file's ids can hold: bytes of another encoding, or the marks of a stray quote."""
    data = names.data
    if data.max(initial=0) >= 0xED:
        bad = texts.holding(names, (data[:-1] == 0xED) & (data[1:] >= 0xA0))
        reason = f"{field.label} is not UTF-8; name the file's encoding, as in --encoding cp1252"
        records.refuse(places[bad], [reason] * len(bad))
    if records.mapping.one_line_ids and data.min(initial=32) <= ord("\n"):
        bad = texts.holding(names, (data == 0) | (data == ord("\n")))
        records.refuse(places[bad], [f"{field.label} holds a line end or a NUL"] * len(bad))
