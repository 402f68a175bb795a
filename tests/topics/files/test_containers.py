"""Archives, workbooks, folders of Parquet, and the formats that describe a whole graph."""

import gzip
import io
import json
import random
import zipfile
from collections import Counter

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.decoded import mutated
from tests.support.files import read_file
from topics.errors import TopicsError
from topics.files import archives, text

EDGES = b"source,target\na,b\nb,c\n"
PAIRS = [("a", "b"), ("b", "c")]


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def workbook(**sheets):
    """Each sheet maps a cell's name to a text or a number."""
    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    files, listed, links = {}, "", ""
    for number, (name, cells) in enumerate(sheets.items(), 1):
        rows = "".join(
            f'<row><c r="{at}" t="inlineStr"><is><t>{cell}</t></is></c></row>'
            if isinstance(cell, str)
            else f'<row><c r="{at}"><v>{cell}</v></c></row>'
            for at, cell in cells.items()
        )
        files[f"xl/worksheets/{number}.xml"] = (
            f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
        )
        listed += f'<sheet name="{name}" sheetId="{number}" r:id="r{number}"/>'
        links += f'<Relationship Id="r{number}" Type="{office}/worksheet" '
        links += f'Target="worksheets/{number}.xml"/>'
    files["xl/workbook.xml"] = f'<workbook xmlns:r="{office}"><sheets>{listed}</sheets></workbook>'
    files["xl/_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    root = f'<Relationship Id="r" Type="{office}/officeDocument" Target="xl/workbook.xml"/>'
    return zipped(files | {"_rels/.rels": f"<Relationships>{root}</Relationships>"})


@pytest.mark.parametrize(
    "content",
    [
        zstd(EDGES),
        zstd(EDGES[:18]) + zstd(EDGES[18:]),
        zipped({"d/edges.csv": EDGES, "d/README.md": "hi", "__MACOSX/d/._edges.csv": "?"}),
        zipped({"edges.csv.gz": gzip.compress(EDGES)}),
        gzip.compress(zipped({"edges.csv": EDGES})),
        zipped({"g.adjlist": "a b\nb c\n"}),
    ],
    ids=range(6),
)
def test_packed_files(write, content):
    assert read_file(write(content)).pairs == PAIRS


def test_one_file_of_an_archive_is_chosen(write):
    path = write(zipped({"d/edges.csv": EDGES, "d/nodes.csv": "a\n"}))
    with pytest.raises(TopicsError, match=r"'d/edges.csv', 'd/nodes.csv' with --member"):
        read_file(path)
    assert read_file(path, member="edges.csv").pairs == PAIRS


LAUGHS = '<?xml version="1.0"?><!DOCTYPE graphml [<!ENTITY a "aaaa">]><graphml>&a;</graphml>'


@pytest.mark.parametrize(
    "content, reason",
    [
        (zstd(EDGES * 999)[:-3], "cut short"),
        (zipped({"e": b"1 2\n" * 500_000}), "over 200 times"),
        (zipped({"xl/workbook.xml": b" " * 2_000_000}), "over 200 times"),
        (zipped({}), "empty"),
        (workbook(one={"A1": 1, "XFD1048576": 2}), "expands to over"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
        (gzip.compress(b"<graphml>" + b" " * 3_000_000), "read whole"),
        (LAUGHS, "declares entities"),
        (LAUGHS.encode("utf-16"), "declares entities"),
        ("<graphml>" + "<a>" * 100, "nested more than"),
        ("<graphml><graph/><graph/></graphml>", "several graphs"),
        ("graph [\n" + "a [ " * 100_000, "not valid GML"),
        ("*Vertices 99999999999\n", "too many vertices"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3"),
        ('{\n"nodes": []}', "links or edges"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_files_that_are_refused(write, monkeypatch, content, reason):
    monkeypatch.setattr(archives, "_ALWAYS_SAFE", 1 << 20)
    monkeypatch.setattr(text, "MAX_WHOLE_BYTES", 1 << 20)
    with pytest.raises(TopicsError, match=reason):
        read_file(write(content))


def test_a_sheet_is_read_as_a_table(write):
    links = {"B2": "Links", "B4": "from", "C4": "to", "D4": "weight"}
    links |= {"B5": 7.0, "C5": "007", "D5": 1.234, "B6": "#1", "C6": "a, b", "D6": "much"}
    found = read_file(write(workbook(empty={}, links=links)))
    assert found.items[0] == (5, "7", "007", 1, 1.234)
    assert [bad.line for bad in found.bad] == [6]
    path = write(workbook(links=links, more={"A1": 1, "B1": 2}))
    with pytest.raises(TopicsError, match="'links', 'more' with --sheet"):
        read_file(path)
    assert read_file(path, sheet="more").pairs == read_file(path, sheet="2").pairs == [("1", "2")]


def test_a_folder_of_parquet_has_its_partitions_as_columns(analyze, tmp_path):
    table = pa.table({"u": [1, 2, 3], "v": [2, 3, 4], "day": ["a b", "a b", "c"]})
    pq.write_to_dataset(table, tmp_path, ["day"])
    (tmp_path / "_SUCCESS").touch()
    assert analyze(tmp_path).results[0]["edges"] == 3
    assert analyze(tmp_path, "--where", "day==a b").results[0]["edges"] == 2
    (tmp_path / "more.csv").write_text("5,6\n")
    assert "'more.csv' is not" in analyze(tmp_path).err
    (tmp_path / "_delta_log").mkdir()
    assert "Delta Lake" in analyze(tmp_path).err


def node_link(graph, indent=None):
    return [json.dumps(nx.node_link_data(graph, edges="links"), indent=indent)]


WRITERS = {
    "graphml": nx.generate_graphml,
    "gexf": nx.generate_gexf,
    "gml": nx.generate_gml,
    "pajek": nx.generate_pajek,
    "node-link": node_link,
    "indented": lambda graph: node_link(graph, 1),
}


def some_graph(kind):
    rng, graph = random.Random(1), kind()
    graph.add_nodes_from(["alone", *(f"v {n}" for n in range(9))])
    for _ in range(40):
        graph.add_edge(*(f"v {n}" for n in rng.sample(range(9), 2)), weight=rng.randrange(9) / 2)
    return graph


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize("name", WRITERS)
def test_what_networkx_writes_comes_back(write, name, kind):
    graph = some_graph(kind)
    path = write("\n".join(WRITERS[name](graph)))
    found = read_file(path)
    truth = Counter((frozenset((u, v)), w) for u, v, w in graph.edges(data="weight"))
    assert Counter((frozenset(row[:2]), row[3]) for row in found.rows) == truth
    assert "alone" in found.mentions
    heavy = read_file(path, where=("weight>2",), u_prefix="p", v_prefix="p")
    assert len(heavy.rows) == sum(count for (_, w), count in truth.items() if w > 2)
    assert {end[:2] for pair in heavy.pairs for end in pair} == {"pv"}
    assert "palone" in heavy.mentions


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_graph_gives_an_error_and_no_crash(write, name):
    rng, whole = random.Random(name), "\n".join(WRITERS[name](some_graph(nx.Graph))).encode()
    refused = 0
    for _ in range(60):
        try:
            refused += bool(read_file(write(mutated(rng, whole))).bad)
        except TopicsError:
            refused += 1
    assert refused > 10


@pytest.mark.parametrize(
    "content, pairs, mentions",
    [
        ("*Vertices 3\n*Arcs\n*Edges\n1 2\n", [("1", "2")], ["3"]),
        ('*Vertices 2\n1 "a"\n2 "a"\n*Arcs\n1 2 c Blue\n', [("1", "2")], []),
        ("*vertices 3\n1 a\n*Edgeslist\n1 2 3\n", [("a", "2"), ("a", "3")], []),
        ("*Vertices 2\n*Matrix\n0 1\n0 0\n", [("1", "2")], []),
        (
            "graph [ node [ id 1 ] node [ id 2 ]" + " edge [ source 1 target 2 ]" * 2 + "]",
            [("1", "2")] * 2,
            [],
        ),
        (
            '{"nodes": [{"name": "x"}, {}], "links": [{"source": 0, "target": 1}]}',
            [("0", "1")],
            ["0", "1"],
        ),
        (
            "1 2 {}\n2 3\n3 4 {'colour': 'a b', 'weight': np.float64(2.5)}\n",
            [("1", "2"), ("2", "3"), ("3", "4")],
            [],
        ),
    ],
    ids=range(7),
)
def test_forms_that_published_files_have(write, content, pairs, mentions):
    found = read_file(write(content))
    assert (found.pairs, found.mentions) == (pairs, mentions)


def test_a_json_array_on_one_long_line(write):
    rows = [{"source": n, "target": n + 1, "note": "x" * 400} for n in range(11_000)]
    assert len(read_file(write(json.dumps(rows))).pairs) == len(rows)


def test_a_format_with_fixed_columns_takes_the_other_flags(write):
    path = write("p sp 4 2\na 1 2 5\na 2 3 9\n")
    found = read_file(path, where=("w<6",), u_prefix="x", v_prefix="x")
    assert (found.rows, found.mentions) == ([("x1", "x2", 1, 5.0)], ["x4"])
    with pytest.raises(TopicsError, match="--no-isolated"):
        read_file(path, u_prefix="x")


def test_konect_counts_copies(write):
    found = read_file(write("% sym positive\n1 2 2\n2 3 0.5\n3 4 1\n"))
    assert [item[0] for item in found.items] == [2, 2, 3, 4]
    assert "--w 3" in found.bad[0].reason
