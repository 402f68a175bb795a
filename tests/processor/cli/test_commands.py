import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from processor.cli import main
from tests.support.workers import EDGESKETCH, PATIENCE


@pytest.fixture
def run(served, capsys):
    def run(*words):
        return main([*words, *served.flags]), *capsys.readouterr()

    return run


@contextmanager
def watching(served, *words):
    command = [*EDGESKETCH, "watch", *words, "--interval", "0.05", *served.flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_status_graphs_and_drop(served, run):
    name = "red\x1b[31m"
    served.client.insert(range(1200), range(1, 1201), graph=name)
    served.client.flush()
    code, out, _ = run("status", "--graph", name)
    assert code == 0
    assert ["edges", "1200"] in [line.split() for line in out.splitlines()]
    assert json.loads(run("status", "--graph", name, "--json")[1])["result"]["updates"] == 1200
    table = run("graphs")[1]
    assert [r"red\x1b[31m", "connectivity", "1,200", "1,200"] in [
        line.split()[:4] for line in table.splitlines()
    ]
    assert "\x1b" not in out + table
    assert run("drop", name)[0] == 0
    listing = json.loads(run("graphs", "--json")[1])["result"]["graphs"]
    assert name not in [row["graph"] for row in listing]
    code, out, error = run("drop", "--graph", name)
    assert (code, out) == (1, "")
    assert "no_such_graph" in error


@pytest.mark.parametrize(
    "words", ["drop", "drop a --graph b", "status --timeout soon", "watch components query=forest"]
)
def test_bad_usage(words):
    with pytest.raises(SystemExit) as raised:
        main(words.split())
    assert raised.value.code == 2


def test_watch_follows_a_graph_from_before_it_exists_and_unwatches(served):
    with watching(served, "connected", "u=a", "v=b", "--graph", "later", "--json") as process:
        first = json.loads(process.stdout.readline())
        assert first["error"]["code"] == "no_such_graph"
        served.produce([{"graph": "later", "u": "a", "v": "b"}])
        assert any(json.loads(line).get("result") == {"connected": True} for line in process.stdout)
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 0
    assert served.ask("unwatch", watch=first["id"])["error"]["code"] == "no_such_watch"


def test_a_named_watch_stays(served):
    served.produce([{"graph": "kept", "u": "a", "v": "b"}])
    with watching(served, "components", "--graph", "kept", "--id", "mine") as process:
        assert process.stdout.readline().endswith(" components (graph kept)\n")
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 0
    assert served.result("unwatch", watch="mine") == {"watch": "mine"}


def test_a_refused_watch_fails(served):
    done = served.run("watch", "components", "--interval", "0")
    assert (done.returncode, done.stdout) == (1, "")
    assert "interval" in done.stderr


def test_the_commands_do_not_load_numba(served):
    script = (
        "import sys; from processor.cli import main\n"
        "for words in ('status', 'graphs', 'drop none', 'watch made_up'):\n"
        "    main([*words.split(), *sys.argv[1:]])\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, *served.flags]).returncode == 0
