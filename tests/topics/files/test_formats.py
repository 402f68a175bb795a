import gzip
import json
import struct
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.files import read_file
from topics.errors import TopicsError

MATRIX = "%%MatrixMarket matrix coordinate {}\n% a comment\n"


def zeppelin(vertices, records, declared=None):
    header = struct.pack("<IQ", vertices, len(records) if declared is None else declared)
    return header + b"".join(struct.pack("<BII", *record) for record in records)


def parquet(**columns):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()


def test_the_size_line_of_a_matrix_declares_vertices_and_is_no_edge(read):
    content = MATRIX.format("real symmetric") + "5 5 2\n2 1 .5\n 3 1 -2\n"
    found = read(content)
    assert found.rows == [("2", "1", 1, 0.5), ("3", "1", 1, -2.0)]
    assert found.mentions == ["4", "5"]
    assert read(content, isolated=False).mentions == []
    assert read(content, w="none").rows[0][3] == 1


def test_a_rectangular_matrix_has_two_sides(read):
    found = read(MATRIX.format("pattern general") + "2 3 2\n1 1\n1 3\n")
    assert found.pairs == [("L1", "R1"), ("L1", "R3")] and found.mentions == ["L2", "R2"]


def test_the_sides_of_a_bipartite_konect_file_stay_apart(read):
    found = read("% bip unweighted\n% 3 2 2\n1 1\n2 2 1 1082040961\n1 2\n")
    assert found.pairs == [("L1", "R1"), ("L2", "R2"), ("L1", "R2")]


@pytest.mark.parametrize(
    "values, sign, w", [("signed", 1, -1), ("dynamic", -1, 1), ("unweighted", 1, 1)]
)
def test_konect_says_what_its_third_column_is(read, values, sign, w):
    assert read(f"% sym {values}\n1 2 -1 99\n").rows == [("1", "2", sign, w)]


@pytest.mark.parametrize(
    "content, w",
    [
        ("c roads\np sp 3 1\nc more\na 1 2 7\n", 7),
        ("p edge 3 1\ne 1 2\n", 1),
        ("p edge 3 2\ne 1 2\n", 1),
        ("p max 3 1\nn 1 s\nn 2 t\na 1 2 4\n", 4),
        ("p min 3 1\na 1 2 0 4 9\n", 1),
        ("p tw 3 1\n1 2\n", 1),
    ],
)
def test_dimacs(read, content, w):
    found = read(content)
    assert found.rows == [("1", "2", 1, w)] and found.mentions == ["3"]


@pytest.mark.parametrize(
    "content, w",
    [
        ("% c\n4 2\n2\n% c\n1 4\n\n2\n", (1, 1)),
        ("4 2 1\n2 5\n1 5 4 6\n\n2 6\n", (5, 6)),
        ("4 2 011 2\n9 9 2 5\n9 9 1 5 4 6\n9 9\n9 9 2 6\n\n", (5, 6)),
    ],
)
def test_metis_takes_each_edge_once(read, content, w):
    found = read(content, "mesh.graph")
    assert found.rows == [("1", "2", 1, w[0]), ("2", "4", 1, w[1])] and found.mentions == ["3"]


