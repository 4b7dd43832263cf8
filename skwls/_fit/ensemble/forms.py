"""What a member is before it is fitted, and what is carried from one fit to the next."""

from typing import Any, NamedTuple, Self

import numpy as np

from skwls._fit.ensemble.kernel import Kernel
from skwls._fit.links import IDENTITY, Link
from skwls._fit.prior import Prior
from skwls._typing import Array

# Results that differ by more than this factor would overflow under some power.
_WIDEST_RATIO = 1e40
# Predictions may come this much nearer to a pole than they may go away from it, which does no harm.
_NEARER = 100.0


class Power(NamedTuple):
    """A link, in terms that suit any results: a power, or 0 for the log, of y less a pole.

    With a ``gap`` of 0 the pole is at zero. Otherwise it lies that share of the results' range
    above the greatest, or below the least if it is negative.
    """

    power: float = 1.0
    gap: float = 0.0

    def link(self, y: Array, reach: float) -> Link | None:
        """Return the link, if it suits; predictions may be ``reach`` times the results."""
        if self.power == 1:
            return IDENTITY
        pole = (y.max() if self.gap > 0 else y.min()) + self.gap * np.ptp(y) if self.gap else 0.0
        unit = float(np.median(y - pole))
        v = (y - pole) / (unit or np.inf)
        if not (v.min() > 1 / _WIDEST_RATIO and v.max() < _WIDEST_RATIO):
            return None
        ends = Link(self.power).forward(np.array([v.min() / (reach * _NEARER), v.max() * reach]))
        return Link(self.power, float(pole), unit, *ends.tolist())

    @property
    def name(self) -> str:
        """The transformed output, for ``ensemble_``."""
        base = "y" if not self.gap else "(c - y)" if self.gap > 0 else "(y - c)"
        names = {0.0: f"log {base}", -1.0: f"1/{base}"}
        return names.get(self.power, f"{base}^{self.power:.3g}")


PLAIN, LOG, RECIPROCAL = Power(), Power(0.0), Power(-1.0)


class Form(NamedTuple):
    """A member that is yet to be fitted.

    Attributes
    ----------
    core : {"own", "mean", "polynomials", "wavelets", "kernel"}
        An expansion in the user's basis, or its constant alone; or one of the others, on standard
        coordinates.
    power : Power
    logs : bool
        Whether those coordinates are the logarithms of the inputs that have one sign.
    columns : ndarray or None
        The inputs that they include.
    start : Prior, Kernel or None
        What learning starts from.
    stiff : bool
        Whether an expansion's prior is learned as for noisy results.
    """

    core: str
    power: Power = PLAIN
    logs: bool = False
    columns: Array | None = None
    start: Prior | Kernel | None = None
    stiff: bool = False

    @property
    def name(self) -> str:
        """A few words for ``ensemble_``."""
        names = {"own": "expansion", "polynomials": "expansion"}
        name = (
            self.start.name if isinstance(self.start, Kernel) else names.get(self.core, self.core)
        )
        if self.power != PLAIN:
            name += f" of {self.power.name}" if self.core != "kernel" else f", on {self.power.name}"
        if self.core == "polynomials":
            name += " in log inputs" if self.logs else " in evened inputs"
        return "shrunk expansion" if name == "expansion" else name

    def stored(self) -> dict[str, Any]:
        """Return arrays and plain values."""
        start = self.start and (
            tuple(self.start) if isinstance(self.start, Kernel) else dict(vars(self.start))
        )
        return self._asdict() | {"power": tuple(self.power), "start": start}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        """Return the form whose `stored` form this is."""
        start = stored["start"]
        start = start and (Kernel(*start) if stored["core"] == "kernel" else Prior(**start))
        return cls(**stored)._replace(power=Power(*stored["power"]), start=start)


class Lineup(NamedTuple):
    """What the next fit of a team starts from.

    Attributes
    ----------
    outputs : ndarray
    forms : tuple of Form
        One for each of the team's members.
    """

    outputs: Array
    forms: tuple[Form, ...]

    def stored(self) -> dict[str, Any]:
        """Return arrays and plain values."""
        return self._asdict() | {"forms": [form.stored() for form in self.forms]}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        """Return the lineup whose `stored` form this is."""
        return cls(stored["outputs"], tuple(map(Form.restore, stored["forms"])))
