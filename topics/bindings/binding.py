"""How one topic's messages become one graph's updates: a ``[[bindings]]`` table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal
from urllib.parse import urlsplit

import msgspec

from topics import codec
from topics.errors import TopicsError

Path = tuple[str | int, ...]
"""Field names, and indexes into lists."""

Word = str | int | bool

REGISTRY_VARIABLE = "EDGESKETCH_SCHEMA_REGISTRY_AUTH"

_STEP = re.compile(r"([^.\[\]]+)((?:\[[0-9]{1,6}\])*)")
_LONGEST_PATH = 16


@dataclass(frozen=True)
class Binding:
    """How the messages of a user's own topic become one graph's updates.

    ``keyed`` says that a key's latest message is all that counts, so ``rows`` sets it too.
    """

    topic: str
    graph: str = "default"
    format: Literal["plain", "debezium"] = "plain"
    u: str | list[str | int] | None = None
    v: str | list[str | int] | None = None
    w: str | list[str | int] | None = None
    op: str | list[str | int] | None = None
    insert: list[Word] | Word | None = None
    delete: list[Word] | Word | None = None
    ignore: list[Word] | Word | None = None
    u_prefix: str = ""
    v_prefix: str = ""
    nullable: bool = False
    keyed: bool = False
    rows: bool = False
    key_separator: str | None = None
    schema_registry: str | None = None

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> "Binding":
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
        self._check_endpoints()
        self._check_words()
        if self.schema_registry is not None:
            _check_url(self.schema_registry)

    def paths(self, *names: str) -> dict[str, Path]:
        """Those of the named settings that are given."""
        given = {name: getattr(self, name) for name in names}
        return {name: _path(name, path) for name, path in given.items() if path is not None}

    def words(self, meaning: str) -> list[Word]:
        given = getattr(self, meaning)
        if given is None:
            return [] if meaning == "ignore" else [meaning]
        return given if isinstance(given, list) else [given]

    def _check_endpoints(self) -> None:
        paths = self.paths("u", "v", "w", "op")
        if self.key_separator is None:
            if self.u is None or self.v is None:
                raise TopicsError("u and v must name the fields that hold the two endpoints")
            if paths["u"] == paths["v"] and self.u_prefix == self.v_prefix:
                raise TopicsError("u and v name the same field")
        elif not (self.keyed and self.key_separator):
            raise TopicsError("key_separator must not be empty, and needs keyed = true")
        elif self.u is not None or self.v is not None:
            raise TopicsError("key_separator splits the key into the endpoints: leave out u and v")

    def _check_words(self) -> None:
        meanings = ("insert", "delete", "ignore")
        if self.op is None:
            for meaning in meanings:
                if getattr(self, meaning) is not None:
                    raise TopicsError(f"{meaning} needs op, the field that holds the word")
        elif self.format == "debezium":
            raise TopicsError("a Debezium envelope has its own op: leave it out")
        seen: dict[Word, str] = {}
        for meaning in meanings:
            for word in self.words(meaning):
                if seen.setdefault(word, meaning) != meaning:
                    raise TopicsError(f"the word {word!r:.60} means {seen[word]} and {meaning}")


def spell(path: Path) -> str:
    return "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in path).removeprefix(".")


def _path(name: str, given: str | list[str | int]) -> Path:
    steps: list[str | int] = []
    if isinstance(given, list):
        steps = given
    elif all(matches := [_STEP.fullmatch(step) for step in given.split(".")]):
        for match in filter(None, matches):
            steps += [match[1], *map(int, re.findall("[0-9]+", match[2]))]
    if not (0 < len(steps) <= _LONGEST_PATH and isinstance(steps[0], str)) or any(
        isinstance(step, int) and step < 0 for step in steps
    ):
        raise TopicsError(
            f"{name} must be a path such as order.buyer or hops[0], not {given!r:.60}"
        )
    return tuple(steps)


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
