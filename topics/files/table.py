"""Rows of separated cells. Regular blocks go to pyarrow, and the others row by row."""

from collections.abc import Iterable, Iterator

from topics.files.cells import MAX_QUOTED, filled
from topics.files.pieces import Account, BadRow, Items
from topics.files.row_shape import Table
from topics.files.text import Block

SMALL_BYTES = 1 << 15
"""A file of this size is read sooner than pyarrow is imported."""


def read_table(blocks: Iterable[Block], table: Table, account: Account) -> Items:
    slow = _RowByRow(table, account)
    large = False

    def fast(block: Block) -> Items | None:
        if not large or slow.waiting:
            return None
        from topics.files.fast import parse_block

        parsed = parse_block(block, table)
        return parsed and table.meaning.items(*parsed, account)

    for block in blocks:
        large = large or len(block.data) > SMALL_BYTES
        if items := fast(block):
            yield from items
            continue
        for part in block.cut(SMALL_BYTES):  # so that one odd row slows few others
            if items := fast(part):
                yield from items
            else:
                yield from table.meaning.rows(slow.rows(part), account)
    yield from table.meaning.rows(slow.rows(None), account)


class _RowByRow:
    """Splits blocks into rows. A quote that is still open waits for the next block."""

    def __init__(self, table: Table, account: Account) -> None:
        self.waiting = ""
        self._line = 1
        self._table = table
        self._counts = account.counts

    def rows(self, block: Block | None) -> Iterator[tuple[int, list[str]] | BadRow]:
        table = self._table
        line = self._line if self.waiting or block is None else block.line
        text, self.waiting = self.waiting + (block.text() if block else ""), ""
        for record in table.dialect.records(text, line):
            if record is None:
                self._counts["comment lines"] += 1
            elif record.cells is None:
                if block and len(text) - record.offset <= 2 * MAX_QUOTED:
                    self.waiting, self._line = text[record.offset :], record.line
                    return
                yield BadRow(record.line, "a quote is not closed, or text follows the closing one")
            elif table.header and filled(record.cells) == table.header:
                self._counts["repeats of the header skipped"] += 1
            elif reason := table.misfit(record.cells):
                yield BadRow(record.line, reason)
            else:
                if record.lines > 1:  # a stray quote would look the same, and hide rows
                    self._counts["line ends inside quoted cells"] += record.lines - 1
                yield record.line, record.cells
