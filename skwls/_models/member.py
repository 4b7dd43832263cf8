"""One member of a blend: a model between a map of the inputs and a link."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from skwls._models.base import Model, Stored
from skwls._models.coordinates import Coordinates
from skwls._models.links import IDENTITY, Link
from skwls._typing import Array
from skwls.bases import Basis, Categorical, PolynomialBasis, WaveletBasis

# A family of basis functions, and a law for each coordinate: a pair is a uniform range, None is
# the standard normal law, and a whole number is a count of categories.
Terms = tuple[str, list[tuple[float, float] | int | None]]


def basis_of(terms: Terms) -> Basis:
    """Return a basis on standard coordinates."""
    family, ranges = terms
    laws = [
        Categorical(range(ends)) if isinstance(ends, int) else ends or stats.norm()
        for ends in ranges
    ]
    return {"polynomials": PolynomialBasis, "wavelets": WaveletBasis}[family](laws).prepare()


@dataclass(frozen=True)
class Member(Model):
    """The prediction is ``link.inverse(core.predict(coordinates(X)))``.

    Attributes
    ----------
    form : str
        Its name in ``ensemble_``.
    core : Model
    link : Link
    coordinates : Coordinates or None
        None if the core takes the user's inputs as they are.
    terms : tuple or None
        The core's basis, if it is an expansion in another basis than the user's.
    """

    kind = "member"

    form: str
    core: Model
    link: Link = IDENTITY
    coordinates: Coordinates | None = None
    terms: Terms | None = None

    def mapped(self, X: Array) -> Array:
        """Return points in the coordinates of the core."""
        return X if self.coordinates is None else self.coordinates(X)

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        return self.link.inverse(self.core.predict(self.mapped(X)))

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        return self.marginals(X)[1:]

    def marginals(self, X: Array) -> tuple[Array, Array, Array]:
        """Return the values and both standard deviations."""
        t, signal, noise = self.core.marginals(Z := self.mapped(X))
        if self.coordinates is not None:
            # The prediction is flat where a coordinate is clipped. What a linear extrapolation
            # would have added there counts as uncertainty.
            beyond = self.coordinates.beyond(X)
            if (clipped := beyond.any(axis=1)).any():
                drift = np.einsum("ikj,ij->ik", self.core.gradient(Z[clipped]), beyond[clipped])
                signal[clipped] = np.hypot(signal[clipped], drift)
        if self.link == IDENTITY:
            return t, signal, noise
        # So does the part of the core's value that the link's limits cut off.
        signal = np.hypot(signal, t - t.clip(self.link.low, self.link.high))
        return self.link.inverse(t), *self.link.deviations(t, signal, noise)

    def correlation(self, X: Array) -> Array:
        """Return the core's correlation, which a link leaves unchanged to first order."""
        return self.core.correlation(self.mapped(X))

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        Z = self.mapped(X)
        gradient = self.link.chained(self.core.predict(Z), self.core.gradient(Z))
        return gradient if self.coordinates is None else self.coordinates.chained(X, gradient)

    def stored(self) -> Stored:
        """Return the form that files hold."""
        coordinates = self.coordinates and self.coordinates._asdict()
        return super().stored() | {"link": self.link._asdict(), "coordinates": coordinates}

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the member whose `stored` form this is."""
        coordinates = stored["coordinates"] and Coordinates(**stored["coordinates"])
        stored = stored | {"link": Link(**stored["link"]), "coordinates": coordinates}
        return super().restore(basis_of(stored["terms"]) if stored["terms"] else basis, stored)
