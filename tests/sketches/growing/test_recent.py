import random

import networkx as nx
import numpy as np
import pytest

from sketches import Graph, SketchError
from tests.support import timed
from tests.support.graphs import components_of
from tests.support.sharded import Sharded


def since(rows, time):
    graph = nx.MultiGraph()
    graph.add_nodes_from(end for row in rows if row.t >= time for end in (row.u, row.v))
    graph.add_edges_from((row.u, row.v) for row in rows if row.t >= time and row.u != row.v)
    return graph


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("shuffled", [False, True])
def test_every_window_at_once(shards, shuffled):
    rows = [row._replace(op=timed.INSERT) for row in timed.stream(1, 600)]
    rng, graph = random.Random(4), Sharded({"recent": {}}, shards)
    if shuffled:
        rng.shuffle(rows)
    for stop in range(100, 601, 100):
        graph.update(**timed.columns(rows[stop - 100 : stop]))
        graph.reload()
        times = sorted({row.t for row in rows[:stop]})
        for time in rng.sample(times, 5):
            truth = since(rows[:stop], time)
            assert graph.query("components", since=time).result == components_of(truth) | {
                "edges": None
            }
            labels = dict(graph.query("labels", since=time).result["labels"])
            assert labels.keys() == set(truth)
            assert all(nx.has_path(truth, vertex, label) for vertex, label in labels.items())
        for first, second in (rng.sample(rows[:stop], 2) for _ in range(4)):
            u, v = first.u, second.v
            graphs = ((time, since(rows[:stop], time)) for time in reversed(times))
            last = next((t for t, g in graphs if u in g and v in g and nx.has_path(g, u, v)), None)
            assert graph.query("last_connected", u=u, v=v).result == {"since": last}
            for time in (times[0], last or 0, (last or 0) + 0.5):
                expected = u == v or (last is not None and time <= last)
                assert (
                    graph.query("connected", u=u, v=v, since=time).result["connected"] == expected
                )


def test_its_memory_does_not_follow_the_edges_and_it_sits_beside_connectivity():
    graph, rng = Graph({"recent": {}}), np.random.default_rng(0)
    graph.insert(*rng.integers(1000, size=(2, 200_000)), t=np.arange(200_000))
    assert graph.status()["state_bytes"] < 64 * 1000
    both = Graph({"connectivity": {}, "recent": {}})
    both.insert(["a", "b"], ["b", "c"], t=["2024-01-01", "2024-03-01"])
    assert both.query("connected", u="a", v="c").result["connected"]
    assert not both.query("connected", u="a", v="c", since="2024-02-01").result["connected"]
    with pytest.raises(SketchError, match="inserts only"):
        both.delete("a", "b")
