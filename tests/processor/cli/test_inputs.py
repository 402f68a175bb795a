"""Files as people have them, each reduced from a public one that was once misread."""

import json
import re
import shlex

import pytest


@pytest.fixture(scope="module")
def inputs(data):
    if not (folder := data.with_name("inputs")).is_dir():
        pytest.skip("the inputs are not in ../shared/inputs")
    return folder


SPACES = "--u unique_id_l --v unique_id_r --u-space source_dataset_l --v-space source_dataset_r"


@pytest.mark.parametrize(
    "name, flags, count, vertices, warnings",
    [
        ("id-spaces.csv", "", 2, 4, []),
        ("two-sides.csv", "--u-prefix a: --v-prefix d:", 2, 4, []),
        ("two-sides.csv", "", 1, 3, ["ids_may_differ_in_kind"]),
        ("two-sides.csv", "--u-prefix ''", 1, 3, []),
        ("linked-datasets.csv", SPACES, 2, 4, []),
        ("time-first.tsv", "--u 2 --v 3", 2, 4, []),
        ("r-na.csv", "--null NA", 3, 4, []),
        ("r-na.csv", "", 2, 5, ["ids_may_be_null"]),
        ("r-na.csv", "--null ''", 2, 5, []),
        ("float-ids.csv", "--whole-ids", 1, 4, []),
        ("float-ids.csv", "--no-whole-ids", 3, 6, []),
        ("text-header.csv", "", 2, 5, []),
        ("pandas-index-numeric.csv", "", 2, 5, []),
        ("identifiers.csv", "--ids customer_id,email,phone", 2, 10, []),
        ("list.parquet", "--u id --v neighbours", 1, 4, []),
        ("lone-empty.csv", "", 3, 4, ["ids_missing"]),
        ("lone-empty.csv", "--null ''", 3, 4, []),
        ("scored-pairs.csv", "--u left_id --v right_id --where 'match_probability>=0.9'", 2, 4, []),
        ("scored-pairs.csv", "--where 'match_probability>9'", 0, 0, ["nothing_matched"]),
        ("short.adjlist", "", 2, 7, []),
        ("records.json", "", 1, 3, []),
        ("loose.jsonl", "", 2, 3, []),
        ("zeek.log", "--u id.orig_h --v id.resp_h", 1, 3, []),
        ("zeek.log", "", 1, 3, []),
        *((name, "", 1, None, []) for name in ("uuid.parquet", "spark.parquet", "edges.xlsx")),
        ("edges.csv.zip", "", 1, None, []),
        *((f"five.{suffix}", "", 3, 5, []) for suffix in ("graphml", "gml", "net")),
    ],
)
def test_components(analyze, inputs, name, flags, count, vertices, warnings):
    ran = analyze(inputs / name, *shlex.split(flags))
    (result,) = ran.results
    assert (result["count"], ran.messages[0]["warnings"]) == (count, warnings)
    assert vertices in (None, result["vertices"])
    assert len(re.findall("warning: .*--[a-z]", ran.err)) == len(warnings)


@pytest.mark.parametrize(
    "name, flags, status, advice",
    [
        ("time-first.tsv", "", 1, "--u and --v"),
        ("float-ids.csv", "", 1, "--whole-ids"),
        ("float-ids.csv", "--u source --v target", 1, "--whole-ids"),
        ("identifiers.csv", "--u customer_id --v email --v phone", 2, "--ids"),
        ("identifiers.csv", "", 1, "--ids"),
    ],
)
def test_questions(analyze, inputs, name, flags, status, advice):
    ran = analyze(inputs / name, *flags.split())
    assert (ran.status, ran.out) == (status, "")
    assert advice in ran.err.splitlines()[-1]


@pytest.mark.parametrize(
    "name, flags, query, field, value, warnings",
    [
        ("out.multiplicities", "", "components", "edges", 5, []),
        ("out.multiplicities", "--w none", "components", "edges", 2, []),
        ("both-ways.txt", "", "bridges", "edges", [], ["pairs_both_ways"]),
        ("both-ways.txt", "--no-distinct", "bridges", "edges", [], []),
        ("both-ways.txt", "--distinct", "bridges", "edges", [[1, 2], [2, 3]], []),
        ("both-ways.txt", "", "components", "count", 1, []),
        ("nx-dict.edgelist", "", "mst", "weight", 12, []),
        ("nx-weighted.edgelist", "", "mst", "weight", 2, ["weights_unread"]),
        ("nx-weighted.edgelist", "--w 3", "mst", "weight", 12, []),
        ("nx-weighted.edgelist", "--w none", "mst", "weight", 2, []),
        ("nx-weighted.edgelist", "", "components", "count", 1, []),
        ("uvweight.jsonl", "", "mst", "weight", 2, ["weights_unread"]),
        ("uvweight.jsonl", "--w weight", "mst", "weight", 9, []),
        ("cut-weight.csv", "", "min_cut", "value", 2, []),
        ("roads-weight.csv", "", "distance u=a v=c", "distance", 12, []),
    ],
)
def test_other_queries(analyze, inputs, name, flags, query, field, value, warnings):
    (message,) = analyze(inputs / name, *flags.split(), ask=[query]).messages
    assert (message["result"][field], message["warnings"]) == (value, warnings)
    assert message["guarantee"] == {"kind": "exact"}


