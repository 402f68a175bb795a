"""``analyze`` with no ``--sketch``: exact answers, checked against networkx."""

import random

import networkx as nx
import pytest


def dense(seed, size=60, share=0.6):
    rng, graph = random.Random(seed), nx.gnp_random_graph(size, share, seed)
    nx.set_edge_attributes(graph, {e: rng.uniform(1, 1.3) ** 9 for e in graph.edges}, "weight")
    return graph


def table(rows):
    return "u,v,w,op\n" + "".join(f"{u},{v},{w!r},{op}\n" for u, v, w, op in rows)


def exactly(ran):
    assert [(m["guarantee"], m["warnings"]) for m in ran.messages] == [
        ({"kind": "exact"}, [])
    ] * len(ran.messages)
    return ran.results


@pytest.mark.parametrize("deletes", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_weighted_answers_are_exact(analyze, write, seed, deletes):
    graph = dense(seed)
    rows = [(*edge, "insert") for edge in graph.edges(data="weight")]
    gone = rows[::3] * deletes
    graph.remove_edges_from(row[:2] for row in gone)
    path = write(table(rows + [(*row[:3], "delete") for row in gone]))
    ask = ["mst", "diameter", *(f"distance u=0 v={v}" for v in range(1, 9)), "components"]
    mst, diameter, *distances, components = exactly(analyze(path, ask=ask))
    assert mst["weight"] == pytest.approx(nx.minimum_spanning_tree(graph).size("weight"))
    assert diameter["value"] == pytest.approx(nx.diameter(graph, weight="weight"))
    truth = nx.single_source_dijkstra_path_length(graph, 0)
    assert [d["distance"] for d in distances] == pytest.approx([truth[v] for v in range(1, 9)])
    assert (components["vertices"], components["edges"]) == (60, graph.size())


def test_cuts_are_not_capped(analyze, write):
    graph = dense(3, 30)
    path = write("".join(f"{u} {v}\n" for u, v in graph.edges))
    ask = ["edge_connectivity", "min_cut", "girth", "vertex_components k=5"]
    *cuts, girth, groups = exactly(analyze(path, ask=ask))
    assert [cut["value"] for cut in cuts] == [nx.edge_connectivity(graph)] * 2
    assert (girth["value"], groups["count"], nx.node_connectivity(graph) >= 5) == (3, 1, True)


@pytest.mark.parametrize("flags", [[], ["--edges=set"]])
def test_a_sketch_that_takes_no_deletes_gets_the_edges_that_remain(analyze, write, flags):
    path = write("u,v,op\na,b,add\nb,c,add\nc,a,add\nc,a,del\n")
    (result,) = exactly(analyze(path, *flags, ask=["articulation_points"]))
    assert result["vertices"] == ["b"]


def test_a_sampled_sparsifier_does_not_ask_for_weights(analyze, write):
    (result,) = analyze(write("u,v,w\na,b,5\n"), ask=["sparsifier sample=true"]).results
    assert result["edges"] == [["a", "b", 1]]


def test_an_unmatched_delete_still_warns(analyze, write):
    ran = analyze(write("u,v,op\na,b,add\nc,d,del\n"), ask=["girth"])
    assert ran.messages[0]["warnings"] == ["unmatched_deletes"]


def test_the_vertices_are_counted_for_a_sketch_that_needs_them(analyze, write):
    path = write("1 2\n2 3\n3 1\n4 5\n")
    assert analyze(path, ask=["component_estimate"]).results[0]["estimate"] == 2
    ran = analyze(path, "--sketch=spanner:t=2", ask=["distance u=1 v=3", "status"])
    assert (ran.results[0]["distance"], ran.results[1]["updates"]) == (1, 4)
    assert analyze(write(""), ask=["girth"]).results[0]["value"] is None
    assert analyze(write(""), ask=["component_estimate"]).status == 1


def test_with_no_query_the_graph_is_described(analyze, write):
    path = write("1 2\n2 3\n4 5\n")
    components, hubs, bipartite = analyze(path, ask=[]).results
    assert (components["count"], hubs["rows"][0], bipartite["holds"]) == (2, [2, 2], True)
    assert [m["command"] for m in analyze(path, "--sketch=mst", ask=[]).messages] == ["mst"]
