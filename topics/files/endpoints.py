"""Which two columns hold an edge's ends, when no flag says. In doubt, it asks."""

import re

from topics.errors import TopicsError
from topics.files.headings import Rows, cells_of, endpoints, kind_of, listed, plain
from topics.files.meaning import OP_WORDS

_ASIDE = re.compile(r"(.* )?(time|timestamp|ts|t|date|year|count|rating|score|value|label|type)")
_ASK = "name the endpoints with --u and --v, by name or position"
_ROW_NUMBERS = ("", "unnamed 0", "index level 0")
_EPOCH = re.compile(r"[12][0-9]{9}([0-9]{3}){0,3}")


def ends_among(
    u: int | None, v: int | None, free: list[int], names: list[str], rows: Rows
) -> tuple[int, int]:
    """The places of u and v. One may be known, and the other is among the ``free``."""
    titles = dict(enumerate(names))
    free = [at for at in free if titles.get(at) or kind_of(rows, at) != "empty"]
    pair = endpoints(names)
    if pair is not None and not _are_times(pair, names, rows):
        first, second = pair[0] if u is None else u, pair[1] if v is None else v
        if {first, second} - {u, v} <= set(free):
            return first, second
    if len(free) < (u is None) + (v is None):
        raise TopicsError("an edge needs two columns; if there are two, pass --separator")
    if len(free) > 2 and names and free[0] == 0 and _numbers_its_rows(names[0], rows):
        free = free[1:]
    if u is None and v is None and (len(free) == 2 or _plainly_first(free, titles, rows)):
        return free[0], free[1]
    if len(free) == 1:
        return free[0] if u is None else u, free[0] if v is None else v
    other = "pass --ids if all of them name one thing"
    if not names:
        other = "pass --format adjlist if each row lists the neighbours of its first vertex"
    raise TopicsError(f"the columns are {listed(names or rows[0])}: {_ASK}; or {other}")


def _numbers_its_rows(name: str, rows: Rows) -> bool:
    """pandas and R write each row's number first, in a column with no name."""
    cells = cells_of(rows, 0)
    distinct = len(set(cells)) == len(rows) and all(map(str.isdecimal, cells))
    return plain(name) in _ROW_NUMBERS and distinct


def _are_times(pair: tuple[int, int], names: list[str], rows: Rows) -> bool:
    """Whether a pair of names such as start and end may bound an interval, not an edge."""
    late = pair[0] > 1 and plain(names[pair[0]]) == "start"
    return late or kind_of(rows, pair[0]) in ("moment", "number")


def _plainly_first(free: list[int], titles: dict[int, str], rows: Rows) -> bool:
    """Whether the first two columns are alike, and no later one could as well be an endpoint."""
    if titles:
        asides = [bool(_ASIDE.fullmatch(plain(titles.get(at, "")))) for at in free]
        if all(asides[2:]) and not any(asides[:2]):
            return True
    first, second, *rest = (kind_of(rows, at) for at in free)
    if first != second or first not in ("integer", "text"):
        return False
    if first == "text":
        attributes = all(row[free[2]].startswith("{") for row in rows if len(row) > free[2])
        others = (at for at, kind in zip(free[2:], rest, strict=True) if kind == "text")
        return attributes or all(holds_operations(rows, at) for at in others)
    if titles:
        return "integer" not in rest
    if rest.count("integer") > 2 or _is_matrix(rows):
        return False
    return rest[0] != "integer" or not (
        _is_index(rows, *free[:3]) or _starts_with_time(rows, *free[:3])
    )


def _is_matrix(rows: Rows) -> bool:
    """Square, with zeros down the diagonal: more likely an adjacency matrix than edges."""
    return all(len(row) == len(rows) and row[at] == "0" for at, row in enumerate(rows))


def _is_index(rows: Rows, *places: int) -> bool:
    """Whether a column numbers the rows, and the next two draw on the same ids."""
    first, second, third = ([row[at] for row in rows if len(row) > max(places)] for at in places)
    counts = (list(map(str, range(start, start + len(first)))) for start in (0, 1))
    if len(first) < 20 or first not in counts or first[1:] == second[:-1]:  # the last is a path
        return False
    return 2 * len({*second} & {*third}) > max(len({*second}), len({*third}))


def _starts_with_time(rows: Rows, *places: int) -> bool:
    """Whether a column reads as seconds since 1970, or rises apart from two that share ids."""
    first, second, third = (cells_of(rows, at) for at in places)
    if all(map(_EPOCH.fullmatch, first)) and not any(map(_EPOCH.fullmatch, second)):
        return True
    if len(first) < 20 or not all(map(re.compile("[0-9]{1,20}").fullmatch, first)):
        return False
    times, ids = list(map(int, first)), {*second} | {*third}
    shared = 2 * len({*second} & {*third}) > max(len({*second}), len({*third}))
    return shared and times == sorted(times) and 5 * len({*first} & ids) < len({*first})


def holds_operations(rows: Rows, at: int) -> bool:
    """Numbers and single letters may well be something else."""
    words = {row[at].lower() for row in rows if at < len(row)} - {""}
    return words <= OP_WORDS.keys() and bool(words - {"1", "+1", "-1", "i", "d"}) and words != {"-"}
