"""Bounded flows from one vertex into a growing set of sinks.

Flow is never cleared when a vertex joins the sinks (as in Hao and Orlin). What remains is a
circulation, so a long path that one vertex needed is still there for its neighbour.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.core.arrays import I32, I64, U8, Bools, blank
from sketches.core.intrinsics import stopped
from sketches.core.jit import inline, lean_kernel
from sketches.core.table import Counted
from sketches.static.neighbours import count_arcs

SEEN, _SPENT, _VIA, _BRANCH = range(4)  # the marks on a vertex


class Network(NamedTuple):
    """A graph as pairs of opposite arcs, each with the capacity that flows have left it."""

    start: I64  # the first arc of each vertex
    head: I32
    twin: I32  # the arc that runs the other way
    room: NDArray[Any]  # of 32 bits where they are enough


class Search(NamedTuple):
    """The working arrays of a search for a path to the sinks."""

    sinks: Bools
    marks: I64
    queue: I32
    clock: I64  # the number of the last search
    stop: U8


def degrees(size: int, edges: Counted) -> I64:
    """The edges at each vertex, parallel ones counted."""
    found = np.zeros(size, np.int64)
    _add_ends(edges.a, edges.b, edges.times, found)
    return found


@lean_kernel
def _add_ends(a: I32, b: I32, times: I32, found: I64) -> None:
    for i in range(len(a)):
        found[a[i]] += times[i]
        found[b[i]] += times[i]


def network_of(
    size: int, edges: Counted, stop: U8, spare_vertices: int = 0, spare_arcs: int = 0
) -> tuple[Network, Search]:
    """Two arcs for each edge, and the arrays that a search needs."""
    vertices, arcs = size + spare_vertices, 2 * len(edges.a) + spare_arcs
    start = np.zeros(vertices + 2, np.int64)
    count_arcs(edges.a, edges.b, start)
    np.cumsum(start[: size + 2], out=start[: size + 2])
    room = np.empty(arcs, np.int32 if edges.times.max(initial=0) < 1 << 29 else np.int64)
    network = Network(start[:-1], np.empty(arcs, np.int32), np.empty(arcs, np.int32), room)
    _lay_arcs(network, start[1:], edges.a, edges.b, edges.times.astype(room.dtype, copy=False))
    sinks, marks = np.zeros(vertices, np.bool_), blank((vertices, 4), np.int64, sparse=True)
    return network, Search(sinks, marks, np.empty(vertices, np.int32), np.zeros(1, np.int64), stop)


@lean_kernel
def _lay_arcs(network: Network, free: I64, a: I32, b: I32, capacity: NDArray[Any]) -> None:
    head, twin, room = network.head, network.twin, network.room
    for i in range(len(a)):
        out, back = free[a[i]], free[b[i]]
        free[a[i]], free[b[i]] = out + 1, back + 1
        head[out], twin[out], room[out] = b[i], back, capacity[i]
        head[back], twin[back], room[back] = a[i], out, capacity[i]


@inline
def _augment(
    network: Network, marks: I64, origin: np.int64, last: int, most: int, pull: np.bool_
) -> int:
    """Send what fits along the search tree's path from ``origin`` through the arc ``last``."""
    head, twin, room = network.head, network.twin, network.room
    for sending in range(2):
        arc = last
        while True:
            along, against = (np.int64(twin[arc]), arc) if pull else (arc, np.int64(twin[arc]))
            if sending:
                room[along] -= most
                room[against] += most
            else:
                most = min(most, room[along])
            tail = head[twin[arc]]
            if tail == origin:
                break
            arc = marks[tail, _VIA]
    return most


@lean_kernel
def send(
    network: Network, search: Search, origin: np.int64, want: int, pull: np.bool_
) -> tuple[int, int]:
    """Send up to ``want`` from ``origin`` to the sinks, or with ``pull`` the other way.

    Returns the amount, and a length. If the amount falls short, that much of the queue is the
    origin's side of a minimum cut, and is marked as seen by the last search.
    """
    start, head, twin, room = network
    sinks, marks, queue, clock, stop = search
    sent = 0
    while sent < want and not stopped(stop):
        clock[0] += 1
        now, before = clock[0], sent
        queue[0], marks[origin, SEEN] = origin, now
        size, at, patience = 1, 0, len(queue)
        # One search serves a path through each of the origin's arcs, while they come quickly.
        while at < min(size, patience) and sent < want:
            vertex = queue[at]
            at += 1
            branch = marks[vertex, _BRANCH]
            if at > 1 and marks[branch, _SPENT] == now:
                continue
            for arc in range(start[vertex], start[vertex + 1]):
                if room[twin[arc] if pull else arc] == 0:
                    continue
                other = head[arc]
                if sinks[other]:
                    sent += _augment(network, marks, origin, arc, want - sent, pull)
                    patience = 2 * size + 8
                    if sent == want:
                        break
                    first = marks[branch, _VIA]
                    if at > 1 and (
                        room[twin[arc] if pull else arc] > 0  # so an earlier arc is full
                        or room[twin[first] if pull else first] == 0
                    ):
                        marks[branch, _SPENT] = now
                        break
                elif marks[other, SEEN] != now:
                    marks[other, SEEN], marks[other, _VIA] = now, arc
                    marks[other, _BRANCH] = branch if at > 1 else other
                    queue[size] = other
                    size += 1
        if sent == before:
            return sent, size
    return sent, 0


@inline
def stack_neighbours(
    network: Network, vertex: np.int64, met: I32, tag: np.int32, stack: I32, top: int
) -> int:
    """Stack the neighbours not yet met, the busiest on top: it is costly to search through."""
    start, head = network.start, network.head
    bottom = top
    for arc in range(start[vertex], start[vertex + 1]):
        other = head[arc]
        if met[other] != tag:
            stack[top] = other
            if top > bottom:
                below = stack[top - 1]
                if start[below + 1] - start[below] > start[other + 1] - start[other]:
                    stack[top - 1], stack[top] = other, below
            top += 1
    return top
