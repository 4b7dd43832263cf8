"""The parameters that steer the loop."""

from dataclasses import dataclass
from math import ceil
from numbers import Real
from typing import Any

from skwls._limits import MAX_MATRIX_ENTRIES, MAX_TERMS
from skwls._validation import check_choice, check_fraction, check_integer
from skwls.bases._base import count_text
from skwls.bases._spaces import Space
from skwls.sampling import sample_size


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
        if self.tol is not None and not (isinstance(self.tol, Real) and self.tol > 0):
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
        """Refuse, by counting, a study whose last sample would not fit in memory."""
        if self.strategy == "greedy":
            return
        m = self.largest(space)
        n = sample_size(m, self.epsilon, self.uniform)
        if self.max_evals is None and self.names_a_space(space) and n * m > MAX_MATRIX_ENTRIES:
            raise ValueError(
                f"strategy={self.strategy!r} needs about {n:,} runs for {m:,} terms, and a design "
                f"matrix may have {MAX_MATRIX_ENTRIES:,} entries. Lower max_terms or the degree, "
                "or use strategy='greedy'."
            )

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
