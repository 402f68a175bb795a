"""Windows, removals and forgotten vertices, against networkx."""

import random
import time
from datetime import UTC, date, datetime, timedelta

import networkx as nx
import numpy as np
import pytest

from sketches import Graph, SketchError, lifetimes
from sketches.core import living_ids
from sketches.feed import Tracker
from sketches.resharding import reshard
from tests.support import timed
from tests.support.feed import Follower
from tests.support.graphs import components_of
from tests.support.sharded import Sharded

KINDS = {
    "window": ({"window": 12}, lambda rows: timed.windowed(rows, 12)),
    "window-forgets": (
        {"window": 12, "forget_isolated": True},
        lambda r: timed.windowed(r, 12, True),
    ),
    "set": ({"edges": "set"}, timed.as_a_set),
    "set-forgets": ({"edges": "set", "forget_isolated": True}, lambda r: timed.as_a_set(r, True)),
}


@pytest.fixture(autouse=True)
def sweep_often(monkeypatch):
    monkeypatch.setattr(living_ids, "_LEAST_SWEPT", 4)


def check(graph, truth):
    assert graph.query("components").result == components_of(truth)
    groups = set(map(frozenset, nx.connected_components(truth)))
    assert set(map(frozenset, graph.query("groups").result["groups"])) == groups
    assert {vertex for vertex, _ in graph.query("labels").result["labels"]} == set(truth)
    assert dict(graph.query("hubs", limit=999).result["rows"]) == dict(truth.degree)


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_every_state_and_every_step_of_the_feed(kind, shards, promote_at):
    (settings, truth_of), rows = KINDS[kind], timed.stream(3, 1500)
    graph = Sharded({"connectivity": {"promote_at": promote_at}}, shards, **settings)
    tracker, follower, sizes, at = Tracker(), Follower(), random.Random(1), 0
    while at < len(rows):
        stop = at + sizes.choice([1, 3, 10, 70])
        assert graph.update(**timed.columns(rows[at:stop])) == []
        at, truth = stop, truth_of(rows[:stop])
        if sizes.random() < 0.1:
            graph.reload([sizes.randrange(shards)])
        if sizes.random() < 0.7:
            check(graph, truth)
            engine = graph.engines[0]
            own = (engine.ids, engine.sketch("connectivity").keeper)
            if sizes.random() < 0.6:
                step = tracker.step(
                    *(own if shards == 1 else (graph.union.ids, graph.union.keeper))
                )
                follower.take(*((step.labels, step.events) if step else ({}, [])))
                follower.check(truth)
    assert graph.status("updates") == len(rows)


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("shuffled", [False, True])
def test_every_sketch_that_takes_deletes_sees_the_window(shards, shuffled, promote_at):
    options = {"promote_at": promote_at}
    names = ("connectivity", "edge_connectivity", "min_cut", "mst")
    graph, rows = (
        Sharded(dict.fromkeys(names, options), shards, window=40),
        timed.stream(5, 900, 12),
    )
    if shuffled:
        random.Random(2).shuffle(rows)
    for at in range(0, len(rows), 150):
        graph.update(**timed.columns(rows[at : at + 150]))
        check(graph, truth := timed.windowed(rows[: at + 150], 40))
        bridges = graph.query("bridges").result["edges"]
        assert {frozenset(edge[:2]) for edge in bridges} == set(map(frozenset, nx.bridges(truth)))
        assert graph.query("mst").result["weight"] == nx.minimum_spanning_tree(truth).size("weight")
        assert graph.query("min_cut").result["value"] == nx.edge_connectivity(nx.Graph(truth))
        assert graph.query("bipartite").result["holds"] == nx.is_bipartite(truth)


@pytest.mark.parametrize("kind", KINDS)
def test_it_can_be_divided_anew_half_way(kind):
    (settings, truth_of), rows = KINDS[kind], timed.stream(7, 600)
    if "window" in kind:
        random.Random(0).shuffle(rows)
    before, after = Sharded(None, 2, **settings), Sharded(None, 3, **settings)
    before.update(**timed.columns(rows[:400]))
    after.engines = reshard(before.engines, 3)
    check(after, truth_of(rows[:400]))
    after.update(**timed.columns(rows[400:]))
    check(after, truth_of(rows))


@pytest.mark.parametrize("shards", [1, 4])
def test_a_counted_graph_forgets_a_vertex_with_its_last_copy_of_an_edge(shards, promote_at):
    graph = Sharded({"connectivity": {"promote_at": promote_at}}, shards, forget_isolated=True)
    rng, truth = np.random.default_rng(0), nx.MultiGraph()
    for turn in range(80):
        added = [
            edge for edge in (rng.integers(8, size=(6, 2)) + turn).tolist() if len({*edge}) > 1
        ]
        truth.add_edges_from(added)
        gone = [edge for edge in truth.edges() if rng.random() < 0.4]
        truth.remove_edges_from(gone)
        truth.remove_nodes_from(list(nx.isolates(truth)))
        for edges, delete in ((gone, True), (added, False)):  # the deletes overtake their inserts
            graph.update(*np.array(edges, int).reshape(-1, 2).T, delete=delete)
        check(graph, truth)
    assert max(len(engine.ids) for engine in graph.engines) < 30


@pytest.mark.parametrize("settings", [{"window": 3}, {"forget_isolated": True}])
def test_memory_follows_the_live_graph(settings):
    graph, sizes = Graph(**settings), []
    for turn in range(40):
        ends = np.arange(5000 * turn, 5000 * turn + 5000)
        graph.insert(ends, ends + 1, t=turn)
        if "window" not in settings and turn > 2:
            graph.delete(ends - 15_000, ends - 14_999)
        sizes.append(graph.status()["state_bytes"])
    assert max(sizes[20:]) < 1.2 * max(sizes[:8])
    assert graph.query("components").result["sizes"] == {"15001": 1}


