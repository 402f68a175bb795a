"""Blocks and articulation points, by one depth-first search (Hopcroft and Tarjan 1973)."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.jit import kernel
from sketches.static.neighbours import Neighbours, neighbours


class Blocks(NamedTuple):
    """The graph taken apart at its articulation points: each block has its own copy of them.

    Copy ``i`` stands for ``vertex[i]`` in ``block[i]``, and a block's copies are consecutive.
    ``a`` and ``b`` are the edges, between copies.
    """

    vertex: I32
    block: I32
    a: I32
    b: I32

    def articulation_points(self) -> I64:
        return np.flatnonzero(np.bincount(self.vertex) > 1)


def blocks(size: int, a: I32, b: I32) -> Blocks:
    """Every edge is in one block. An isolated vertex is in none."""
    graph = neighbours(size, a, b, rows=False)
    time = np.zeros(size, np.int32)
    own, vertex, block, head = _blocks(graph, graph.starts[:-1].copy(), time)
    del graph
    # An edge lies in the block of its deeper end. The other end is there too, or heads it.
    deep = np.where(time[a] > time[b], a, b)
    shallow = a ^ b ^ deep
    home = block[own[deep]]
    other = np.where(vertex[head[home]] == shallow, head[home], own[shallow])
    return Blocks(vertex, block, own[deep], other)


@kernel
def _blocks(graph: Neighbours, next_arc: I64, time: I32) -> tuple[I32, I32, I32, I32]:
    """Each vertex's copy in the block above it; the copies' vertices and blocks; blocks' heads."""
    starts, heads = graph.starts, graph.heads
    size = len(time)
    low, own, head = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    path, pending = np.empty(size, np.int32), np.empty(size, np.int32)
    vertex_of, block_of = np.empty(2 * size, np.int32), np.empty(2 * size, np.int32)
    clock = count = copies = held = 0
    for root in range(size):
        if time[root]:
            continue
        clock += 1
        time[root], low[root], own[root], path[0], depth = clock, clock, 0, root, 0
        while True:
            vertex = path[depth]
            if next_arc[vertex] < starts[vertex + 1]:
                other = heads[next_arc[vertex]]
                next_arc[vertex] += 1
                if time[other]:
                    low[vertex] = min(low[vertex], time[other])
                else:
                    clock += 1
                    depth += 1
                    time[other], low[other], path[depth], pending[held] = clock, clock, other, other
                    held += 1
                continue
            if depth == 0:
                break
            depth -= 1
            above = path[depth]
            low[above] = min(low[above], low[vertex])
            if low[vertex] >= time[above]:
                while held > 0 and time[pending[held - 1]] >= time[vertex]:
                    held -= 1
                    own[pending[held]] = copies
                    vertex_of[copies], block_of[copies] = pending[held], count
                    copies += 1
                head[count], vertex_of[copies], block_of[copies] = copies, above, count
                copies += 1
                count += 1
    return own, vertex_of[:copies], block_of[:copies], head[:count]
