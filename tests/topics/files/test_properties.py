"""Seeded files from independent writers must come back as written; damaged ones must not crash."""

import csv
import gzip
import io
import json
import random
import struct
import tracemalloc
from contextlib import closing

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse

from tests.support.decoded import mutated, rows_of
from tests.support.files import read_file
from topics.errors import TopicsError
from topics.files import distinct, fast, graphzeppelin, parquet, reader, table
from topics.files.cells import Dialect
from topics.files.options import ReadOptions
from topics.files.pieces import Account
from topics.files.source import Source
from topics.mapping.numbers import DecimalMark
from topics.updates import Names, Updates

AWKWARD = ["007", "7", "-7", "1e3", "NAN", "null", "a b", "b#1", "é", "日本", 'q"q', "a,b", "a;b|c"]
OPS = {1: "insert", -1: "delete"}


def random_rows(rng, ids=None, count=40):
    ids = ids or rng.choice(
        [AWKWARD, [str(rng.randrange(10 ** rng.randint(1, 19))) for _ in "ab" * 9]]
    )
    return [
        (*rng.choices(ids, k=2), rng.choice([1, -1]), rng.choice([2.0, -0.25, rng.random() * 1e9]))
        for _ in range(rng.randint(1, count))
    ]


def as_csv(rng, rows):
    names = rng.sample(["source", "target", "op", "weight", "note"], 5)
    out, separator = io.StringIO(), rng.choice(",;\t|")
    writer = csv.DictWriter(
        out,
        names,
        delimiter=separator,
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    writer.writeheader()
    notes, mark = rng.choice([["x"], ["", "x, y", "two\nlines"]]), rng.choice(".,")
    for u, v, sign, w in rows:
        weight = repr(w).replace(".", mark)
        row = {"source": u, "target": v, "op": OPS[sign], "weight": weight}
        writer.writerow(row | {"note": rng.choice(notes)})
        out.write(rng.choice([""] * 9 + ["\n", "# aside\n", separator * 4 + "\n"]))
    return out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), "e.csv"


def as_json_lines(rng, rows):
    updates = [{"u": u, "v": v, "op": OPS[sign], "w": w} for u, v, sign, w in rows]
    lines = []
    while updates:
        size = rng.choice([0, 0, 3])
        lines.append(json.dumps(updates[:size] or updates[0], ensure_ascii=rng.random() < 0.5))
        updates = updates[size or 1 :]
    return rng.choice(["\n", "\r\n", "\n\n"]).join(lines).encode(), "e"


def as_parquet(rng, rows):
    u, v, signs, w = zip(*rows, strict=True)
    columns = {"w": w, "dst": v, "src": u, "op": [OPS[sign] for sign in signs]}
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink, row_group_size=rng.randint(5, 50))
    return sink.getvalue().to_pybytes(), "e"


def as_graphzeppelin(rng, rows):
    records = (struct.pack("<BII", sign < 0, int(u), int(v)) for u, v, sign, _ in rows)
    return struct.pack("<IQ", 30, len(rows)) + b"".join(records), "e"


def as_matrix(rng, graph):
    out, matrix = io.BytesIO(), nx.to_scipy_sparse_array(graph, format="coo")
    scipy.io.mmwrite(out, matrix, symmetry="symmetric")
    return out.getvalue(), "g"


def as_dimacs(rng, graph):
    arcs = [f"a {u} {v} {w}\n" for u, v, w in graph.edges(data="weight")]
    return f"c x\np sp {len(graph)} {len(arcs)}\n{''.join(arcs)}".encode(), "g"


def as_metis(rng, graph):
    lines = (" ".join(f"{v} {edge['weight']}" for v, edge in graph[u].items()) for u in graph)
    return "\n".join([f"{len(graph)} {graph.size()} 1", *lines]).encode(), "g.graph"


def as_konect(rng, graph):
    rows = (f"{u}\t{v}  {w} \n" for u, v, w in graph.edges(data="weight"))
    return ("% sym posweighted\n" + "".join(rows)).encode(), "g"


def random_graph(rng):
    plain = nx.gnm_random_graph(rng.randint(2, 30), rng.randint(1, 40), rng.randrange(999))
    graph = nx.convert_node_labels_to_integers(plain, 1)
    nx.set_edge_attributes(graph, {edge: rng.randint(1, 999) for edge in graph.edges}, "weight")
    return graph


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(graphzeppelin, "BATCH", 7)
    monkeypatch.setattr(parquet, "BATCH", 7)


@pytest.mark.parametrize("writer", [as_csv, as_json_lines, as_parquet])
def test_updates_come_back_as_written(read, writer):
    rng = random.Random(1)
    for _ in range(40):
        rows = random_rows(rng)
        content, name = writer(rng, rows)
        assert read(rng.choice([bytes, gzip.compress])(content), name).rows == rows


def test_graphzeppelin_streams_come_back_as_written(write):
    rng, ids = random.Random(2), list(map(str, range(30)))
    for _ in range(40):
        rows = [(*row[:3], 1.0) for row in random_rows(rng, ids, 100)]
        found = read_file(write(*as_graphzeppelin(rng, rows)))
        assert found.items == [(number, *row) for number, row in enumerate(rows, 1)]
        assert found.mentions == [i for i in ids if all(i not in row[:2] for row in rows)]


