"""Read a command's files in turn, a step ahead of their use, and say what was understood."""

import argparse
import contextlib
import os
import queue
import threading
from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice
from typing import TypeVar

from processor.cli.inputs import read_options
from processor.cli.output import counted, escaped, say
from processor.cli.progress import progress
from topics.errors import TopicsError
from topics.files.doubts import NOTHING_MATCHED, UNREAD_WEIGHTS
from topics.files.options import ReadOptions
from topics.files.pieces import Account, BadRow, Piece
from topics.files.reader import declared_spaces, read
from topics.files.source import Source
from topics.mapping.edges import SKIPPED

_Item = TypeVar("_Item")
_BAD_ROWS_SHOWN = 5
_PARTING_SECONDS = 1


class Reading:
    """The files of one command. Making it checks that all are there, before any is read.

    ``doubts`` has a line for each warning about how they were read.
    """

    def __init__(self, args: argparse.Namespace) -> None:
        self.skipped = 0
        self.doubts: dict[str, str] = {}
        self._args = args
        self._options = read_options(args)
        self._name, self._account = "", Account()
        paths = [*args.files, *args.nodes]
        for path in paths:
            if path != "-" and not os.access(path, os.R_OK):
                problem = "no such file" if not os.path.exists(path) else "permission denied"
                raise TopicsError(f"{path!r}: {problem}")
            if path != "-" and os.path.isdir(path):
                from topics.files.parquet import parts_of

                with _about(path):
                    parts_of(path)
        self.can_restart = all(p != "-" and (os.path.isfile(p) or os.path.isdir(p)) for p in paths)
        # A stream of updates is no list of pairs, whose direction could mean something.
        self.may_repeat = args.distinct is None and args.format != "graphzeppelin"
        if len(paths) > 1:
            self._options = replace(self._options, spaces=len(declared_spaces(paths)) > 1)

    def pieces(self) -> Generator[Piece, None, None]:
        """Everything before the first bad row, and then TopicsError. Close it to stop early."""
        if self._args.distinct:
            yield from self._distinct()
        else:
            for path in self._args.files:
                yield from self._file(path, self._options)
        for path in self._args.nodes:
            for piece in self._file(path, self._node_options()):
                yield piece._replace(mentions=True)

    def place(self, line: int | None) -> str:
        """A place in the file that is being read."""
        return self._name + ("" if line is None else f", {self._account.unit} {line}")

    def _node_options(self) -> ReadOptions:
        """Where the two ends differ in their prefix, a list of vertices spells its own."""
        given = self._options
        return ReadOptions(
            nodes=True,
            u=self._args.nodes_id,
            u_prefix=given.u_prefix if given.u_prefix == given.v_prefix else None,
            **{name: getattr(given, name) for name in ("null", "whole_ids", "encoding", "spaces")},
        )

    def _distinct(self) -> Iterator[Piece]:
        from topics.files.distinct import Distinct

        graphs: dict[str | None, Distinct] = defaultdict(Distinct)
        mentions, rows, kept = [], 0, 0
        for path in self._args.files:
            for piece in self._file(path, self._options):
                if piece.mentions:
                    mentions.append(piece)
                elif not piece.updates.sign.all():
                    raise FileError(f"{self._name} removes a vertex, which --distinct cannot do")
                else:
                    graphs[piece.graph or self._args.graph].add(piece.updates)
                    rows += len(piece.updates)
        for graph in list(graphs):
            for updates in graphs.pop(graph).updates():
                kept += len(updates)
                yield Piece(updates, graph=graph)
        yield from mentions
        say(f"--distinct kept {kept:,} of {counted(rows, 'row')}")

    def _file(self, path: str, options: ReadOptions) -> Iterator[Piece]:
        self._name = "standard input" if path == "-" else path
        self._account = account = Account()
        rows = skipped = isolated = 0
        bad = None
        with _about(self._name):
            source = None if path != "-" and os.path.isdir(path) else Source(path, options.member)
            with progress(self._name, source.size if source else None) as advance:
                items = _items(path, source, options, account)
                # Binary records cost so little to read that a thread would only take a core away.
                for item in items if options.format == "graphzeppelin" else _ahead(items):
                    advance(source.position if source else 0)
                    if isinstance(item, Piece):
                        yield item
                        rows += 0 if item.mentions else len(item.updates)
                        isolated += len(item.updates) if item.mentions else 0
                    elif not self._args.skip_bad_rows:
                        bad = item
                        break
                    elif item.line is None:
                        say(f"{self._name}: {item.reason}")
                    else:
                        skipped += 1
                        if skipped <= _BAD_ROWS_SHOWN:
                            say(f"skipped {self.place(item.line)}: {item.reason}")
        understood = f"{self._name}: {', '.join(account.phrases)}"
        if bad is not None:
            say(understood)
            raise FileError(self._explain(bad))
        self.skipped += skipped
        facts = [counted(rows - account.surplus, "row")]
        facts += [counted(rows, "update")] * bool(account.surplus)
        facts += [f"{counted(skipped, 'bad row')} skipped"] * bool(skipped)
        facts += [f"isolated vertices from its header: {isolated:,}"] * bool(isolated)
        facts += [f"{what}: {count:,}" for what, count in account.counts.items()]
        say(f"{understood}; {'; '.join(facts)}")
        if account.counts[SKIPPED] and not rows:
            account.doubts[NOTHING_MATCHED] = "no row passed --where: check its names and values"
        for code, doubt in account.doubts.items():
            self.doubts.setdefault(code, f"{self._name}: {doubt}")
            if code != UNREAD_WEIGHTS:  # which matters only to some queries
                say(f"warning: {self._name}: {doubt}")

    def _explain(self, bad: BadRow) -> str:
        hint = "reads what there is" if bad.line is None else "goes on"
        return f"{self.place(bad.line)}: {bad.reason} (--skip-bad-rows {hint})"


class FileError(TopicsError):
    """The input is at fault, and not the broker."""

    def __init__(self, message: str) -> None:
        super().__init__(escaped(message))


@contextlib.contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except TopicsError as error:
        raise FileError(f"{name}: {error}") from None


def _items(
    path: str, source: Source | None, options: ReadOptions, account: Account
) -> Generator[Piece | BadRow, None, None]:
    if source is None:
        from topics.files.parquet import read_folder

        yield from read_folder(path, options, account)
    else:
        with contextlib.closing(source):
            yield from read(source, options, account)


def _ahead(items: Generator[_Item, None, None]) -> Iterator[_Item]:
    """The items, each made on another thread while the one before it is in use."""
    wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()
    made: queue.SimpleQueue[list[_Item] | BaseException] = queue.SimpleQueue()

    def make() -> None:
        with contextlib.closing(items):
            while wanted.get():
                try:
                    made.put(list(islice(items, 1)))
                except BaseException as error:
                    made.put(error)

    # A daemon, so that an interrupt is not kept waiting by a silent pipe.
    thread = threading.Thread(target=make, name="reader", daemon=True)
    thread.start()
    wanted.put(True)
    try:
        while found := made.get():
            if isinstance(found, BaseException):
                raise found
            wanted.put(True)
            yield found[0]
    finally:
        wanted.put(False)
        thread.join(_PARTING_SECONDS)
