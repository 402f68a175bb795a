import csv
import io
from argparse import Namespace

import pytest

from processor.cli.output import show
from tests.support.files import Ran
from topics.messages import Command, failure, success

HOSTILE = "a\x1b[2J\n\u202eb"


@pytest.fixture
def shown(capsys):
    def shown(command, result, guarantee=None, warnings=(), **flags):
        guarantee = guarantee or {"kind": "exact"}
        message = success(Command("q", "g", command), result, guarantee, warnings, {})
        return Ran(show(message, Namespace(**flags)), *capsys.readouterr())

    return shown


def test_text(shown):
    result = {"weight": 0.1 + 0.2, "holds": False, "edges": [["a", 7, 2.0], ["Doe, J", "b", 1.5]]}
    guarantee = {"kind": "approximate", "low": 1, "high": 2.5, "confidence": 0.95}
    assert shown("mst", result | {"notes": ["Mind."]}, guarantee, ["new_code"]).out == (
        "mst (graph g)\n"
        "  weight  0.3\n"
        "  holds   no\n"
        "  edges   a – 7  (2)\n"
        '          "Doe, J" – b  (1.5)\n'
        "  note: Mind.\n"
        "  approximate: the truth lies between 1 and 2.5, with 95% confidence\n"
        "  warning: new code (new_code)\n"
    )


@pytest.mark.parametrize(
    "result",
    [
        {"members": list(range(1000))},
        {"edges": [[n, n] for n in range(1000)]},
        {"groups": [list(range(1000))]},
        {"sizes": {str(n): 1 for n in range(1000)}},
        {"witness": {"component": list(range(1000))}},
    ],
)
def test_long_lists_are_cut_with_a_hint(shown, result):
    out = shown("any", result).out
    assert "980 more (--json gives all)" in out and len(out) < 1000
    assert shown("any", result, json=True).results == [result]


def test_control_characters_never_reach_the_terminal(shown, capsys):
    result = {HOSTILE: {HOSTILE: [[HOSTILE]]}, "edge": [HOSTILE, 1], "notes": [HOSTILE]}
    text = shown(HOSTILE, result, {"kind": HOSTILE, HOSTILE: HOSTILE}, [HOSTILE]).out
    assert len(text.splitlines()) == 6
    text += shown("any", result, json=True).out
    assert show(failure(Command("q", "g", HOSTILE), "code", HOSTILE), Namespace()) == 1
    out, err = capsys.readouterr()
    assert out == "" and (text + err).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    "command, result, table",
    [
        ("forest", {"edges": [[1, "a,b"]]}, 'u,v\n1,"a,b"\n'),
        ("forest", {"edges": []}, "u,v\n"),
        ("mst", {"weight": -2.5, "edges": [[-1, 2, -2.5]]}, "u,v,weight\n-1,2,-2.5\n"),
        ("edge_connectivity", {"side": [1], "cut": [[1, 2, 3]]}, "u,v,count\n1,2,3\n"),
        ("min_cut", {"side": [1], "cut": None}, "vertex\n1\n"),
        ("cut_edge", {"edge": None}, "u,v\n"),
        ("sample_edge", {"edge": ["#a", 2]}, 'u,v\n"#a",2\n'),
        ("labels", {"count": 1, "labels": [[1, 1], [2, 1]]}, "vertex,label\n1,1\n2,1\n"),
        ("edge_components", {"groups": [[5, 6], [7]]}, "vertex,group\n5,1\n6,1\n7,2\n"),
        ("component", {"size": 1, "members": ["x;=1"]}, 'vertex\n"x;=1"\n'),
        ("articulation_points", {"vertices": [4]}, "vertex\n4\n"),
    ],
)
def test_csv(shown, command, result, table):
    assert shown(command, result, csv=True) == (0, table, "")


def test_csv_cells_are_never_formulas(shown):
    ids = ["=1+1", "+1", "-x", "@a", "\t=1", "\r=1", " =1", "'=1"]
    ran = shown("component", {"members": ids}, warnings=["unmatched_deletes"], csv=True)
    assert list(csv.reader(io.StringIO(ran.out, newline="")))[1:] == [["'" + i] for i in ids]
    assert "unmatched_deletes" in ran.err


def test_a_result_with_no_list_is_no_table(shown):
    ran = shown("components", {"count": 1, "edges": 3, "vertices": 4}, csv=True)
    assert (ran.status, ran.out) == (1, "") and "--csv" in ran.err
