"""What the rows of a table look like: their dialect, their width and their meaning."""

from dataclasses import dataclass

from topics.files.cells import Dialect, filled
from topics.files.meaning import Meaning


@dataclass
class Table:
    """How to read the rows. ``tag`` is the word that starts each, in formats that have one."""

    dialect: Dialect
    meaning: Meaning
    width: int
    ragged: bool = False
    header: list[str] | None = None
    tag: str | None = None

    def misfit(self, cells: list[str]) -> str | None:
        """Why a row's shape is wrong. A cell too many or too few shifts those after it."""
        if self.tag is not None and cells[0] != self.tag:
            return f"the row does not start with {self.tag!r}"
        needed = max(self.meaning.used) + 1
        too_long = any(cells[self.width :]) and (self.header is not None or not self.ragged)
        if len(cells) >= (needed if self.ragged else max(needed, self.width)) and not too_long:
            return None
        found = len(filled(cells)) if too_long else len(cells)
        expected = needed if self.ragged and not too_long else max(needed, self.width)
        reason = f"the row has {found} column{'s' * (found != 1)}, not {expected}"
        mendable = found >= needed and not (too_long and self.header is not None)
        if self.header is None and self.meaning.bounds is None and not self.ragged:
            reason += (
                "; if each row lists the neighbours of its first vertex, pass --format adjlist"
            )
        return reason + "; if rows may have cells to spare, pass --ragged" * mendable
