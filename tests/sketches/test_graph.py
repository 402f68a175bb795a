import copy
import doctest
import pickle

import networkx as nx
import numpy as np
import pytest

import sketches.graph
from sketches import Graph, SketchError
from sketches.registry import SKETCHES
from tests.formats.record import plain_fields
from tests.support import examples
from tests.support.graphs import churn, truth


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda g: g.insert([1, 2], [3]), "u has 2 ids"),
        (lambda g: g.insert([1.5], [3]), "a vertex id is"),
        (lambda g: g.insert([True], [3]), "a vertex id is"),
        (lambda g: g.insert("", "a"), "a vertex id is"),
        (lambda g: g.insert(2**64, 1), "a vertex id is"),
        (lambda g: g.insert(1, 2, float("nan")), "finite"),
        (lambda g: g.update([1], [2], delete=[-1]), "true or false"),
        (lambda g: g.query("connected", u=1), "needs v"),
        (lambda g: g.query("components", k=1), "has no 'k'"),
        (lambda g: g.query("componets"), "did you mean components"),
        (lambda g: g.query("mst"), "needs the certificate or mst sketch"),
        (lambda g: Graph({"connectivity": {"rounds": 7}}), "multiple of 4"),
        (lambda g: Graph({"connectivity": {"promote_at": -1}}), "from 0"),
        (lambda g: Graph.load({"version": 99}, {}), "format version 99"),
    ],
)
def test_mistakes_are_named_and_change_nothing(call, words):
    graph = Graph()
    with pytest.raises(SketchError, match=words):
        call(graph)
    assert graph.status()["updates"] == 0


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(sketches.graph)
    assert attempted and not failed


@pytest.mark.parametrize("name", SKETCHES)
def test_single_calls_a_pickle_and_a_copy_leave_the_same_graph(name):
    whole, by_edge = (Graph(**examples.settings(name)) for _ in range(2))
    u, v, w, delete = examples.stream(name)
    whole.update(u, v, w, delete=delete)
    for at, row in enumerate(zip(u, v, w.tolist(), strict=True)):
        by_edge.update(*row, delete=delete[at])
        if at == 100:
            by_edge = pickle.loads(pickle.dumps(by_edge))
    twin = copy.copy(by_edge)
    by_edge.insert(1, 999)
    assert twin.status()["edges"] == whole.status()["edges"] == by_edge.status()["edges"] - 1
    query, arguments = examples.queries(name)[0]
    found, expected = (plain_fields(g.query(query, **arguments).result) for g in (twin, whole))
    assert found == pytest.approx(expected, rel=0.5 if name == "mst" else 0)


def test_many_single_calls_keep_their_order_and_their_kinds_of_id():
    graph = Graph(edges="set")
    for vertex in range(5000):
        graph.insert(vertex, np.int64(vertex + 1))
    graph.delete("10", 11)
    graph.insert([10], [11])
    graph.delete(np.int32(20), 21)
    graph.insert(2**63, "x")
    assert graph.query("components").result["sizes"] == {"2": 1, "21": 1, "4980": 1}
    assert graph.query("component", v="x").result["members"] == [2**63, "x"]


@pytest.mark.parametrize(
    ("sketch", "call", "words"),
    [
        ("certificate", lambda g: g.delete(1, 2), "takes inserts only"),
        ("mst", lambda g: g.insert(1, 2, 1e40), "mst takes a weight"),
        ("connectivity", lambda g: g.insert(1, 2, float("inf")), "finite"),
        ("connectivity", lambda g: g.insert(1, True), "a vertex id is"),
        ("connectivity", lambda g: g.insert("a", "\ud800"), "a vertex id is"),
        ("connectivity", lambda g: g.update(1, 2, delete=1), "true or false"),
        ("connectivity", lambda g: g.lookup([[1, 2]]), "one column"),
        ("mst", lambda g: g.lookup([1]), "needs the connectivity sketch"),
    ],
)
def test_a_single_mistake_is_raised_at_once_and_spoils_nothing_that_waits(sketch, call, words):
    graph = Graph({sketch: {}})
    graph.insert(1, 2)
    with pytest.raises(SketchError, match=words):
        call(graph)
    assert graph.status()["updates"] == 1


def test_lookup_takes_arrays_of_any_ids(promote_at):
    graph = Graph({"connectivity": {"promote_at": promote_at}})
    u, v, delete = churn(0, 3000, 4000)
    graph.update(u, v, delete=delete)
    graph.insert("a", "b")
    expected = truth(u, v, delete)
    for _ in range(2):
        component, size = graph.lookup(np.arange(3000))
        groups = [np.flatnonzero(component == label) for label in set(component.tolist()) - {-1}]
        assert {frozenset(g.tolist()) for g in groups} == set(
            map(frozenset, nx.connected_components(expected))
        )
        assert all((size[group] == len(group)).all() for group in groups)
        assert np.count_nonzero(size) == len(expected)
        graph.query("path", u="a", v="b")  # the forest is live from here on
    component, size = graph.lookup(np.array(["b", "nobody", "a"]))
    assert component[0] == component[2] != component[1] == -1 and size.tolist() == [2, 0, 2]
    assert [len(column) for column in graph.lookup([])] == [0, 0]


def test_a_graph_says_what_it_holds():
    graph = Graph({"connectivity": {}, "mst": {}})
    graph.insert("a", "b")
    assert repr(graph).startswith("<Graph of connectivity, mst: vertices=2, edges=1, bytes=")
    assert "vertices" not in repr(Graph({"component_estimate": {}}, vertices=9))
