"""Standard coordinates for skewed and heavy-tailed laws."""

import numpy as np
import pytest
from scipy import stats

from skwls._models import Coordinates


@pytest.mark.parametrize("law", [stats.beta(1, 2), stats.beta(1, 3), stats.triang(0), stats.t(3)])
def test_a_law_with_one_mode_is_not_split_into_two(law):
    draws = law.ppf((np.arange(1024)[:, None] + 0.5) / 1024)
    z = Coordinates.of(draws, draws, np.arange(1))(draws)
    assert stats.kurtosis(z[:, 0], fisher=False) >= 1.8
    assert abs(stats.skew(z[:, 0])) < 0.6
