import json
import os
import pty
import subprocess
import sys

import pytest

from sketches.registry import all_sketches

PATH = "a b\nb c\nd e\n"
GRAPHS = (
    '{"u":1,"v":2,"graph":"x"}\n{"u":3,"v":4}\n{"u":5,"v":6,"graph":"default"}\n'
    '[{"u":7,"v":8},{"u":9,"v":10,"graph":"default"}]\n'
)


def python(code, *words, **options):
    command = [sys.executable, "-c", code, *map(str, words)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=300, **options)


def imported(*words, **options):
    code = (
        "import sys\nfrom processor.cli import main\n"
        "try: main()\nfinally: print(*{name.partition('.')[0] for name in sys.modules})"
    )
    *output, modules = python(code, *words, **options).stdout.splitlines()
    return output, set(modules.split())


def test_results_are_the_workers_messages_in_order(analyze, write):
    ran = analyze(write(PATH), ask=["connected u=a v=c", "cut_edge side=a,b", "status"])
    assert ran.messages[0] == {
        "id": "q1",
        "graph": "default",
        "command": "connected",
        "ok": True,
        "result": {"connected": True},
        "guarantee": {"kind": "exact"},
        "warnings": [],
        "as_of": {},
    }
    assert ran.results[1] == {"edge": ["b", "c"]} and ran.results[2]["updates"] == 3
    assert "space-separated edge list, no header, u = column 1" in ran.err and "3 rows" in ran.err


def test_ids_in_queries_stay_text(analyze, write):
    ask = ["connected 'u=Doe, J' v=[007]", """cut_edge 'side=["Doe, J"]'""", "cut_edge side=[7]"]
    ran = analyze(write('"Doe, J",[007]\n7,007\n'), ask=ask)
    assert ran.results == [{"connected": True}, {"edge": ["Doe, J", "[007]"]}, {"edge": [7, "007"]}]


def test_declared_vertices_exist_and_are_no_updates(analyze, write):
    ask = ["components", "status", "component v=4"]
    components, status, component = analyze(write("p edge 4 1\ne 1 2\n"), ask=ask).results
    assert (components["count"], status["updates"], component["members"]) == (3, 1, [4])


def test_distinct_spans_files_and_keeps_the_lightest(analyze, write):
    files = write("u,v,w\n1,2,5\n", "a"), write('{"u":"2","v":1,"w":3}\n{"u":1,"v":2,"w":4}', "b")
    ran = analyze(*files, "--distinct", "--sketch=certificate", ask=["mst", "status"])
    assert (ran.results[0]["weight"], ran.results[1]["edges"]) == (3, 1)


@pytest.mark.parametrize("distinct", [[], ["--distinct"]])
@pytest.mark.parametrize("graph, labels", [("x", [1, 3, 7]), ("default", [3, 5, 7, 9])])
def test_one_graph_of_several(analyze, write, graph, labels, distinct):
    ran = analyze(write(GRAPHS), "--graph", graph, *distinct, ask=["labels"])
    assert sorted({label for _, label in ran.results[0]["labels"]}) == labels
    assert ran.messages[0]["graph"] == graph and f"left out {5 - len(labels)} update" in ran.err


def test_several_graphs_are_never_merged(analyze, write):
    ran = analyze(write(GRAPHS))
    assert (ran.status, ran.out) == (1, "") and "--graph" in ran.err
    assert analyze(write(GRAPHS.splitlines()[0])).messages[0]["graph"] == "x"


def test_a_bad_row_stops_unless_it_may_be_skipped(analyze, write):
    path = write("1 2\n" * 3 + "oops\n" * 7 + "3 4\n" * 9)
    ran = analyze(path)
    assert (ran.status, ran.out) == (1, "") and f"{path}, line 4: the row has 1 column" in ran.err
    ran = analyze(path, "--skip-bad-rows")
    assert ran.results[0]["edges"] == 12
    assert "7 bad rows skipped" in ran.err and ran.err.count("skipped /") == 5


