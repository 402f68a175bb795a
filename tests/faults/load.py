"""A stream that keeps flowing while faults happen, and the check that none of it was miscounted."""

import threading
import time

import numpy as np

from tests.support.graphs import assert_spans, churn, components_of, truth

GRAPHS = {"all-sketched": 0, "some-sketched": 3, "default": None}


class Load:
    """Sends the same updates to three graphs, over all partitions, until ``check``."""

    def __init__(self, deployment, seed, vertices=2500):
        self._deployment, self._seed, self._vertices = deployment, seed, vertices
        self._sent, self._stop = [], threading.Event()
        for graph, promote_at in GRAPHS.items():
            deployment.result(
                "create", graph, sketches={"connectivity": {"promote_at": promote_at}}
            )
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        # Every second stretch takes back the one before, so the graph stays near its threshold,
        # where a single lost or repeated update changes the answer.
        while not self._stop.is_set():
            u, v, delete = churn(self._seed + len(self._sent), self._vertices, 150)
            if len(self._sent) % 2 and len(self._sent) > 80:
                u, v, delete = *self._sent[-1][:2], ~self._sent[-1][2]
            rows = [
                {"graph": graph, "op": "delete" if gone else "insert", "u": a, "v": b}
                for a, b, gone in zip(u.tolist(), v.tolist(), delete, strict=True)
                for graph in GRAPHS
            ]
            self._deployment.produce([*rows[:150], rows[150:]])
            self._sent.append((u, v, delete))
            time.sleep(0.05)

    def check(self):
        assert self._thread.is_alive()
        self._stop.set()
        self._thread.join()
        u, v, delete = map(np.concatenate, zip(*self._sent, strict=True))
        expected = truth(u, v, delete)
        for graph in GRAPHS:
            assert self._deployment.result("status", graph)["updates"] == len(u)
            message = self._deployment.ask("components", graph)
            assert (message["result"], message["warnings"]) == (components_of(expected), [])
            assert_spans(self._deployment.result("forest", graph)["edges"], expected)
