import numpy as np
import pytest

from sketches.agm.hybrid import Hybrid
from sketches.agm.live.forest import LiveForest
from sketches.core.table import Counted
from tests.sketches.agm.live.streams import REQUEST, SHAPES, Stream, check_forest, following


@pytest.mark.parametrize("unmatched", [0, 0.02])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_spans_the_graph_after_every_batch(shape, unmatched, promote_at):
    size, stream = 300, Stream(shape, 300, 1, unmatched)
    store = Hybrid(0, "test", 12, promote_at)
    store.add(Counted.joined([]), size)
    forest, followed = LiveForest(store, size, REQUEST), 0
    for turn in range(120):
        edges = Counted(*stream.batch([2, 1, 8, 60, 700][turn % 5], [0.9, 0.6, 0.1][turn // 40]))
        edges = Counted.joined([edges, store.add(edges, size) or edges.take(slice(0))])
        if forest.can_follow and forest.follow(edges, size, 2**40):
            followed += 1
        else:
            forest = LiveForest(store, size, REQUEST)
        check_forest(forest, stream.graph(size))
    assert followed >= (120 if promote_at is None else 10 if unmatched else 100)


def test_it_grows_from_nothing(promote_at):
    rng, store = np.random.default_rng(0), Hybrid(0, "test", 12, promote_at)
    stream, forest = Stream("path", 2, 0), LiveForest(store, 0, REQUEST)
    for size in range(50, 3000, 150):
        a, b = (rng.random((2, 400)) ** 3 * size).astype(np.int32)
        edges = Counted(a, b, np.ones_like(a)).take(a != b)
        stream.counts.update(zip(edges.a.tolist(), edges.b.tolist(), strict=True))
        store.add(edges, size)
        if forest.can_follow:
            assert forest.follow(edges, size, 2**40)
        else:
            assert promote_at == 3
            forest = LiveForest(store, size, REQUEST)
        check_forest(forest, stream.graph(size))


def test_it_gives_up_when_its_work_is_spent():
    later = np.arange(1, 10_000)
    _, _, update = following(later - 1, later, 10_000)
    assert update(later[::1000] - 1, later[::1000], -1, work=1000) is None


def test_a_split_among_sketched_vertices_reads_only_the_small_side():
    a, b = np.triu_indices(300, 1)
    a, b = np.append(a, [0, 1, 300]), np.append(b, [300, 301, 301])
    store, forest, update = following(a, b, 302, promote_at=0)
    assert not store.table.counts(Counted(*np.array([[0, 1], [300, 301], [0, 0]], np.int32))).any()
    assert update(0, 300, -1) < 200 and forest.edge_count == 301
    assert update(1, 301, -1) < 200 and forest.histogram().sizes.tolist() == [2, 300]
