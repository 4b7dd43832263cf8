"""What the status and the report both say of an output: its spread, its error and its inputs."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from skwls import SequentialWLSRegressor
from skwls._progress import announce
from skwls.cli._messages import percent
from skwls.cli._study import StudyFile
from skwls.inspection import shapley_effects

# The draws behind a distribution ...
_N_DRAWS = 20_000
# ... unless they would have more values than this.
_MOST_VALUES = 10**7
# This many inputs are named as the leading ones ...
_MOST_LEADING = 3
# ... if each has at least this share of the variance.
_LEAST_SHARE = 0.05
# An error estimate r stands for r / √(1 − r²) times the spread of the predictions. So that a
# useless model gets a finite error, 1 − r² counts as at least this.
_LEAST_EXPLAINED = 0.25
# An end of a range is shown as 0 if it is less than this share of the other end.
_ROUNDING = 1e-13
# With a larger relative error than this, more runs are advised.
GOOD_ERROR = 0.1
# With a larger relative error, the leading inputs and the error in units are not worth giving.
_POOR_ERROR = 0.4
# What a relative error below each bound is good for.
_VERDICTS = {
    0.02: "The model can stand in for new runs.",
    GOOD_ERROR: "That is good for trends, rankings and averages. Confirm a close call with a run.",
    _POOR_ERROR: "That shows the main trends only.",
    np.inf: "Do not rely on the model yet.",
}
# Each link, and its inverse.
LINKS: dict[str | None, tuple[Any, Any]] = {
    None: (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (logit, expit),
}


def verdict_on(error: float) -> str:
    """Return what a model is good for, given its error over the output's standard deviation."""
    return next((text for bound, text in _VERDICTS.items() if error <= bound), _VERDICTS[np.inf])


def rms(values: NDArray[Any]) -> float:
    """Return the root mean square, without overflow."""
    return float(np.hypot.reduce(values, initial=0.0) / np.sqrt(len(values)))


def spread_of(values: NDArray[Any]) -> float:
    """Return the standard deviation, without overflow."""
    shifted = values - values[0]
    return rms(shifted - shifted.mean())


def predicted_draws(model: SequentialWLSRegressor) -> tuple[pd.DataFrame, NDArray[Any]]:
    """Return draws of the inputs, and the predictions there with a column per output."""
    k = len(model.output_names_)
    draws = model.sample_inputs(min(_N_DRAWS, _MOST_VALUES // k), random_state=0)
    return draws, model.predict(draws).reshape(-1, k)


class Finding:
    """Describes output ``k``, given its predicted ``values`` at draws of the inputs.

    Attributes
    ----------
    name : str
    unit : str
    link : str or None
    error : float
        The error estimate, over the standard deviation on the scale of the link.
    """

    def __init__(
        self, study: StudyFile, model: SequentialWLSRegressor, k: int, values: NDArray[Any]
    ) -> None:
        self._model, self.k, self.values, output = model, k, values, study.outputs[k]
        place = f"{output} {study.unit_of(study.curve_names[0])}".strip()
        self.name = output if isinstance(output, str) else f"The output at {place}"
        self.unit, self.link = study.unit_of(output), study.links[k] if study.links else None
        self.error = float(model.error_estimates_[k])

    def amount(self, value: float, digits: int | None = None) -> str:
        """Return a value with its unit. By default it has enough digits to show the spread."""
        digits = digits or self._digits
        return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g} {self.unit}".strip()

    @cached_property
    def _digits(self) -> int:
        over_spread = np.abs(self.values).max() / (np.ptp(self.values) or np.inf)
        return 4 + int(np.log10(np.clip(over_spread, 1, 1e9)))

    @property
    def mean(self) -> float:
        """The mean under the inputs' laws."""
        return float(np.atleast_1d(self._model.mean_)[self.k])

    @property
    def std(self) -> float:
        """The standard deviation. If the variance has overflowed or underflowed, that of draws."""
        variance = np.atleast_1d(self._model.var_)[self.k]
        is_exact = np.finfo(float).tiny < variance < np.inf
        return float(np.sqrt(variance)) if is_exact else spread_of(self.values)

    @property
    def usual_range(self) -> NDArray[Any]:
        """The values between which nine cases in ten lie."""
        ends = np.quantile(self.values, [0.05, 0.95])
        return np.where(np.abs(ends) < _ROUNDING * np.abs(ends).max(), 0.0, ends)

    @cached_property
    def shares(self) -> pd.Series:
        """Each input's Shapley effect, the largest first."""
        announce("reporting", text=f"Working out which inputs matter for {self.name:.24}")
        shares = shapley_effects(self._model, output=self.k, random_state=0)
        return shares.fillna(0).sort_values(ascending=False)

    @property
    def leading_inputs(self) -> str:
        """A sentence that names them. It is empty if the model cannot tell."""
        if not self.error <= _POOR_ERROR:
            return ""
        leading = self.shares[self.shares >= _LEAST_SHARE][:_MOST_LEADING]
        names = ", ".join(f"{name} ({share:.0%})" for name, share in leading.items())
        return names and f"It depends most on {names}."

    @property
    def accuracy(self) -> str:
        """A sentence that gives the error in the output's own unit, and as a share."""
        if not np.isfinite(self.error):
            return "The model's error is not known."
        forward, inverse = LINKS[self.link]
        with np.errstate(all="ignore"):
            t = np.nan_to_num(forward(self.values), posinf=0.0, neginf=0.0)
        size = self.error * spread_of(t) / np.sqrt(max(1 - self.error**2, _LEAST_EXPLAINED))
        size = np.median(inverse(t + size) - inverse(t - size)) / 2 if self.link else size
        share = f"{percent(self.error)} of its standard deviation"
        share += f" on the {self.link} scale" * bool(self.link)
        if self.error > _POOR_ERROR or not size > 0:
            return f"The model's estimated error is {share}."
        return f"Predictions are typically within {self.amount(size, 2)}, which is {share}."
