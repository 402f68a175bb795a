"""Results as GraphML and DOT."""

import json
import shutil
import subprocess
from xml.etree import ElementTree

import networkx as nx
import pytest

IDS = ['<b a="1">&amp;</b>', 'x" [color=red]; y -- "z', "back\\", "\\N\\l", "007", 7, "é –", "node"]


def star(write, ids):
    rows = ({"u": "hub", "v": vertex, "w": 1.5 + at} for at, vertex in enumerate(ids))
    return write("\n".join(map(json.dumps, rows)))


def test_graphml_comes_back_as_it_was(cli, analyze, write):
    ids = [*IDS, "two\nlines\t"]
    ran = cli("analyze", star(write, ids), "--query=mst", "--graphml")
    graph = nx.parse_graphml(ran.out)
    weights = {str(vertex): 1.5 + at for at, vertex in enumerate(ids)}
    assert {v: more["weight"] for v, more in graph["hub"].items()} == weights
    assert all(vertex == label for vertex, label in graph.nodes(data="label"))


def test_ids_that_xml_cannot_hold_stay_apart(cli, write):
    ran = cli("analyze", star(write, ["\x1b[0m", "\\x1b[0m"]), "--query=forest", "--graphml")
    assert "\x1b" not in ran.out and len(nx.parse_graphml(ran.out)) == 3


def test_graphviz_shows_each_id_as_it_is(cli, write):
    if not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    ran = cli("analyze", star(write, IDS), "--query=forest", "--dot")
    svg = subprocess.run(["dot", "-Tsvg"], input=ran.out, capture_output=True, text=True).stdout
    shown = [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]
    assert sorted(shown) == sorted(["hub", *map(str, IDS)])


def test_a_path_and_a_cycle_have_edges_and_a_count_has_none(cli, write):
    path = write("a b\nb c\nc a\nc d\n")
    for query, edges in (("path u=a v=d", 2), ("girth", 3), ("bridges", 1)):
        assert cli("analyze", path, "--query", query, "--dot").out.count(" -- ") == edges
    ran = cli("analyze", path, "--query=components", "--dot")
    assert (ran.status, ran.out) == (1, "") and "no edges to draw" in ran.err
