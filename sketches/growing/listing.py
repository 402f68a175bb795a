"""Lists edges and groups for a result, in an order that depends only on the ids."""

from itertools import pairwise
from typing import Any

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.ids import VertexIds
from sketches.core.table import Counted


def listed_edges(ids: VertexIds, edges: Counted) -> list[list[Any]]:
    """Each edge from its smaller id, followed by its weight if it has one."""
    by_id, rank = _ranks(ids)
    low, high = np.minimum(rank[edges.a], rank[edges.b]), np.maximum(rank[edges.a], rank[edges.b])
    rows = np.argsort(low << 32 | high)
    weights = [] if edges.w is None else [edges.w[rows]]
    return ids.edges(by_id[low[rows]], by_id[high[rows]], *weights)


def describe_overlapping(ids: VertexIds, vertices: I32, labels: I32) -> dict[str, Any]:
    """``count`` and ``groups`` of vertices that may be in several: the largest group first."""
    by_id, rank = _ranks(ids)
    rows = np.lexsort((rank[vertices], labels))
    ranks, names = rank[vertices[rows]].tolist(), ids.names(by_id)
    bounds = np.flatnonzero(np.diff(labels[rows], prepend=-1, append=-1)).tolist()
    groups = sorted((ranks[i:j] for i, j in pairwise(bounds)), key=lambda g: (-len(g), g))
    return {"count": len(groups), "groups": [[names[at] for at in group] for group in groups]}


def _ranks(ids: VertexIds) -> tuple[I64, I64]:
    """The vertices in order of id, and each one's place in that order."""
    by_id = ids.order(np.arange(len(ids)))
    rank = np.empty_like(by_id)
    rank[by_id] = np.arange(len(by_id))
    return by_id, rank
