import tracemalloc

import numpy as np
import pytest

from processor.cli.generators import families
from sketches import Graph
from tests.sketches.sublinear.estimates import COUNT, covers, rng
from tests.sketches.sublinear.graphs import ask, fed
from tests.support.sharded import Sharded


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("spell", [None, "v{}".format, "{:x<900}".format], ids=["7", "v7", "long"])
@pytest.mark.parametrize(("vertices", "degree"), [(8000, 1), (400, 100)])
def test_memory_is_never_exceeded(shards, spell, vertices, degree):
    instance = families.random(rng(), vertices, degree)
    u, v, _, delete = instance.stream(rng(), 0.3)
    if spell:
        u, v = (np.array(list(map(spell, ids.tolist())), object) for ids in (u, v))
    graph = Sharded({COUNT: {"memory": 2**16}}, shards)
    for rows in np.array_split(np.arange(len(u)), 30):
        graph.update(u[rows], v[rows], delete=delete[rows])
        assert graph.status("state_bytes") <= 2**16
    answer = graph.query(COUNT)
    assert answer.result["rate"] < 1 and covers(answer, instance.answers()["components"])


def test_memory_counts_spare_room_too():
    u, v, *_ = families.random(rng(), 100_000, 1).stream(rng(), 0)
    Graph({COUNT: {"memory": 2**16}}).insert(u, v)  # compiles
    tracemalloc.start()
    graph = Graph({COUNT: {"memory": 2**18}})  # small enough for numpy to allocate every array
    held = []
    for start in range(0, len(u), 1000):
        graph.insert(u[start : start + 1000], v[start : start + 1000])
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert 2**17 < max(held) <= 2**18


def test_a_budget_does_not_depend_on_batches():
    instance = families.random(rng(), 20_000, 2)
    u, v, _, delete = instance.stream(rng(1), 0.3)
    graph = Sharded({COUNT: {"memory": 2**17}})
    for rows in np.array_split(np.arange(len(u)), 37):
        graph.update(u[rows], v[rows], delete=delete[rows])
    assert graph.query(COUNT) == ask(COUNT, instance, memory=2**17, declared=False)


def test_shards_at_different_rates_compose_at_the_lowest():
    instance = families.random(rng(), 20_000, 1)
    graph = fed(COUNT, instance, 2, memory=2**19, declared=False)
    # Edges that come and go on one shard lower its rate, and leave the graph as it was.
    a, b = np.arange(19_000), np.arange(1000, 20_000)
    crowded = Sharded(graph.settings.sketches, 2)
    crowded.engines = graph.engines[:1]
    for delete in (False, True):
        for step in range(4):
            crowded.update(a, b - step, delete=delete)
    sketches = [engine._sketches[COUNT] for engine in graph.engines]
    rate = sketches[0].sample.rate
    assert rate < sketches[1].sample.rate
    alone = Sharded({COUNT: {"memory": 2**30}})
    alone.engines[0]._sketches[COUNT].sample.rate = rate
    alone.update(*instance.stream(rng(), 0)[:2])
    assert graph.query(COUNT) == alone.query(COUNT)
