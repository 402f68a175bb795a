"""How one topic's messages become one graph's updates: a ``[[bindings]]`` table."""

import re
from collections.abc import Mapping as Table
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar
from urllib.parse import urlsplit

import msgspec

from topics import codec
from topics.errors import TopicsError
from topics.mapping.paths import parse_path
from topics.mapping.spec import (
    DELETE,
    IGNORE,
    INSERT,
    MAX_FIELDS,
    REMOVE,
    ROLES,
    Field,
    Mapping,
    Word,
    parse_where,
    parse_zone,
)

REGISTRY_VARIABLE = "EDGESKETCH_SCHEMA_REGISTRY_AUTH"

_T = TypeVar("_T")
_Place = str | int | list[str | int]
_MEANINGS = {"insert": INSERT, "delete": DELETE, "ignore": IGNORE, "remove": REMOVE}
_LAST_POSITION = 4096


@dataclass(frozen=True)
class Binding:
    """How the messages of a user's own topic become one graph's updates.

    ``keyed`` says that a key's latest message is all that counts, so ``rows`` sets it too.
    """

    topic: str
    graph: str = "default"
    format: Literal["plain", "debezium"] = "plain"
    u: _Place | None = None
    v: _Place | None = None
    w: _Place | None = None
    op: _Place | None = None
    insert: list[Word] | Word | None = None
    delete: list[Word] | Word | None = None
    ignore: list[Word] | Word | None = None
    u_prefix: str = ""
    v_prefix: str = ""
    nullable: bool = False
    keyed: bool = False
    key_separator: str | None = None
    schema_registry: str | None = None
    u_space: _Place | None = None
    v_space: _Place | None = None
    ids: list[_Place] | str | None = None
    where: list[str] | str | None = None
    null: list[str | int] | str | int | None = None
    rows: bool = False
    separator: str | None = None
    t: _Place | None = None
    t_unit: Literal["s", "ms", "us", "ns"] = "s"
    zone: str | None = None
    remove: list[Word] | Word | None = None

    @classmethod
    def parse(cls, table: Table[str, Any]) -> "Binding":
        known = [field.name for field in fields(cls)]
        for key in table:
            if key not in known:
                raise TopicsError(
                    f"there is no setting {key!r:.60}; choose from {', '.join(known)}"
                )
        if table.get("rows") is True and (table.get("keyed") or "key_separator" in table):
            raise TopicsError("the key names a row (rows) or an edge (keyed), and not both")
        try:
            return msgspec.convert(table, cls)
        except msgspec.ValidationError as error:
            raise TopicsError(codec.explain(error).replace("`$.", "`")) from None

    def __post_init__(self) -> None:
        object.__setattr__(self, "keyed", self.keyed or self.rows)
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", self.topic):
            raise TopicsError("topic must be 1 to 249 letters, digits, '.', '_' or '-'")
        if not codec.is_name(self.graph):
            raise TopicsError(f"graph must be {codec.NAME}")
        if not all(codec.is_name(prefix) for prefix in (self.u_prefix, self.v_prefix) if prefix):
            raise TopicsError(f"a prefix must be {codec.NAME}")
        self._check_separator()
        self._check_endpoints()
        self._check_op()
        if self.schema_registry is not None:
            _check_url(self.schema_registry)

    @property
    def edge_in_key(self) -> bool:
        return self.keyed and not self.rows

    def mapping(self, exact_set: bool = False) -> Mapping:
        """``exact_set`` says that its graph has edges="set", or a window."""
        given = {role: getattr(self, role) for role in ROLES}
        if self.separator is not None and not (self.ids or self.edge_in_key):
            given |= {end: at for at, end in enumerate("uv", 1) if given[end] is None}
        roles: dict[str, Any] = {
            role: self._field(role, place) for role, place in given.items() if place is not None
        }
        if self.key_separator is not None:
            roles |= {end: Field((end,), end) for end in "uv"}
        ids = self.ids.split(",") if isinstance(self.ids, str) else self.ids or []
        where = [each for text in _listed(self.where) for each in parse_where(text)]
        if max(len(ids), len(where)) > MAX_FIELDS:
            raise TopicsError(f"ids and where each name at most {MAX_FIELDS} fields")
        return Mapping(
            **roles,
            ids=tuple(self._field("ids", at.strip() if isinstance(at, str) else at) for at in ids),
            where=tuple(c._replace(field=self._field("where", c.field.name)) for c in where),
            t_unit=self.t_unit,
            zone=parse_zone(self.zone),
            u_prefix=self.u_prefix,
            v_prefix=self.v_prefix,
            null=None if self.null is None else frozenset(map(str, _listed(self.null))),
            nullable=self.nullable,
            words=self._words(),
            deletes="nothing" if self.rows else "pair" if exact_set else "edge",
        )

    def _field(self, key: str, place: _Place) -> Field:
        in_key = self.edge_in_key and key[0] in "uv"
        if self.separator is None or in_key:
            return Field.at(parse_path(key, [place] if isinstance(place, int) else place))
        if not re.fullmatch("[1-9][0-9]{0,3}", str(place)) or int(str(place)) > _LAST_POSITION:
            raise TopicsError(f"with separator, {key} is a position from 1, not {place!r:.60}")
        return Field((int(str(place)) - 1,), str(place))

    def _words(self) -> dict[Word, int]:
        seen: dict[Word, str] = {}
        for meaning in _MEANINGS:
            given = getattr(self, meaning)
            usual = meaning in ("insert", "delete") and meaning not in _listed(self.remove)
            for word in [meaning] * usual if given is None else _listed(given):
                if self.separator is not None and not isinstance(word, str):
                    word = str(word).lower()
                if seen.setdefault(word, meaning) != meaning:
                    raise TopicsError(f"the word {word!r:.60} means {seen[word]} and {meaning}")
        return {word: _MEANINGS[meaning] for word, meaning in seen.items()}

    def _check_separator(self) -> None:
        if self.separator is not None and not codec.is_name(self.separator):
            raise TopicsError(f"separator must be {codec.NAME}")
        if self.separator is not None and (self.format != "plain" or self.schema_registry):
            raise TopicsError("separator is for plain text, and not for Debezium or Avro")

    def _check_endpoints(self) -> None:
        mapping = self.mapping()
        if self.ids is not None:
            others = (self.u, self.v, self.u_space, self.v_space, self.u_prefix, self.v_prefix)
            if any(others) or self.edge_in_key:
                raise TopicsError(
                    "ids takes the place of u, v, their prefixes and spaces, and keyed"
                )
            if not mapping.ids or len(set(mapping.ids)) < len(mapping.ids):
                raise TopicsError("ids must name one or more fields, each once")
        elif self.key_separator is None:
            if mapping.u is None or (mapping.v is None and self.remove is None):
                raise TopicsError("u and v must name the fields that hold the two endpoints")
            first = (mapping.u, mapping.u_space, self.u_prefix)
            second = (mapping.v, mapping.v_space, self.v_prefix)
            if first == second:
                raise TopicsError("u and v name the same field")
        elif not (self.keyed and self.key_separator):
            raise TopicsError("key_separator must not be empty, and needs keyed = true")
        elif any(place is not None for place in (self.u, self.v, self.u_space, self.v_space)):
            raise TopicsError("key_separator splits the key into the endpoints: leave out u and v")

    def _check_op(self) -> None:
        if self.remove is not None and (self.keyed or self.ids is not None):
            raise TopicsError("remove ends the vertex u, so it does not go with ids, keyed or rows")
        if self.t is None and (self.t_unit != "s" or self.zone is not None):
            raise TopicsError("t_unit and zone need t, the field that holds the time")
        if self.op is None:
            for meaning in _MEANINGS:
                if getattr(self, meaning) is not None:
                    raise TopicsError(f"{meaning} needs op, the field that holds the word")
        elif self.format == "debezium":
            raise TopicsError("a Debezium envelope has its own op: leave it out")


def _listed(given: list[_T] | _T | None) -> list[_T]:
    return given if isinstance(given, list) else [] if given is None else [given]


def _check_url(url: str) -> None:
    if "@" in url:
        raise TopicsError(f"schema_registry may not hold a password: set {REGISTRY_VARIABLE}")
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not (sound and re.fullmatch(r"[!-~]+", url)):
        raise TopicsError("schema_registry must be an http:// or https:// address")
