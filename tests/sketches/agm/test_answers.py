"""Answers that can be checked on paper."""

import numpy as np
import pytest

from sketches import SketchError
from tests.sketches.agm.graphs import new


@pytest.fixture(params=[1, 3], ids=["one-shard", "three-shards"])
def graph(request, promote_at):
    """A square with a doubled side and a tail, a pair, a lone vertex, and two that have no id."""
    made = new(promote_at, request.param, vertices=10)
    made.update(["a", "a", "b", "c", "d", "c", 7, "z"], ["b", "b", "c", "d", "a", "007", -8, "z"])
    return made


def test_a_path_names_its_vertices_in_order(graph):
    assert graph.query("path", u="007", v="c").result == {"path": ["007", "c"], "shortest": True}
    assert graph.query("path", u="007", v="b").result["path"][:2] == ["007", "c"]
    assert graph.query("path", u="7", v="7").result == {"path": [7], "shortest": True}
    assert graph.query("path", u="a", v=7).result == {"path": None, "shortest": False}
    assert graph.query("path", u="a", v="nobody").warnings == ["unknown_vertex"]


def test_lookup_answers_each_vertex_as_often_as_it_is_asked(graph):
    answer = graph.query("lookup", vertices=["-8", "a", "nobody", 7, "007", "z", "a", 2**64 - 1])
    assert answer.result["rows"] == [
        [-8, 0, 2],
        ["a", 1, 5],
        ["nobody", None, 0],
        [7, 0, 2],
        ["007", 1, 5],
        ["z", 2, 1],
        ["a", 1, 5],
        [2**64 - 1, None, 0],
    ]
    assert answer.warnings == ["unknown_vertex"]
    assert graph.query("lookup", vertices=[]).result == {"rows": []}


def test_groups_count_all_that_match_and_list_the_largest(graph):
    square = ["007", "a", "b", "c", "d"]
    assert graph.query("groups").result == {"count": 5, "groups": [square, [-8, 7], ["z"]]}
    assert graph.query("groups", min_size=2, limit=1).result == {"count": 2, "groups": [square]}
    assert graph.query("groups", max_size=1).result == {"count": 3, "groups": [["z"]]}
    assert graph.query("groups", limit=0).result == {"count": 5, "groups": []}
    assert graph.query("groups", min_size=4, max_size=3).result == {"count": 0, "groups": []}


def test_hubs_count_parallel_edges_and_no_absent_ones(graph):
    graph.update("z", 7, delete=True)
    answer = graph.query("hubs", limit=4)
    assert answer.result["rows"] == [["a", 3], ["b", 3], ["c", 3], ["d", 2]]
    assert answer.warnings == ["unmatched_deletes"]
    assert graph.query("hubs").result["rows"][-3:] == [[7, 1], ["007", 1], ["z", 0]]
    assert graph.query("hubs", limit=0).result == {"rows": []}


def test_a_limit_cuts_the_members_and_not_the_size(graph):
    assert graph.query("component", v="d", limit=2).result == {"size": 5, "members": ["007", "a"]}
    assert graph.query("component", v="d", limit=0).result == {"size": 5, "members": []}
    with pytest.raises(SketchError, match="limit of component must be an integer from 0"):
        graph.query("component", v="d", limit=-1)


@pytest.mark.parametrize("shards", [1, 2])
def test_an_empty_graph_answers(promote_at, shards):
    graph = new(promote_at, shards)
    assert graph.query("path", u=1, v=2).result["path"] is None
    assert graph.query("groups").result == {"count": 0, "groups": []}
    assert graph.query("hubs").result == {"rows": []}
    assert graph.query("lookup", vertices=[1]).result == {"rows": [[1, None, 0]]}
    assert graph.query("components").result["count"] == 0


def test_a_negative_count_in_a_live_forests_rows_is_met_when_it_comes():
    graph, (u, v) = new(0), np.triu_indices(30, 1)
    graph.update(np.append(u[v > u + 1], 30), np.append(v[v > u + 1], 0))
    graph.update(0, 5, delete=True)
    graph.query("path", u=0, v=1)
    assert graph.query("components").warnings == []
    graph.update(30, 1, delete=True)
    answer = graph.query("components")
    assert (answer.result["edges"], answer.warnings) == (len(u) - 29, ["unmatched_deletes"])
