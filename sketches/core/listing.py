"""Lists groups of vertices for a result, in an order that depends only on their ids."""

from itertools import pairwise

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.batch import VertexId
from sketches.core.ids import VertexIds


def listed_groups(
    ids: VertexIds, vertices: I64, labels: I32, limit: int | None = None
) -> list[list[VertexId]]:
    """Up to ``limit`` groups of the vertices that share a label: by size, then by smallest id."""
    order = ids.order(vertices)
    _, first, group, sizes = np.unique(
        labels[order], return_index=True, return_inverse=True, return_counts=True
    )
    bounds = [0, *np.cumsum(np.sort(sizes)[::-1][:limit]).tolist()]
    listed = order[np.lexsort((first[group], -sizes[group]))[: bounds[-1]]]
    names = ids.names(vertices[listed])
    return [names[start:stop] for start, stop in pairwise(bounds)]
