import bz2
import codecs
import gzip
import lzma

import pytest

from tests.support.files import read_file
from topics.errors import TopicsError
from topics.files import text

CLEAN = "source,target,weight\nZürich,New York,1.5\n7,007,2\n"
ROWS = [("Zürich", "New York", 1, 1.5), ("7", "007", 1, 2.0)]


def test_a_hash_starts_a_comment_only_at_the_start_of_a_line(read):
    found = read("# a comment\nb#1 b#2\n#b#3 x\nhttp://x/o#A #b\n")
    assert found.pairs == [("b#1", "b#2"), ("http://x/o#A", "#b")]
    assert found.account.counts["comment lines"] == 2


def test_a_percent_sign_starts_an_id_unless_the_file_comments_with_it(read):
    assert read("a b\n%41 c\n% note\n").pairs == [("a", "b"), ("%41", "c")]
    assert read("%note\na b\n%41 c\n").pairs == [("a", "b")]


@pytest.mark.parametrize("separator", " ,;\t|")
def test_ids_are_kept_as_typed(read, separator):
    pairs = [("NAN", "NUL"), ("null", "1e3"), ("007", "7"), ("-0", "+1"), ("0x1f", "9" * 30)]
    assert read("".join(separator.join(pair) + "\n" for pair in pairs)).pairs == pairs


def test_quotes(read):
    assert read('"Doe, J",x\n').pairs == [("Doe, J", "x")]
    assert read('"a ""b""" , 5" disk\n').pairs == [('a "b"', '5" disk')]
    assert read('"New York"  "San Jose"\n"a" b\n').pairs == [("New York", "San Jose"), ("a", "b")]
    found = read('from,to,note\na,b,"one\n# two,\n\nthree"\nc,d,\n')
    assert [item[:3] for item in found.items] == [(2, "a", "b"), (6, "c", "d")]
    assert found.account.counts["line ends inside quoted cells"] == 3


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n") + "\x1a",
        CLEAN.rstrip(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
        bz2.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,,\n"),
        "Links, by city\nMarch,,\n\n" + CLEAN,
        "# " + CLEAN,
        CLEAN.replace("source,target,weight", "FROM,To,Weight (km)"),
        CLEAN.replace("source,target", "SourceNodeId,target_id"),
        CLEAN.replace("source,target", "first,second"),
        CLEAN.replace("\n7", "\n\ufeffsource,target,weight\n7"),
        ",weight,destination,origin\n0,1.5,New York,Zürich\n1,2,007,7\n",
    ],
    ids=lambda content: ascii(content)[:40],
)
def test_other_ways_of_saving_give_the_clean_graph(read, content):
    assert read(content).rows == ROWS


def test_a_code_page_is_named_and_never_guessed(read):
    (bad,) = read(CLEAN.encode("cp1252")).bad
    assert bad.line == 2 and "--encoding" in bad.reason
    assert read(CLEAN.encode("cp1252"), encoding="cp1252").rows == ROWS
    assert read("départ,fin\na,b\n".encode("cp1252"), header=True).pairs == [("a", "b")]
    unused = "# é\nfrom,to,note\na,b,é\n".encode("cp1252")
    assert read(unused).pairs == [("a", "b")]


@pytest.mark.parametrize("third", ["1082040961", "-1", "-7", "2.5", "2024-01-02T10:00:00"])
@pytest.mark.parametrize("u, v", [("1", "2"), ("a", "b"), ("10.0.0.1", "192.168.100.200")])
def test_a_third_column_is_ignored_unless_it_is_named(read, u, v, third):
    assert read(f"{u} {v} {third}\n").rows == [(u, v, 1, 1.0)]


def test_named_columns(read):
    assert read("1 2 -1\n", w="3").rows == [("1", "2", 1, -1.0)]
    assert read("1 2 -1\n", op="3").rows == [("1", "2", -1, 1.0)]
    assert read("- a b\n", op="1").rows == [("a", "b", -1, 1.0)]
    assert read("u,v,w,op\n1,2,3,DELETE\n").rows == [("1", "2", -1, 3.0)]
    assert read("u,v,w,op\n1,2,3,delete\n", w="none", op="none").rows == [("1", "2", 1, 1.0)]
    assert read("u,v,action\n1,2,remove\n").rows == [("1", "2", -1, 1.0)]
    assert read("u,v,rating\n1,2,-4\n").rows == [("1", "2", 1, 1.0)]
    assert read("x,a,b\n1,2,3\n", u="B", v="a").pairs == [("3", "2")]
    assert read("1 2 0\n1 2 1\n", op="3", op_words=("0", "1")).rows[1] == ("1", "2", -1, 1.0)


@pytest.mark.parametrize(
    "content, pairs",
    [
        ("a,b\nb,c\n", [("a", "b"), ("b", "c")]),
        ("node1 node2\nnode3 node4\n", [("node1", "node2"), ("node3", "node4")]),
        ("node1 node2\n3 4\n", [("3", "4")]),
        ("u,v\nv1,v2\n", [("v1", "v2")]),
        ("from,to\nto,from\n", [("to", "from")]),
        ("person,friend\nann,bob\n", [("ann", "bob")]),
        ("x,y\n1,2\n2,3\n3,4\n", [("1", "2"), ("2", "3"), ("3", "4")]),
        ("a b\nsource target\n", [("a", "b"), ("source", "target")]),
        ("  1   2\n3\t4 \n", [("1", "2"), ("3", "4")]),
        ("1 2\t0.5\n", [("1", "2")]),
        ("1 2 0,5\n", [("1", "2")]),
        ("New York\tSan Jose\n", [("New York", "San Jose")]),
        ("Doe, J;Roe, K\nx;y\nz;Poe, E\n", None),
        ("a b {'weight': 3, 'colour': 'red'}\nb c {}\n", [("a", "b"), ("b", "c")]),
        ("u,v,from,to\n1,2,3,4\n", [("1", "2")]),
        ("from,subject,to,source\na,b,c,d\n", [("a", "c")]),
        ("at,from_address,to_address\n1,a,b\n", [("a", "b")]),
        ("x,y,from,to\na,b,2024-01-02,2024-01-03\n", [("a", "b")]),
        ("source,target\n", []),
        ("# nothing\n\n", []),
        ("", []),
    ],
)
def test_layouts(read, content, pairs):
    if pairs is None:
        with pytest.raises(TopicsError, match="--separator semicolon or --separator comma"):
            read(content)
        assert read(content, separator=";").pairs[0] == ("Doe, J", "Roe, K")
    else:
        assert read(content).pairs == pairs