@pytest.mark.parametrize("writer", [as_matrix, as_dimacs, as_metis, as_konect])
def test_graphs_come_back_as_written(read, writer):
    rng = random.Random(3)
    for _ in range(25):
        graph = random_graph(rng)
        found = read(*writer(rng, graph))
        edges = [(*sorted([int(u), int(v)]), w) for u, v, _, w in found.rows]
        assert sorted(edges) == sorted(graph.edges(data="weight"))
        if writer is not as_konect:
            assert list(map(int, found.mentions)) == list(nx.isolates(graph))


def outcome(path):
    try:
        found = read_file(path)
    except TopicsError as error:
        assert "\n" not in str(error)
        return str(error)
    return found.items, found.mentions, found.account


def test_damaged_files_never_crash_and_both_parsers_read_them_alike(write, monkeypatch):
    rng, parsed = random.Random(4), []
    parse_block = fast.parse_block
    monkeypatch.setattr(
        fast, "parse_block", lambda *a: parsed.append(parse_block(*a)) or parsed[-1]
    )
    for _ in range(700):
        rows = random_rows(rng, count=8)
        if rng.random() < 0.3:
            writer = rng.choice([as_matrix, as_dimacs, as_metis, as_konect])
            content, name = writer(rng, random_graph(rng))
        elif rng.random() < 0.4:
            marks = [
                "1",
                "07",
                "a",
                " ",
                " ",
                "\t",
                '"',
                '""',
                ",",
                ";",
                "#",
                "\xa0",
                "é",
                "\n",
                "\n",
            ]
            first = rng.choice(["1 2\n", "1,2\n", "u v w\n", "u;v;w\n", ",a,b,\n", ""])
            content, name = (first * 9 + "".join(rng.choices(marks, k=30))).encode(), "e"
        else:
            content, name = rng.choice([as_csv, as_csv, as_json_lines, as_parquet])(rng, rows)
        path = write(mutated(rng, content), name)
        monkeypatch.setattr(table, "SMALL_BYTES", 1 << 20)
        slow = outcome(path)
        monkeypatch.setattr(table, "SMALL_BYTES", rng.choice([0, 20]))
        assert outcome(path) == slow, path.read_bytes()
    assert sum(piece is not None for piece in parsed) > 1000


def only_the_sample(split):
    calls = iter(range(2500))
    return lambda *arguments: (next(calls), split(*arguments))[1]


@pytest.mark.parametrize(
    "row", ["1 2 .5", " 1   5\t2 ", '"a, b","c",1e3', "é ; b ;1,5;;", "1\t2\t3\n"]
)
def test_regular_files_never_go_row_by_row(write, monkeypatch, row):
    monkeypatch.setattr(Dialect, "_split", only_the_sample(Dialect._split))
    monkeypatch.setattr(Dialect, "_split_quoted", only_the_sample(Dialect._split_quoted))
    monkeypatch.setattr(DecimalMark, "_read", None)
    assert len(read_file(write(f"{row}\r\n" * 5000), u="1", v="2", w="3").rows) == 5000


def test_memory_does_not_grow_with_the_file(write):
    def peak(rows):
        path = write(gzip.compress(b"1234567 7654321\n" * rows, 1))
        tracemalloc.start()
        with closing(Source(str(path))) as source:
            assert (
                sum(len(p.updates) for p in reader.read(source, ReadOptions(), Account())) == rows
            )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(2_000_000) < 1.2 * peak(300_000)


def test_distinct_drops_repeats_of_the_previous_operation(monkeypatch):
    monkeypatch.setattr(distinct, "_LEAST_WAITING", 10)
    monkeypatch.setattr(distinct, "BATCH", 5)
    rng = random.Random(5)
    for _ in range(100):
        kept, runs = distinct.Distinct(), {}
        for _ in range(rng.randint(0, 12)):
            text, weighted = rng.random() < 0.2, rng.random() < 0.7
            rows = random_rows(rng, ["1", "2", "-3", "4"] + ["01", "a"] * text, 8)
            u, v, sign, w = zip(*rows, strict=True)
            ids = np.arange(2 * len(u)) if text else np.array(u + v, np.int64)
            columns = (np.array(sign, np.int8), np.array(w) if weighted else None)
            updates = Updates(*ids.reshape(2, -1), *columns, Names.of(u + v) if text else None)
            kept.add(updates)
            for u, v, sign, w in rows_of(updates):
                run = runs.setdefault(frozenset([u, v]), [])
                if run and run[-1][0] == sign:
                    w = min(w, run.pop()[1])
                run.append((sign, w))
        found = {}
        for u, v, sign, w in (row for updates in kept.updates() for row in rows_of(updates)):
            found.setdefault(frozenset([u, v]), []).append((sign, w))
        assert found.keys() == runs.keys()
        for pair, run in runs.items():
            assert sum(sign for sign, _ in found[pair]) == sum(sign for sign, _ in run)
            assert found[pair][-1] == run[-1] and len(found[pair]) <= 2
