"""Times and durations, as the library and the settings take them."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np

from sketches.core.arrays import F64

UNREADABLE, NO_ZONE = -math.inf, math.inf
"""What stands in a column of times for one that a decoder could not take. NaN is none at all."""

MOST_LEAD = 65_536
"""No update's time may be this many seconds after its arrival."""

_UNITS = {
    r"ms|millisecond": 0.001,
    r"s|sec|second": 1,
    r"m|min|minute": 60,
    r"h|hr|hour": 3600,
    r"d|day": 86_400,
    r"w|week": 604_800,
}


def duration(value: object) -> float:
    """Seconds, from a number, a ``timedelta`` or a text such as ``1h30m``. Else ValueError.

    Months and years are left out, because they differ in length.
    """
    if isinstance(value, timedelta | np.timedelta64):
        return float(
            value
            / (timedelta(seconds=1) if isinstance(value, timedelta) else np.timedelta64(1, "s"))
        )
    if isinstance(value, str) and re.fullmatch(r"(\d+(\.\d+)? ?[a-z]+ ?){1,6}", value[:100]):
        return sum(float(n) * _unit(word) for n, word in re.findall(r"([\d.]+) ?([a-z]+)", value))
    if isinstance(value, Real | str) and not isinstance(value, bool):
        return float(value)
    raise ValueError


def instant(value: object) -> float:
    """Seconds since 1970, from a number, a date, or an RFC 3339 text. Else ValueError."""
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            text = str(value).strip().upper().replace(" UTC", "Z")
            value = (date if len(text) <= 10 else datetime).fromisoformat(text)
    if isinstance(value, np.datetime64):
        value = (value - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif isinstance(value, datetime):
        value = value.timestamp() if value.utcoffset() is not None else None
    elif isinstance(value, date):
        value = datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise ValueError
    return float(value)


def instants(values: Any, size: int) -> F64:
    """A column of times, from one for all or one for each. Else ValueError."""
    given = np.asarray(values, None if hasattr(values, "dtype") else object)
    if given.dtype.kind == "M":
        given = (given - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif given.dtype.kind not in "iuf":
        given = np.fromiter(map(instant, given.ravel().tolist()), np.float64).reshape(given.shape)
    if not np.isfinite(given).all():
        raise ValueError
    return np.array(np.broadcast_to(given, size), np.float64)


def most_lead(window: float | None) -> int:
    """How far ahead of its arrival a time may be, so that a wrong one cannot empty a window.

    It is a power of two, which lets a router tell every graph its clock without knowing its window.
    """
    return 1 << int(min(max((window or math.inf) / 2, 1), MOST_LEAD)).bit_length() - 1


def _unit(word: str) -> float:
    for names, seconds in _UNITS.items():
        if re.fullmatch(f"({names})s?", word):
            return seconds
    raise ValueError
