"""Loading, or compiling, the default sketch's kernels before anyone waits for them."""

import contextlib
import subprocess
from collections.abc import Iterator

import numpy as np

from processor.children import start_module
from sketches.agm.hybrid import NEVER, Hybrid
from sketches.agm.live.forest import LiveForest
from sketches.agm.recovery import recover
from sketches.core.jit import on_compile
from sketches.core.table import Counted
from sketches.core.unionfind import singletons
from sketches.graph import Graph
from sketches.interface import Request
from sketches.registry import all_sketches


def warm_up() -> None:
    all_sketches()
    graph, ring = Graph({"connectivity": {"promote_at": 1}}), np.arange(64)
    graph.insert(ring, np.roll(ring, 1))
    graph.insert("a", "b")
    graph.delete(ring[:8], np.roll(ring, 1)[:8])
    graph.query("components")
    graph.query("connected", u="a", v="b")


@contextlib.contextmanager
def second_compiler() -> Iterator[None]:
    """If kernels must be compiled, have another process fill the cache with those of queries."""

    def start() -> None:
        process = start_module(__name__, stderr=subprocess.DEVNULL)
        stack.enter_context(process)
        stack.callback(process.kill)

    with contextlib.ExitStack() as stack:
        on_compile(start)
        yield


def _compile_queries() -> None:
    """It takes no update, since the first process is compiling those kernels meanwhile."""
    store, request = Hybrid(0, "warm-up", 8, NEVER), Request("components", {}, {}, None)
    recover(store.rows, singletons(2), request)
    forest = LiveForest(store, 2, request)
    forest.follow(Counted.joined([]), 2, 1)


if __name__ == "__main__":
    _compile_queries()