@pytest.mark.parametrize(
    "name, flag", [("nx-weighted.edgelist", "--w 3"), ("uvweight.jsonl", "--w weight")]
)
def test_the_unread_column_is_named(analyze, inputs, name, flag):
    assert f"pass {flag} " in analyze(inputs / name, ask=["mst"]).err


def test_an_adjacency_list_by_another_name_gets_advice_that_is_right(analyze, inputs, write):
    path = write((inputs / "short.adjlist").read_bytes())
    assert "--format adjlist" in analyze(path).err
    assert analyze(path, "--format", "adjlist").results[0]["count"] == 2


@pytest.mark.parametrize(
    "content, advice",
    [
        ("".join(f"{20 * i} {i % 7 + 1001} {i % 5 + 1002}\n" for i in range(40)), "--u"),
        ("login,machine\n" + "".join(f"u{i},m{i}\n" for i in range(4)), "--header or --no-header"),
    ],
    ids=["seconds from the start", "words over codes"],
)
def test_other_files_of_the_same_kinds_are_asked_about(analyze, write, content, advice):
    ran = analyze(write(content))
    assert ran.status == 1 and advice in ran.err


def test_ids_that_pandas_wrote_with_a_point(analyze, write):
    words = [write("user,card\n1,7.0\n2,\n"), "--ids=user,card"]
    assert "--whole-ids" in analyze(*words).err
    groups = analyze(*words, "--whole-ids", ask=["groups"]).results[0]["groups"]
    assert groups[0] == ["card:7", "user:1"]


def test_operations_in_a_field_of_another_name_warn(analyze, write):
    path = write('{"u":1,"v":2,"action":"add"}\n{"u":1,"v":2,"action":"remove"}\n')
    assert analyze(path).messages[0]["warnings"] == ["operations_unread"]
    (message,) = analyze(path, "--op=action").messages
    assert (message["result"]["edges"], message["warnings"]) == (0, [])


def test_a_first_row_that_stands_out_warns(analyze, write):
    path = write("alias,home\n" + "".join(f"u{i},{'pq'[i % 2]}\n" for i in range(9)))
    assert analyze(path).messages[0]["warnings"] == ["header_may_be_an_edge"]
    assert analyze(path, "--no-header").messages[0]["warnings"] == []


def test_doubts_that_lie_far_into_a_file(analyze, write):
    forward = [f"n{i} n{i + 1}\n" for i in range(70_000)]
    back = [" ".join(reversed(row.split())) + "\n" for row in forward]
    ask = ["cycle_free"]
    assert analyze(write("".join(forward + back)), ask=ask).messages[0]["warnings"] == [
        "pairs_both_ways"
    ]
    assert analyze(write("".join(forward) + "n1 NULL\n"), ask=ask).messages[0]["warnings"] == [
        "ids_may_be_null"
    ]
    own = json.dumps({"u": "a", "v": "undefined"})
    assert analyze(write(own)).messages[0]["warnings"] == ["ids_may_be_null"]


def test_declared_id_spaces_agree_across_files(analyze, write):
    knows = write(":START_ID(Person),:END_ID(Person),:TYPE\n1,2,KNOWS\n", "knows.csv")
    works = write(":START_ID(Person),:END_ID(Firm)\n2,1\n", "works.csv")
    people = write("name,id:ID(Person)\nAnn,1\nCy,3\n", "people.csv")
    assert analyze(knows, ask=["groups"]).results[0]["groups"] == [[1, 2]]
    (result,) = analyze(knows, works, "--nodes", people, ask=["groups min_size=1"]).results
    assert result["groups"] == [["Firm:1", "Person:1", "Person:2"], ["Person:3"]]


@pytest.mark.parametrize(
    "content, flags",
    [
        ("a\nNew York\n", []),
        ("id\na\nNew York\n", []),
        ("Label;Id\nfirst;a\nsecond;New York\n", []),
        ("place,size\na,1\nNew York,2\n", ["--nodes-id", "place"]),
        ('{"id": "a", "x": 1}\n{"id": "New York"}\n', []),
    ],
)
def test_nodes_exist_and_are_no_updates(analyze, write, content, flags):
    words = [write("a b\n"), "--nodes", write(content, "nodes"), *flags]
    groups, status = analyze(*words, ask=["groups min_size=1", "status"]).results
    assert (groups["groups"], status["updates"]) == ([["a", "b"], ["New York"]], 1)


@pytest.mark.parametrize(
    "words",
    [["--ids=a,b", "--u=a"], ["--where=a"], ["--where=a==1 or b==2"], ["--ids=a,"], ["--dot"]],
)
def test_flags_that_make_no_sense(cli, write, words):
    assert cli("analyze", write("a b\n"), *words).status == 2
