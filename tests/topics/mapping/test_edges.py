"""The same records give the same graph from every kind of file and from a topic.

The truth is a plain reading of the rules, one record at a time.
"""

import csv
import io
import json
import random
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.decoded import rows_of
from topics.bindings.binding import Binding
from topics.bindings.decoder import BoundDecoder
from topics.mapping.edges import map_records
from topics.mapping.spec import Field, Mapping, parse_where
from topics.mapping.values import Values

IDS = ["1", "2", "007", "é", "x y", "NA", "", None]
ENDS = {"u": "a", "v": "b"}
CASES = {
    "prefixes": ENDS | {"u_prefix": "p:", "v_prefix": "é:", "w": "cost"},
    "spaces": ENDS | {"u_space": "left", "v_space": "right", "u_prefix": "p/"},
    "ids": {"ids": ("a", "b", "c"), "op": "what"},
    "where": ENDS | {"where": ("cost>=2.5 and left!=crm", "live==true"), "op": "what"},
    "numbers": {"u": "n", "v": "right"},
    "list": {"u": "a", "v": "many", "w": "cost"},
    "path": {"u": "deep.id", "v": "many[0]", "where": ("many[0]!=null",)},
}


def records(seed):
    rng = random.Random(seed)
    return [
        {name: rng.choice(IDS) for name in "abc"}
        | {"left": rng.choice(["crm", "shop"]), "right": rng.randrange(3), "n": rng.randrange(9)}
        | {"cost": rng.choice([1.0, 2.5, 10.0]), "live": rng.random() < 0.7}
        | {"what": rng.choice(["insert", "insert", "delete"])}
        | {"many": rng.choices(IDS, k=rng.randrange(4)), "deep": {"id": rng.choice(IDS)}}
        for _ in range(120)
    ]


def expected(rows, name):
    case, found = CASES[name], []
    for row in rows:
        row = row | {"deep.id": row["deep"]["id"], "many[0]": [*row["many"], None][0]}
        if name == "where" and not (row["cost"] >= 2.5 and row["left"] != "crm" and row["live"]):
            continue
        if name == "path" and row["many[0]"] in ("NA", "", None):
            continue

        def named(field, lead, row=row):
            cells = row[field] if isinstance(row[field], list) else [row[field]]
            return [f"{lead}{cell}" for cell in cells if cell not in ("NA", "", None)]

        if "ids" in case:
            ids = [vertex for field in case["ids"] for vertex in named(field, f"{field}:")]
            first, rest = ids[:1], ids[1:]
        else:
            spaces = {e: f"{row[case[e + '_space']]}:" for e in "uv" if e + "_space" in case}
            leads = {end: case.get(end + "_prefix", "") + spaces.get(end, "") for end in "uv"}
            first, rest = (named(case[end], leads[end]) for end in "uv")
        sign = -1 if "op" in case and row["what"] == "delete" else 1
        pairs = [(u, v) for u in first for v in rest]
        pairs = pairs or [(alone, alone) for alone in first + rest if sign > 0]
        found += [(*pair, sign, row["cost"] if "w" in case else 1.0) for pair in pairs]
    return found


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    for row in rows:
        writer.writerow(row | {name: json.dumps(row[name]) for name in ("many", "deep")})
    return text.getvalue()


def as_parquet(rows):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_pylist(rows), sink)
    return sink.getvalue().to_pybytes()


WRITERS = {
    "csv": as_csv,
    "jsonl": lambda rows: "\n".join(map(json.dumps, rows)),
    "json": lambda rows: json.dumps(rows, indent=1),
    "parquet": as_parquet,
}


@pytest.mark.parametrize("name", CASES)
def test_files(read, name):
    rows = records(name)
    for kind, writer in WRITERS.items():
        if (kind, name) != ("csv", "list"):  # a cell of CSV is one id, whatever it looks like
            found = read(writer(rows), null=("NA",), **{"op": "none"} | CASES[name])
            assert found.rows == expected(rows, name), kind


@pytest.mark.parametrize("name", CASES)
def test_topics(name):
    rows = records(name)
    table = {key: list(v) if isinstance(v, tuple) else v for key, v in CASES[name].items()}
    decoder = BoundDecoder([Binding.parse({"topic": "t", "null": "NA"} | table)])
    decoded = decoder.decode([json.dumps(row).encode() for row in rows])
    assert (rows_of(decoded.updates), decoded.refused) == (expected(rows, name), [])
    assert len(Counter(expected(rows, name))) > 5


@pytest.mark.parametrize(
    "test, kept, skipped, refused",
    [
        ("x>=0.9", [0.9, "0.95", 1], [0.1, "-1", None, ""], ["high", True, [1]]),
        ("x==7", [7, 7.0, "7", "7.0"], [8, "seven", None], []),
        ("x!=7", [8, "seven", None], [7, "7"], []),
        ("x=='7'", [7, "7"], ["7.0", "07"], []),
        ("x==007", ["007"], [7], []),
        (f"x=={2**60 + 1}", [2**60 + 1, str(2**60 + 1)], [2**60], []),
        ("x == false", [False, "FALSE", "f", 0], [True, "1", None], ["maybe"]),
        ("x==null", [None, ""], [0, "a", False], []),
        ("x<2024-02-01", ["2024-01-31T23:59"], ["2024-02-01", None], [2.5]),
        ('x=="a and b>c"', ["a and b>c"], ["a"], []),
        ("x=New York", ["New York"], ["New"], []),
        ("x>1 && x<3", [2], [1, 3], []),
        ("x>1 AND x==2", [2], ["unknown"], []),
    ],
)
def test_comparisons(test, kept, skipped, refused):
    u, x = Field(("u",), "u"), Field(("x",), "x")
    where = tuple(each._replace(field=x) for each in parse_where(test))
    cells = [*kept, *skipped, *refused]
    mapped = map_records(Mapping(u, where=where), {u: Values([1] * len(cells)), x: Values(cells)})
    assert mapped.records.tolist() == list(range(len(kept)))
    assert sorted(mapped.failed) == list(range(len(kept) + len(skipped), len(cells)))


def test_a_record_with_a_fault_gives_none_of_its_edges():
    decoder = BoundDecoder([Binding("t", u="a", v="b", v_space="s")])
    rows = [([2, 3], "k"), ([2, {}], "k"), ([2], None), ([2], "s" * 201), ([], None)]
    rows.append(([2] * 41, "s" * 41))
    decoded = decoder.decode([json.dumps({"a": 1, "b": b, "s": s}).encode() for b, s in rows])
    assert [row[:2] for row in rows_of(decoded.updates)] == [("1", "k:2"), ("1", "k:3"), ("1", "1")]
    assert [each.message for each in decoded.refused] == [1, 2, 3, 5]
