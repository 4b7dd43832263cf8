"""The parameters that shape a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skwls._limits import MAX_TERMS
from skwls._typing import Array
from skwls.bases._spaces import Space

# Up to this many outputs each get their own prior and noise level in a final fit, and their own
# members in an ensemble.
SEPARATE_OUTPUTS = 6
# With more outputs than this, the steps of a study fit only some of them, to save time.
_MANY_OUTPUTS = 200
# They then fit this many, evenly spaced.
_N_REPRESENTATIVE = 64


def representative_outputs(n_outputs: int) -> Array:
    """Return the outputs that stand for all. Unless there are very many, that is all of them."""
    count = n_outputs if n_outputs <= _MANY_OUTPUTS else _N_REPRESENTATIVE
    return np.linspace(0, n_outputs - 1, count).round().astype(int)


@dataclass(frozen=True)
class Options:
    """The regressor's parameters of the same names."""

    growth: str
    max_terms: int | None
    delta: float
    tail: bool
    on_unstable: str
    link: Any
    ensemble: bool

    @property
    def adaptive(self) -> bool:
        """Whether the data choose the terms."""
        return self.growth == "adaptive"

    @property
    def learns_prior(self) -> bool:
        """Whether the fit learns the sizes of coefficients, as all but plain least squares do."""
        return self.adaptive or self.tail or self.ensemble

    def links(self, n_outputs: int) -> tuple[str | None, ...]:
        """Return the name of each output's link."""
        if self.link is None or isinstance(self.link, str):
            return (self.link,) * n_outputs
        return tuple(self.link)

    def largest(self, space: Space) -> int:
        """Return the most terms that may be certified."""
        return int(min(space.size, self.max_terms or MAX_TERMS))

    def names_a_space(self, space: Space) -> bool:
        """Return whether the user said at how many terms to stop."""
        # A cap does not bind the kernels of an ensemble, which can use any number of runs.
        stops_at_cap = not (self.ensemble and self.adaptive and self.tail)
        is_small = space.capped and space.size <= MAX_TERMS
        return self.max_terms is not None or (is_small and stops_at_cap)

    def stays_in_bulk(self, space: Space) -> bool:
        """Return whether far tails are left out. To certify a fixed space takes all of μ."""
        return self.adaptive and self.tail and not self.names_a_space(space)
