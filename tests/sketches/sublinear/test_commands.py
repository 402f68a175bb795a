import json

import networkx as nx
import numpy as np
import pytest

from processor.cli import main
from processor.cli.generators import families, lower_bounds
from sketches.registry import SKETCHES, sketch_class
from tests.sketches.sublinear.graphs import multigraph
from tests.support.graphs import truth


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main([*map(str, words)]) == 0
        return capsys.readouterr()

    return run


def hard(name, holds, size=3, **options):
    build = getattr(lower_bounds, name)
    return build(np.random.default_rng(size), 40 * size, size, holds, **options)  # ten groups


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("holds", [True, False])
def test_the_hard_instances_are_what_the_theorems_need(holds, size):
    broken = 0 if holds else 10
    graph = hard("connectivity", holds, size)
    assert nx.number_connected_components(multigraph(graph)) - 1 == broken == graph.changes
    graph = hard("cycle_free", holds, size)
    count = nx.number_connected_components(multigraph(graph))
    assert len(graph.u) - graph.vertices + count == broken == graph.changes
    graph = hard("mst", holds, size, max_weight=5)
    weight = nx.minimum_spanning_tree(multigraph(graph)).size("weight")
    assert weight == graph.vertices - 1 + 4 * broken == graph.answers()["mst_weight"]
    graph = hard("bipartite", holds, size)
    simple = nx.Graph(multigraph(graph))
    assert nx.is_planar(simple) and nx.is_bipartite(simple) == holds
    assert holds or [len(c) for c in nx.cycle_basis(simple)] == [2 * size + 1] * graph.changes


def test_a_stream_never_deletes_what_is_absent_and_ends_in_its_graph():
    rng = np.random.default_rng(0)
    graph = families.weighted(rng, families.random(rng, 60, 1), 9)
    stream, counts = graph.stream(rng, 3), {}
    for u, v, w, delete in zip(*stream, strict=True):
        key = (min(u, v), max(u, v), w)
        counts[key] = counts.get(key, 0) + (-1 if delete else 1)
        assert counts[key] >= 0
    assert stream.delete.sum() == 90
    left = truth(stream.u, stream.v, stream.delete)
    assert nx.to_dict_of_lists(left).keys() == set(range(60))
    assert sorted(map(sorted, left.edges())) == sorted(map(sorted, multigraph(graph).edges()))


@pytest.mark.parametrize(
    ("words", "suffix"),
    [
        ("random --degree 2 --max-weight 3", "csv"),
        ("random --degree 0", "jsonl"),
        ("tree --churn 0", "txt"),
        ("cliques --size 7", "jsonl"),
        ("grid", "csv"),
        ("grid --instance no", "jsonl"),
        ("hard-mst --instance no --max-weight 3", "jsonl"),
        ("hard-connectivity --instance no", "csv"),
        ("hard-cycle-free --instance no --size 1", "jsonl"),
        ("hard-bipartite", "jsonl"),
    ],
)
def test_analyze_finds_the_stated_answers(run, tmp_path, words, suffix):
    path = tmp_path / f"stream.{suffix}"
    known = json.loads(run("generate", *words.split(), "--vertices", 300, "-o", path, "--json").out)
    sketches = ["--sketch=connectivity", "--sketch=mst_estimate:max_weight=3"]
    queries = [f"--query={q}" for q in ("components", "cycle_free", "bipartite", "mst_estimate")]
    found = run("analyze", path, "--json", "--vertices", known["vertices"], *sketches, *queries)
    count, forest, bipartite, tree = (json.loads(line)["result"] for line in found.out.splitlines())
    assert (count["count"], count["edges"]) == (known["components"], known["edges"])
    assert (forest["holds"], bipartite["holds"]) == (known["cycle_free"], known["bipartite"])
    assert tree["estimate"] == known.get("mst_weight", known["vertices"] - known["components"])


def test_a_seed_repeats_its_stream_and_the_answers_stay_out_of_it(run):
    first, again, other = (run("generate", "tree", "--seed", seed) for seed in (1, 1, 2))
    assert first == again != other and "components  1" in first.err
    updates = list(map(json.loads, first.out.splitlines()))
    assert len(updates) == 1999 and {update["op"] for update in updates} == {"insert", "delete"}


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("generate tree --size 3", "takes no --size"),
        ("generate random --degree nan", "--degree must"),
        ("generate random --churn inf", "limit"),
        ("generate random --vertices 1e12", "limit"),
        ("generate cliques --size 0", "--size must"),
        ("generate hard-mst --size 300", "at least 1,200"),
        ("generate tree --max-weight 0", "--max-weight"),
        ("plan --vertices 10 --edges 46", "cannot have"),
        ("plan --vertices 1.5 --edges 0", "whole number"),
        ("plan --vertices nan --edges 0", "whole number"),
    ],
)
def test_bad_usage_is_named(capsys, words, reason):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
    assert reason in capsys.readouterr().err


@pytest.mark.parametrize("name", SKETCHES)
@pytest.mark.parametrize(("vertices", "edges"), [("1e7", "3e7"), ("5", "4"), ("1e9", "1e13")])
def test_every_sketch_can_be_planned(run, name, vertices, edges):
    needed = ",".join(f"{o.name}=2" for o in sketch_class(name).options if o.required)
    words = ("plan", "--sketch", f"{name}:{needed}", "--vertices", vertices, "--edges", edges)
    [row] = json.loads(run(*words, "--json").out)["sketches"]
    assert row["bytes"] > 0 and row["exact_bytes"] > 0
    assert (row["rate"] is not None) == sketch_class(name).sampled
    assert name in run(*words).out


@pytest.mark.parametrize(("vertices", "saves"), [("1e3", False), ("1e5", False), ("1e9", True)])
def test_plan_says_when_sampling_saves_nothing(run, vertices, saves):
    sketch = "--sketch=component_estimate:epsilon=0.15"
    text = run("plan", sketch, "--vertices", vertices, "--edges", vertices).out
    assert ("sampling saves nothing" not in text) == saves


def test_plan_foresees_what_a_budget_comes_to(run, tmp_path):
    path, sketch = tmp_path / "tree.csv", "--sketch=component_estimate:memory=200000"
    run("generate", "tree", "--vertices", 50_000, "--churn", 0, "-o", path)
    planned = run("plan", sketch, "--vertices", 50_000, "--edges", 49_999, "--json").out
    found = run(
        "analyze", path, sketch, "--vertices", 50_000, "--query=component_estimate", "--json"
    )
    assert json.loads(planned)["sketches"][0]["rate"] == json.loads(found.out)["result"]["rate"]
