"""Everything that a study knows, as plain arrays."""

from dataclasses import dataclass, field

import numpy as np

from skwls._loop.certificate import Certificate
from skwls._loop.forecasts import Forecasts
from skwls._loop.surrogate import Surrogate
from skwls._loop.tail import Prior
from skwls._typing import Array
from skwls.runs import Ledger, Source

HISTORY_COLUMNS = (
    "n_certified",
    "n_samples",
    "n_evals",
    "gramian_deviation",
    "condition_number",
    "error_estimate",
)


@dataclass(frozen=True)
class Plan:
    """The latest step.

    Attributes
    ----------
    number : int
        How many steps have been planned; it seeds the next one.
    terms : ndarray or None
        The space that the step is to certify. None when its points were chosen for the tail.
    runs : ndarray
        The sample that is to do so, as run ids.
    boosts : ndarray or None
        The greedy strategy's factor on the weight of each of ``runs``.
    repeats : int
        How often this space has been planned before, and was left unstable by failed runs.
    """

    number: int = 0
    terms: Array | None = None
    runs: Array = field(default_factory=lambda: np.empty(0, int))
    boosts: Array | None = None
    repeats: int = 0


@dataclass(frozen=True)
class Fit:
    """A model, and what the next fit starts from.

    Attributes
    ----------
    certificate : Certificate
    surrogate : Surrogate
    prior : Prior or None
    boosts : ndarray
        The factor on the weight of each of the certificate's runs.
    inflation : float
        The factor by which the surrogate's variance was raised.
    n_done, n_evals, n_steps : int
        The numbers of results, oracle calls and planned steps at the time of the fit.
    """

    certificate: Certificate
    surrogate: Surrogate
    prior: Prior | None
    boosts: Array
    inflation: float
    n_done: int
    n_evals: int
    n_steps: int

    @property
    def n_certified(self) -> int:
        """The paper's m."""
        return len(self.certificate.terms)

    @property
    def trusted_prior(self) -> Prior | None:
        """The prior, unless it is better to start afresh.

        A few results are easily put down to noise, and such a prior is slow to change its mind.
        """
        if self.prior is None or self.n_done < 6:
            return None
        return None if self.prior.noise.sum() > 0.3 and self.n_done < 300 else self.prior

    @property
    def summary(self) -> tuple[float, ...]:
        """The row of ``history_``."""
        ends, n = self.certificate.ends, len(self.certificate.runs)
        return (
            self.n_certified,
            n,
            self.n_evals,
            ends.deviation,
            ends.condition,
            self.surrogate.error,
        )


@dataclass
class State:
    """A study.

    Attributes
    ----------
    ledger : Ledger
    seed : int
    plan : Plan
    base : Fit or None
        The fit from which the next step is planned. It changes only between steps, so the points
        do not depend on where a budget ends or in which order a step's results come in.
    history : list of tuple
        The summary of each base so far.
    forecasts : Forecasts
    """

    ledger: Ledger
    seed: int
    plan: Plan = field(default_factory=Plan)
    base: Fit | None = None
    history: list[tuple[float, ...]] = field(default_factory=list)
    forecasts: Forecasts = field(default_factory=Forecasts.none)

    @property
    def is_study(self) -> bool:
        """Whether a step was planned or a result told, as opposed to all data being given."""
        return self.plan.number > 0 or bool((self.ledger.source != Source.GIVEN).any())

    def rng(self) -> np.random.Generator:
        """Return the generator of the next step, so that none has to be stored."""
        return np.random.default_rng([self.plan.number, self.seed])