def test_refusals_are_reported(analyze, write):
    words = [write("u,v,op\na,b,insert\na,b,delete\n"), "--sketch=certificate"]
    ran = analyze(*words)
    assert ran.status == 1 and ran.messages[0]["warnings"] == ["deletes_refused"]
    assert "refused 1 update" in ran.err and "line 3" in ran.err
    assert analyze(*words, "--skip-bad-rows").status == 0
    ran = analyze(
        write("u,v,w\na,b,99\n"),
        "--sketch=mst_estimate:max_weight=2",
        "--vertices=2",
        ask=["status"],
    )
    assert ran.status == 1 and ran.messages[0]["warnings"] == ["updates_refused"]


def test_queries_choose_their_sketches(analyze, write):
    path = write("u,v,op\na,b,insert\nb,c,insert\nb,c,delete\n")
    bridges, components = analyze(path, ask=["bridges", "components"]).results
    assert [edge[:2] for edge in bridges["edges"]] == [["a", "b"]] and components["count"] == 2


@pytest.mark.parametrize(
    "query, flags, code",
    [
        ("componets", [], "unknown_command"),
        ("connected u=a", [], "bad_command"),
        ("status x=1", [], "bad_command"),
        ("drop", [], "bad_command"),
        ("mst", ["--sketch=connectivity"], "no_such_sketch"),
        ("mst_estimate", [], "no_such_sketch"),
    ],
)
def test_queries_are_checked_before_reading(analyze, write, query, flags, code):
    ran = analyze(write(PATH), *flags, ask=[query])
    assert (ran.status, ran.messages[0]["error"]["code"]) == (1, code) and "rows" not in ran.err


@pytest.mark.parametrize(
    "words, status",
    [
        (["--query=connected u"], 2),
        (["--query=connected u=a u=b"], 2),
        (["--query=connected 'u=a"], 2),
        (["--query="], 2),
        (["--query=cut_edge side=[a"], 2),
        (["--query=forest timeout=soon"], 2),
        (["--query=forest fresh=maybe"], 2),
        (["--sketch=mst", "--sketch=mst"], 2),
        (["--encoding=base64"], 2),
        (["--separator=ab"], 2),
        (["--op-words=a"], 2),
        (["--graph="], 2),
        (["--sketch=nothing"], 1),
        (["--sketch=connectivity:rounds=x"], 1),
        (["missing.txt"], 1),
        (["."], 1),
    ],
)
def test_mistakes_stop_before_reading(analyze, write, words, status):
    ran = analyze(write(PATH), *words)
    assert (ran.status, ran.out) == (status, "") and "3 rows" not in ran.err


def test_a_small_file_on_standard_input_imports_only_what_it_needs():
    output, modules = imported("analyze", "-", "--query", "components", "--json", input=PATH)
    assert json.loads(output[0])["result"]["count"] == 2
    assert not modules & {"pyarrow", "rich", "confluent_kafka", "faust"}


@pytest.mark.parametrize("command", ["analyze", "send", "query", "create", "sketches"])
def test_help_imports_nothing_heavy(command):
    output, modules = imported(command, "--help")
    assert output[0].startswith("usage") and not modules & {"numba", "scipy", "numpy", "pyarrow"}


def test_a_progress_bar_shows_on_a_terminal_only():
    code = (
        "from processor.cli import progress\nprogress._PATIENCE_SECONDS = 0\n"
        "with progress.progress('[bold]x', 100) as advance: advance(50)"
    )
    assert python(code, stderr=subprocess.PIPE).stderr == ""
    screen, terminal = pty.openpty()
    python(code, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    with open(screen, "rb", 0) as shown:
        drawn = shown.read(1 << 16)
    assert b"[bold]x" in drawn and b"50/100" in drawn


def test_the_reference_lists_every_declaration(cli):
    overview, markdown = cli("sketches").out, cli("sketches", "--markdown").out
    for name, sketch in all_sketches().items():
        details = cli("sketches", name).out
        assert f"{name}: " in overview and f"### `{name}`" in markdown
        for declared in (*sketch.options, *sketch.queries):
            assert f"{declared.name}: {declared.doc}" in details
            assert f"| `{declared.name}` |" in markdown
    assert cli("sketches", "nothing").status == 1
