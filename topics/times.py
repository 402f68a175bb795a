"""Times, in the spellings that people have, as a column of seconds since 1970.

Only a graph knows whether it needs times, so none is refused here. One that is absent is NaN, and
one that cannot be taken is one of two marks, which such a graph refuses with the reason.
"""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, tzinfo
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

UNREADABLE, NO_ZONE = -math.inf, math.inf
UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
"""How many of each make a second."""

_LONGEST = 64


def times_of(values: Sequence[Any], unit: str = "s", zone: tzinfo | None = None) -> Times:
    """Numbers count in ``unit``. A date and time with no zone of its own is in ``zone``."""
    kinds = set(map(type, values))
    with contextlib.suppress(ValueError, OverflowError):
        if kinds <= {int, float, type(None)}:
            return of_numbers(np.array(values, np.float64), unit)
        if kinds == {str}:  # most often they are all alike, and each has its zone
            moments = list(map(datetime.fromisoformat, values))
            if all(map(attrgetter("tzinfo"), moments)):
                return np.fromiter(map(datetime.timestamp, moments), np.float64, len(values))
    return np.array([_time_of(value, UNITS[unit], zone) for value in values], np.float64)


def of_numbers(numbers: NDArray[Any], unit: str = "s") -> Times:
    return np.where(np.isinf(numbers), UNREADABLE, numbers / UNITS[unit])


def _time_of(value: Any, per_second: float, zone: tzinfo | None) -> float:
    try:
        if isinstance(value, str):
            value = _parsed(value.strip())
        if value is None:
            return math.nan
        if isinstance(value, datetime):
            aware = value if value.tzinfo or zone is None else value.replace(tzinfo=zone)
            return float(aware.timestamp()) if aware.tzinfo else NO_ZONE
        if isinstance(value, date):
            return datetime(value.year, value.month, value.day, tzinfo=zone or UTC).timestamp()
        if type(value) is not bool and math.isfinite(value):
            return float(value) / per_second
    except (ValueError, TypeError, OverflowError):
        pass
    return UNREADABLE


def _parsed(text: str) -> float | date | None:
    if len(text) > _LONGEST:
        raise ValueError
    with contextlib.suppress(ValueError):
        return float(text) if text else None
    text = re.sub(r" ?(UTC|GMT)$| (?=[+-][\d:]+$)", lambda it: "Z" * bool(it[1]), text.upper())
    text = re.sub(r"(?<=:\d\d:)60", "59", text)  # a leap second
    return (date if len(text) <= 10 else datetime).fromisoformat(text)
