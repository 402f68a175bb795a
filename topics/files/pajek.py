"""Pajek's networks.

networkx's reader takes no file without a line for each vertex, merges vertices that share a label,
and misreads the sections that list neighbours. Published files have all three.
"""

import re
from typing import Any

from topics.errors import TopicsError
from topics.files.declared import MAX_ISOLATED
from topics.files.pieces import shown

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PAIRS, _LISTS = ("*edges", "*arcs"), ("*edgeslist", "*arcslist")

_Edge = tuple[Any, Any, dict[str, Any]]


def parse_pajek(text: str) -> tuple[list[Any], list[_Edge], bool]:
    """The vertices, the edges, and whether any has a direction.

    Labels name the vertices if no two share one. A vertex with none goes by its number.
    """
    size, section, row, directed = 0, "", 0, False
    labels: dict[int, str] = {}
    edges: list[_Edge] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        try:
            if not words or line.lstrip().startswith("%"):
                continue
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                if section == "*vertices":
                    size = _size(words, size, len(text))
                elif section not in ("*network", "*matrix", *_PAIRS, *_LISTS):
                    raise ValueError("it starts a section that is not read")
                continue
            row += 1
            directed |= section.startswith(("*arcs", "*matrix"))
            if section == "*vertices":
                labels[_vertex(words[0], size)] = words[1] if len(words) > 1 else ""
            else:
                edges += _edges(section, words, row, size)
        except (ValueError, IndexError) as error:
            reason = "it is cut short" if isinstance(error, IndexError) else str(error)[:100]
            raise TopicsError(f"line {number:,} of Pajek, {shown(line)}: {reason}") from None
    names: list[Any] = [labels.get(vertex) or vertex for vertex in range(1, size + 1)]
    if len(set(map(str, names))) < size:
        names = list(range(1, size + 1))
    return names, [(names[u - 1], names[v - 1], more) for u, v, more in edges], directed


def _size(words: list[str], earlier: int, characters: int) -> int:
    if earlier:
        raise ValueError("the file holds several networks; save each in a file of its own")
    if not 0 <= int(words[1]) <= characters + MAX_ISOLATED:
        raise ValueError("it declares too many vertices for the size of the file")
    return int(words[1])


def _edges(section: str, words: list[str], row: int, size: int) -> list[_Edge]:
    if section in _LISTS:
        return [(_vertex(words[0], size), _vertex(word, size), {}) for word in words[1:]]
    if section in _PAIRS:
        weighted = len(words) > 2 and re.match(r"[-+.0-9]", words[2])
        more = {"weight": float(words[2])} if weighted else {}
        return [(_vertex(words[0], size), _vertex(words[1], size), more)]
    if section != "*matrix" or len(words) != size or row > size:
        raise ValueError("it is in no section of edges, nor a row of a square matrix")
    return [(row, v, {"weight": w}) for v, w in enumerate(map(float, words), 1) if w]


def _vertex(word: str, size: int) -> int:
    if not (word.isdecimal() and len(word) < 20 and 1 <= int(word) <= size):
        raise ValueError(f"the vertex {shown(word)} is not a number from 1 to {size:,}")
    return int(word)
