"""What a user says about records: which field is what, and which records count."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import time, tzinfo
from typing import TYPE_CHECKING, Literal, NamedTuple
from zoneinfo import ZoneInfo

from topics.errors import TopicsError
from topics.mapping.paths import Path, spell

if TYPE_CHECKING:
    from topics.mapping.numbers import DecimalMark

Word = str | int | bool

INSERT, DELETE, IGNORE, REMOVE = 1, -1, 0, 2
DELETE_OR_REMOVE = 3
"""In a file, the word ``remove`` deletes an edge, or ends ``u`` where the row has no ``v``."""
ROLES = ("u", "v", "w", "op", "t", "u_space", "v_space")
"""The keys of a binding, and the flags, that each name one field."""

MAX_FIELDS = 64
"""In ``ids``, and in ``where``."""

_COMPARISON = re.compile(
    r"""\s*(?P<name>[^=!<>]+?)\s*(?P<test>[=!<>]=|[=<>])\s*"""
    r"""(?:"(?P<double>[^"]*)"|'(?P<single>[^']*)'|(?P<bare>[^=!<>"'&|]*?))"""
    r"""\s*(?:$|(?:&&|(?<=[\s"'])(?i:and)\s)\s*(?=\S))"""
)
_NUMBER = re.compile(r"[+-]?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_CONSTANTS = {"true": True, "false": False, "null": None}
_LONGEST_COMPARISON = 2048


class Field(NamedTuple):
    """Where a value is in a record, and what the user calls it."""

    path: Path
    name: str

    @classmethod
    def at(cls, path: Path) -> "Field":
        return cls(path, spell(path))

    @property
    def label(self) -> str:
        """For a message."""
        return f"column {self.name}" if self.name.isdecimal() else self.name[:100]


class Comparison(NamedTuple):
    """One condition of ``where``. None stands for a field that is null, empty or missing."""

    field: Field
    test: str
    value: str | int | float | bool | None


@dataclass(frozen=True)
class Mapping:
    """How records become edges. With neither ``v`` nor ``ids``, each only mentions its ``u``."""

    u: Field | None = None
    v: Field | None = None
    w: Field | None = None
    op: Field | None = None
    u_space: Field | None = None
    v_space: Field | None = None
    t: Field | None = None
    t_unit: str = "s"
    zone: tzinfo | None = None
    """Of the times that name none."""
    checks_times: bool = True
    """False where nobody named ``t``: only a graph that reads times may then refuse one."""
    ids: tuple[Field, ...] = ()
    where: tuple[Comparison, ...] = ()
    u_prefix: str = ""
    v_prefix: str = ""
    null: frozenset[str] | None = None
    """Words that mean no id, as a null or an empty text then does too."""
    nullable: bool = False
    """A null endpoint means that the record gives nothing."""
    words: dict[Word, int] = field(default_factory=dict)
    deletes: Literal["edge", "pair", "nothing"] = "edge"
    """What a delete must name: a set needs no weight, and a keyed row not even ids."""
    typed: bool = True
    """False for a file: words may be in any case, an empty weight is 1, and errors name flags."""
    one_line_ids: bool = False
    whole_ids: bool = False
    """The text ``7.0`` is the id 7."""
    marks: "dict[Field, DecimalMark]" = field(default_factory=dict)
    """For fields whose numbers may be written as in any country."""

    @property
    def ends(self) -> tuple[Field, ...]:
        """The fields that hold ids."""
        return self.ids or tuple(filter(None, (self.u, self.v)))

    @property
    def fields(self) -> list[Field]:
        """All that it reads, each once."""
        roles = filter(None, (getattr(self, role) for role in ROLES))
        return list(dict.fromkeys([*roles, *self.ids, *(each.field for each in self.where)]))


def parse_where(text: str) -> Iterator[Comparison]:
    """Comparisons joined by ``and``. Each field has only its name: the caller finds its path."""
    at = 0
    while not at or at < len(text):
        match = _COMPARISON.match(text, at) if len(text) <= _LONGEST_COMPARISON else None
        if match is None or re.search(r"(?i)\s(or|and)(\s|$)", match["bare"] or ""):
            raise TopicsError(
                "where takes comparisons such as score>=0.9 or type==login, joined by 'and', "
                f"with quotes round a text that holds any of =!<>&|; not {text!r:.60}"
            )
        test, value = "==" if match["test"] == "=" else match["test"], _value(match)
        if test not in ("==", "!=") and (value is None or isinstance(value, bool)):
            raise TopicsError(f"where compares true, false and null by == or !=; not {text!r:.60}")
        yield Comparison(Field((), match["name"]), test, value)
        at = match.end()


def _value(match: re.Match[str]) -> str | int | float | bool | None:
    if (bare := match["bare"]) is None:
        return match["double"] or match["single"] or None
    if _NUMBER.fullmatch(bare) and math.isfinite(float(bare)):
        return int(bare) if bare.lstrip("+-").isdigit() else float(bare)
    return _CONSTANTS.get(bare.lower(), bare or None)


def parse_zone(name: str | None) -> tzinfo | None:
    """A zone such as ``UTC``, ``+01:00`` or ``Europe/Paris``."""
    if name is None:
        return None
    try:
        if name == "UTC" or name.startswith(("+", "-")):
            return time.fromisoformat("00:00" + name.replace("UTC", "Z")).tzinfo
        return ZoneInfo(name[:100])
    except (ValueError, LookupError, OSError):
        raise TopicsError(
            f"there is no time zone {name!r:.60}; give UTC, +01:00 or a name such as Europe/Paris"
        ) from None
