"""What the cells of a row mean, one row at a time. The fast parser must agree with this."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from topics.files.numbers import Weights
from topics.files.pieces import Account, BadRow, Items, Piece, shown
from topics.limits import MAX_ID_BYTES
from topics.updates import Names, Updates

OP_WORDS = {
    **dict.fromkeys(("insert", "add", "added", "create", "up", "i", "+", "+1", "1"), 1),
    **dict.fromkeys(("delete", "del", "deleted", "remove", "removed", "down", "d", "-", "-1"), -1),
}
_NOT_UTF8 = re.compile("[\ud800-\udfff]")

_Row = tuple[int, str, str, int, float]  # line, u, v, sign, weight


@dataclass
class Meaning:
    """Which cells hold what, counted from 0. With ``bounds``, ids are numbers from 1 to those."""

    u: int
    v: int
    w: int | None = None
    op: int | None = None
    bounds: tuple[int, int] | None = None
    op_words: dict[str, int] = field(default_factory=OP_WORDS.copy)
    weights: Weights = field(default_factory=lambda: Weights("."))

    @property
    def used(self) -> list[int]:
        return [at for at in (self.u, self.v, self.w, self.op) if at is not None]

    def items(self, rows: Iterable[tuple[int, list[str]] | BadRow], account: Account) -> Items:
        """Numbered rows as pieces, with the bad rows in their places between them."""
        for is_bad, run in groupby(
            (row if isinstance(row, BadRow) else self._row(*row, account) for row in rows),
            lambda row: isinstance(row, BadRow),
        ):
            if is_bad:
                yield from (row for row in run if isinstance(row, BadRow))
            else:
                yield self._piece(*zip(*run, strict=True))

    def _row(self, line: int, cells: list[str], account: Account) -> _Row | BadRow:
        try:
            u, v = self._id(cells, 0), self._id(cells, 1)
            sign = 1 if self.op is None else self._sign(cells[self.op])
            if self.w is None:
                return line, u, v, sign, 1.0
            if cells[self.w]:
                return line, u, v, sign, self.weights.read(cells[self.w])
            account.counts["empty weights read as 1"] += 1
            return line, u, v, sign, 1.0
        except ValueError as error:
            return BadRow(line, str(error))

    def _id(self, cells: list[str], side: int) -> str:
        at = (self.u, self.v)[side]
        cell = cells[at]
        if not cell:
            raise ValueError(f"the id in column {at + 1} is empty")
        if self.bounds is not None:
            most = self.bounds[side]
            if cell.isascii() and cell.isdigit() and len(cell) < 20 and 1 <= int(cell) <= most:
                return cell
            raise ValueError(f"the vertex {shown(cell)} is not a number from 1 to {most:,}")
        if not cell.isascii() and _NOT_UTF8.search(cell):
            readable = shown(_NOT_UTF8.sub("\ufffd", cell))
            raise ValueError(
                f"the id {readable} is not UTF-8; name the file's encoding, as in --encoding cp1252"
            )
        if len(cell.encode()) > MAX_ID_BYTES:
            raise ValueError(f"the id {shown(cell)} is longer than {MAX_ID_BYTES:,} bytes")
        if "\n" in cell or "\0" in cell:
            raise ValueError(f"the id {shown(cell)} holds a line end or a NUL")
        return cell

    def _sign(self, cell: str) -> int:
        if sign := self.op_words.get(cell.lower()):
            return sign
        raise ValueError(
            f"the operation {shown(cell)} is neither an insert nor a delete; "
            "name the two words with --op-words INSERT,DELETE, or pass --op none"
        )

    def _piece(self, *columns: tuple[object, ...]) -> Piece:
        lines, u, v, signs, weights = columns
        w = None if self.w is None else np.array(weights, np.float64)
        if self.bounds is None:
            ids, names = np.arange(2 * len(u)), Names.of(u + v)
        else:
            ids, names = np.array(u + v, np.int64), None
        updates = Updates(ids[: len(u)], ids[len(u) :], np.array(signs, np.int8), w, names)
        return Piece(updates, np.array(lines, np.int64))
