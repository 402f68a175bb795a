"""The connectivity queries from the command line, and through a worker."""

import pytest

from tests.support.files import run_here


@pytest.fixture
def analyze(capsys, tmp_path):
    (tmp_path / "edges.txt").write_text("a b\nb c\nc d\nb d\n7 8\n")
    return lambda *words: run_here(capsys, "analyze", tmp_path / "edges.txt", *words)


def test_analyze_answers_each(analyze):
    asked = ("path u=a v=d", "lookup vertices=d,7,a", "groups max_size=2", "hubs limit=1")
    assert analyze("--json", *(f"--query={query}" for query in asked)).results == [
        {"path": ["a", "b", "d"], "shortest": True},
        {"rows": [["d", 0, 4], [7, 1, 2], ["a", 0, 4]]},
        {"count": 1, "groups": [[7, 8]]},
        {"rows": [["b", 3]]},
    ]


@pytest.mark.parametrize(
    ("query", "text", "csv"),
    [
        ("lookup vertices=7,x", "7 in 0  (size 2)", "vertex,component,size\n7,0,2\nx,,0\n"),
        ("hubs limit=2", "b  (degree 3)", "vertex,degree\nb,3\nc,2\n"),
        ("path u=a v=c", "a, b, c", "vertex\na\nb\nc\n"),
        ("component v=d limit=2", "a, b\n", "vertex\na\nb\n"),
    ],
)
def test_people_and_spreadsheets_can_read_them(analyze, query, text, csv):
    assert text in analyze("--query", query).out
    assert analyze("--query", query, "--csv").out == csv


def test_a_worker_answers_from_its_live_forest(running):
    graph = "live-forest"
    running.produce([[{"graph": graph, "u": at, "v": (at + 1) % 9} for at in range(9)]])
    assert len(running.result("path", graph, u=0, v=7)["path"]) in (3, 8)
    running.produce([{"graph": graph, "op": "delete", "u": at, "v": at + 1} for at in (3, 7)])
    assert running.result("path", graph, u=8, v=2)["path"] == [8, 0, 1, 2]
    assert running.result("lookup", graph, vertices=[4, 0])["rows"] == [[4, 0, 4], [0, 1, 5]]
    assert running.result("groups", graph, max_size=4)["groups"] == [[4, 5, 6, 7]]
    assert running.result("hubs", graph, limit=1)["rows"] == [[0, 2]]
    assert running.result("component", graph, v=7, limit=1) == {"size": 4, "members": [4]}
