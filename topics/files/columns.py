"""Which column is which: from the flags, from a header's names, or from the values."""

import re
from collections import Counter
from collections.abc import Sequence

from topics.errors import TopicsError
from topics.files.meaning import OP_WORDS, Meaning
from topics.files.numbers import is_number
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pieces import shown

MAX_COLUMNS = 4096

Rows = Sequence[list[str]]

_STARTS = "source|src|from|origin|orig|sender"
_ENDS = "target|tgt|trg|dst|dest|destination|to|sink|receiver|recipient"
_NOUNS = (
    "node|vertex|id|user|account|name|endpoint|protein|gene|person|entity|airport|city|ip|address"
    "|host|page|station|stop|code"
)
_ROLES = (
    (_STARTS, _ENDS),
    ("follower", "followee|followed|following"),
    ("parent", "child"),
    ("caller", "callee"),
    ("tail", "head"),
    ("subject", "object"),
    ("left", "right"),
    ("start", "end"),
)
# The surest pair comes first: beside u and v, "from" and "to" are dates.
_PAIRS = (
    ("source", "target"),
    ("u", "v"),
    (f"({_NOUNS}) ?(id ?)?(1|a|u)( id)?", f"({_NOUNS}) ?(id ?)?(2|b|v)( id)?"),
    ("from", "to"),
    *_ROLES,
    *([f"(({_NOUNS}) ?)?({end})( ?({_NOUNS})){{0,3}}" for end in pair] for pair in _ROLES),
)
_WEIGHT = re.compile(r"w|(edge )?weights?( \w+)?")
_OP = re.compile("op|operation")
_ASIDE = re.compile(r"(.* )?(time|timestamp|ts|t|date|year|count|rating|score|value|label|type)")
_EVENT = re.compile("action|event|change|(event |change )?type|kind")
_MOMENT = re.compile(r"(\d{1,4}([-/.:])\d\d?\2\d{1,4}(?<!\.\d)|\d\d?:\d\d)([ T:].*)?")
_ASK = "name the endpoints with --u and --v, by name or position"


def endpoints(names: list[str]) -> tuple[int, int] | None:
    """The columns that a header calls the two ends of an edge."""
    plain = list(map(_plain, names[:MAX_COLUMNS]))
    for starts, ends in _PAIRS:
        u, v = (
            [at for at, n in enumerate(plain) if re.fullmatch(end, n)] for end in (starts, ends)
        )
        if len(u) == len(v) == 1:
            return u[0], v[0]
    return None


def is_heading(cell: str) -> bool:
    """Whether a cell reads more like the name of a column than like an id."""
    word = f"({_STARTS}|{_ENDS}|{_NOUNS}|friend|item|product|device|member|group|customer)"
    return bool(re.fullmatch(f"([a-z]+ ){{0,3}}{word}s?( [a-z]+){{0,3}}", _plain(cell)))


def named(names: list[str], given: str) -> list[int]:
    """The columns that a flag's value could name."""
    exact = [at for at, name in enumerate(names) if name == given]
    return exact or [at for at, name in enumerate(names) if _plain(name) == _plain(given) != ""]


def kind_of(rows: Rows, at: int) -> str:
    """What most cells of a column are: integer, number, moment, text, or empty if all are."""
    kinds = Counter(_kind(row[at]) for row in rows if at < len(row) and row[at])
    return max(kinds, key=kinds.__getitem__, default="empty")


def choose(options: ReadOptions, header: list[str] | None, rows: Rows, width: int) -> Meaning:
    """The meaning of each column, or an error that names the flag which would settle it."""
    if width > MAX_COLUMNS:
        raise TopicsError(f"a row has {width:,} columns; the limit is {MAX_COLUMNS:,}")
    names = header or []
    u, v, w, op = (_given(flag, options, header, width) for flag in ("u", "v", "w", "op"))
    if options.w is None:
        w = _only(_WEIGHT, names, "w", (u, v, op))
    if options.op is None:
        op = _only(_OP, names, "op", (u, v, w))
    if options.op is None and op is None:
        telling = [name * _holds_operations(rows, at) for at, name in enumerate(names)]
        op = _only(_EVENT, telling, "op", (u, v, w))
    if u is None or v is None:
        u, v = _ends(u, v, [at for at in range(width) if at not in (u, v, w, op)], names, rows)
    meaning = Meaning(u, v, w, op)
    if len(set(meaning.used)) < len(meaning.used):
        raise TopicsError("--u, --v, --w and --op must each name a different column")
    if options.u is None or options.v is None:
        _refuse_mixed_spelling(rows, u, v)
    if options.op_words is not None:
        meaning.op_words = dict(zip(map(str.lower, options.op_words), (1, -1), strict=True))
    if op is None and options.op is None:
        for at in sorted(set(range(width)) - set(meaning.used)):
            if options.op_words is not None or _holds_operations(rows, at):
                raise TopicsError(
                    f"column {at + 1} may say insert or delete: pass --op {at + 1}, "
                    "or --op none to insert every row"
                )
    return meaning


