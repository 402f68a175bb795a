"""Lists edges and groups for a result, in an order that depends only on the ids."""

from itertools import pairwise
from typing import Any

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.cuts.results import listed


def listed_edges(ids: VertexIds, edges: Counted) -> list[list[Any]]:
    """Each edge from its smaller id, followed by its weight if it has one."""
    return listed(ids, edges, *([] if edges.w is None else [edges.w]))


def describe_overlapping(ids: VertexIds, vertices: I32, labels: I32) -> dict[str, Any]:
    """``count`` and ``groups`` of vertices that may be in several: the largest group first."""
    by_id, rank = _ranks(ids)
    rows = np.lexsort((rank[vertices], labels))
    ranks = rank[vertices[rows]]
    del rank
    bounds = np.flatnonzero(np.diff(labels[rows], prepend=-1, append=-1))
    del rows
    # Groups may begin alike, so each later member may decide. Big-endian bytes compare as they do.
    spelled = ranks.astype(">u4").tobytes()
    names, spans = ids.names(by_id[ranks]), list(pairwise(bounds.tolist()))
    spans.sort(key=lambda span: (span[0] - span[1], spelled[4 * span[0] : 4 * span[1]]))
    return {"count": len(spans), "groups": [names[start:stop] for start, stop in spans]}


def _ranks(ids: VertexIds) -> tuple[I64, I64]:
    """The vertices in order of id, and each one's place in that order."""
    by_id = ids.order(np.arange(len(ids)))
    rank = np.empty_like(by_id)
    rank[by_id] = np.arange(len(by_id))
    return by_id, rank
