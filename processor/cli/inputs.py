"""The file flags of ``send`` and ``analyze``."""

import argparse
import codecs

from processor.cli.errors import UsageError
from topics.files.options import DECIMALS, FORMATS, SEPARATORS, ReadOptions


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add the files, and the flags that :func:`read_options` reads."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="a file, or - for standard input")
    add = parser.add_argument_group(
        "reading", "What is not given is found from the file."
    ).add_argument
    add("--format", choices=FORMATS, metavar="FORMAT", help=", ".join(FORMATS))
    add("--u", metavar="COLUMN", help="one endpoint, by name or by position from 1")
    add("--v", metavar="COLUMN", help="the other endpoint")
    add("--w", metavar="COLUMN", help="the weight, or none")
    add("--op", metavar="COLUMN", help="the column that says insert or delete, or none")
    add("--op-words", type=_op_words, metavar="INSERT,DELETE", help="the words in that column")
    add("--separator", type=_separator, help=f"{', '.join(SEPARATORS)}, or a punctuation mark")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--encoding", type=_encoding, help="for text with no byte-order mark, such as cp1252")
    add("--decimal", choices=DECIMALS, help="the decimal mark of the weights")
    add("--ragged", action="store_true", help="let rows differ in their number of columns")
    add("--no-isolated", action="store_true", help="leave out vertices that only a header declares")
    add("--distinct", action="store_true", help="keep one copy of each pair, the lightest")
    add("--skip-bad-rows", action="store_true", help="go on past bad rows, and count them")


def read_options(args: argparse.Namespace) -> ReadOptions:
    if args.files.count("-") > 1:
        raise UsageError("standard input can be read only once")
    same = ("format", "u", "v", "w", "op", "op_words", "separator", "header", "encoding", "ragged")
    return ReadOptions(
        **{name: getattr(args, name) for name in same},
        decimal=DECIMALS.get(args.decimal),
        isolated=not args.no_isolated,
    )


def _op_words(text: str) -> tuple[str, str]:
    words = [word.strip() for word in text.split(",")]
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