@pytest.mark.parametrize(
    "content, options, flag",
    [
        ("x,y\n1,2\n", {}, "--header or --no-header"),
        ("u v\nv w\n", {}, "--header or --no-header"),
        ("ann knows bob\n", {}, "--u and --v"),
        ("0 CONN 14 9\n", {}, "--u and --v"),
        ("id,a,b\n1,2,3\n", {}, "--u and --v"),
        ("i,j,start,end\n1,2,3,4\n", {}, "--u and --v"),
        ("".join(f"{i},{i % 5},{i % 4}\n" for i in range(30)), {}, "--u and --v"),
        ("1,2.0\n2,3.0\n", {}, "--whole-ids"),
        ("a b insert\na b delete\n", {}, "--op 3"),
        ("u,v,w,weight\n1,2,3,4\n", {}, "--w"),
        ("1,2\n", {"u": "3"}, "from 1 to 2"),
        ("1,2\n", {"u": "source"}, "no header"),
        ("from,to\n1,2\n", {"w": "cost"}, "no column has that name"),
        ("1,2\n", {"u": "1", "v": "1"}, "different column"),
        ("0 1 0\n1 0 1\n0 1 0\n", {}, "--u and --v"),
        ("1 2 3 4 5\n", {}, "--u and --v"),
        ("1 " * 5000, {}, "limit is 4,096"),
        ("1:2\n", {}, "--separator"),
        (b"\x01\0\0\0" * 50, {}, "--format graphzeppelin"),
        (b"PK\x03\x04....", {}, "zip archive cannot be read"),
        ('<?xml version="1.0"?>\n<graphml>\n', {}, "not valid GraphML"),
        ('<?xml version="1.0"?>\n<svg>\n', {}, "XML"),
        ("digraph {\n", {}, "DOT"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], {}, "cut short"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_an_ambiguous_file_names_the_fix(read, content, options, flag):
    with pytest.raises(TopicsError, match=flag):
        read(content, **options)


def test_header_flags_settle_it(read):
    assert read("x,y\n1,2\n", header=True).pairs == [("1", "2")]
    assert read("u v\nv w\n", header=False).pairs == [("u", "v"), ("v", "w")]
    counts = "5 4\n1 2\n2 3\n3 4\n4 5\n"
    assert "pass --header" in read(counts).account.phrases[-1]
    assert len(read(counts, header=True).pairs) == 4


@pytest.mark.parametrize(
    "cells, options, weights",
    [
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1.234,5", "1.234", "1 000", "−2"], {}, [1234.5, 1234, 1000, -2]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
        ([".5", "+1e3", "5.", ""], {}, [0.5, 1000, 5, 1]),
    ],
)
def test_decimal_marks(read, cells, options, weights):
    content = "u;v;w\n" + "".join(f"1;2;{cell}\n" for cell in cells)
    assert [row[3] for row in read(content, **options).rows] == weights


@pytest.mark.parametrize(
    "row, reason",
    [
        ("a", "1 column, not 4"),
        ("a;b;1", "3 columns, not 4"),
        ("a;b;1;add;x", "5 columns, not 4"),
        ("a;b;nan;add", "not a finite number"),
        ("a;b;1e999;add", "not a finite number"),
        ("a;b;1_0;add", "not a finite number"),
        ("a;b;1,234;add", "--decimal"),
        ("a;b;1.234;add", "--decimal"),
        ("a;b;1;0", "--op-words"),
        ("a;b;1;", "--op-words"),
        ('"a;b;1;add', "quote"),
        ('"a"x;b;1;add', "quote"),
        ("a\0;b;1;add", "NUL"),
        ("a" * 1025 + ";b;1;add", "1,024 bytes"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_bad_row_has_its_line_and_costs_no_neighbour(read, row, reason):
    good = "c;d;2;add\n" * 3
    found = read(f"u;v;w;op\n\n{good}{row}\n{good}")
    assert [item[0] for item in found.items] == [3, 4, 5, 6, 7, 8, 9]
    (bad,) = found.bad
    assert bad.line == 6 and reason in bad.reason


def test_ragged_rows_need_the_flag(read):
    content = "1 2\n2 3\n3 4 5\n"
    assert "--ragged" in read(content).bad[0].reason
    assert read(content, ragged=True).pairs == [("1", "2"), ("2", "3"), ("3", "4")]


def test_a_stray_quote_does_not_swallow_the_file(write):
    rows = "3,4\n" * 100_000
    found = read_file(write(f'1,2\n"5,6\n{rows}7,8"\n'))
    assert [bad.line for bad in found.bad] == [2] and len(found.items) == 100_003


def test_an_endless_line_is_refused(write, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 1 << 20)
    with pytest.raises(TopicsError, match="line 2 is longer than 1 MB"):
        read_file(write("1 2\n" + "x" * (3 << 20)))
