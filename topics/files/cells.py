"""Lines into cells: the definition that the fast parser must agree with."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

PADDING = " \t\xa0"
MAX_QUOTED = 1 << 17
"""The characters of one quoted cell. Without a limit, one stray quote would swallow the file."""

_GAP = re.compile("[ \t]+")


class Record(NamedTuple):
    """The trimmed cells of a row, or None if its quotes do not pair; and where the row starts."""

    line: int
    offset: int
    cells: list[str] | None
    lines: int = 1


class Dialect(NamedTuple):
    """How a text splits. A space as separator stands for any run of spaces and tabs."""

    separator: str
    comments: tuple[str, ...] = ("#", "% ", "%\t")

    def is_comment(self, line: str) -> bool:
        return (line.lstrip(" \t") if self.separator == " " else line).startswith(self.comments)

    def records(self, text: str, line: int) -> Iterator[Record | None]:
        """The rows of a text that ends in a line feed, and None for each comment.

        Rows with nothing in any cell are left out.
        """
        at = 0
        while at < len(text):
            start, at = at, text.index("\n", at) + 1
            row, lines = text[start : at - 1], 1
            if self.is_comment(row):
                yield None
            elif '"' not in row:
                if any(cells := self._split(row)):
                    yield Record(line, start, cells)
            elif quoted := self._split_quoted(text, start):
                cells, at = quoted
                lines = text.count("\n", start, at)
                if any(cells):
                    yield Record(line, start, cells, lines)
            else:
                yield Record(line, start, None)
            line += lines

    def _split(self, row: str) -> list[str]:
        cells = _GAP.split(row.strip(" \t")) if self.separator == " " else row.split(self.separator)
        return [cell.strip(PADDING) for cell in cells]

    def _split_quoted(self, text: str, at: int) -> tuple[list[str], int] | None:
        cells = []
        while match := _cell(self.separator).match(text, at):
            quoted, bare, end = match.groups()
            cells.append((bare if quoted is None else quoted.replace('""', '"')).strip(PADDING))
            at = match.end()
            if end.endswith("\n"):
                return cells, at
        return None


@functools.cache
def _cell(separator: str) -> re.Pattern[str]:
    quoted = f'"((?:[^"]|""){{0,{MAX_QUOTED}}}+)"'
    if separator == " ":
        return re.compile(rf'[ \t]*+(?:{quoted}|(?!")([^ \t\n]*+))([ \t]*+\n|[ \t]++)')
    mark, padding = re.escape(separator), f"[{PADDING.replace(separator, '')}]*+"
    return re.compile(rf'{padding}(?:{quoted}{padding}|(?!")([^{mark}\n]*+))([{mark}\n])')


def filled(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    stop = len(cells)
    while stop and not cells[stop - 1]:
        stop -= 1
    return cells[:stop]
