"""A result's edges as GraphML or DOT, for Gephi or Graphviz. Ids stay text in both."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_XML = {ord(c): f"&#{ord(c)};" for c in "&<>\"'\t\n\r"}


class Drawing(NamedTuple):
    """Edges as ``[u, v]``, and then a number if ``third`` has its name."""

    edges: list[list[Any]]
    third: str

    @property
    def vertices(self) -> dict[Any, str]:
        """Each with a name that no format needs to escape."""
        ends = dict.fromkeys(end for edge in self.edges for end in edge[:2])
        return {vertex: f"n{number}" for number, vertex in enumerate(ends)}


def drawing_of(command: str, result: Mapping[str, Any]) -> Drawing | None:
    """The edges that a result lists, or those along its path or cycle."""
    third = "weight" if command in ("mst", "sparsifier", "spanner") else "count"
    for name in ("edges", "cut", "edge", "path", "cycle"):
        if name in result and isinstance(found := result[name], list | None):
            edges = [found] if name == "edge" and found else found or []
            if name in ("path", "cycle"):
                edges = list(map(list, pairwise(edges + edges[: name == "cycle"])))
            return Drawing(edges, third)
    return None


def graphml(drawing: Drawing) -> Iterator[str]:
    """An id is the node's ``label``, and also its ``id`` unless XML cannot hold one of them."""
    vertices, third = drawing.vertices, drawing.third
    labels = {vertex: _printable(vertex, _NOT_IN_XML).translate(_XML) for vertex in vertices}
    names = vertices if any(_NOT_IN_XML.search(str(vertex)) for vertex in vertices) else labels
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    yield '<key id="label" for="node" attr.name="label" attr.type="string"/>'
    yield f'<key id="{third}" for="edge" attr.name="{third}" attr.type="double"/>'
    yield '<graph edgedefault="undirected">'
    for vertex, label in labels.items():
        yield f'<node id="{names[vertex]}"><data key="label">{label}</data></node>'
    for u, v, *more in drawing.edges:
        data = "".join(f'<data key="{third}">{number}</data>' for number in more[:1])
        yield f'<edge source="{names[u]}" target="{names[v]}">{data}</edge>'
    yield "</graph>"
    yield "</graphml>"


def dot(drawing: Drawing) -> Iterator[str]:
    """An id is the node's label. Graphviz reads escapes and entities there, so both are undone."""
    vertices = drawing.vertices
    yield "graph {"
    for vertex, name in vertices.items():
        text = _printable(vertex, re.compile(f"{_NOT_IN_XML.pattern}|[\t\n\r]"))
        label = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        yield f'  {name} [label="{label}"];'
    for u, v, *more in drawing.edges:
        # Graphviz's own weight must be a whole number, and changes the layout.
        shown = "".join(f' [label="{number:.12g}"]' for number in more[:1])
        yield f"  {vertices[u]} -- {vertices[v]}{shown};"
    yield "}"


def _printable(vertex: object, unfit: re.Pattern[str]) -> str:
    return unfit.sub(lambda match: match[0].encode("unicode_escape").decode(), str(vertex))
