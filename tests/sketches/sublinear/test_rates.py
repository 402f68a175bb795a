import pytest

from sketches import Graph
from sketches.registry import sketch_class
from tests.sketches.sublinear.estimates import COUNT


@pytest.mark.parametrize(
    ("name", "options", "rates"),
    [
        (COUNT, {"epsilon": 0.1, "memory": None, "q": 1}, [1.0, 0.72, 0.47]),
        (COUNT, {"epsilon": 0.25, "memory": None, "q": 1}, [0.68, 0.29, 0.12]),
        ("connectivity_test", {"epsilon": 0.25}, [None, 0.045, 0.014]),
    ],
)
def test_rates_are_the_articles(name, options, rates):
    for vertices, rate in zip((10**5, 10**7, 10**9), rates, strict=True):
        found = sketch_class(name).rate(options | {"confidence": 0.9}, vertices)
        assert rate is None or found == pytest.approx(rate, rel=0.02)
        assert found <= sketch_class(name).rate(options | {"confidence": 0.9999}, vertices)


@pytest.mark.parametrize("q", [1, 2, 3])
def test_q_sets_the_rate_and_the_size_limit_of_theorem_3(q):
    epsilon, vertices = 0.3, 10**12
    inner = (1 - epsilon**q) * epsilon
    graph = Graph({COUNT: {"epsilon": epsilon, "q": q, "force": True}}, vertices=vertices)
    result = graph.query(COUNT).result
    rate = (inner ** (2 * (q + 1)) * vertices / 16) ** -inner
    assert (result["rate"], result["size_limit"]) == (pytest.approx(rate, 1e-3), int(1 / inner))
