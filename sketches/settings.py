"""A graph's settings: checked once, with every default written out."""

import difflib
import functools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from sketches.agm.hybrid import NEVER
from sketches.errors import SketchError
from sketches.interface import Request
from sketches.params import Param, Values, check
from sketches.registry import SKETCHES, all_sketches, sketch_class

GRAPH_OPTIONS = (
    Param("vertices", "integer", "the total number of vertices", low=1, high=2**62),
    Param(
        "edges",
        "choice",
        "counted: each insert needs its own delete; set: an edge is there or not",
        "counted",
        choices=("counted", "set"),
    ),
    Param("feed", "boolean", "publish the components as they change", False),
    Param("window", "duration", "edges expire at this age", low=0.001, high=3.2e9),
    Param(
        "clock",
        "choice",
        "event: now is the greatest time seen; wall: time also passes while nothing arrives",
        "event",
        choices=("event", "wall"),
    ),
    Param("forget_isolated", "boolean", "a vertex ends with its last edge", False),
)
FEED = replace(GRAPH_OPTIONS[2], default=None)
"""As an argument of ``alter``."""
_BAD = "bad_settings"
_INSERTS_ONLY = "This graph takes inserts only: a delete goes to the rejects topic."


@dataclass(frozen=True)
class Settings:
    """What a graph was created with: its sketches and their options, its size, and its edges."""

    sketches: dict[str, Values]
    vertices: int | None
    edges: str
    feed: bool = False
    window: float | None = None
    clock: str = "event"
    forget_isolated: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Settings":
        """Check the arguments of ``create``."""
        rest = {name: value for name, value in given.items() if name != "sketches"}
        graph = check(GRAPH_OPTIONS, rest, "a graph", _BAD)
        wanted = given.get("sketches")
        if wanted is None:
            wanted = {"connectivity": {}}
        if not isinstance(wanted, Mapping) or not wanted:
            raise SketchError(_BAD, "sketches must map one or more sketch names to their options")
        checked = {name: _options(name, options, graph) for name, options in wanted.items()}
        if graph["feed"] and "connectivity" not in checked:
            raise SketchError(_BAD, "a feed needs the connectivity sketch")
        if graph["clock"] == "wall" and graph["window"] is None:
            raise SketchError(_BAD, "clock='wall' needs a window")
        return cls({name: checked[name] for name in SKETCHES if name in checked}, **graph)

    def as_dict(self) -> dict[str, Any]:
        """Settings that the first release lacks are left out while they have their defaults."""
        unused = {f.name for f in fields(self) if getattr(self, f.name) == f.default}
        return {name: value for name, value in asdict(self).items() if name not in unused}

    def altered(self, given: Mapping[str, Any]) -> "Settings":
        """These after the arguments of ``alter``. Making a change again changes nothing."""
        rest = {name: value for name, value in given.items() if name not in ("add", "remove")}
        feed = check([FEED], rest, "alter", _BAD)["feed"]
        added, removed = given.get("add") or {}, given.get("remove") or []
        if not (isinstance(added, Mapping) and isinstance(removed, list | tuple)):
            raise SketchError(
                _BAD, "add maps sketch names to their options, and remove lists names"
            )
        for name in removed:
            sketch_class(str(name))
            if name in added:
                raise SketchError(
                    _BAD, f"{name} cannot be both added and removed; do one at a time"
                )
        kept = {name: options for name, options in self.sketches.items() if name not in removed}
        if not (kept or added):
            raise SketchError(_BAD, "a graph needs a sketch; drop it instead")
        changes = {"sketches": {**kept, **added}, "feed": self.feed if feed is None else feed}
        wanted = Settings.parse(self.as_dict() | changes)
        for name in kept:
            if wanted.sketches[name] != kept[name]:
                raise SketchError(_BAD, f"the graph has {name} with other options; remove it first")
        return wanted

    @property
    def inserts_only(self) -> bool:
        return any(sketch_class(name).inserts_only for name in self.sketches)

    @property
    def is_timed(self) -> bool:
        """Whether the graph reads the times of its updates."""
        return self.window is not None or any(sketch_class(name).timed for name in self.sketches)

    @property
    def holds_edges(self) -> bool:
        """Whether it keeps each edge beside its sketches, so that one is there or not."""
        return self.edges == "set" or self.window is not None

    @property
    def notes(self) -> list[str]:
        """What whoever creates the graph should know."""
        own = (
            sketch_class(n).notes(options, self.vertices) for n, options in self.sketches.items()
        )
        return [_INSERTS_ONLY] * self.inserts_only + [note for notes in own for note in notes]

    def expected_bytes(self, edges: int = 0) -> int:
        """The likely size of the sketches, with the declared vertices and this many edges."""
        return sum(
            sketch_class(name).expected_bytes(self.options_of(name), self.vertices or 0, edges)
            for name in self.sketches
        )

    def options_of(self, sketch: str) -> Values:
        """Those that the sketch is built with. Beside a table of all edges, rows save nothing."""
        options = self.sketches[sketch]
        unset = "promote_at" in options and options["promote_at"] is None
        return options | {"promote_at": NEVER} if unset and self.holds_edges else options

    def differences(self, wanted: "Settings") -> list[str]:
        """In words, each way in which ``wanted`` is not this."""
        if list(self.sketches) != list(wanted.sketches):
            return [f"sketches are {', '.join(self.sketches)}, not {', '.join(wanted.sketches)}"]
        own, other = self._flat(), wanted._flat()
        return [f"{key} is {own[key]}, not {other[key]}" for key in own if own[key] != other[key]]

    def request(self, command: str, arguments: Mapping[str, Any]) -> tuple[str, Request]:
        """Check a query, and name the sketch that answers it."""
        given = dict(arguments)
        chosen, refusal = given.pop("sketch", None), None
        for name, options in self.sketches.items():
            for query in sketch_class(name).queries:
                if query.name == command and chosen in (None, name):
                    try:
                        checked = check(query.arguments, given, command, "bad_command")
                        request = Request(command, checked, options, self.vertices)
                        sketch_class(name).check_request(request)
                        return name, request
                    except SketchError as error:
                        refusal = refusal or error
        if refusal is not None:
            raise refusal
        able = sketches_for(command)
        has = f"the graph has {', '.join(self.sketches)}"
        if chosen is not None:
            has += f", and {chosen!r:.60} was asked for"
        raise SketchError(
            "no_such_sketch", f"{command} needs the {' or '.join(able)} sketch; {has}"
        )

    def _flat(self) -> dict[str, Any]:
        flat = {option.name: getattr(self, option.name) for option in GRAPH_OPTIONS}
        for name, options in self.sketches.items():
            flat |= {f"{name}.{option}": value for option, value in options.items()}
        return {key: "unset" if value is None else value for key, value in flat.items()}


