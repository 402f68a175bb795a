"""Which records ``where`` keeps. A cell means the same whether it is typed or written as text."""

import operator
from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np

from topics.mapping.column import FLOAT, TEXT, Mask, complaint
from topics.mapping.records import Records
from topics.mapping.spec import Comparison

_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False),
}
_EXACT = 2**53


def skip_unwanted(records: Records) -> Mask:
    """Take out the records that fail a comparison, and return them.

    One that cannot be compared is refused, unless another comparison skips it.
    """
    skipped = np.zeros(len(records.alive), np.bool_)
    doubts = Records(records.mapping, records.columns, records.alive.copy())
    for comparison in records.mapping.where:
        trial = Records(records.mapping, records.columns, records.alive & ~skipped)
        holds = _holds(trial, comparison)
        skipped |= trial.alive & ~holds
        doubts.refuse(np.array(list(trial.failed), np.int64), list(trial.failed.values()))
    records.alive &= ~skipped
    records.refuse(np.array(list(doubts.failed), np.int64), list(doubts.failed.values()))
    return skipped


def _holds(records: Records, comparison: Comparison) -> Mask:
    """Only ``==null`` and ``!=`` hold of a blank cell."""
    field, test, value = comparison
    column = records.columns[field]
    blank = records.blank(field) | column.among(records.mapping.null or ())
    if test == "!=":
        return ~_holds(records, comparison._replace(test="=="))
    if value is None:
        return blank
    if isinstance(value, bool):
        codes, cells = column.distinct()
        truths = np.array([_TRUTHS.get(str(cell).lower(), -1) for cell in cells], np.int8)[codes]
        unclear = (truths < 0) & ~blank
        records.refuse_cells(field, unclear, lambda c: complaint(field.label, c, "true or false"))
        return np.asarray(truths == value)
    if isinstance(value, str):
        return column.among([value]) if test == "==" else _in_order(records, comparison, blank)
    if test != "==":
        return np.asarray(_TESTS[test](records.numbers(field, ~blank), value) & ~blank)
    if isinstance(value, int) and abs(value) >= _EXACT:
        return column.among([str(value)])
    # A cell that is no number is simply not equal to one.
    lenient = Records(records.mapping, records.columns, records.alive.copy())
    return np.asarray(lenient.numbers(field, ~blank) == value)


def _in_order(records: Records, comparison: Comparison, blank: Mask) -> Mask:
    """Texts by their characters, which suits dates that are written year first."""
    field, test, value = comparison
    column = records.columns[field]
    records.refuse_cells(
        field,
        ~blank & (column.kinds >= FLOAT),
        lambda cell: complaint(field.label, cell, f"a text, to be compared with {value!r:.60}"),
    )
    holds, texts = np.zeros(len(column), np.bool_), ~blank & (column.kinds <= TEXT)
    cells: Any = map(str, column.take(texts).values())
    holds[texts] = np.frombuffer(bytes(map(_TESTS[test], cells, repeat(value))), np.bool_)
    return holds
