"""``create``, ``send`` and ``query`` against a worker on a real broker."""

import subprocess
import sys

import pytest

from tests.support.workers import EDGESKETCH, PATIENCE, until


@pytest.fixture
def remote(cli, running, prefix):
    """Runs a command on a graph of this test's own."""

    def remote(command, *words):
        graph = [prefix] if command == "create" else ["--graph", prefix]
        patience = [f"timeout={PATIENCE}"] * (command == "query")
        return cli(command, *words, *patience, *graph, *running.flags)

    return remote


@pytest.mark.parametrize(
    "name, flags",
    [
        ("netscience.mtx", []),
        ("routes.dat", ["--u=3", "--v=5", "--distinct"]),
        ("haggle-one-cambridge-city-complete.tsv", ["--u=3", "--v=4", "--op=5"]),
    ],
)
def test_a_worker_answers_as_analyze_does(remote, analyze, data, name, flags):
    assert remote("send", data / name, *flags).status == 0
    asked = [remote("query", query, "--json").results[0] for query in ("components", "labels")]
    assert asked == analyze(data / name, *flags, ask=["components", "labels"]).results


def test_exactly_the_rows_before_a_bad_one_go_out(remote, write):
    first = write("a b\n" * 7, "first")
    second = write("1000 2000\n" * 150_000 + "oops\n" + "3 4\n" * 5, "second")
    ran = remote("send", first, second, first)
    assert (ran.status, ran.out) == (1, "")
    assert f"{second}, line 150001" in ran.err and "sent 150,007 updates" in ran.err
    assert remote("query", "status", "--json").results[0]["updates"] == 150_007

    (report,) = remote("send", second, "--skip-bad-rows", "--json").results
    assert (report["updates"], report["skipped_rows"]) == (150_005, 1)
    for flags in (["--distinct", second], ["missing.txt"]):
        assert remote("send", first, *flags).status == 1
    assert remote("query", "status", "--json").results[0]["updates"] == 300_012


def test_a_line_that_names_its_graph_goes_there(remote, running, prefix, write):
    path = write(f'{{"u":1,"v":2}}\n{{"u":3,"v":4,"graph":"{prefix}-b"}}\n{{"u":5,"v":6}}\n')
    assert remote("send", path, "--json").results[0]["graphs"] == {prefix: 2, f"{prefix}-b": 1}
    assert running.result("forest", f"{prefix}-b")["edges"] == [[3, 4]]


def test_lines_from_a_pipe_go_out_while_it_is_open(running, prefix):
    command = [*EDGESKETCH, "send", "-", "--graph", prefix, *running.flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as sending:
        sending.stdin.write(b'{"u": "a", "v": "b"}\n{"u": "b", "v"')
        until(lambda: running.ask("status", prefix).get("result", {}).get("updates"))
        sending.stdin.write(b': "c"}\n')
    assert sending.returncode == 0
    assert running.result("connected", prefix, u="a", v="c")["connected"]


def test_create_then_ask(remote, write):
    settings = ["--sketch=certificate:k=2", "--sketch=connectivity:seed=7", "--vertices=5"]
    assert "inserts only" in remote("create", *settings).out
    assert remote("create", *settings, "--json").results[0]["settings"]["vertices"] == 5
    other = remote("create", *settings[:2], "--vertices=6")
    assert other.status == 1 and "vertices is 5, not 6" in other.err
    assert "sent 2 updates" in remote("send", write("a b\nb 007\n")).out
    assert "connected  yes" in remote("query", "connected", "u=a", "v=007").out
    assert remote("query", "cut_edge", "side=a,b", "fresh=false", "--csv").out == "u,v\nb,007\n"
    assert (
        remote("query", "mst_estimate", "--json").messages[0]["error"]["code"] == "no_such_sketch"
    )


def test_edges_as_a_set(remote, write):
    assert remote("create", "--edges=set").status == 0
    remote("send", write("u,v,op\n1,2,insert\n2,1,insert\n1,2,delete\n"))
    assert remote("query", "components", "--json").results[0]["edges"] == 0


def test_clients_do_not_import_numba(running, prefix):
    code = (
        "import sys\nfrom processor.cli import main\ngraph, *flags = sys.argv[1:]\n"
        "for words in ['create'], ['send', '-', '--graph'], ['query', 'status', '--graph']:\n"
        "    assert main([*words, graph, *flags]) == 0\n"
        "assert not {'numba', 'scipy', 'faust'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, prefix, *running.flags]
    subprocess.run(command, input=b"1 2\n", check=True, timeout=PATIENCE)
