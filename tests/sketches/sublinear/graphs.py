"""Graphs for the testers, and checks of their witnesses against networkx."""

import networkx as nx
import numpy as np

from processor.cli.generators.graphs import Instance
from tests.support.sharded import Sharded


def instance_of(graph):
    u, v = np.array(list(graph.edges()), np.int64).reshape(-1, 2).T
    return Instance(len(graph), u.copy(), v.copy())


def multigraph(instance):
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(instance.vertices))
    weights = np.ones_like(instance.u) if instance.w is None else instance.w
    graph.add_weighted_edges_from(
        zip(instance.u.tolist(), instance.v.tolist(), weights.tolist(), strict=True)
    )
    return graph


def fed(name, instance, shards=1, churn=0.3, declared=True, spell=None, **options):
    """A sketch that has taken the instance with churn, and been saved and loaded half way.

    It samples from the start, unless ``force`` is false.
    """
    options = options if "memory" in options else {"force": True} | options
    graph = Sharded({name: options}, shards, vertices=instance.vertices if declared else None)
    u, v, w, delete = instance.stream(np.random.default_rng(1), churn)
    if spell:
        u, v = (np.array([spell(x) for x in ids.tolist()], object) for ids in (u, v))
    for half in (slice(len(u) // 2), slice(len(u) // 2, None)):
        graph.update(u[half], v[half], None if w is None else w[half], delete[half])
        graph.reload()
    return graph


def ask(name, instance, shards=1, **options):
    return fed(name, instance, shards, **options).query(name)


def check_witness(graph, result, k=None):
    """Fail unless the witness of a rejection is true of the graph."""
    reason, witness = result["reason"], result["witness"]
    assert not result["accept"]
    if reason == "component":
        members = set(witness["component"])
        assert members == nx.node_connected_component(graph, witness["component"][0])
        assert len(members) < len(graph)
    elif reason == "cut":
        side = set(witness["side"])
        leaving = sorted((u, v) for u, v in graph.edges(side) if v not in side)
        assert sorted((u, v) for u, v, times in witness["cut"] for _ in range(times)) == leaving
        assert len(leaving) < k and 0 < len(side) < len(graph)
    elif reason == "separator":
        side, separator = set(witness["side"]), witness["separator"]
        assert set(separator) == nx.node_boundary(graph, side)
        assert side and len(separator) < k and len(side) + len(separator) < len(graph)
    elif reason == "odd_vertices":
        assert [graph.degree(v) % 2 for v in set(witness["odd_vertices"])] == [1, 1, 1]
    else:
        cycle = witness["cycle"]
        assert len(set(cycle)) == len(cycle) > 1
        assert reason == "cycle" or (reason == "odd_cycle" and len(cycle) % 2)
        for u, v in zip(cycle, cycle[1:] + cycle[:1], strict=True):
            assert graph.number_of_edges(u, v) >= (2 if len(cycle) == 2 else 1)
