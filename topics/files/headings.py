"""What the names and the cells of a table's columns suggest."""

import re
from collections import Counter
from collections.abc import Sequence

from topics.files.pieces import shown
from topics.mapping.numbers import is_number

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
    ("id orig h", "id resp h"),  # Zeek
    (f"({_NOUNS}) ?(id ?)?(1|a|u)( id)?", f"({_NOUNS}) ?(id ?)?(2|b|v)( id)?"),
    ("from", "to"),
    *_ROLES,
    *([f"(({_NOUNS}) ?)?({end})( ?({_NOUNS})){{0,3}}" for end in pair] for pair in _ROLES),
)
_MOMENT = re.compile(r"(\d{1,4}([-/.:])\d\d?\2\d{1,4}(?<!\.\d)|\d\d?:\d\d)([ T:].*)?")
_THINGS = (
    "friend|item|product|device|member|group|customer|e ?mail|phone|mobile|card|cookie|session"
    "|order|company|author|paper|actor|movie|film|domain|url|tag|merchant|shop|employee|manager"
)
# Words that say which end of an edge a column is, and nothing of what it holds.
_SIDES = re.compile(
    rf"{_STARTS}|{_ENDS}|{'|'.join(word for pair in _ROLES for word in pair)}|first|second|other"
    r"|old|new|prev|previous|next|in|out|id|ids|key|no|nr|num|number|name|code|[a-z]|[0-9]+"
)
# Words for another of the same kind as the first column.
_PEERS = re.compile(
    "(friend|counterpart|counterparty|neighbou?r|peer|partner|contact|manager|boss|supervisor"
    "|pay(er|ee)|buyer|seller|match|duplicate|alias|cit(ing|ed)|co ?author|rat(er|ee)|trust(or|ee)"
    "|related|referr(er|ed)|node|vertex|vertice|endpoint|col|column)s?"
)
_SPACE = re.compile(r".*:(START_|END_)?ID\(([^()]{1,190})\)")


def endpoints(names: list[str]) -> tuple[int, int] | None:
    """The columns that a header calls the two ends of an edge."""
    if pair := neo4j_ends(names):
        return pair
    words = list(map(plain, names[:MAX_COLUMNS]))
    for starts, ends in _PAIRS:
        u, v = (
            [at for at, n in enumerate(words) if re.fullmatch(end, n)] for end in (starts, ends)
        )
        if len(u) == len(v) == 1:
            return u[0], v[0]
    return None


def is_heading(cell: str) -> bool:
    """Whether a cell reads more like the name of a column than like an id."""
    word = f"({_STARTS}|{_ENDS}|{_NOUNS}|{_THINGS})"
    return bool(re.fullmatch(f"([a-z]+ ){{0,3}}{word}s?( [a-z]+){{0,3}}", plain(cell)))


def named(names: list[str], given: str) -> list[int]:
    """The columns that a flag's value could name."""
    exact = [at for at, name in enumerate(names) if name == given]
    return exact or [at for at, name in enumerate(names) if plain(name) == plain(given) != ""]


def kind_of(rows: Rows, at: int) -> str:
    """What most cells of a column are: integer, number, moment, text, or empty if all are."""
    kinds = Counter(map(_kind, cells_of(rows, at)))
    return max(kinds, key=kinds.__getitem__, default="empty")


def plain(name: str) -> str:
    """Lower-case words: ``FromNodeId`` and ``from_node_id`` are one name."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _kind(cell: str) -> str:
    if re.fullmatch(r"-?\d+", cell):
        return "integer"
    if is_number(cell) and cell.count(".") < 3:  # three points make an IP address
        return "number"
    return "moment" if _MOMENT.fullmatch(cell) else "text"


def declared_space(name: str) -> str | None:
    """The id space of a column in a header for Neo4j's importer, as in ``:END_ID(Device)``."""
    match = _SPACE.fullmatch(name)
    return match[2] if match else None


def neo4j_ends(names: list[str]) -> tuple[int, int] | None:
    u, v = ([at for at, n in enumerate(names) if f":{end}_ID" in n] for end in ("START", "END"))
    return (u[0], v[0]) if len(u) == len(v) == 1 else None


def name_different_things(first: str, second: str) -> bool:
    """True of ``account_id`` and ``device_id``; false of ``from_user`` and ``user_2``."""
    spaced = (plain(re.sub("(?<=[A-Za-z])(?=[0-9])", " ", name)) for name in (first, second))
    stems = [{word for word in name.split() if not _SIDES.fullmatch(word)} for name in spaced]
    if not all(stems) or stems[0] & stems[1] or endpoints([first, second]):
        return False
    return not any(_PEERS.fullmatch(word) for word in stems[0] | stems[1])


def cells_of(rows: Rows, at: int) -> list[str]:
    """Those of a column that are not empty."""
    return [row[at] for row in rows if at < len(row) and row[at]]


def listed(cells: list[str]) -> str:
    return ", ".join(map(shown, cells[:12])) + ", …" * (len(cells) > 12)
