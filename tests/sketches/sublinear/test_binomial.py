import pytest
from scipy.stats import binom

from sketches.sublinear import binomial


@pytest.mark.parametrize(("seen", "chance"), [(0, 0.3), (0, 1e-9), (1, 0.5), (40, 0.01), (7, 0.99)])
def test_binomial_bounds_are_tight(seen, chance):
    most, fewest = int(binomial.most(seen, chance, 0.01)), int(binomial.fewest(seen, chance, 0.01))
    assert binom.cdf(seen, most + 1, chance) <= 0.01001 < binom.cdf(seen, most, chance) + 2e-5
    assert binom.sf(seen - 1, fewest, chance) >= 0.01
    assert fewest == 0 or binom.sf(seen - 1, fewest - 1, chance) < 0.01
