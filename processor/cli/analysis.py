"""One graph, built from files and then asked.

Most sketches take the updates as they are read. Those that must first know the number of vertices,
whether there are weights, or which edges are deleted, are built afterwards from the net graph.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from processor.cli import both_ways
from processor.cli.choosing import sketches_of, weight_options
from processor.cli.net_graph import NetGraph
from processor.cli.output import counted, say
from processor.cli.reading import FileError, Reading
from processor.cli.replay import steps_of
from processor.columns import batch_of
from sketches.combine import combine, time_limit
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.interface import UNMATCHED_DELETES, Answer
from sketches.params import check
from sketches.registry import sketch_class
from sketches.screening import Refusal
from sketches.settings import Settings
from topics.files.doubts import UNREAD_WEIGHTS
from topics.files.pieces import Piece
from topics.messages import Command, failure, success
from topics.updates import DEFAULT_GRAPH

_STATUS = "status"
_WORKER_ONLY = ("create", "alter", "drop", "checkpoint", "watch", "unwatch", "graphs")
_BY_WEIGHT = ("mst", "mst_estimate", "distance", "diameter", "spanner", "min_cut", "sparsifier")
_SOME_VERTICES = 1 << 20  # stands in until they are counted


class Analysis:
    """With no ``graph``, the files must hold one graph, whatever they call it."""

    def __init__(
        self, given: dict[str, Any], commands: Sequence[Command], graph: str | None
    ) -> None:
        self._given, self._commands = given, commands
        self._graph, self._chosen = graph, graph is not None
        self._automatic = "sketches" not in given
        self._sketches = given.get("sketches") or sketches_of(commands) or {"connectivity": {}}
        self._doubts: set[str] = set()
        self._replays = False
        self._net: NetGraph | None = None
        self._start({name for name in self._sketches if self._is_late(name)})

    def check(self) -> list[dict[str, Any]]:
        """The error results of the queries that no file could answer."""
        failures = []
        for command in self._commands:
            try:
                if command.command in _WORKER_ONLY:
                    raise SketchError("bad_command", f"{command.command} needs a worker")
                if command.command == _STATUS:
                    check((), command.arguments, _STATUS, "bad_command")
                else:
                    self._all.request(command.command, command.arguments)
            except SketchError as error:
                hint = "; add it with --sketch" * (error.code == "no_such_sketch")
                failures.append(failure(command, error.code, f"{error}{hint}"))
        return failures

    def load(self, reading: Reading) -> None:
        if not self._read(reading):
            say(
                "there are deletes, so the files are read again, and the edges that remain are kept"
            )
            self._start(self._late | self._blind)
            self._read(reading)
        if self._given.get("clock") == "wall":
            self._advance(time.time())
        self._build_late()
        self._net = None
        self._report(reading)

    def replay(self, reading: Reading, seconds: float) -> Iterator[float]:
        """Take the input in the order of its times, and stop at each multiple of ``seconds``."""
        self._replays = True
        pieces = list(self._pieces(reading))
        self._doubts |= reading.doubts.keys()
        if any((piece.updates.sign <= 0).any() for piece in pieces):
            self._start(self._late | self._blind)
        for piece in pieces:
            if piece.mentions:
                self._take(piece, reading)
        for now, some in steps_of([piece for piece in pieces if not piece.mentions], seconds):
            for piece in some:
                self._take(piece, reading)
            self._advance(now)
            self._build_late()
            yield now
        self._report(reading)

    def _report(self, reading: Reading) -> None:
        for reason, count in self.refused.items():
            say(f"refused {counted(count, 'update')}{self._first.get(reason, '')}: {reason}")
        self._doubts |= reading.doubts.keys()
        if UNREAD_WEIGHTS in self._doubts and self._asks(_BY_WEIGHT):
            say(f"warning: {reading.doubts[UNREAD_WEIGHTS]}")

    def answer(self, command: Command, timeout: float | None) -> dict[str, Any]:
        command = replace(command, graph=self._graph or DEFAULT_GRAPH)
        try:
            answer = self._answer(command, timeout)
        except SketchError as error:
            return failure(command, error.code, str(error))
        warnings = {*answer.warnings, *self._doubts}
        if self.refused and "deletes_refused" not in warnings:
            warnings.add("updates_refused")
        for code, queries in ((UNREAD_WEIGHTS, _BY_WEIGHT), (both_ways.CODE, both_ways.AFFECTED)):
            if command.command not in queries:
                warnings.discard(code)
        message = success(command, answer.result, answer.guarantee, sorted(warnings), {})
        return message | ({"horizon": self._horizon} if "window" in self._given else {})

    def _is_late(self, name: str) -> bool:
        if self._automatic and weight_options(name):
            return True
        try:
            Settings.parse({"sketches": {name: self._sketches[name]}})
        except SketchError:  # if that is not for want of the vertices, _start will say so
            return "vertices" not in self._given
        return False

    def _start(self, late: set[str]) -> None:
        """Empty sketches, of which the ``late`` ones wait for the net graph."""
        early = {name: options for name, options in self._sketches.items() if name not in late}
        graph = Settings.parse(self._given | {"sketches": None})
        self._timed = graph.is_timed or any(sketch_class(name).timed for name in early)
        kinds = {name: sketch_class(name) for name in early if self._automatic}
        self._blind = {name for name, it in kinds.items() if it.inserts_only and not it.timed}
        if (graph.holds_edges or graph.forget_isolated) and self._blind:
            return self._start(late | self._blind)
        self._holds_edges = graph.holds_edges
        self._horizon: float | None = None
        self._late, self._mentions = late, 0
        self._all = Settings.parse(self._of(self._sketches, _SOME_VERTICES))
        self._engines: dict[str, Engine] = {}
        self._early = None
        if early or self._asks([_STATUS]):
            self._early = Engine(Settings.parse(self._given | {"sketches": early or None}))
            self._engines = dict.fromkeys(early, self._early)
        self._net = NetGraph(graph, self._asks(_BY_WEIGHT)) if late else None
        self.refused: Counter[str] = Counter()
        self._refused_late: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def _of(self, sketches: dict[str, Any], vertices: int) -> dict[str, Any]:
        """Settings for the net graph, in which nothing is repeated or deleted."""
        return {"sketches": sketches, "vertices": self._given.get("vertices", vertices)}

    def _asks(self, queries: Sequence[str]) -> bool:
        return any(command.command in queries for command in self._commands)

    def _read(self, reading: Reading) -> bool:
        """False if it stopped at a delete that a sketch of our own choosing cannot take."""
        with contextlib.closing(self._pieces(reading)) as pieces:
            for piece in pieces:
                if self._blind and reading.can_restart and (piece.updates.sign < 0).any():
                    return False
                self._take(piece, reading)
        return True

    def _pieces(self, reading: Reading) -> Generator[Piece, None, None]:
        """Those of the graph. What is doubtful about them is said at the end."""
        others = timeless = 0
        watch = reading.may_repeat and not self._holds_edges
        pairs = both_ways.BothWays() if watch and self._asks(both_ways.AFFECTED) else None
        with contextlib.closing(reading.pieces()) as pieces:
            for piece in pieces:
                if not self._belongs(piece):
                    others += len(piece.updates)
                elif piece.mentions and self._timed:
                    timeless += len(piece.updates)
                elif piece.updates.t is None and not piece.mentions and self._needs_times:
                    raise FileError("each row needs its time: name that column with --t")
                else:
                    if pairs is not None:
                        pairs.add(piece.updates)
                    yield piece
        if others:
            say(f"left out {counted(others, 'update')} for graphs other than {self._graph!r}")
        if timeless:
            say(f"left out {timeless:,} vertices that are only declared, and so have no time")
        if pairs:
            self._doubts.add(both_ways.CODE)
            say(f"warning: {both_ways.ADVICE}")

    @property
    def _needs_times(self) -> bool:
        return self._timed or self._replays

    def _take(self, piece: Piece, reading: Reading) -> None:
        batch = batch_of(piece.updates)
        self._mentions += len(batch) * piece.mentions
        found = [part.apply(batch) for part in (self._early, self._net) if part is not None]
        self.refused += _counts(found[0])
        for rows, reason in found[0] if piece.lines is not None else ():
            place = reading.place(np.asarray(piece.lines)[rows[0]])
            self._first.setdefault(reason, f", the first at {place}")

    def _advance(self, now: float) -> None:
        for part in (self._early, self._net):
            if part is not None:
                part.advance(now)

    def _build_late(self) -> None:
        """Make ready for queries, with the late sketches made from the net graph as it stands."""
        for part in (self._early, self._net):
            if part is not None and part.window is not None:
                self._horizon = part.window.horizon
        if self._early is not None:
            self._early.settle()
        if (net := self._net) is None:
            return
        edges, sketches = net.edges(), {name: dict(self._sketches[name]) for name in self._late}
        # A sample is of edges that are counted, and not weighed.
        thinned = {"min_cut" for command in self._commands if "sample" in command.arguments}
        for name in sketches.keys() - thinned if self._automatic and edges.w is not None else ():
            sketches[name] |= weight_options(name)
        counts = "vertices" not in self._given and any(sketch_class(n).sampled for n in sketches)
        if counts and not net.vertices:
            raise FileError("the files mention no vertex, so there is nothing to sample")
        engine = Engine(Settings.parse(self._of(sketches, max(1, net.vertices))))
        self.refused -= self._refused_late
        self._refused_late = _counts(
            [it for some in net.inserts(edges) for it in engine.apply(some)]
        )
        self.refused += self._refused_late
        engine.warnings.update([UNMATCHED_DELETES] * bool((edges.times < 0).any()))
        self._engines |= dict.fromkeys(sketches, engine)

    def _answer(self, command: Command, timeout: float | None) -> Answer:
        if command.command == _STATUS:
            assert self._early is not None
            status = self._early.status()
            status["updates"] -= self._mentions
            if self._late:
                late = self._engines[next(iter(self._late))]
                status["refused"] += late.refused
                status["state_bytes"] += late.nbytes
            return Answer(status, {"kind": "exact"}, sorted(self._early.warnings))
        sketch = self._all.request(command.command, command.arguments)[0]
        engine = self._engines[sketch]
        _, request = engine.settings.request(
            command.command, command.arguments | {"sketch": sketch}
        )
        with time_limit(request, timeout):
            return combine(sketch, request, [engine.summarize(sketch, request)])

    def _belongs(self, piece: Piece) -> bool:
        if self._chosen:
            return piece.graph in (None, self._graph)
        graph = piece.graph or DEFAULT_GRAPH
        self._graph = self._graph or graph
        if graph != self._graph:
            raise FileError(
                f"the input has updates for several graphs, such as {self._graph!r} and "
                f"{graph!r}: choose one with --graph"
            )
        return True


def _counts(refusals: Sequence[Refusal]) -> Counter[str]:
    return sum((Counter({reason: len(rows)}) for rows, reason in refusals), Counter())
