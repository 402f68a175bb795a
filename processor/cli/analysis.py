"""One graph, built from files and then asked."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from processor.cli.output import counted, say
from processor.cli.reading import FileError, Reading
from processor.columns import batch_of
from sketches.combine import combine, time_limit
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.interface import Answer
from sketches.params import check
from sketches.registry import sketch_class
from sketches.settings import Settings, sketches_for
from topics.files.pieces import Piece
from topics.messages import Command, failure, success
from topics.updates import DEFAULT_GRAPH

_STATUS = "status"
_WORKER_ONLY = ("create", "drop", "checkpoint", "watch", "unwatch", "graphs")


class Analysis:
    """With no ``graph``, the files must hold one graph, whatever they call it."""

    def __init__(
        self, given: dict[str, Any], commands: Sequence[Command], graph: str | None
    ) -> None:
        if "sketches" not in given:
            given = given | {"sketches": _sketches_for(commands)}
        self._engine = Engine(Settings.parse(given))
        self._commands = commands
        self._graph, self._chosen = graph, graph is not None
        self._mentions = 0
        self.refused: Counter[str] = Counter()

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
                    self._engine.settings.request(command.command, command.arguments)
            except SketchError as error:
                hint = "; add it with --sketch" * (error.code == "no_such_sketch")
                failures.append(failure(command, error.code, f"{error}{hint}"))
        return failures

    def load(self, reading: Reading) -> None:
        first: dict[str, str] = {}
        others = 0
        with contextlib.closing(reading.pieces()) as pieces:
            for piece in pieces:
                if not self._belongs(piece):
                    others += len(piece.updates)
                    continue
                refusals = self._engine.apply(batch_of(piece.updates))
                self._mentions += len(piece.updates) * piece.mentions
                for rows, reason in refusals:
                    self.refused[reason] += len(rows)
                    if reason not in first and piece.lines is not None:
                        first[reason] = f", the first at {reading.place(piece.lines[rows[0]])}"
        if others:
            say(f"left out {counted(others, 'update')} for graphs other than {self._graph!r}")
        for reason, count in self.refused.items():
            say(f"refused {counted(count, 'update')}{first.get(reason, '')}: {reason}")

    def answer(self, command: Command, timeout: float | None) -> dict[str, Any]:
        command = replace(command, graph=self._graph or DEFAULT_GRAPH)
        try:
            answer = self._answer(command, timeout)
        except SketchError as error:
            return failure(command, error.code, str(error))
        warnings = answer.warnings
        if self.refused and "deletes_refused" not in warnings:
            warnings = sorted({*warnings, "updates_refused"})
        return success(command, answer.result, answer.guarantee, warnings, {})

    def _answer(self, command: Command, timeout: float | None) -> Answer:
        engine = self._engine
        if command.command == _STATUS:
            status = engine.status()
            status["updates"] -= self._mentions
            return Answer(status, {"kind": "exact"}, sorted(engine.warnings))
        sketch, request = engine.settings.request(command.command, command.arguments)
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


def _sketches_for(commands: Sequence[Command]) -> dict[str, Any] | None:
    """For each query, a sketch that needs no option: if possible, one that takes deletes."""
    chosen: dict[str, Any] = {}
    for command in commands:
        wanted = command.arguments.get("sketch")
        # Looking through every sketch imports them all, so the likely ones are tried first.
        able = [name for name in (*chosen, "connectivity") if _answers(name, command.command)]
        if command.command != _STATUS and (wanted or not able):
            with contextlib.suppress(SketchError):  # the check of the queries will report it
                able = sorted(sketches_for(command.command), key=_inserts_only)
        for name in able:
            if wanted in (None, name) and not any(o.required for o in sketch_class(name).options):
                chosen[name] = {}
                break
    return chosen or None


def _answers(sketch: str, command: str) -> bool:
    return any(query.name == command for query in sketch_class(sketch).queries)


def _inserts_only(sketch: str) -> bool:
    return sketch_class(sketch).inserts_only
