"""The file flags of ``send`` and ``analyze``."""

import argparse
import codecs
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from processor.cli.errors import UsageError
from topics.errors import TopicsError
from topics.files.options import DECIMALS, FORMATS, NO_COLUMN, SEPARATORS, ReadOptions, flag
from topics.limits import MAX_NAME_BYTES
from topics.mapping.spec import MAX_FIELDS, parse_where, parse_zone

_Either = argparse.BooleanOptionalAction


class _Once(argparse.Action):
    """An endpoint's column. A second one would silently take the place of the first."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, value: Any, _: Any = None
    ) -> None:
        if getattr(args, self.dest) not in (None, value):
            parser.error(f"{flag(self.dest)} is given twice; --ids A,B,C links several columns")
        setattr(args, self.dest, value)


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add the files, and the flags that :func:`read_options` reads."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a file, a folder of Parquet, or - for standard input",
    )
    about = "A COLUMN is a name, a position from 1, or a path such as buyer.id."
    add = parser.add_argument_group("from a record to edges", about).add_argument
    add("--u", action=_Once, metavar="COLUMN", help="one endpoint")
    add("--v", action=_Once, metavar="COLUMN", help="the other endpoint, or a list of them")
    add("--w", metavar="COLUMN", help="the weight, or none")
    add("--op", metavar="COLUMN", help="the column that says insert or delete, or none")
    add("--op-words", type=_op_words, metavar="INSERT,DELETE", help="the words in that column")
    add("--t", metavar="COLUMN", help="the time: a number since 1970, or a date written year first")
    add("--t-unit", choices=("s", "ms", "us", "ns"), help="what such a number counts (default: s)")
    add("--zone", type=_zone, help="of times that name none: UTC, +01:00 or Europe/Paris")
    for end in "uv":
        add(f"--{end}-prefix", type=_prefix, metavar="TEXT", help=f"put before each id of {end}")
    for end in "uv":
        add(f"--{end}-space", metavar="COLUMN", help=f"put its value and a colon before {end}")
    add("--ids", action="extend", type=_ids, metavar="COLUMN,...", help="link these, not u and v")
    add("--where", action="append", type=_where, metavar="TEST", help="as score>=0.9; repeatable")
    add("--null", action="extend", type=_words, metavar="WORD,...", help="words that mean no id")
    add("--whole-ids", action=_Either, help="whether 7.0 is the id 7")
    add("--nodes", action="append", default=[], metavar="FILE", help="vertices that exist anyway")
    add("--nodes-id", metavar="COLUMN", help="the column of that file that holds their ids")
    add("--distinct", action=_Either, help="whether to keep one copy of each pair, the lightest")
    add = parser.add_argument_group(
        "reading", "What is not given is found from the file."
    ).add_argument
    add("--format", choices=FORMATS, metavar="FORMAT", help=", ".join(FORMATS))
    add("--separator", type=_separator, help=f"{', '.join(SEPARATORS)}, or a punctuation mark")
    add("--header", action=_Either, help="whether a row names the columns")
    add("--encoding", type=_encoding, help="for text with no byte-order mark, such as cp1252")
    add("--decimal", choices=DECIMALS, help="the decimal mark of the numbers")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or by position from 1")
    add("--member", metavar="NAME", help="the file in a zip archive")
    add("--ragged", action="store_true", help="let rows differ in their number of columns")
    add("--no-isolated", action="store_true", help="leave out vertices that only a header declares")
    add("--skip-bad-rows", action="store_true", help="go on past bad rows, and count them")


def read_options(args: argparse.Namespace) -> ReadOptions:
    if [*args.files, *args.nodes].count("-") > 1:
        raise UsageError("standard input can be read only once")
    for name in ("u", "v", "u_prefix", "v_prefix", "u_space", "v_space") if args.ids else ():
        if getattr(args, name) is not None:
            raise UsageError(
                f"--ids names each id after its column, so {flag(name)} does not apply"
            )
    if args.t is None and (args.t_unit or args.zone):
        raise UsageError("--t-unit and --zone need --t, the column that holds the time")
    if args.distinct and args.t not in (None, NO_COLUMN):
        raise UsageError("--distinct drops the times; under a window, repeats do not add up anyway")
    if max(len(args.ids or ()), len(args.where or ())) > MAX_FIELDS:
        raise UsageError(f"--ids and --where each name at most {MAX_FIELDS} columns")
    given = {each.name: getattr(args, each.name, None) for each in fields(ReadOptions)}
    given |= {name: tuple(value) for name, value in given.items() if isinstance(value, list)}
    given |= {
        "decimal": DECIMALS.get(args.decimal),
        "isolated": not args.no_isolated,
        "nodes": None,
    }
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _ids(text: str) -> list[str]:
    if not all(names := _words(text)):
        raise argparse.ArgumentTypeError("expected columns with commas between, as in email,phone")
    return names


def _parsed_by(parse: Callable[[str], object]) -> Callable[[str], str]:
    """For argparse's ``type``: the text itself, once it is known to parse."""

    def checked(text: str) -> str:
        try:
            parse(text)
        except TopicsError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        return text

    return checked


_where, _zone = _parsed_by(lambda text: list(parse_where(text))), _parsed_by(parse_zone)


def _prefix(text: str) -> str:
    if not text.isprintable() or len(text.encode()) > MAX_NAME_BYTES:
        raise argparse.ArgumentTypeError(f"expected printable text of up to {MAX_NAME_BYTES} bytes")
    return text


def _op_words(text: str) -> tuple[str, str]:
    words = _words(text)
    if len(words) != 2 or not all(words) or words[0].lower() == words[1].lower():
        raise argparse.ArgumentTypeError("expected two different words, as in open,close")
    return words[0], words[1]


def _separator(text: str) -> str:
    mark = (SEPARATORS | {"\\t": "\t"}).get(text, text)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\n\r':
        raise argparse.ArgumentTypeError(f"expected {', '.join(SEPARATORS)} or a punctuation mark")
    return mark


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        codecs.getincrementaldecoder(name)("surrogateescape").decode(b"")
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"there is no text encoding {name!r:.60}") from None
    return name