@pytest.mark.parametrize("most", [5000, 1 << 18])
def test_large_batches_expire_on_several_threads(most, monkeypatch):
    monkeypatch.setattr(lifetimes, "_EXPIRED_AT_ONCE", most)
    rng, graph, latest, at = np.random.default_rng(1), Graph(window=60_000), {}, 0
    for size in rng.integers(10_000, 50_000, 12).tolist():
        u, v = np.sort(rng.integers(900, size=(2, size)), axis=0)
        t, delete = at + rng.permutation(size), rng.random(size) < 0.2
        graph.update(u, v, delete=delete, t=t)
        at += size
        for when, *pair, gone in sorted(zip(*(c.tolist() for c in (t, u, v, delete)), strict=True)):
            latest[*pair] = -1e9 if gone else when
        truth = nx.Graph(p for p, when in latest.items() if when > at - 60_001 and p[0] != p[1])
        assert dict(graph.query("hubs", limit=900).result["rows"]) == dict(truth.degree)


def test_a_story_on_paper():
    graph = Graph(window="1m")
    assert graph.query("components").horizon is None
    graph.insert(["a", "b", "c"], ["b", "c", "d"], t=[100, 110, 120])
    graph.insert("a", "b", t=130)
    graph.insert("x", "y", t=170)
    answer = graph.query("groups")
    assert (answer.result["groups"], answer.horizon) == ([["a", "b"], ["c", "d"], ["x", "y"]], 110)
    graph.insert("b", "c", t=110)
    graph.delete("x", "y", t=170)
    graph.remove("a", t=130)
    assert graph.query("groups").result["groups"] == [["c", "d"], ["b"], ["x"], ["y"]]
    assert graph.query("connected", u="a", v="b").warnings == ["unknown_vertex"]
    assert (graph.status()["late"], graph.status()["edges"]) == (1, 1)
    graph.alter(add={"edge_connectivity": {}})
    assert [sorted(edge[:2]) for edge in graph.query("bridges").result["edges"]] == [["c", "d"]]


def test_the_wall_clock_empties_a_graph_that_hears_nothing():
    graph = Graph(window=0.05, clock="wall", feed=True)
    graph.insert("a", "b", t=time.time() + 0.9)
    assert graph.changes()[0].labels == {"a": 0, "b": 0}
    time.sleep(1)
    assert graph.changes()[0].labels == {"a": None, "b": None}


@pytest.mark.parametrize(
    "t",
    [
        *(86_400, 86_400.0, "86400", "1970-01-02", "1970-01-02t01:00:00+01:00"),
        *("1970-01-02 00:00:00 UTC", date(1970, 1, 2), datetime(1970, 1, 2, tzinfo=UTC)),
        *(np.datetime64("1970-01-02"), np.array(["1970-01-02"], "M8[ns]")),
    ],
    ids=str,
)
def test_spellings_of_a_time(t):
    graph = Graph(window=timedelta(hours=1))
    graph.insert(1, 2, t=t)
    assert graph.query("components").horizon == 82_800


@pytest.mark.parametrize(
    ("t", "words"),
    [
        (time.time() * 1000, "not milliseconds"),
        (time.time() + 86_400, "over 1,024 seconds in the future"),
        ("2024-01-01T00:00:00", "with a zone"),
        ("yesterday", "RFC 3339"),
        (float("nan"), "RFC 3339"),
    ],
    ids=lambda it: it if isinstance(it, str) else "number",
)
def test_one_wrong_time_changes_nothing(t, words):
    graph = Graph(window="1h")
    graph.insert(1, 2)
    with pytest.raises(SketchError, match=words):
        graph.insert(3, 4, t=t)
    assert graph.query("components").result["edges"] == 1
    Graph().insert(3, 4, t=t)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"window": "1y"}, "such as 90s"),
        ({"window": "1M"}, "such as 90s"),
        ({"window": 0}, "window of a graph"),
        ({"clock": "wall"}, "needs a window"),
        ({"window": 5, "sketches": {"certificate": {}}}, "inserts only"),
        (
            {"forget_isolated": True, "sketches": {"connectivity_test": {}}, "vertices": 9},
            "samples",
        ),
    ],
)
def test_settings_that_are_refused(settings, words):
    with pytest.raises(SketchError, match=words):
        Graph(**settings)


def test_other_graphs_refuse_a_removal_once():
    with pytest.raises(SketchError, match="is a set or has a window"):
        Graph().remove("a")
    graph = Sharded(None, 4)
    assert len(graph.update(["a"], ["a"], remove=True)) == graph.status("refused") == 1


@pytest.mark.parametrize(
    ("rows", "days", "figures"),
    [
        (20_000, 1, (382, 569, 14, 356)),
        (40_000, 7, (908, 2978, 12, 885)),
        (None, 7, (109, 87, 22, 44)),
        (None, 30, (296, 360, 19, 257)),
    ],
)
def test_the_windows_over_college_messages(data, rows, days, figures):
    u, v, t = np.loadtxt(data / "CollegeMsg.txt", int)[:rows].T
    graph = Graph(window=f"{days}d")
    graph.insert(u, v, t=t)
    found = graph.query("components").result
    assert tuple(found[name] for name in ("vertices", "edges", "count", "largest")) == figures
