"""What the engine promises a worker that must bound its memory."""

import numpy as np
import pytest

from sketches.combine import combine
from sketches.core.batch import Batch
from sketches.engine import Engine
from sketches.registry import SKETCHES, sketch_class
from sketches.settings import Settings
from tests.support import examples
from tests.support.graphs import components_of, truth


def engine_of(sketch, vertices=None, **options):
    return Engine(Settings.parse({"sketches": {sketch: options}, "vertices": vertices}))


def ask(engine, command):
    sketch, request = engine.settings.request(command, {})
    return combine(sketch, request, [engine.summarize(sketch, request)]).result


def clique(size):
    return np.random.default_rng(0).permutation(np.triu_indices(size, 1), axis=1)


def test_an_update_is_charged_what_it_may_cost():
    assert 100 <= engine_of("connectivity").update_bytes <= 250
    assert 4000 <= engine_of("connectivity", promote_at=0).update_bytes <= 5000
    assert engine_of("edge_connectivity", k=100, promote_at=0, rounds=48).update_bytes > 2e6


@pytest.mark.parametrize("promote_at", [0, 1, None])
@pytest.mark.parametrize("name", SKETCHES)
def test_no_slice_adds_more_than_it_was_charged(name, promote_at):
    options = dict(examples.OPTIONS.get(name, {}))
    if "memory" not in options and "promote_at" in [o.name for o in sketch_class(name).options]:
        options["promote_at"] = promote_at
    if name == "min_cut":
        options |= {"epsilon": 0.9, "rounds": 4}
    engine, rng = engine_of(name, 10**6, **options), np.random.default_rng(0)
    start, allowed, mentioned = engine.nbytes + 2048, 0, 0
    for count in (1, 1, 30, 300, 1000):  # every update brings two new vertices
        ids, mentioned = np.arange(mentioned, mentioned + 2 * count), mentioned + 2 * count
        allowed += count * engine.update_bytes
        engine.apply(Batch.of(ids[::2], ids[1::2], 1 + rng.random(count)), room=0)
        assert engine.nbytes - start <= allowed


@pytest.mark.parametrize(
    ("sketch", "options"),
    [
        ("connectivity", {"promote_at": 1}),
        ("connectivity", {}),
        ("edge_connectivity", {"k": 8, "promote_at": 1}),
        ("mst", {"promote_at": 1}),
        ("min_cut", {"epsilon": 0.9, "rounds": 4, "promote_at": 0}),
        ("connectivity_test", {"promote_at": 1}),
    ],
)
def test_rows_wait_for_room_and_the_answers_do_not(sketch, options):
    size = 120 if options else 600
    tight, exact = engine_of(sketch, size, **options), engine_of(sketch, size, promote_at=10**9)
    batch, room = Batch.of(*clique(size)), 50_000
    tight.apply(batch, room)
    exact.apply(batch)
    assert tight.nbytes <= 1.6 * exact.nbytes + room
    held_back = tight.status()["sketched_vertices"]
    assert held_back < size // 4
    query, field = {
        "connectivity": ("components", "edges"),
        "edge_connectivity": ("bridges", "edges"),
        "mst": ("mst", "weight"),
        "min_cut": ("min_cut", "value"),
        "connectivity_test": ("connectivity_test", "accept"),
    }[sketch]
    assert ask(tight, query)[field] == ask(exact, query)[field]
    tight.apply(batch.take(slice(1)), room=0)
    assert tight.status()["sketched_vertices"] == held_back
    tight.apply(batch.take(slice(1)))
    assert tight.status()["sketched_vertices"] > 0.9 * size


def test_rows_deepen_only_when_there_is_room():
    engine, (u, v) = engine_of("connectivity", promote_at=0), clique(1500)
    rows = engine._sketches["connectivity"]._store.rows
    levels = rows.levels
    engine.apply(Batch.of(u, v), room=0)
    assert rows.levels == levels
    engine.apply(Batch.of(u[:1], v[:1], delete=True))
    assert rows.levels > levels
    assert ask(engine, "components")["edges"] == len(u) - 1


def test_sketches_share_one_room():
    options = {"promote_at": 1}
    given = {"connectivity": options, "edge_connectivity": options, "mst": options}
    engine, (u, v) = Engine(Settings.parse({"sketches": given})), clique(100)
    engine.apply(Batch.of(u, v), room=20_000)
    assert 0 < sum(s.sketched_vertices for s in engine._sketches.values()) <= 20_000 // 2000
    assert ask(engine, "components") == components_of(truth(u, v, False))
