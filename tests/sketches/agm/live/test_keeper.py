"""Random streams through the whole sketch, and when it keeps its forest live.

EDGESKETCH_LONG=1 makes the streams much longer.
"""

import os

import networkx as nx
import numpy as np
import pytest

from benchmarks.live_shapes import workload
from sketches.agm.live import keeper
from sketches.core.batch import Batch
from tests.sketches.agm.graphs import check_lookups, new
from tests.sketches.agm.live.streams import SHAPES, Stream
from tests.support.graphs import assert_spans, components_of

LONG = bool(os.environ.get("EDGESKETCH_LONG"))


def keeper_of(graph):
    return graph.engines[0].sketch("connectivity").keeper


def ask(graph):
    return graph.query("connected", u=0, v=1).result["connected"]


def play(graph, work, batches, length=1000):
    for at in range(0, batches * length, length):
        graph.update(*work.updates[:, at : at + length], delete=work.delete[at : at + length])
        ask(graph)


def loaded(shape, vertices, batches):
    work, graph = workload(shape, vertices, batches), new(None, vertices=vertices)
    graph.update(*work.edges)
    return graph, work


def follow_networkx(stream, size, graph, lengths):
    """Ask after every batch. The share of pairs that are present swings from high to low."""
    graph.update(np.arange(size), np.arange(size))
    live = 0
    for turn, length in enumerate(lengths):
        u, v, times = stream.batch(length, [0.9, 0.5, 0.15][turn // 12 % 3])
        graph.update(u, v, delete=times < 0)
        if stream.rng.random() < 0.04:
            graph.reload()
        expected = nx.MultiGraph(stream.graph(size))
        expected.add_edges_from(p for p, count in stream.counts.items() for _ in range(count - 1))
        answer, owing = graph.query("components"), min(stream.counts.values(), default=0) < 0
        live += keeper_of(graph).is_live
        assert (answer.warnings == ["unmatched_deletes"]) <= owing
        if not (owing and graph.status("sketched_vertices")):
            assert answer.result == components_of(expected) and bool(answer.warnings) == owing
            if turn % 6 == 0:
                check_lookups(graph, expected)
        else:  # a negative count inside a sketched component may go unseen, and lower the edges
            assert answer.result["sizes"] == components_of(expected)["sizes"]
        assert_spans(graph.query("forest").result["edges"], expected)
    return live


@pytest.mark.parametrize("seed", range(12 if LONG else 1))
@pytest.mark.parametrize("shape", SHAPES)
def test_small_batches_follow_networkx(shape, promote_at, seed, monkeypatch):
    monkeypatch.setattr(keeper, "_LEAST_SPENT", 0)
    turn = seed + SHAPES.index(shape)
    size, graph = 200, new(promote_at, [1, 1, 3][turn % 3], seed)
    stream = Stream(shape, size, seed, unmatched=0.003 * (turn % 2))
    lengths = [1, 5, 1, 40, 2, 400] * (30 if LONG else 6)
    assert follow_networkx(stream, size, graph, lengths) > 4


@pytest.mark.parametrize("shape", SHAPES if LONG else ["threshold"])
def test_batches_of_up_to_100_000_follow_networkx(shape, promote_at):
    size = 30_000 if LONG else 3000
    lengths = [100_000, *[1, 1000] * 15, 10_000, 10, 100_000, 100] if LONG else [100_000, 1, 900, 1]
    stream, graph = Stream(shape, size, 0), new(promote_at)
    assert follow_networkx(stream, size, graph, lengths) > 1


def test_the_second_recount_of_a_large_graph_is_its_last():
    graph, work = loaded("uniform", 100_000, 30)
    held = graph.status("state_bytes")
    for query in ("components", "components", "cycle_free"):
        graph.query(query)
    assert graph.status("state_bytes") - held == 12 * len(graph.engines[0].ids)
    play(graph, work, 30)
    assert (keeper_of(graph).recounts, keeper_of(graph).builds) == (1, 1)
    assert graph.query("components").result["count"] == work.components


def test_a_bulk_load_drops_the_live_forest_and_a_checkpoint_leaves_it_out():
    graph, work = loaded("uniform", 100_000, 3)
    saved = sum(array.nbytes for array in graph.engines[0].save()[1].values())
    play(graph, work, 3)
    assert keeper_of(graph).is_live
    assert sum(array.nbytes for array in graph.engines[0].save()[1].values()) < 1.01 * saved
    graph.update(*work.edges)
    assert keeper_of(graph).nbytes == 0


def test_a_ruinous_shape_is_recounted_and_seldom_tried_again():
    graph, work = loaded("path", 300_000, 40)
    play(graph, work, 40)
    assert 1 <= keeper_of(graph).builds <= 3 and keeper_of(graph).recounts >= 36
    assert graph.query("components").result["count"] == work.components


def test_it_is_not_built_without_room():
    graph, work = loaded("uniform", 100_000, 6)
    engine = graph.engines[0]
    for turn, room in enumerate([10**6] * 5 + [10**8]):
        rows = slice(1000 * turn, 1000 * turn + 1000)
        engine.apply(Batch.of(*work.updates[:, rows], delete=work.delete[rows]), room)
        estimate, _ = engine.query_bytes(*engine.settings.request("connected", {"u": 0, "v": 1}))
        ask(graph)
        assert keeper_of(graph).is_live == (room > 10**6)
        assert keeper_of(graph).nbytes <= estimate


def test_repeated_questions_about_a_quiet_graph_end_its_scans():
    graph, _ = loaded("clusters", 400_000, 1)
    sizes = {graph.query("component", v=5).result["size"] for _ in range(8)}
    assert len(sizes) == 1 and keeper_of(graph).is_live
