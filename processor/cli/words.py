"""The words of the command line that describe a graph or a query."""

import argparse
import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from processor.cli.errors import UsageError

if TYPE_CHECKING:
    from topics.messages import Command

_IDS = ("u", "v", "id", "graph")  # taken as typed, whatever they look like
_SETTINGS = ("edges", "feed", "window", "clock", "forget_isolated")
_LISTS = ("side",)


def add_settings(parser: argparse.ArgumentParser, feed: bool = False) -> None:
    """Add the flags that :func:`settings` reads."""
    parser.add_argument(
        "--sketch",
        action="append",
        default=[],
        metavar="NAME[:KEY=VALUE,...]",
        help="a sketch to keep; may be repeated ('edgesketch sketches' lists them)",
    )
    parser.add_argument(
        "--vertices",
        type=int,
        metavar="N",
        help="the total number of vertices: those never mentioned count as isolated",
    )
    parser.add_argument(
        "--edges",
        choices=("counted", "set"),
        help="counted (the default): each insert needs its own delete; set: one delete is enough",
    )
    add_window(parser)
    parser.add_argument(
        "--clock",
        choices=("event", "wall"),
        help="event (the default): now is the greatest time seen; wall: time passes by itself too",
    )
    summary = "a vertex ends with its last edge, and its memory returns"
    parser.add_argument("--forget-isolated", action="store_true", default=None, help=summary)
    if feed:
        summary = "publish the components as they change, with ids that stay put"
        parser.add_argument("--feed", action="store_true", default=None, help=summary)


def add_window(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--window", metavar="DURATION", help="edges expire at this age, such as 30d"
    )


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of ``create``. The engine checks them."""
    given = {"sketches": sketches(args.sketch) or None, "vertices": args.vertices}
    given |= {name: getattr(args, name, None) for name in _SETTINGS}
    return {name: value for name, value in given.items() if value is not None}


def sketches(words: Iterable[str]) -> dict[str, Any]:
    """``NAME:key=value,...`` words."""
    found: dict[str, Any] = {}
    for word in words:
        name, _, options = word.partition(":")
        if name in found:
            raise UsageError(f"--sketch {name!r:.60} is given twice")
        found[name] = pairs(options.split(",") if options else [])
    return found


def pairs(words: Iterable[str]) -> dict[str, Any]:
    """``key=value`` words. Values stay text, except for lists."""
    found: dict[str, Any] = {}
    for word in words:
        key, equals, value = word.partition("=")
        key = key.strip()
        if not (key and equals):
            raise UsageError(f"expected key=value, not {word!r:.60}")
        if key in found:
            raise UsageError(f"{key!r:.60} is given twice")
        found[key] = _value(key, value)
    return found


def command(words: Sequence[str], graph: str, id: str) -> "Command":
    """``COMMAND key=value...``, checked as a worker would check the message."""
    from topics import codec
    from topics.errors import TopicsError
    from topics.messages import parse_command

    if not words:
        raise UsageError("a query starts with its name, such as components")
    fields = {"id": id, "graph": graph} | pairs(words[1:]) | {"command": words[0]}
    # Only here is it a list: for create, it is a number.
    if "lookup" in (words[0], fields.get("query")) and isinstance(fields.get("vertices"), str):
        fields["vertices"] = _listed(fields["vertices"])
    if "fresh" in fields:
        fields["fresh"] = {"true": True, "false": False}.get(str(fields["fresh"]).lower())
    if "timeout" in fields:
        try:
            fields["timeout"] = float(fields["timeout"])
        except (TypeError, ValueError):
            raise UsageError("timeout must be a number of seconds") from None
    try:
        return parse_command(codec.encode(fields, "json"))
    except TopicsError as error:
        raise UsageError(str(error)) from None


def graph_name(word: str) -> str:
    """For argparse's ``type``."""
    from topics import codec

    if not codec.is_name(word):
        raise argparse.ArgumentTypeError(f"a graph's name is {codec.NAME}")
    return word


def _value(key: str, value: str) -> Any:
    if key not in _IDS and value.startswith(("[", "{")):
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            raise UsageError(f"the value of {key!r:.60} starts like JSON but is not") from None
    return _listed(value) if key in _LISTS else value


def _listed(value: str) -> list[str]:
    return [item.strip() for item in value.split(",")] if value else []
