"""``analyze`` on timed files: windows, ``recent``, removals and ``--every``."""

import csv
import io
import json
import random

import networkx as nx
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.support import timed
from tests.support.graphs import components_of

ROWS = timed.stream(11, 400)


@pytest.fixture
def file(tmp_path):
    def write(text, name="edges.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def as_csv(rows):
    cells = ((op, u, "" if op == "remove" else v, t, w) for op, u, v, t, w in rows)
    return "op,u,v,t,w\n" + "".join(",".join(map(str, row)) + "\n" for row in cells)


@pytest.mark.parametrize(("days", "figures"), [(7, (109, 87, 22, 44)), (30, (296, 360, 19, 257))])
def test_college_messages(analyze, data, days, figures):
    ran = analyze(data / "CollegeMsg.txt", "--t", 3, "--window", f"{days}d")
    (found,), (message,) = ran.results, ran.messages
    assert tuple(found[name] for name in ("vertices", "edges", "count", "largest")) == figures
    since = f"components since={message['horizon'] + 0.5}"
    recent = analyze(data / "CollegeMsg.txt", "--t", 3, ask=[since]).results[-1]
    assert recent | {"edges": figures[1]} == found


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_every_step_of_a_shuffled_file(analyze, file, kind):
    rows = random.Random(1).sample(ROWS, len(ROWS))
    lines = "\n".join(map(json.dumps, timed.messages(rows, "default")))
    given = [file(as_csv(rows)), "--t", "t"] if kind == "csv" else [file(lines, "edges.jsonl")]
    ran = analyze(*given, "--window", 12, "--every", 10, ask=("components", "mst"))
    assert sorted({message["time"] for message in ran.messages}) == list(range(1000, 1110, 10))
    for message in ran.messages:
        now = timed.Timed("delete", "nobody", "else", message["time"])
        truth = timed.windowed([now, *(row for row in rows if row.t <= now.t)], 12)
        assert message["horizon"] == now.t - 12
        if message["command"] == "mst":
            assert message["result"]["weight"] == nx.minimum_spanning_tree(truth).size("weight")
        else:
            assert message["result"] == components_of(truth)


def test_a_table_with_plots_and_csv(cli, file):
    path = file("a,b,when\nx,y,2021-03-01\ny,z,2021-03-02\np,q,2021-03-04\n")
    flags = (
        "analyze",
        path,
        "--u",
        "a",
        "--v",
        "b",
        "--t",
        "when",
        "--window",
        "2d",
        "--every",
        "1d",
    )
    rows = list(csv.DictReader(io.StringIO(cli(*flags, "--csv").out)))
    assert [(row["time"][:10], row["edges"]) for row in rows] == [
        (f"2021-03-0{day}", str(edges)) for day, edges in enumerate([1, 2, 1, 1], 1)
    ]
    assert "▁█▁▁  1 to 2" in cli(*flags).out


@pytest.mark.parametrize("repeats", [1, 30_000])
@pytest.mark.parametrize(
    ("cell", "flags"),
    [
        ("1614600000", ""),
        ("1614600000000", "--t-unit ms"),
        ("1614600000000000000", "--t-unit ns"),
        ("2021-03-01T12:00:00Z", ""),
        ("2021-03-01 13:00:00+01:00", ""),
        ("2021-03-01 12:00:00", "--zone UTC"),
        ("2021-03-01 13:00:00", "--zone +01:00"),
    ],
)
def test_spellings(analyze, file, cell, flags, repeats):
    path = file("u,v,t\n" + f"1,2,{cell}\n" * repeats)
    ran = analyze(path, "--t", "t", "--window", 100, *flags.split())
    assert ran.messages[0]["horizon"] == 1614600000 - 100


def test_parquet_timestamps(analyze, tmp_path):
    at = pa.array([1614600000_000], pa.timestamp("ms", "UTC"))
    parquet.write_table(pa.table({"u": [1], "v": [2], "at": at}), tmp_path / "a.parquet")
    ran = analyze(tmp_path / "a.parquet", "--t", "at", "--window", 100)
    assert ran.messages[0]["horizon"] == 1614600000 - 100


@pytest.mark.parametrize(
    ("cell", "flags", "advice"),
    [
        ("1614600000000", "--t t --window 1", "--t-unit"),
        ("2021-03-01 12:00:00", "--t t --window 1", "--zone"),
        ("01/03/2021", "--t t --window 1", "year first"),
        ("20210301", "--t t --window 1", "--t-unit s"),
        ("44256", "--t t --window 1", "spreadsheet"),
        ("44256.5", "--t t --window 1", "--t-unit s"),
        ("", "--t t --window 1", "t is empty"),
        ("5", "--window 1", "--t"),
        ("5", "--every 1", "--t"),
        ("5", "--t t --every soon", "such as 90s"),
        ("5", "--t t --zone Atlantis", "no time zone"),
        ("5", "--t t --distinct", "drops the times"),
        ("5\n1,2,1614600000", "--t t --every 1", "limit is 100,000"),
    ],
)
def test_questions(analyze, file, cell, flags, advice):
    ran = analyze(file(f"u,v,t\n1,2,{cell}\n"), *flags.split())
    assert ran.status
    assert advice in ran.err.splitlines()[-1]


def test_remove_ends_a_vertex_only_where_the_row_has_no_v(analyze, file):
    path = file("op,u,v\nadd,a,b\nadd,b,c\nadd,c,d\nremove,c,d\nremove,b,\n")
    ran = analyze(path, "--edges", "set", ask=["groups"])
    assert ran.results[-1]["groups"] == [["a"], ["c"], ["d"]]
    assert "rows that remove a vertex: 1" in ran.err
    assert "is a set or has a window" in analyze(path).err


@pytest.mark.parametrize("flags", [["--window", "1d"], ["--sketch", "recent"]])
def test_plan_is_near_the_truth(cli, analyze, file, flags):
    rng = random.Random(0)
    path = file("".join(f"{rng.randrange(9000)} {rng.randrange(9000)} 5\n" for _ in range(50_000)))
    held = analyze(path, "--t", 3, *flags, ask=["status"]).results[-1]["state_bytes"]
    ran = cli("plan", "--vertices", 9000, "--edges", 50_000, "--json", *flags)
    assert 0.75 < json.loads(ran.out)["bytes"] / held < 1.33
