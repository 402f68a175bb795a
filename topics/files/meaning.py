"""From a file's flags to a mapping, and from its columns through that mapping to pieces."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from topics.errors import TopicsError
from topics.files import doubts
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pieces import Account, BadRow, Items, Lines, Piece, shown
from topics.mapping.column import Column, Ints
from topics.mapping.edges import Mapped, map_records
from topics.mapping.numbers import DecimalMark
from topics.mapping.spec import (
    DELETE,
    DELETE_OR_REMOVE,
    INSERT,
    ROLES,
    Field,
    Mapping,
    Word,
    parse_where,
    parse_zone,
)
from topics.mapping.values import Values

OP_WORDS: dict[Word, int] = {
    **dict.fromkeys(("insert", "add", "added", "create", "up", "i", "+", "+1", "1"), INSERT),
    **dict.fromkeys(("delete", "del", "deleted", "removed", "down", "d", "-", "-1"), DELETE),
    "remove": DELETE_OR_REMOVE,
}

Find = Callable[[str, str], Field]
"""From an option's name and its value to the field that is meant."""


def mapping_of(options: ReadOptions, find: Find) -> Mapping:
    """What the flags say. A reader adds the fields that it works out for itself."""
    given = {role: getattr(options, role) for role in ROLES}
    roles: dict[str, Any] = {
        role: find(role, name)
        for role, name in given.items()
        if name is not None and (name != NO_COLUMN or role in ("u", "v"))
    }
    where = [each for text in options.where for each in parse_where(text)]
    words = OP_WORDS
    if options.op_words is not None:
        words = dict(zip(map(str.lower, options.op_words), (INSERT, DELETE), strict=True))
    return Mapping(
        **roles,
        ids=tuple(find("ids", name) for name in options.ids),
        where=tuple(each._replace(field=find("where", each.field.name)) for each in where),
        t_unit=options.t_unit or "s",
        zone=parse_zone(options.zone),
        u_prefix=options.u_prefix or "",
        v_prefix=options.v_prefix or "",
        null=frozenset(options.null or ()),
        words=words,
        typed=False,
        whole_ids=bool(options.whole_ids),
    )


def with_marks(mapping: Mapping, decimal: str | None, doubt_points: bool = False) -> Mapping:
    """Let the numbers that it reads be written as in any country."""
    fields = [*filter(None, [mapping.w]), *(each.field for each in mapping.where)]
    return replace(mapping, marks={each: DecimalMark(decimal, doubt_points) for each in fields})


def check_different(mapping: Mapping, what: str) -> None:
    ends = [each.path for each in mapping.ends]
    if (mapping.u_prefix, mapping.u_space) != (mapping.v_prefix, mapping.v_space):
        ends = list(set(ends))
    paths = [*ends, *(each.path for each in (mapping.w, mapping.op) if each is not None)]
    if mapping.t is not None and mapping.t.path in ends:
        raise TopicsError(f"--t names a {what} that holds an endpoint")
    if len(set(paths)) < len(paths):
        flags = "--ids" if mapping.ids else "--u, --v"
        raise TopicsError(f"{flags}, --w and --op must each name a different {what}")


@dataclass
class Meaning:
    """The mapping of a table: each path starts with a column's place, counted from 0.

    With ``bounds``, ids are numbers from 1 to those. A ``wary`` one looks out for missing ids.
    """

    mapping: Mapping
    bounds: tuple[int, int] | None = None
    wary: bool = False

    @classmethod
    def fixed(cls, weighted: bool = False, bounds: tuple[int, int] | None = None) -> "Meaning":
        """Two ids, and perhaps a weight."""
        u, v, w = (Field((at,), str(at + 1)) for at in range(3))
        mapping = Mapping(u, v, w if weighted else None, typed=False, one_line_ids=True)
        return cls(with_marks(mapping, "."), bounds)

    @property
    def used(self) -> list[int]:
        return list(dict.fromkeys(int(each.path[0]) for each in self.mapping.fields))

    def rows(self, rows: Iterable[tuple[int, list[str]] | BadRow], account: Account) -> Items:
        """Numbered rows of text as pieces, with the bad rows in their places between them."""
        good: list[tuple[int, list[str]]] = []
        bad = []
        for row in rows:
            if isinstance(row, BadRow):
                bad.append((len(good), row))
            else:
                good.append(row)
        cells = list(map(itemgetter(1), good))
        columns = {at: Values(list(map(itemgetter(at), cells)), {str}) for at in self.used}
        lines = np.fromiter(map(itemgetter(0), good), np.int64, len(good))
        return self.items(dict(columns), lines, account, bad)

    def items(
        self,
        table: dict[int, Column],
        lines: Lines,
        account: Account,
        bad: Sequence[tuple[int, BadRow]] = (),
    ) -> Items:
        """Whole columns as pieces. Each of ``bad`` has the place of the row that follows it."""
        mapping = self.mapping
        columns = {f: table[int(f.path[0])].inside(f.path[1:]) for f in mapping.fields}
        outside: dict[int, str] = {}
        for end, most in zip(mapping.ends, self.bounds or (), strict=False):
            columns[end], reasons = _bounded(columns[end], most)
            outside = reasons | outside
        signs = np.ones(len(lines), np.int8)
        signs[list(outside)] = 0
        mapped = map_records(mapping, columns, signs)
        mapped.failed.update(outside)
        if self.wary:
            doubts.of_missing_ids(mapping, columns, mapped, account)
        return pieces(mapped, lines, account, bad)


def pieces(
    mapped: Mapped, lines: Lines, account: Account, bad: Sequence[tuple[int, BadRow]] = ()
) -> Items:
    """The updates, with each bad row in its place between them."""
    account.counts += mapped.counts
    account.surplus += len(mapped.updates) + len(mapped.failed) - len(lines)
    refused = ((at, BadRow(int(lines[at]), reason)) for at, reason in mapped.failed.items())
    start, updates, records = 0, mapped.updates, mapped.records
    for at, row in [*sorted([*bad, *refused], key=itemgetter(0)), (len(lines), None)]:
        if (stop := int(np.searchsorted(records, at))) > start:
            rows = slice(start, stop)
            yield Piece(
                updates.take(rows), lines[rows] if mapped.one_each else _at(lines, records[rows])
            )
        if row is not None:
            yield row
        start = stop


def _at(lines: Lines, places: Ints) -> Ints:
    return places + lines.start if isinstance(lines, range) else lines[places]


def _bounded(column: Column, most: int) -> tuple[Column, dict[int, str]]:
    """The column as numbers, and the reasons against those that are not from 1 to ``most``."""
    numbers = column.integers()
    if numbers is not None and 1 <= numbers.min(initial=1) <= numbers.max(initial=1) <= most:
        return column, {}
    cells = column.values()
    found = [int(c) if c.isascii() and c.isdigit() and len(c) < 20 else 0 for c in cells]
    return Values(found), {
        at: f"the vertex {shown(cells[at])} is not a number from 1 to {most:,}"
        for at, number in enumerate(found)
        if not 1 <= number <= most
    }
