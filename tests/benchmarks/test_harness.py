"""The benchmarks' own instruments: a wrong stream or meter would make every figure wrong."""

import sys

import networkx as nx
import pytest

from benchmarks import harness, streams


@pytest.mark.parametrize("make", [streams.dense, streams.sparse, streams.power_law])
def test_a_stream_is_valid_and_knows_its_answer(make, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CACHE", tmp_path)
    stream = make(80, 1500) if make is streams.dense else make(600, 1500)
    u, v, delete = stream.columns()
    graph = nx.empty_graph(stream.vertices)
    for done, (a, b, deleting) in enumerate(zip(u.tolist(), v.tolist(), delete, strict=True), 1):
        assert a != b
        assert graph.has_edge(a, b) == deleting
        (graph.remove_edge if deleting else graph.add_edge)(a, b)
        if done % 100 == 0:
            found = streams.components_after(stream.vertices, *stream.columns(done))
            assert found == nx.number_connected_components(graph)
    assert (len(u), delete.sum(), len(graph)) == (1500, 300, stream.vertices)
    assert stream.edges == graph.number_of_edges()
    assert stream.components == nx.number_connected_components(graph)
    assert stream.components > streams.count_components(stream.vertices, u, v)


def test_a_wrong_answer_stops_the_benchmark():
    with pytest.raises(harness.WrongAnswer, match="peer answered 8"):
        harness.side_by_side({"ours": lambda: 7, "peer": lambda: 8}, expect=7)


def test_the_figure_is_the_median_of_five():
    clock = iter([9, 1, 4, 2, 3])
    assert harness.side_by_side({"run": lambda: harness.Timed(next(clock))}) == {"run": 3}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_peak_memory_counts_the_run_and_forgets_the_warm_up():
    code = "len(b'x' * {})".format
    memory = harness.peak_memory(eval, [code(50 << 20)], [code(200 << 20)])
    assert memory.answer == 50 << 20
    assert 48 << 20 < memory.peak < 55 << 20
