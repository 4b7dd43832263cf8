"""The parameters that steer a study."""

from dataclasses import MISSING, dataclass, fields
from math import ceil, inf
from numbers import Real
from typing import Any

from skwls._fit import Options
from skwls._limits import MAX_MATRIX_ENTRIES, MAX_TERMS, by_size
from skwls._models import DOMAINS
from skwls._validation import check_choice, check_fraction, check_integer
from skwls.bases import Basis
from skwls.bases._base import count_text
from skwls.bases._spaces import Space
from skwls.sampling._goal import Goal
from skwls.sampling._sampler import ActiveSampler
from skwls.sampling._strategies import STRATEGIES
from skwls.sampling._strategies.base import Strategy

# The factor by which a step grows the space, by the number of terms below which it applies. Short
# steps learn the most from each run. But each step refits at a cubic cost, so large studies take
# longer ones.
_TERM_FACTORS = {150: 1.1, inf: 1.25}
# Likewise, the share by which a step grows the runs when it has no space to certify.
_RUN_SHARES = {300: 0.15, 1000: 0.2, inf: 0.4}
# Fewer new results than this would hardly change the next choice.
_LEAST_BATCH = 4


@dataclass(frozen=True)
class Settings(Options):
    """The regressor's and the sampler's parameters of the same names, checked.

    A rolling study sets ``least_batch``, so that a step lasts until the next one is ready.
    """

    step: Any
    max_evals: int | None
    tol: float | None
    strategy: Strategy
    epsilon: float
    uniform: bool
    batch_size: int
    partial: bool
    goal: Goal | None
    gradient: bool
    least_batch: int = 1

    def __post_init__(self) -> None:
        check_choice("growth", self.growth, ("adaptive", "ordered"))
        if not (isinstance(self.step, str) and self.step == "auto"):
            check_integer("step, unless 'auto',", self.step, 1)
        check_integer("max_terms", self.max_terms, 1, optional=True)
        check_integer("max_evals", self.max_evals, 1, optional=True)
        is_number = isinstance(self.tol, Real) and not isinstance(self.tol, bool)
        if self.tol is not None and not (is_number and self.tol > 0):
            raise ValueError(
                f"tol must be a positive relative error, such as 1e-3, or None; got {self.tol!r}."
            )
        check_fraction("delta", self.delta)
        check_choice("tail", self.tail, (True, False))
        check_choice("ensemble", self.ensemble, (True, False))
        for link in self.link if isinstance(self.link, list | tuple) else [self.link]:
            if link is not None:
                check_choice("link, or each in a list of them, unless None,", link, DOMAINS)
        check_choice("on_unstable", self.on_unstable, ("truncate", "warn", "zero", "raise"))
        if (self.max_terms or 0) > MAX_TERMS:
            raise ValueError(
                f"max_terms={self.max_terms:,} exceeds the limit of {MAX_TERMS:,} certified terms. "
                "Lower max_terms, or leave it None and set max_evals."
            )
        if self.step != "auto" and self.step > MAX_TERMS:
            raise ValueError(
                f"step={self.step:,} exceeds the limit of {MAX_TERMS:,} certified terms. Lower "
                "step, or leave it 'auto'."
            )

    def stays_in_bulk(self, space: Space) -> bool:
        """Return whether far tails are left out. Points that are chosen for the rule need them."""
        is_free = not self.strategy.draws_sample and self.step == "auto"
        return is_free and super().stays_in_bulk(space)

    def check_space(self, space: Space) -> None:
        """Refuse, by counting, an ordered space that is too large to certify."""
        if not self.adaptive and space.capped and not self.max_terms and space.size > MAX_TERMS:
            raise ValueError(
                f"The basis has {count_text(space.size)} terms, and the limit with "
                f"growth='ordered' is {MAX_TERMS:,}. Lower its degree, level or q, set max_terms, "
                "or use growth='adaptive'."
            )

    def check_study(self, space: Space) -> None:
        """Refuse, by counting, a study whose first or last sample would not fit in memory."""
        last = self.largest(space)
        sizes = {"step": min(self.next_size(0), last)}
        within_budget = self.strategy.n_draws(self, last) <= (self.max_evals or inf)
        if self.names_a_space(space) and within_budget:
            sizes["max_terms or the degree"] = last
        for setting, m in sizes.items():
            if (n := self.strategy.n_draws(self, m)) * m > MAX_MATRIX_ENTRIES:
                raise ValueError(
                    f"strategy={self.strategy.name!r} needs about {n:,} runs for {m:,} terms, and "
                    f"a design matrix may have {MAX_MATRIX_ENTRIES:,} entries. Lower {setting}, "
                    "or use strategy='greedy'."
                )

    def next_size(self, m: int) -> int:
        """Return the number of terms one step after ``m``."""
        if self.step != "auto":
            return m + int(self.step)
        return max(m + 1, ceil(m * by_size(_TERM_FACTORS, m)))

    def next_batch(self, n: int, *, aimed: bool = False) -> int:
        """Return how many points to add to ``n`` when no space sets the number."""
        count = max(_LEAST_BATCH, int(n * by_size(_RUN_SHARES, n)))
        count = self.goal.step_size(n) if aimed and self.goal else count
        return ceil(max(count, self.least_batch) / self.batch_size) * self.batch_size


def checked_settings(parameters: dict[str, Any]) -> Settings:
    """Check a regressor's parameters and its sampler's, and return those that steer a study."""
    basis, sampler, verbose = (parameters[name] for name in ("basis", "sampler", "verbose"))
    if not isinstance(basis, Basis):
        raise TypeError(
            f"basis must be a skwls basis or None; got {basis!r}. Put the inputs' "
            "distributions in one, as in PolynomialBasis(inputs)."
        )
    if not isinstance(sampler, ActiveSampler):
        raise TypeError(
            f"sampler must be an ActiveSampler or None; got {sampler!r}. Put the "
            "simulator in one, as in ActiveSampler(simulate)."
        )
    sampler._check_parameters()
    if not isinstance(verbose, bool):
        check_integer("verbose", verbose, 0)
    values: dict[str, Any] = vars(sampler) | parameters | {"strategy": STRATEGIES[sampler.strategy]}
    if parameters["guide"] is not None:
        # A guide enters a model through the members of a blend.
        check_choice("ensemble", values["ensemble"], (True, False))
        values["ensemble"] = True
    return Settings(**{f.name: values[f.name] for f in fields(Settings) if f.default is MISSING})
