"""Loading, or compiling, the default sketch's kernels before anyone waits for them."""

import numpy as np

from sketches.graph import Graph
from sketches.registry import all_sketches


def warm_up() -> None:
    all_sketches()
    graph, ring = Graph({"connectivity": {"promote_at": 1}}), np.arange(64)
    graph.insert(ring, np.roll(ring, 1))
    graph.insert("a", "b")
    graph.query("components")
    graph.delete(0, 1)
    graph.query("connected", u="a", v="b")
