"""No sketch takes much more than the exact table, at its default settings, between rebuilds."""

from benchmarks import worth
from sketches.registry import SKETCHES


def too_large(graphs):
    found = ((title, worth.ratios(graph)[1]) for title, graph in graphs)
    return [
        (title, name, r) for title, each in found for name in SKETCHES if (r := each[name]) > 1.2
    ]


def test_on_the_real_graphs(data):
    assert too_large(worth.real_graphs()) == []


def test_on_generated_graphs():
    assert too_large(worth.large_graphs(quick=True)) == []
