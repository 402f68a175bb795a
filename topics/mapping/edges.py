"""The mapping itself: columns of records in, updates out.

1. ``where`` skips records.
2. ``op`` says whether each of the others inserts, deletes, removes or is ignored.
3. Their ids, weights and times are read, and a record with any fault is refused whole.
4. Each record's first id is linked to its others. An id with no partner is only mentioned.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topics.mapping import texts
from topics.mapping.column import MISSING, NULL, Column, Floats, Ints, Mask, complaint
from topics.mapping.ids import Ids, ids_of
from topics.mapping.records import Records
from topics.mapping.spec import DELETE, DELETE_OR_REMOVE, IGNORE, REMOVE, Field, Mapping
from topics.mapping.timing import times_in
from topics.mapping.where import skip_unwanted
from topics.updates import Updates

Signs = NDArray[np.int8]

SKIPPED = "rows skipped by --where"
LONE = "rows with an id missing"
REMOVED = "rows that remove a vertex"
_UNKNOWN = 9


class Mapped(NamedTuple):
    """Update ``i`` came from the record at ``records[i]``, and those places never fall.

    ``signs`` has each record's operation. ``skipped`` marks those that ``where`` left out, and
    ``failed`` says why others were refused.
    """

    updates: Updates
    records: Ints
    signs: Signs
    skipped: Mask
    failed: dict[int, str]
    counts: Counter[str]
    one_each: bool
    """Whether every record gave just one update."""


def map_records(
    mapping: Mapping, columns: dict[Field, Column], signs: Signs | None = None
) -> Mapped:
    """``signs`` gives each record's operation where no field does. Those with 0 are not read."""
    size = len(columns[mapping.ends[0]])
    signs = np.ones(size, np.int8) if signs is None else signs
    records = Records(mapping, columns, signs != IGNORE)
    skipped = skip_unwanted(records) if mapping.where else np.zeros(size, np.bool_)
    records.count(SKIPPED, skipped)
    if mapping.op is not None:
        signs = np.where(records.alive, _operations(records, mapping.op), signs)
        records.alive &= signs != IGNORE
    if mapping.deletes == "nothing":
        records.alive &= signs != DELETE
    removes = signs == REMOVE
    ends = _ends(records, removes)
    w = None if mapping.w is None else _weights(records, mapping.w, signs)
    t = None if mapping.t is None else times_in(records, mapping.t)
    if t is not None and not mapping.checks_times and np.isnan(t).all():
        t = None
    numbers, names = [end.numbers for end in ends if end.numbers is not None], None
    if len(numbers) < len(ends):
        names = texts.end_to_end([end.names or end.cells.text() for end in ends])
    rows: slice | Ints
    if _pair_up(records, ends):
        places = ends[0].records
        u, v = numbers if names is None else np.arange(2 * len(places)).reshape(2, -1)
        rows = slice(None) if len(places) == size else places
    else:
        u, v, places = _links(records, ends, signs)
        rows = places
        if names is None:
            u, v = map(np.concatenate(numbers).take, (u, v))
    one_each = isinstance(rows, slice)
    records.count(REMOVED, removes & records.alive)
    w, t = (None if column is None else column[rows] for column in (w, t))
    updates = Updates(u, v, (signs * ~removes)[rows], w, names, t=t)
    return Mapped(updates, places, signs, skipped, records.failed, records.counts, one_each)


def _operations(records: Records, field: Field) -> Signs:
    mapping = records.mapping
    codes, cells = records.columns[field].distinct()
    words = cells if mapping.typed else [str(cell).lower() for cell in cells]
    signs: Signs = np.array([mapping.words.get(word, _UNKNOWN) for word in words], np.int8)[codes]
    expected, advice = f"one of {', '.join(map(repr, mapping.words)):.200}", ""
    if not mapping.typed:
        expected = "an insert or a delete"
        advice = "; name the two words with --op-words INSERT,DELETE, or pass --op none"
    records.refuse_cells(
        field, signs == _UNKNOWN, lambda cell: complaint(field.label, cell, expected) + advice
    )
    if (either := signs == DELETE_OR_REMOVE).any():
        signs[either] = DELETE
        if mapping.v is not None:
            signs[either & records.blank(mapping.v)] = REMOVE
    return signs


def _ends(records: Records, removes: Mask) -> list[Ids]:
    mapping = records.mapping
    kinds = [records.columns[field].kinds for field in mapping.ends]
    if mapping.ids:
        nothing = np.flatnonzero(records.alive & np.all(np.equal(kinds, MISSING), axis=0))
        reason = f"none of {', '.join(field.label for field in mapping.ids):.200} is there"
        records.refuse(nothing, [reason] * len(nothing))
        return [ids_of(records, field, f"{field.name}:", lists=True) for field in mapping.ids]
    if mapping.nullable:
        null, missing = (np.any(np.equal(kinds, kind), axis=0) for kind in (NULL, MISSING))
        records.alive &= missing | ~null | removes & (kinds[0] != NULL)
    assert mapping.u is not None
    ends = [ids_of(records, mapping.u, mapping.u_prefix, mapping.u_space)]
    if mapping.v is not None:
        aside = records.alive & removes  # they have no v
        records.alive &= ~aside
        ends.append(ids_of(records, mapping.v, mapping.v_prefix, mapping.v_space, lists=True))
        records.alive |= aside
    return ends


def _weights(records: Records, field: Field, signs: Signs) -> Floats | None:
    """None if all are 1, as a record's is where it needs none."""
    mapping, column = records.mapping, records.columns[field]
    spared = np.zeros(len(column), np.bool_)
    if not mapping.typed:
        spared = records.blank(field) & (column.kinds != MISSING)
        spared |= column.among(mapping.null or ())
        records.count("empty weights read as 1", spared & records.alive)
    spared = spared | (signs == REMOVE)
    if mapping.deletes == "pair":
        spared = spared | (signs == DELETE) & ~np.isfinite(column.numbers())
    weights = records.numbers(field, ~spared, "; --w none ignores weights" * (not mapping.typed))
    if spared.any():
        weights = np.where(spared, 1.0, weights)
    return None if mapping.typed and (weights[records.alive] == 1).all() else weights


def _pair_up(records: Records, ends: list[Ids]) -> bool:
    """Whether there are two ends, and each has one id of every record that is still in."""
    alive = records.places()
    same = (end.records is alive or np.array_equal(end.records, alive) for end in ends)
    return len(ends) == 2 and all(same)


def _links(records: Records, ends: list[Ids], signs: Signs) -> tuple[Ints, Ints, Ints]:
    """For each update, its two places among the ends' ids laid end to end, and its record."""
    alive, mapping = records.alive, records.mapping
    owners = np.concatenate([end.records for end in ends])
    order = np.argsort(owners, kind="stable")
    order = order[alive[owners[order]]]
    owners = owners[order]
    first = np.diff(owners, prepend=-1) > 0
    last = np.diff(owners, append=len(alive)) > 0
    anchor = order[first][np.cumsum(first) - 1]
    # With no u, the elements of v are strangers to each other.
    strangers = (anchor >= len(ends[0].records)) & (not mapping.ids)
    anchor[strangers] = order[strangers]
    lone = anchor == order
    kept = ~lone | last | strangers
    if mapping.v is not None:
        linked = np.zeros(len(alive), np.bool_)
        linked[owners[~lone]] = True
        records.count(LONE, alive & ~linked & (signs != REMOVE))
    kept &= ~lone | (signs[owners] != DELETE)
    return anchor[kept], order[kept], owners[kept]
