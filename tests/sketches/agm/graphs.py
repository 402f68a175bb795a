"""Graphs with the connectivity sketch, and a check of all its answers against networkx."""

import networkx as nx

from tests.support.graphs import assert_spans, components_of
from tests.support.sharded import Sharded


def new(promote_at, shards=1, seed=0, **settings):
    return Sharded({"connectivity": {"promote_at": promote_at, "seed": seed}}, shards, **settings)


def check_everything(graph, expected):
    def ask(command, **arguments):
        return graph.query(command, **arguments).result

    assert ask("components") == components_of(expected)
    assert_spans(ask("forest")["edges"], expected)
    assert ask("bipartite")["holds"] == nx.is_bipartite(expected)
    assert ask("cycle_free")["holds"] == nx.is_forest(expected)
    busy = expected.subgraph(v for v, degree in expected.degree if degree)
    assert ask("eulerian")["holds"] == (not busy or nx.has_eulerian_path(busy))
    first, last = min(expected), max(expected)
    assert ask("connected", u=first, v=last)["connected"] == nx.has_path(expected, first, last)
    assert ask("component", v=last)["members"] == sorted(
        nx.node_connected_component(expected, last)
    )
    labels = {v: min(group) for group in nx.connected_components(expected) for v in group}
    assert ask("labels")["labels"] == sorted(map(list, labels.items()))
    side = sorted(expected)[:2]
    leaving, edge = list(nx.edge_boundary(expected, side)), ask("cut_edge", side=side)["edge"]
    assert tuple(edge) in leaving if leaving else edge is None
    edge = ask("sample_edge")["edge"]
    assert expected.has_edge(*edge) if busy else edge is None
