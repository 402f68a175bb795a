import pickle

import networkx as nx
import numpy as np
import pytest

from sketches import Graph, SketchError
from sketches.feed import Tracker
from tests.sketches.agm.live.streams import SHAPES, Stream
from tests.support.feed import Follower
from tests.support.sharded import Sharded

NAMES = np.array([f"account {n}" if n % 3 else n for n in range(100)], object)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_steps_follow_the_rule_and_are_the_same_on_four_shards(shape, promote_at):
    sketches, stream = {"connectivity": {"promote_at": promote_at}}, Stream(shape, 100, 4)
    graph, sharded, tracker = Graph(sketches, feed=True), Sharded(sketches, 4), Tracker()
    follower, mentioned = Follower(), set()
    for turn in range(45):
        a, b, times = stream.batch([12, 1, 3, 300][turn % 4], 0.75 - turn / 90)
        mentioned |= {*a.tolist(), *b.tolist()}
        for each in (graph, sharded):
            each.update(NAMES[a], NAMES[b], delete=times < 0)
        if turn % 11 == 10:
            graph = pickle.loads(pickle.dumps(graph))
            sharded.reload([turn % 4])
        sharded.query("components")
        steps, other = graph.changes(), tracker.step(sharded.union.ids, sharded.union.keeper)
        assert [(it.events, it.labels) for it in steps] == [
            (it.events, it.labels) for it in [other] if it
        ]
        truth = nx.relabel_nodes(stream.graph(100).subgraph(mentioned), dict(enumerate(NAMES)))
        for step in steps:
            follower.take(step.labels, step.events)
        follower.check(truth)


def test_lookup_gives_the_feeds_ids_and_no_step_is_lost():
    graph = Graph(feed=True)
    graph.insert([1, 2, 7], [2, 3, 8])
    assert graph.lookup([8, 1, 99])[0].tolist() == [1, 0, -1]
    graph.insert(8, 9)
    assert graph.query("lookup", vertices=[9, 99]).result["rows"] == [[9, 1, 3], [99, None, 0]]
    assert [step.labels for step in graph.changes()] == [{1: 0, 2: 0, 3: 0, 7: 1, 8: 1, 9: 1}]
    graph.delete(1, 2)
    assert graph.lookup([1])[0].tolist() == [2]
    graph.insert(1, 9)
    assert [event["event"] for step in graph.changes() for event in step.events] == [
        "split",
        "merge",
    ]
    assert graph.changes() == []


def test_a_feed_is_turned_on_and_off_and_never_reuses_an_id():
    graph = Graph()
    graph.insert("a", "b")
    with pytest.raises(SketchError, match="no feed"):
        graph.changes()
    for expected in (0, 1):
        graph.alter(feed=True)
        assert graph.changes()[0].labels == {"a": expected, "b": expected}
        graph.alter(feed=False)
    with pytest.raises(SketchError, match="needs the connectivity sketch"):
        Graph({"mst": {}}, feed=True)
