import doctest

import pytest

import sketches.graph
from sketches import Graph, SketchError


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