def sketches_for(command: str) -> list[str]:
    """The sketches that answer a query. An unknown query is an error."""
    able = _sketches_by_query()
    if command not in able:
        near = difflib.get_close_matches(command[:60], able, 1)
        hint = f"; did you mean {near[0]}?" if near else "; 'edgesketch sketches' lists the queries"
        raise SketchError("unknown_command", f"there is no command {command!r:.60}{hint}")
    return able[command]


@functools.cache
def _sketches_by_query() -> dict[str, list[str]]:
    able: dict[str, list[str]] = {}
    for name, sketch in all_sketches().items():
        for query in sketch.queries:
            able.setdefault(query.name, []).append(name)
    return able


def _options(name: str, given: object, graph: Values) -> Values:
    sketch = sketch_class(name)
    if not isinstance(given, Mapping | None):
        raise SketchError(_BAD, f"the options of {name} must be a map")
    options = check(sketch.options, given or {}, name, _BAD)
    sketch.check(options, graph["vertices"])
    if graph["edges"] == "set" and sketch.sampled:
        raise SketchError(_BAD, f"{name} samples the graph, but edges='set' holds all of it")
    if graph["edges"] == "set" and sketch.inserts_only:
        raise SketchError(_BAD, f"{name} takes inserts only, but edges='set' replaces edges")
    for setting in ("window", "forget_isolated"):
        if graph[setting] and (sketch.sampled or sketch.inserts_only):
            why = "samples the graph" if sketch.sampled else "takes inserts only"
            raise SketchError(_BAD, f"{name} {why}, so it cannot be in a graph with {setting}")
    return options
