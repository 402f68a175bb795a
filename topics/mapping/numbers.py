"""Numbers, as people in different countries write them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from topics.mapping.column import Column, Floats

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} \xa0\u202f'’]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_GROUPING = dict.fromkeys(map(ord, " \xa0\u202f'’"))


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


class DecimalMark:
    """Reads one column of numbers. The first value that settles its decimal mark fixes it.

    ``1,234`` settles nothing, and is refused until something does. ``1.234`` is taken to have a
    decimal point unless ``doubt_points``: where semicolons separate, points often group thousands.
    """

    def __init__(self, mark: str | None, doubt_points: bool = False) -> None:
        self.mark = mark
        self._doubt_points = doubt_points

    def learn(self, cells: Iterable[str]) -> None:
        for readings in map(_readings, cells):
            if self.mark is None and len(readings) == 1:
                (self.mark,) = readings

    def read(self, texts: Column, label: str) -> tuple[Floats, dict[int, str]]:
        """NaN for a text that is no number, and reasons for those whose mark is in doubt."""
        if (numbers := texts.plain_numbers(self.mark)) is not None:
            return numbers, {}
        numbers, reasons = np.full(len(texts), np.nan), {}
        for place, cell in enumerate(texts.values()):
            try:
                numbers[place] = self._read(cell)
            except ValueError as error:
                reasons[place] = f"{label} is {cell[:40]!r}, which {error}"
        return numbers, reasons

    def _read(self, cell: str) -> float:
        readings = _readings(cell)
        if self.mark is None and len(set(readings.values())) > 1:
            if "," in cell or self._doubt_points:
                raise ValueError(
                    f"could be {readings['.']:g} or {readings[',']:g}; "
                    "pass --decimal point or --decimal comma"
                )
            self.mark = "."
        if self.mark is None and len(readings) == 1:
            (self.mark,) = readings
        if readings and (self.mark or ".") not in readings:
            mark = "comma" if self.mark == "," else "point"
            raise ValueError(f"does not fit a column of decimal {mark}s")
        return readings.get(self.mark or ".", math.nan)


def _readings(cell: str) -> dict[str, float]:
    """The value under each decimal mark that fits."""
    cell = cell.replace("−", "-")
    return {
        mark: float(cell.translate(_GROUPING).replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(cell)
    }
