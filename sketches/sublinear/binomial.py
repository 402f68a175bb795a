"""What a sampled count says of the true one: exact binomial bounds (Clopper and Pearson)."""

import numpy as np
from numpy.typing import ArrayLike

from sketches.core.arrays import F64

_MOST = 2.0**63
_STEPS = 44


def at_most(seen: ArrayLike, total: ArrayLike, chance: ArrayLike) -> F64:
    """The probability that at most ``seen`` of ``total`` things are sampled."""
    from scipy.special import betainc  # slow to import, and only a query needs it

    seen = np.asarray(seen, float)
    missed = np.asarray(total, float) - seen
    more = betainc(np.maximum(seen, 0) + 1, np.maximum(missed, 1e-9), chance)
    return np.where(seen < 0, 0.0, np.where(missed > 0, 1 - more, 1.0))


def fewest(seen: ArrayLike, chance: ArrayLike, risk: ArrayLike) -> F64:
    """A total that the true one falls below with probability ``risk`` at most."""
    seen = np.asarray(seen, float)
    below, _ = _crossing(seen - 1, chance, 1 - np.asarray(risk))
    return np.where(seen > 0, np.maximum(seen, np.ceil(below)), 0.0)


def most(seen: ArrayLike, chance: ArrayLike, risk: ArrayLike) -> F64:
    """A total that the true one exceeds with probability ``risk`` at most."""
    _, above = _crossing(np.asarray(seen, float), chance, np.asarray(risk))
    return np.floor(above)


def _crossing(seen: F64, chance: ArrayLike, level: F64) -> tuple[F64, F64]:
    """Two close totals, between which :func:`at_most` falls through ``level``."""
    low, high = np.maximum(seen, 0.5), np.full(seen.shape, _MOST)
    for _ in range(_STEPS):
        middle = np.sqrt(low * high)
        likely = at_most(seen, middle, chance) > level
        low, high = np.where(likely, middle, low), np.where(likely, high, middle)
    return low, high
