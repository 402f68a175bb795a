"""Graphs with the connectivity sketch, and a check of all its answers against networkx."""

from itertools import pairwise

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
    check_lookups(graph, expected)
    edge = ask("sample_edge")["edge"]
    assert expected.has_edge(*edge) if busy else edge is None


def check_lookups(graph, expected):
    """The queries about single vertices and the largest things, for a graph of integer ids."""

    def ask(command, **arguments):
        return graph.query(command, **arguments).result

    groups = sorted(map(sorted, nx.connected_components(expected)), key=lambda g: (-len(g), g))
    assert ask("groups") == {"count": len(groups), "groups": groups}
    middling = [group for group in groups if 2 <= len(group) <= 9]
    found = ask("groups", min_size=2, max_size=9, limit=2)
    assert found == {"count": len(middling), "groups": middling[:2]}
    hubs = sorted(map(list, expected.degree), key=lambda row: (-row[1], row[0]))
    assert ask("hubs", limit=7)["rows"] == hubs[:7]
    some, numbers = sorted(expected)[:: 1 + len(expected) // 12], {}
    group_of = {vertex: tuple(group) for group in groups for vertex in group}
    rows = [[v, numbers.setdefault(group_of[v], len(numbers)), len(group_of[v])] for v in some]
    assert ask("lookup", vertices=some)["rows"] == rows
    largest = groups[0]
    found = ask("component", v=largest[-1], limit=3)
    assert found["size"] == len(largest) and len(set(found["members"]) & set(largest)) == len(
        largest[:3]
    )
    assert len(largest) > 1024 or found["members"] == largest[:3]
    exact = len(graph.engines) == 1 and not graph.status("sketched_vertices")
    for u, v in [*pairwise(some[:4]), (largest[0], largest[-1])]:
        found = ask("path", u=u, v=v)
        if v not in group_of[u]:
            assert found == {"path": None, "shortest": False}
            continue
        path = found["path"]
        assert (path[0], path[-1]) == (u, v) and nx.is_simple_path(expected, path)
        assert found["shortest"] or not exact
        assert not found["shortest"] or len(path) - 1 == nx.shortest_path_length(expected, u, v)
