"""One small graph for each sketch, for the tests that every sketch must pass."""

import numpy as np

from sketches.registry import sketch_class

VERTICES = 3000
OPTIONS = {
    "certificate": {"k": 3},
    "spanner": {"t": 2, "epsilon": 0.5, "force": True},
    "edge_connectivity": {"k": 2},
    "min_cut": {"epsilon": 0.5},
    "mst": {"epsilon": 0.5},
    "component_estimate": {"memory": 1 << 16},
    "mst_estimate": {"epsilon": 0.5, "max_weight": 2},
    "edge_connectivity_test": {"k": 2},
    "vertex_connectivity_test": {"k": 2},
}
_ARGUMENTS = {"u": 1, "v": "v2", "side": [1, 3], "k": 2, "vertices": [1, "v2", "nobody"]}


def settings(name):
    """The arguments of ``create``. Where a sketch has rows, some vertices get one."""
    options = dict(OPTIONS.get(name, {}))
    known = [option.name for option in sketch_class(name).options]
    if "promote_at" in known and "memory" not in options:
        options["promote_at"] = 12
    return {"sketches": {name: options}, "vertices": VERTICES}


def queries(name):
    return [
        (query.name, {a.name: _ARGUMENTS[a.name] for a in query.arguments if a.required})
        for query in sketch_class(name).queries
    ]


def stream(name):
    """Columns u, v, w and delete: a clique, a long tail, mixed ids, then deletes if allowed."""
    u, v = np.triu_indices(16, 1)
    u, v = np.append(u, np.arange(15, 200)), np.append(v, np.arange(16, 201))
    order = np.argsort(np.arange(len(u)) * 7919 % 1009, kind="stable")
    rows = order if sketch_class(name).inserts_only else np.append(order, order[::9])
    ids = np.array([n if n % 2 else f"v{n}" for n in range(201)], object)
    return ids[u[rows]], ids[v[rows]], 1.0 + rows % 2, np.arange(len(rows)) >= len(u)


def feed(update, name, half):
    """Give the first or the second half of the stream to ``update(u, v, w, delete=)``."""
    u, v, w, delete = (np.array_split(column, 2)[half] for column in stream(name))
    times = {"t": 1000.0 * half + np.arange(len(u))} if sketch_class(name).timed else {}
    update(u, v, w, delete=delete, **times)


def messages(name, half):
    found = []

    def collect(u, v, w, delete, t=None):
        for at, (a, b, weight, gone) in enumerate(zip(u, v, w.tolist(), delete, strict=True)):
            op, time = "delete" if gone else "insert", {} if t is None else {"t": t[at].item()}
            found.append({"graph": name, "op": op, "u": a, "v": b, "w": weight, **time})

    feed(collect, name, half)
    return found