def describe(meaning: Meaning, header: list[str] | None) -> str:
    """The chosen columns in words."""
    roles = {"u": meaning.u, "v": meaning.v, "weight": meaning.w, "op": meaning.op}
    names = dict(enumerate(header or []))
    unused = [name for at, name in names.items() if name and at not in meaning.used]
    return ", ".join(
        f"{role} = " + (shown(names[at]) if names.get(at) else f"column {at + 1}")
        for role, at in roles.items()
        if at is not None
    ) + (", no weights" * (meaning.w is None) + f", ignoring {_listed(unused)}" * bool(unused))


def _plain(name: str) -> str:
    """Lower-case words: ``FromNodeId`` and ``from_node_id`` are one name."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _kind(cell: str) -> str:
    if re.fullmatch(r"-?\d+", cell):
        return "integer"
    if is_number(cell) and cell.count(".") < 3:  # three points make an IP address
        return "number"
    return "moment" if _MOMENT.fullmatch(cell) else "text"


def _given(flag: str, options: ReadOptions, header: list[str] | None, width: int) -> int | None:
    given: str | None = getattr(options, flag)
    if given is None or (given == NO_COLUMN and flag in ("w", "op")):
        return None
    if re.fullmatch("[0-9]{1,9}", given):
        if not 1 <= int(given) <= width:
            raise TopicsError(f"--{flag} {given}: the columns are numbered from 1 to {width}")
        return int(given) - 1
    if header is None:
        raise TopicsError(f"--{flag} {shown(given)}: no header has that name; give a position")
    found = named(header, given)
    if len(found) != 1:
        problem = "several columns have" if found else "no column has"
        raise TopicsError(f"--{flag} {shown(given)}: {problem} that name among {_listed(header)}")
    return found[0]


def _only(
    pattern: re.Pattern[str], names: list[str], flag: str, taken: tuple[int | None, ...]
) -> int | None:
    found = [at for at, n in enumerate(names) if pattern.fullmatch(_plain(n)) and at not in taken]
    if len(found) > 1:
        choices = _listed([names[at] for at in found])
        raise TopicsError(f"choose among the columns {choices} with --{flag}")
    return found[0] if found else None


def _ends(
    u: int | None, v: int | None, free: list[int], names: list[str], rows: Rows
) -> tuple[int, int]:
    titles = dict(enumerate(names))
    free = [at for at in free if titles.get(at) or kind_of(rows, at) != "empty"]
    pair = endpoints(names)
    if pair is not None and not _are_times(pair, names, rows):
        first, second = pair[0] if u is None else u, pair[1] if v is None else v
        if {first, second} - {u, v} <= set(free):
            return first, second
    if len(free) < (u is None) + (v is None):
        raise TopicsError("an edge needs two columns; if there are two, pass --separator")
    if u is None and v is None and (len(free) == 2 or _plainly_first(free, titles, rows)):
        return free[0], free[1]
    if len(free) == 1:
        return free[0] if u is None else u, free[0] if v is None else v
    raise TopicsError(f"the columns are {_listed(names or rows[0])}: {_ASK}")


def _are_times(pair: tuple[int, int], names: list[str], rows: Rows) -> bool:
    """Whether a pair of names such as start and end may bound an interval, not an edge."""
    late = pair[0] > 1 and _plain(names[pair[0]]) == "start"
    return late or kind_of(rows, pair[0]) in ("moment", "number")


def _plainly_first(free: list[int], titles: dict[int, str], rows: Rows) -> bool:
    """Whether the first two columns are alike, and no later one could as well be an endpoint."""
    if titles:
        asides = [bool(_ASIDE.fullmatch(_plain(titles.get(at, "")))) for at in free]
        if all(asides[2:]) and not any(asides[:2]):
            return True
    first, second, *rest = (kind_of(rows, at) for at in free)
    if first != second or first not in ("integer", "text"):
        return False
    if first == "text":
        attributes = all(row[free[2]].startswith("{") for row in rows if len(row) > free[2])
        others = (at for at, kind in zip(free[2:], rest, strict=True) if kind == "text")
        return attributes or all(_holds_operations(rows, at) for at in others)
    if titles:
        return "integer" not in rest
    if rest.count("integer") > 2 or _is_matrix(rows):
        return False
    return rest[0] != "integer" or not _is_index(rows, *free[:3])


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


def _refuse_mixed_spelling(rows: Rows, u: int, v: int) -> None:
    """pandas writes ``7.0`` in a column that had a gap, and ``7`` in the other."""
    for whole, pointed in ((u, v), (v, u)):
        cells = [row[pointed] for row in rows if pointed < len(row) and row[pointed]]
        if (
            cells
            and all(re.fullmatch(r"\d+\.0", cell) for cell in cells)
            and kind_of(rows, whole) == "integer"
        ):
            raise TopicsError(
                f"column {pointed + 1} has ids like {shown(cells[0])}, which is not the vertex "
                f"{shown(cells[0][:-2])}: save it as integers, or confirm with --u and --v"
            )


def _holds_operations(rows: Rows, at: int) -> bool:
    """Numbers and single letters may well be something else."""
    words = {row[at].lower() for row in rows if at < len(row)} - {""}
    return words <= OP_WORDS.keys() and bool(words - {"1", "+1", "-1", "i", "d"}) and words != {"-"}


def _listed(cells: list[str]) -> str:
    return ", ".join(map(shown, cells[:12])) + ", …" * (len(cells) > 12)
