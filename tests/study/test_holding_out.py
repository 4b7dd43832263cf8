"""The report's held-out predictions have not seen their runs, and are like the model's own."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skwls._study import holding_out
from tests.study.simulators import study, wave


def miss(model):
    y, predicted, low, high = model._held_out()
    assert (low <= predicted).all() and (predicted <= high).all()
    return np.std(y - predicted, axis=0) / np.std(y, axis=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*explains less")
@pytest.mark.parametrize("ensemble", [False, True])
def test_a_smooth_output_is_predicted_well_and_noise_is_not(ensemble):
    rng = np.random.default_rng(0)
    model = study(lambda X: np.c_[wave(X), rng.normal(size=len(X))], 50, ensemble=ensemble).fit()
    smooth, noise = miss(model)
    assert smooth < 0.05 and noise > 0.8


def test_they_are_kept_with_the_journal(tmp_path, monkeypatch):
    table = study(wave, 12, journal=tmp_path / "runs").fit()._held_out()
    monkeypatch.setattr(holding_out, "fit_outputs", lambda *_: pytest.fail("It fits again."))
    assert_array_equal(study(wave, 12, journal=tmp_path / "runs").fit()._held_out(), table)
    assert study(wave, 9).fit()._held_out() is None
