import numpy as np

from sketches.agm.live import lists
from tests.sketches.agm.live.streams import following


def test_a_hub_loses_an_edge_without_a_search():
    leaves = np.arange(1, 50_000)
    _, forest, update = following(0 * leaves, leaves, 50_000)
    assert update(0, leaves[::50], -1) < 3 * 1000
    assert forest.edge_count == len(leaves) - 1000


def test_a_list_is_a_set_through_every_size_and_back():
    rng, present = np.random.default_rng(0), set()
    _, forest, update = following([], [], 400)
    for wanted in (3, 4, 5, 9, 32, 33, 37, 399, 200, 30, 60, 11, 2, 0, 399, 0):
        target = set(rng.choice(np.arange(1, 400), wanted, replace=False).tolist())
        update(0, sorted(present - target), -1)
        update(0, sorted(target - present), 1)
        present = target
        assert set(forest.members(forest.labels()[0], 400).tolist()) == present | {0}
        assert forest._trees.nodes[0, lists.DEGREE] == wanted
    assert forest._trees.counters[lists.POOL] < 4 * 399 * 3  # blocks were used again
