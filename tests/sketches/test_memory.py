"""The estimates of a query's memory, against the peak of a real process."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.query_memory import NOISE, OPTIONS, measured
from sketches.core.batch import Batch
from sketches.engine import Engine
from sketches.registry import SKETCHES
from sketches.settings import Settings
from tests.support import examples


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
@pytest.mark.parametrize(
    ("sketch", "shape", "shards"),
    [
        ("connectivity", "sparse", 1),
        ("connectivity", "texts", 4),
        ("edge_connectivity", "tree", 1),
        ("mst", "sparse", 2),
    ],
)
def test_the_estimate_is_above_the_peak(sketch, shape, shards):
    readings = measured(sketch, OPTIONS.get(sketch, {}), shape, 80_000, shards)
    assert [r for r in readings if r.peak > r.estimate + NOISE] == []
    largest = max(readings, key=lambda reading: reading.peak)
    assert NOISE < largest.peak > largest.estimate / 3


@pytest.mark.parametrize("name", SKETCHES)
def test_every_query_has_an_estimate_that_grows_with_the_graph(name):
    engine = Engine(Settings.parse(examples.settings(name)))
    requests = [engine.settings.request(*query) for query in examples.queries(name)]
    empty = [sum(engine.query_bytes(*request)) for request in requests]
    batch = Batch.of(*examples.stream(name))
    engine.apply(replace(batch, t=np.zeros(len(batch)), arrived=np.zeros(len(batch))))
    for request, before in zip(requests, empty, strict=True):
        assert before < sum(engine.query_bytes(*request)) < 10**8


def test_a_quiet_question_about_two_vertices_costs_next_to_nothing():
    engine, later = Engine(Settings.parse({})), np.arange(1, 10**6)
    engine.apply(Batch.of(later // 2, later))
    request = engine.settings.request("connected", {"u": 1, "v": 2})
    assert sum(engine.query_bytes(*request)) > 10**7
    engine.summarize(*request)
    assert sum(engine.query_bytes(*request)) < 10**5
    assert 2e8 < sum(engine.query_bytes(*engine.settings.request("labels", {}))) < 5e8
