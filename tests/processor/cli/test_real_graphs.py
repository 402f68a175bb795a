"""Each real graph gives the figures that its README lists."""

import csv

import pytest

ROUTES = ("--u", "3", "--v", "5")
CONTACTS = ("--u", "3", "--v", "4", "--op", "5")


@pytest.mark.parametrize(
    "name, flags, figures",
    [
        ("ca-GrQc.txt", ["--distinct"], (5242, 14484, 355, 4158)),
        ("facebook_combined.txt", [], (4039, 88234, 1, 4039)),
        ("CollegeMsg.txt", ["--distinct"], (1899, 13838, 4, 1893)),
        ("soc-sign-bitcoinotc.csv.gz", ["--distinct"], (5881, 21492, 4, 5875)),
        ("out.opsahl-powergrid", [], (4941, 6594, 1, 4941)),
        ("rome99.gr", ["--distinct"], (3353, 4831, 1, 3353)),
        ("netscience.mtx", [], (1589, 2742, 396, 379)),
        ("airfoil1.graph", [], (4253, 12289, 1, 4253)),
        ("flights-airport.csv", ["--distinct"], (305, 2834, 1, 305)),
        ("routes.dat", ["--distinct", *ROUTES], (3425, 19256, 8, 3397)),
        ("routes-2013-10.dat", ["--distinct", *ROUTES], (3458, 20472, 8, 3431)),
    ],
)
def test_components(analyze, data, name, flags, figures):
    (result,) = analyze(data / name, *flags).results
    assert tuple(result[field] for field in ("vertices", "edges", "count", "largest")) == figures


@pytest.mark.parametrize("distinct", [[], ["--distinct"]])
@pytest.mark.parametrize(
    "name, flags, weight",
    [
        ("soc-sign-bitcoinotc.csv.gz", ["--w", "3"], -6190),
        ("rome99.gr", [], 1_186_386),
        ("netscience.mtx", [], 554.39753),
        ("flights-airport.csv", ["--w", "count"], 52_958),
    ],
)
def test_forest_weights(analyze, data, name, flags, distinct, weight):
    (result,) = analyze(data / name, *flags, *distinct, "--sketch=certificate", ask=["mst"]).results
    assert result["weight"] == pytest.approx(weight, abs=1e-5)


def test_other_figures(analyze, data):
    ask = ["bridges", "articulation_points"]
    bridges, points = analyze(
        data / "out.opsahl-powergrid", "--sketch=certificate", ask=ask
    ).results
    assert (len(bridges["edges"]), len(points["vertices"])) == (1611, 1229)
    assert analyze(data / "airfoil1.graph", ask=["bipartite"]).results == [{"holds": False}]


@pytest.mark.parametrize(
    "rows, count, vertices", [(5000, 26, 47), (10_000, 29, 48), (15_000, 28, 50), (21_746, 52, 52)]
)
def test_contacts_come_up_and_go_down(analyze, data, write, rows, count, vertices):
    lines = (data / "haggle-one-cambridge-city-complete.tsv").read_text().splitlines(True)
    (result,) = analyze(write("".join(lines[:rows])), *CONTACTS).results
    assert (result["count"], result["vertices"]) == (count, vertices)


def test_a_year_of_route_changes(analyze, data, write):
    def pairs(name):
        rows = csv.reader((data / name).read_text().splitlines())
        return {tuple(sorted([row[2], row[4]])) for row in rows}

    old, new = pairs("routes-2013-10.dat"), pairs("routes.dat")
    steps = [("insert", old), ("delete", old - new), ("insert", new - old)]
    lines = (f"{u},{v},{op}\n" for op, some in steps for u, v in sorted(some))
    (result,) = analyze(write("from,to,op\n" + "".join(lines))).results
    assert (result["vertices"], result["count"], result["isolated"]) == (3592, 175, 167)


@pytest.mark.parametrize("name", ["routes.dat", "haggle-one-cambridge-city-complete.tsv"])
def test_files_with_no_plain_endpoints_ask_for_them(analyze, data, name):
    ran = analyze(data / name)
    assert (ran.status, ran.out) == (1, "") and "--u and --v" in ran.err
