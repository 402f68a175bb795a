"""The configuration file: Kafka and worker settings, graphs, and the topics bound to them."""

import argparse
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sketches.errors import SketchError
from topics import codec
from topics.bindings.binding import Binding
from topics.errors import TopicsError
from topics.limits import MAX_GRAPHS

if TYPE_CHECKING:
    from topics.bindings.readers import Scanner
    from topics.decoders import Decoder

VARIABLE = "EDGESKETCH_CONFIG"

_SECTIONS = ("kafka", "worker", "graphs", "bindings")
_LARGEST_FILE = 1 << 20


@dataclass(frozen=True)
class Config:
    """``graphs`` holds the arguments of ``create`` for each declared graph."""

    kafka: dict[str, Any] = field(default_factory=dict)
    worker: dict[str, Any] = field(default_factory=dict)
    graphs: dict[str, dict[str, Any]] = field(default_factory=dict)
    bindings: tuple[Binding, ...] = ()

    @property
    def sets(self) -> set[str]:
        """The graphs that are declared with ``edges = "set"``, or with a window."""
        graphs = self.graphs.items()
        return {name for name, it in graphs if it.get("edges") == "set" or it.get("window")}

    def bindings_of(self, topic: str) -> list[Binding]:
        return [binding for binding in self.bindings if binding.topic == topic]

    def decoders(self, scanner: "Scanner | None" = None) -> "dict[str, Decoder]":
        """A new decoder for each bound topic."""
        from topics.bindings.decoder import BoundDecoder

        decoders: dict[str, Decoder] = {}
        for topic in dict.fromkeys(binding.topic for binding in self.bindings):
            with _about(f"topic {topic}"):
                decoders[topic] = BoundDecoder(self.bindings_of(topic), self.sets, scanner)
        return decoders


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", help=f"a TOML file of settings and bindings (or {VARIABLE})"
    )


def load_config(path: str | None = None) -> Config:
    """Read and check ``path``, else the file that the environment names, if any."""
    path = path or os.environ.get(VARIABLE)
    if not path:
        return Config()
    with _about(path if path.isprintable() else repr(path)):
        document = _read(path)
        for name in document:
            if name not in _SECTIONS:
                raise TopicsError(f"there is no section {name!r:.60}; use {', '.join(_SECTIONS)}")
        kafka, worker, graphs = (_table(document.get(name, {}), name) for name in _SECTIONS[:3])
        config = Config(kafka, worker, _graphs(graphs), _bindings(document.get("bindings", [])))
        if config.bindings:
            config.decoders()  # they check what a binding cannot know alone
            _check_rows(config)
        return config


def _read(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            text = file.read(_LARGEST_FILE + 1)
        if len(text) > _LARGEST_FILE:
            raise TopicsError(f"a configuration file has at most {_LARGEST_FILE:,} bytes")
        return tomllib.loads(text.decode("utf-8-sig"))
    except OSError as error:
        raise TopicsError(error.strerror or "cannot be read") from None
    except (ValueError, RecursionError) as error:
        raise TopicsError(f"not valid TOML: {codec.explain(error)}") from None


def _table(value: object, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise TopicsError(f"{name} must be a table")
    return value


def _graphs(graphs: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if len(graphs) > MAX_GRAPHS:
        raise TopicsError(f"there are {len(graphs):,} graphs; the limit is {MAX_GRAPHS:,}")
    for name, arguments in graphs.items():
        from sketches.settings import Settings  # it loads the kernels' compiler, which is slow

        with _about(f"graph {name!r:.60}"):
            if not codec.is_name(name):
                raise TopicsError(f"its name must be {codec.NAME}")
            Settings.parse(_table(arguments, "it"))
    return graphs


def _check_rows(config: Config) -> None:
    for name in {binding.graph for binding in config.bindings if binding.rows} & {*config.graphs}:
        from sketches.registry import sketch_class

        for sketch in config.graphs[name].get("sketches") or ():
            if (kind := sketch_class(sketch)).sampled or kind.inserts_only:
                why = "samples them" if kind.sampled else "takes inserts only"
                raise TopicsError(f"rows = true replaces the edges of {name!r}, but {sketch} {why}")


def _bindings(tables: object) -> tuple[Binding, ...]:
    if not isinstance(tables, list):
        raise TopicsError("write each binding under its own [[bindings]], with double brackets")
    bindings: list[Binding] = []
    for number, table in enumerate(tables, 1):
        with _about(f"binding {number}"):
            binding = Binding.parse(_table(table, "it"))
            if binding in bindings:
                raise TopicsError("it repeats an earlier one, and would count every edge twice")
            bindings.append(binding)
    return tuple(bindings)


@contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except (TopicsError, SketchError) as error:
        raise TopicsError(f"{subject}: {error}") from None
