"""The time of each record, from the field that ``t`` names."""

import numpy as np

from topics.mapping.column import complaint
from topics.mapping.records import Records
from topics.mapping.spec import Field
from topics.times import NO_ZONE, UNREADABLE, Times

_FAR_AHEAD = 1e11  # seconds: the year 5138, or 1973 in milliseconds
_EXPECTED = "a number since 1970, or a date written year first, as in 2031-05-17T09:30:00Z"


def times_in(records: Records, field: Field) -> Times:
    """NaN where a message has none, so that its Kafka timestamp counts. A file's row needs one."""
    mapping, column = records.mapping, records.columns[field]
    times, there = np.full(len(column), np.nan), records.alive & ~records.blank(field)
    times[there] = column.take(there).times(mapping.t_unit, mapping.zone)
    if not mapping.checks_times:
        return times
    unit, zone = ("t_unit", "zone") if mapping.typed else ("--t-unit", "--zone")
    bad = (times == UNREADABLE) | np.isnan(times) & (there | (not mapping.typed))
    records.refuse_cells(field, bad, lambda cell: complaint(field.label, cell, _EXPECTED))
    for mask, fault in (
        (times == NO_ZONE, f"has no time zone; name one with {zone}, such as UTC"),
        (times > _FAR_AHEAD, f"lies far in the future; if it counts ms, us or ns, set {unit}"),
    ):
        reason = f"{field.label} {fault}"
        records.refuse(places := np.flatnonzero(mask), [reason] * len(places))
    return times
