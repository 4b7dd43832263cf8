"""The parameters that steer the loop."""

from dataclasses import dataclass, fields
from math import ceil, inf
from numbers import Real
from typing import Any

from skwls._limits import MAX_MATRIX_ENTRIES, MAX_TERMS
from skwls._validation import check_choice, check_fraction, check_integer
from skwls.bases import Basis
from skwls.bases._base import count_text
from skwls.bases._spaces import Space
from skwls.sampling import ActiveSampler, sample_size


@dataclass(frozen=True)
class Settings:
    """The regressor's and the sampler's parameters of the same names, checked."""

    growth: str
    step: Any
    max_terms: int | None
    max_evals: int | None
    tol: float | None
    delta: float
    tail: bool
    on_unstable: str
    strategy: str
    epsilon: float
    uniform: bool
    batch_size: int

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

    @property
    def adaptive(self) -> bool:
        """Whether the data choose the terms."""
        return self.growth == "adaptive"

    @property
    def learns_prior(self) -> bool:
        """Whether the sizes of the coefficients must be learned, for the tail or for ranking."""
        return self.adaptive or self.tail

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
        if self.strategy == "greedy":
            return
        last = self.largest(space)
        sizes = {"step": min(self.next_size(0), last)}
        within_budget = self._n_draws(last) <= (self.max_evals or inf)
        if self.names_a_space(space) and within_budget:
            sizes["max_terms or the degree"] = last
        for setting, m in sizes.items():
            if (n := self._n_draws(m)) * m > MAX_MATRIX_ENTRIES:
                raise ValueError(
                    f"strategy={self.strategy!r} needs about {n:,} runs for {m:,} terms, and a "
                    f"design matrix may have {MAX_MATRIX_ENTRIES:,} entries. Lower {setting}, or "
                    "use strategy='greedy'."
                )

    def _n_draws(self, m: int) -> int:
        """Return roughly how many points one of the paper's algorithms draws for ``m`` terms."""
        if self.strategy == "guaranteed":
            # It draws until the rule holds, and the deviation falls as 1 / √n.
            return ceil(sample_size(m) / (2 * self.delta) ** 2)
        return sample_size(m, self.epsilon, self.uniform)

    def largest(self, space: Space) -> int:
        """Return the most terms that may be certified."""
        return int(min(space.size, self.max_terms or MAX_TERMS))

    def names_a_space(self, space: Space) -> bool:
        """Return whether the user said at how many terms to stop."""
        return self.max_terms is not None or (space.capped and space.size <= MAX_TERMS)

    def next_size(self, m: int) -> int:
        """Return the number of terms one step after ``m``."""
        if self.step != "auto":
            return m + int(self.step)
        return max(m + 1, ceil(m * (1.1 if m < 150 else 1.25)))

    def next_batch(self, n: int) -> int:
        """Return how many points to add to ``n`` when no space sets the number."""
        # Each step refits the tail at a cost cubic in n, so large studies take longer strides.
        count = max(4, int(n * (0.15 if n < 300 else 0.2 if n < 1000 else 0.4)))
        return ceil(count / self.batch_size) * self.batch_size


def checked_settings(parameters: dict[str, Any]) -> Settings:
    """Check a regressor's parameters and its sampler's, and return those that steer the loop."""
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
    values = vars(sampler) | parameters
    return Settings(**{field.name: values[field.name] for field in fields(Settings)})
