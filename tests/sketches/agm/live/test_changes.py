from collections import Counter

import networkx as nx
import numpy as np
import pytest

from sketches.agm.hybrid import Hybrid
from sketches.agm.live.changes import NO_ID, ComponentFollower, ForestMirror
from sketches.agm.live.keeper import ForestKeeper
from sketches.core.table import Counted
from tests.sketches.agm.live.streams import REQUEST, SHAPES, Stream


class Followed:
    def __init__(self, promote_at=None):
        self.store, self.size = Hybrid(0, "test", 12, promote_at), 0
        self.keeper = ForestKeeper(self.store)

    def update(self, a, b, times):
        edges = Counted(*np.array(np.broadcast_arrays(a, b, times), np.int32).reshape(3, -1))
        self.size = max(self.size, 1 + int(np.max(edges[:2], initial=-1)))
        returned = self.store.add(edges, self.size)
        self.keeper.note(Counted.joined([edges, returned or edges.take(slice(0))]))


class ForestFollower:
    """A follower, with the mirror that a union keeps of it."""

    def __init__(self, keeper):
        self._keeper, self._touched, self._mirror = keeper, keeper.follower(), ForestMirror()

    def step(self, size):
        parents, moved = self._keeper.get_live(size, REQUEST).parents(), self._touched.take(size)
        return self._mirror.step(size, moved, parents[moved])


def events(kind):
    return [tuple(row) for row in np.array(kind).T.tolist()]


def by_the_rule(ids, groups):
    """Each group with the earlier id that it must have, or None. Ties in a split are left out."""
    pieces = [Counter(ids[v] for v in group if v in ids) for group in groups]
    shares = {}
    for piece in pieces:
        for old, size in piece.items():
            shares.setdefault(old, []).append(size)
    for group, piece in zip(groups, pieces, strict=True):
        most = max(piece.values(), default=0)
        tied = [old for old in piece if piece[old] == most]
        if any(shares[old].count(most) > 1 for old in tied):
            continue
        yield group, min((old for old in tied if most == max(shares[old])), default=None)


@pytest.mark.parametrize("shape", SHAPES)
def test_followers_see_every_net_change_and_no_other(shape, promote_at):
    stream, graph = Stream(shape, 150, 2, unmatched=0.005), Followed(promote_at)
    trees, parts = ForestFollower(graph.keeper), ComponentFollower(graph.keeper)
    forest, ids, sizes, used = nx.Graph(), {}, Counter(), set()
    for turn in range(90):
        graph.update(
            *stream.batch([3, 1, 20, 2, 9000 * (turn % 4 == 0)][turn % 5], 0.75 - turn / 150)
        )
        expected = stream.graph(graph.size)
        if turn % 3:
            forest.add_nodes_from(expected)
            for a, b, times in np.array(trees.step(graph.size)[:3]).T.tolist():
                assert forest.has_edge(a, b) == (times < 0)
                (forest.add_edge if times > 0 else forest.remove_edge)(a, b)
            assert all(expected.has_edge(*edge) for edge in forest.edges)
            assert len(forest.edges) == len(expected) - nx.number_connected_components(expected)
            assert nx.is_forest(forest)
        if turn % 20 == 19:  # a new publisher takes over from the labels
            known = np.array([ids.get(vertex, NO_ID) for vertex in range(graph.size)])
            parts = ComponentFollower(graph.keeper, known, parts.next_id)

        step, before = parts.step(graph.size), dict(ids)
        for component, other, size, other_size in events(step.splits):
            assert other not in used and sizes[component] == size + other_size >= 2 * other_size
            sizes[component], sizes[other] = size, other_size
            used.add(other)
        for component, other, size, other_size in events(step.merges):
            assert (sizes[component], sizes.pop(other)) == (size, other_size)
            assert (size, other) > (other_size, component)
            sizes[component] += other_size
        changed = dict(zip(step.vertices.tolist(), step.components.tolist(), strict=True))
        assert len(changed) == len(step.vertices)
        assert all(ids.get(vertex) != changed[vertex] for vertex in changed)
        ids |= changed
        assert Counter(ids[vertex] for vertex in before) == sizes
        groups = list(nx.connected_components(expected))
        assert len(set(ids.values())) == len(groups)
        for group, kept in by_the_rule(before, groups):
            (found,) = {ids[vertex] for vertex in group}
            assert found == kept or (kept is None and found not in before.values())
        assert all(len({ids[vertex] for vertex in group}) == 1 for group in groups)
        assert all(found in sizes or found not in used for found in ids.values())
        sizes, used = Counter(ids.values()), used | set(ids.values())
    assert graph.keeper.builds > 1 and graph.keeper.recounts == 0


def test_a_story_on_paper():
    graph = Followed()
    parts, trees = ComponentFollower(graph.keeper), ForestFollower(graph.keeper)

    def step(a, b, times):
        graph.update(a, b, times)
        found = parts.step(graph.size)
        labels = dict(zip(found.vertices.tolist(), found.components.tolist(), strict=True))
        return events(found.splits), events(found.merges), labels

    assert step([0, 1, 3], [1, 2, 4], 1) == ([], [], {0: 0, 1: 0, 2: 0, 3: 1, 4: 1})
    assert step(4, 5, 1) == ([], [], {5: 1})
    assert step(5, 0, 1) == ([], [(0, 1, 3, 3)], {3: 0, 4: 0, 5: 0})
    assert len(trees.step(6).a) == 5
    assert step([5, 3], [0, 2], [-1, 1]) == ([], [], {})
    assert trees.step(6).times.tolist().count(-1) == 1
    assert step(1, 2, -1) == ([(0, 2, 4, 2)], [], {0: 2, 1: 2})


def test_a_forest_is_kept_live_only_while_a_follower_is_held():
    graph = Followed()
    follower = ForestFollower(graph.keeper)
    graph.update(0, 1, 1)
    follower.step(2)
    del follower
    graph.update(np.arange(10_000), np.arange(1, 10_001), 1)
    graph.keeper.get(graph.size, REQUEST)
    assert not graph.keeper.is_live
