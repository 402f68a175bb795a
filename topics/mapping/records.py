"""A batch of records on its way through the mapping: which are still in, and why others are not."""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from topics.mapping.column import MISSING, NULL, TEXT, Column, Floats, Ints, Mask, complaint
from topics.mapping.spec import Field, Mapping


@functools.lru_cache(1)
def _all(size: int) -> Ints:
    places = np.arange(size)
    places.setflags(write=False)
    return places


class Records:
    """A record leaves at its first fault, so it has one reason."""

    def __init__(self, mapping: Mapping, columns: dict[Field, Column], alive: Mask) -> None:
        self.mapping, self.columns, self.alive = mapping, columns, alive
        self.failed: dict[int, str] = {}
        self.counts: Counter[str] = Counter()

    def places(self) -> Ints:
        """Those of the records that are still in. While all are, it is always the same array."""
        return _all(len(self.alive)) if self.alive.all() else np.flatnonzero(self.alive)

    def refuse(self, places: Ints, reasons: list[str]) -> None:
        for place, reason in zip(places.tolist(), reasons, strict=True):
            if self.alive[place]:
                self.alive[place], self.failed[place] = False, reason

    def refuse_cells(self, field: Field, mask: Mask, reason: Callable[[Any], str]) -> None:
        """Refuse the marked records, each for what it holds in a field."""
        if (mask := mask & self.alive).any():
            cells = self.columns[field].take(mask).values()
            self.refuse(np.flatnonzero(mask), list(map(reason, cells)))

    def count(self, what: str, mask: Mask) -> None:
        if number := int(np.count_nonzero(mask)):
            self.counts[what] += number

    def blank(self, field: Field) -> Mask:
        """The cells that are null, missing or empty."""
        column = self.columns[field]
        return np.asarray((column.kinds == NULL) | (column.kinds == MISSING) | column.among([""]))

    def numbers(self, field: Field, wanted: Mask, advice: str = "") -> Floats:
        """A field as numbers. A wanted record is refused unless it has a finite one."""
        column, mark = self.columns[field], self.mapping.marks.get(field)
        reasons: dict[int, str] = {}
        written = wanted & self.alive & (column.kinds == TEXT)
        if mark is None or not written.any():
            numbers = column.numbers()
        else:
            numbers = np.full(len(column), np.nan)
            if (others := column.kinds != TEXT).any():
                numbers[others] = column.take(others).numbers()
            numbers[written], reasons = mark.read(column.take(written), field.label)
            self.refuse(np.flatnonzero(written)[list(reasons)], list(reasons.values()))

        def reason(cell: Any) -> str:
            if self.mapping.typed or not isinstance(cell, str | float):
                return complaint(field.label, cell, "a finite number") + advice
            return f"{field.label} is {cell!r:.60}, which is not a finite number{advice}"

        self.refuse_cells(field, wanted & ~np.isfinite(numbers), reason)
        return numbers