@pytest.mark.parametrize(
    "content, name, line, reason",
    [
        (MATRIX.format("pattern general") + "3 3 1\n0 1\n", "m", 4, "from 1 to 3"),
        (MATRIX.format("pattern general") + "3 3 1\n1 4\n", "m", 4, "from 1 to 3"),
        (MATRIX.format("real general") + "3 3 1\n1 2\n", "m", 4, "2 columns"),
        (MATRIX.format("pattern general") + "3 3 2\n1 2\n", "m", None, "declares 2 rows"),
        ("p sp 3 2\na 1 2 3\nx 1 2 3\n", "d", 3, "start with 'a'"),
        ("p sp 3 2\na 1 2 3\n", "d", None, "declares 2 rows"),
        ("% bip unweighted\n1 a\n", "k", 2, "not a number"),
        ("2 1\n2\n1 x\n", "m.graph", 3, "whole numbers"),
        ("2 1\n2\n3\n", "m.graph", 3, "from 1 to 2"),
        ("2 1\n2\n1\n1\n", "m.graph", 4, "after the last vertex"),
        ("2 1 1\n2 5\n1\n", "m.graph", 3, "lacks a weight"),
        ("3 1\n2\n3\n", "m.graph", None, "--format edges"),
        ("3 1\n2\n\n1\n", "m.graph", None, "one of its ends"),
        (zeppelin(3, [(0, 0, 1), (2, 0, 1)]), "z", 2, "type is 2"),
        (zeppelin(3, [(0, 0, 1), (0, 1, 3)]), "z", 2, "vertex 3"),
        ('{"u":1,"v":2}\n\n{"u":1}\n', "j", 3, "`v`"),
        ('[{"u":1,"v":2},{"u":1,"v":2.5}]\n', "j", 1, "update 2 of its array"),
        ('{"u":"é","v":2}\n'.encode("cp1252"), "j", 1, "--encoding"),
        (parquet(u=[1, 1.5], v=[2, 3]), "p", 2, "a text or an integer, not 1.5"),
        (parquet(u=[1, 1], v=[2, 3], w=[1.234, float("nan")]), "p", 2, "finite"),
    ],
    ids=lambda value: ascii(value)[-20:],
)
def test_bad_rows(read, content, name, line, reason):
    bad = read(content, name).bad[0]
    assert bad.line == line and reason in bad.reason


@pytest.mark.parametrize(
    "content, options, reason",
    [
        (MATRIX.format("pattern general") + f"{10**15} {10**15} 1\n1 2\n", {}, "--no-isolated"),
        (zeppelin(2**32 - 1, [(0, 0, 1)]), {}, "--no-isolated"),
        ("p sp 1000000000 0\n", {}, "--no-isolated"),
        ("%%MatrixMarket matrix array real general\n2 2\n", {}, "coordinate"),
        (MATRIX.format("real general") + "3 3\n", {}, "size line"),
        (zeppelin(3, [(0, 0, 1)]), {"u": "1"}, "--u does not apply"),
        (b"abc", {"format": "graphzeppelin"}, "header of 12 bytes"),
        ("1 2\n", {"format": "parquet"}, "Parquet"),
        (json.dumps([{"u": 1, "v": 2}], indent=1)[:-1], {}, "not one JSON array"),
    ],
    ids=lambda value: ascii(value)[-20:],
)
def test_files_refused_as_a_whole(write, content, options, reason):
    with pytest.raises(TopicsError, match=reason):
        read_file(write(content), **options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_graphzeppelin_stream_that_is_cut_short(write, pack):
    path = write(pack(zeppelin(3, [(0, 0, 1), (1, 1, 0)])[:-1]))
    (bad,) = read_file(path, format="graphzeppelin").bad
    assert "30 bytes, but there are 29" in bad.reason


def test_graphzeppelin_ids_use_all_32_bits(read):
    top = 2**32 - 1
    found = read(zeppelin(top, [(1, top - 1, 2**31)]), isolated=False)
    assert found.rows == [(str(top - 1), str(2**31), -1, 1.0)]


def test_json_fields_by_other_names(read):
    content = '{"a":1,"b":"x","cost":2,"op":"delete"}\n{"a":1,"b":"y","op":"insert"}\n'
    assert read(content, u="a", v="b").rows == [("1", "x", -1, 1.0), ("1", "y", 1, 1.0)]
    found = read(content, u="a", v="b", w="cost", op="none")
    assert found.items[0] == (1, "1", "x", 1, 2.0) and "`cost`" in found.bad[0].reason
    assert "--u" in read(content).bad[0].reason


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_types(write, pack):
    content = parquet(
        when=[[1], [2]],
        target=pa.array(["007", " x"]).dictionary_encode(),
        source=pa.array([2**64 - 1, 7], pa.uint64()),
        weight=[Decimal("1.5"), None],
        op=pa.array([1, -1], pa.int8()),
    )
    rows = [(str(2**64 - 1), "007", 1, 1.5), ("7", " x", -1, 1.0)]
    assert read_file(write(pack(content))).rows == rows
    assert read_file(write(pack(parquet(u=[1.0], v=[-2])))).pairs == [("1", "-2")]
