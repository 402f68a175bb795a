"""Formats that describe a whole graph: GraphML, GEXF and GML by networkx, and Pajek."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from topics import codec
from topics.errors import TopicsError
from topics.files import columns
from topics.files.doubts import SAMPLE_ROWS
from topics.files.meaning import Meaning
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pajek import parse_pajek
from topics.files.pieces import BATCH, Account, Items, Piece, no_columns
from topics.mapping.column import Column
from topics.mapping.spec import Field, Mapping
from topics.mapping.values import Values

NAMES = {"graphml": "GraphML", "gexf": "GEXF", "gml": "GML", "pajek": "Pajek"}
_DEEPEST_XML = 64


class _Graph(NamedTuple):
    nodes: Sequence[Any]
    edges: Sequence[tuple[Any, Any, dict[str, Any]]]
    directed: bool


def read_graph(data: bytes, kind: str, options: ReadOptions, account: Account) -> Items:
    """Each edge is a record, with its attributes as columns after ``source`` and ``target``."""
    no_columns(replace(options, w=None, op=None), NAMES[kind])
    graph = _Graph(*parse_pajek(_text(data))) if kind == "pajek" else _by_networkx(data, kind)
    account.unit = "edge"
    account.phrases.append(f"{NAMES[kind]}, {len(graph.nodes):,} vertices")
    keys = list(dict.fromkeys(key for *_, attributes in graph.edges for key in attributes))
    keys = [key for key in keys if key not in ("source", "target", "id")]
    header = ["source", "target", *map(str, keys)]

    def cells(at: int, edges: Sequence[Any]) -> list[Any]:
        return [edge[at] if at < 2 else edge[2].get(keys[at - 2]) for edge in edges]

    first = (cells(at, graph.edges[:SAMPLE_ROWS]) for at in range(len(header)))
    sample = [["" if c is None else str(c) for c in row] for row in zip(*first, strict=True)]
    chosen = replace(options, u="1", v="2", op=options.op or NO_COLUMN, decimal=".")
    meaning = columns.choose(replace(chosen, whole_ids=False), header, sample, len(header), account)
    meaning.wary = False  # its vertices are declared
    account.phrases.append(columns.describe_table(meaning, header))
    account.phrases += ["a pair listed both ways is two edges, unless --distinct"] * graph.directed
    for start in range(0, len(graph.edges), BATCH):
        edges = graph.edges[start : start + BATCH]
        table: dict[int, Column] = {at: Values(cells(at, edges)) for at in meaning.used}
        yield from meaning.items(table, start + 1 + np.arange(len(edges)), account)
    if options.isolated:
        met = set() if options.where else {end for edge in graph.edges for end in edge[:2]}
        alone = Values([node for node in graph.nodes if node not in met])
        nodes = Meaning(Mapping(Field((0,), "the id of a node"), typed=False))
        for item in nodes.items({0: alone}, np.zeros(len(alone), np.int64), Account()):
            yield (
                Piece(item.updates, mentions=True)
                if isinstance(item, Piece)
                else item._replace(line=None)
            )


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeError:
        raise TopicsError("it is not UTF-8; name its encoding, as in --encoding cp1252") from None


def _by_networkx(data: bytes, kind: str) -> _Graph:
    import networkx as nx

    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "gml":
                graph = _labelled(nx.parse_gml(_as_multigraph(_text(data)), label=None))
            else:
                _check_xml(data)
                if kind == "gexf":
                    graph = nx.read_gexf(io.BytesIO(data))
                else:
                    graph = nx.read_graphml(io.BytesIO(data), force_multigraph=True)
    except (TopicsError, MemoryError):
        raise
    except Exception as error:  # networkx raises many unrelated types
        raise TopicsError(f"it is not valid {NAMES[kind]}: {codec.explain(error)}") from None
    defaults = graph.graph.get("edge_default")
    defaults = defaults if isinstance(defaults, dict) else {}
    names = graph.graph.get(_LABELS) or {node: node for node in graph}
    edges = [(names[u], names[v], defaults | more) for u, v, more in graph.edges(data=True)]
    return _Graph(list(names.values()), edges, graph.is_directed())


_LABELS = "the labels of the nodes"


def _labelled(graph: Any) -> Any:
    """GML's ids are often mere numbers. Labels name the nodes if each has one of its own."""
    labels = dict(graph.nodes(data="label"))
    usable = all(type(label) in (int, str) and label != "" for label in labels.values())
    if usable and len(set(map(str, labels.values()))) == len(labels):
        graph.graph[_LABELS] = labels
    return graph


def _as_multigraph(text: str) -> str:
    """networkx refuses a repeated edge unless the file announces it."""
    text = re.sub(r"(?m)^\s*multigraph\s+[01]\s*$", "", text, count=1)
    return re.sub(r"(?m)^([^\"#\n]*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)


def _check_xml(data: bytes) -> None:
    """Refuse what could expand or recurse without bound, and what networkx would leave unread."""
    depth = graphs = 0

    def declared(*_: object) -> None:
        raise TopicsError("its XML declares entities, which are not expanded")

    def start(name: str, _: object) -> None:
        nonlocal depth, graphs
        depth += 1
        graphs += depth == 2 and name.rpartition(":")[2] == "graph"
        if depth > _DEEPEST_XML:
            raise TopicsError(f"its XML is nested more than {_DEEPEST_XML} levels deep")
        if graphs > 1:
            raise TopicsError("it holds several graphs: save each in a file of its own")

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = declared
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.Parse(data, True)
