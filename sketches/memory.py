"""Estimates, from above, of the memory that a query takes while it is answered.

A sketch says how large its summary would be, and each query declares what answering costs for
each vertex and edge of that summary. ``benchmarks/query_memory.py`` holds both to measured peaks.
"""

from typing import NamedTuple

from sketches.core.ids import VertexIds

_SLACK = 1 << 16  # the request, the answer's few fields, and allocations that round up
_COPIES = 3  # of a summary while it travels: packed, encoded and decoded
_MERGED_ID = 24  # its entry in the joint dictionary
_MOVED_ID = 72  # with the arrays that move it there, which are gone before answering begins
_LISTED_ID = 96  # a Python integer, its place in arrays and lists, and its JSON
_LISTED_TEXT, _LISTED_TEXT_BYTE = 30, 3  # what a text adds to that
_SORTED_TEXT = 90  # its key, while texts are put in order
_LISTED_ROW = 88


class Extent(NamedTuple):
    """The most that one shard's summary for a query could hold, and what making it takes."""

    ids: VertexIds
    edges: int
    nbytes: int
    """The summary's arrays, without its dictionary."""
    peak: int
    """All that ``summarize`` allocates at one time, the summary included."""
    listed: int | None = None
    """The most vertices that the result can name, if the sketch knows it to be fewer than all."""

    def plus(self, edges: int, nbytes: int, peak: int) -> "Extent":
        """The extent of a summary that holds this much more."""
        return Extent(self.ids, self.edges + edges, self.nbytes + nbytes, self.peak + peak)


class Cost(NamedTuple):
    """What answering one query takes, for each vertex and each edge of a summary."""

    vertex: int = 0
    edge: int = 0
    names: int = 0
    """How many times the result may name each vertex."""
    vertex_rows: int = 0
    """The lists, such as edges or groups, that the result may have for each vertex."""
    edge_rows: int = 0
    """The lists of two ids and a number that it may have for each edge."""


def answer_bytes(cost: Cost, extent: Extent, shards: int) -> int:
    """One shard's share of the peak of ``combine``, with the result's objects and their JSON."""
    ids, edges = extent.ids, extent.edges
    vertices = len(ids)
    listed = vertices if extent.listed is None else extent.listed
    name, total = _LISTED_ID, _SLACK + cost.vertex * vertices + cost.edge * edges
    if ids.text_bytes:
        name += _LISTED_TEXT + _LISTED_TEXT_BYTE * ids.text_bytes // max(1, vertices)
        total += _SORTED_TEXT * listed * bool(cost.names or cost.edge_rows)
    total += listed * (cost.names * name + cost.vertex_rows * _LISTED_ROW)
    total += edges * cost.edge_rows * (2 * name + _LISTED_ID // 2 + _LISTED_ROW)
    if shards == 1:
        return total
    summary = extent.nbytes + (16 if ids.text_bytes else 8) * vertices + ids.text_bytes
    total += summary + _MERGED_ID * vertices + ids.text_bytes + extent.nbytes
    return max(total, _SLACK + _COPIES * summary + _MOVED_ID * vertices)
