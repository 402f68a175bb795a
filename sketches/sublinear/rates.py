"""Works out what share of a graph to sample, from an error target and the number of vertices.

Each rate is Huang and Peng's, raised where ``confidence`` or unseen ids need it.
"""

import math
from collections.abc import Callable
from functools import cache

FALSE_ALARM = 1e-6
"""The chance that a sample alone wrongly shows fewer, or more, vertices than were declared."""
_WORTH_SAMPLING = 0.9  # above this, an exact answer costs no more than the fingerprints


def _inner_epsilon(epsilon: float, q: int) -> float:
    """Theorem 3's ε′. It has a greatest value, at an ε that serves any larger one too."""
    epsilon = min(epsilon, math.pow(q + 1, -1 / q))
    return epsilon * (1 - epsilon**q)


def size_limit(epsilon: float, q: int) -> int:
    """The largest component that Theorem 3 counts."""
    return int(1 / _inner_epsilon(epsilon, q))


def count_rate(epsilon: float, q: int, confidence: float, vertices: int) -> float:
    """Theorem 3. The article's 16 is Chebyshev's bound for a confidence of 15/16."""
    inner = _inner_epsilon(epsilon, q)
    return article_rate(inner ** (2 * q + 2) * vertices / max(16, 1 / (1 - confidence)), inner)


def article_rate(base: float, exponent: float) -> float:
    """The form of every rate in the article, clamped to 1."""
    return math.pow(max(base, 1), -exponent)


@cache
def witness_rate(share: float, confidence: float, vertices: int) -> float:
    """A rate at which one of ``share``·n disjoint sets is sampled whole (as in Theorem 5).

    Ids that were never mentioned are such sets, and cannot be sampled. Many of them show as a
    shortfall of the sample, so the rate must allow only for as many as could go unnoticed.
    """
    surprise = -math.log((1 - confidence) / 2)
    deviations = math.sqrt(2 * surprise) + math.sqrt(-2 * math.log(FALSE_ALARM))

    def enough(rate: float) -> bool:
        sets = share * vertices - deviations * math.sqrt(vertices / rate)
        return sets >= 1 and sets * math.pow(rate, vertices / sets) >= surprise

    return least_rate(enough)


def least_rate(enough: Callable[[float], bool]) -> float:
    """The lowest rate that is enough, or 1."""
    low, high = -64.0, 0.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if enough(2**middle) else (middle, high)
    return rounded(2**high)


def rounded(rate: float) -> float:
    """The rate to four digits, so that machines whose ``pow`` differs still sample alike."""
    return 1.0 if rate > _WORTH_SAMPLING else float(f"{rate:.4g}")
