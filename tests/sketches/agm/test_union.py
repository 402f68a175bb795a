import networkx as nx
import numpy as np
import pytest

from tests.sketches.agm.live.streams import SHAPES, Stream
from tests.support.sharded import Sharded


@pytest.mark.parametrize("shape", SHAPES)
def test_the_union_follows_its_shards_through_reloads(shape, promote_at):
    graph, stream = Sharded({"connectivity": {"promote_at": promote_at}}, 4), Stream(shape, 120, 5)
    names = np.array([f"vertex {n}" if n % 2 else n for n in range(120)], object)
    graph.update(names, names)
    for turn in range(40):
        a, b, times = stream.batch([2, 30, 1, 600][turn % 4], 0.8 - turn / 70)
        graph.update(names[a], names[b], delete=times < 0)
        if turn % 9 == 8:
            graph.reload([turn % 4])
        expected = nx.relabel_nodes(stream.graph(120), dict(enumerate(names)))
        groups = graph.query("groups").result["groups"]
        assert set(map(frozenset, groups)) == set(map(frozenset, nx.connected_components(expected)))
        path = graph.query("path", u=groups[0][0], v=groups[0][-1]).result["path"]
        assert nx.is_path(expected, path) and (path[0], path[-1]) == (groups[0][0], groups[0][-1])
