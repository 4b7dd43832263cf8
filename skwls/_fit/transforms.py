"""The transformations of an output that an ensemble tries by itself."""

from typing import NamedTuple

import numpy as np

from skwls._models import IDENTITY, Link
from skwls._typing import Array

# Results that differ from their median by more than this factor overflow under some powers.
_WIDEST_RATIO = 1e40
# Predictions near the pole stay bounded, so they may go this many times further in that direction
# than away from it.
_TOWARDS_POLE = 100.0


class Power(NamedTuple):
    """A Box-Cox transformation, described so that it can be applied to any results.

    It raises the distance from a pole to ``power``, where 0 stands for the logarithm. With a
    ``gap`` of 0 the pole is at zero. A positive ``gap`` puts it that share of the results' range
    above the greatest result, and a negative one puts it below the least.
    """

    power: float = 1.0
    gap: float = 0.0

    def link(self, y: Array, headroom: float) -> Link | None:
        """Return the link for these results, or None if some lie outside its domain.

        Predictions are limited to ``headroom`` times the largest distance from the pole.
        """
        if self.power == 1:
            return IDENTITY
        pole = (y.max() if self.gap > 0 else y.min()) + self.gap * np.ptp(y) if self.gap else 0.0
        unit = float(np.median(y - pole))
        v = (y - pole) / (unit or np.inf)
        if not (v.min() > 1 / _WIDEST_RATIO and v.max() < _WIDEST_RATIO):
            return None
        ends = np.array([v.min() / (headroom * _TOWARDS_POLE), v.max() * headroom])
        return Link(self.power, float(pole), unit, *Link(self.power).forward(ends).tolist())

    @property
    def name(self) -> str:
        """The transformed output, for ``ensemble_``."""
        base = "y" if not self.gap else "(c - y)" if self.gap > 0 else "(y - c)"
        return {0.0: f"log {base}", -1.0: f"1/{base}"}.get(self.power, f"{base}^{self.power:.3g}")


PLAIN = Power()
LOG = Power(0.0)
RECIPROCAL = Power(-1.0)
