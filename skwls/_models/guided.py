"""Models that build on a guide, which is a cheaper model of the same outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skwls._models.base import Model, Stored
from skwls._models.links import IDENTITY, Link, link_slopes, on_scale
from skwls._typing import Array
from skwls.bases import Basis

# The name in ``ensemble_`` of each member that builds on a guide has this word.
GUIDE = "guide"
# Under a link, a guide may come this many times as near to an end of its domain as any result does.
_TOWARDS_END = 1e3
# It gets that link only if at most this share of its values lie outside that domain.
_MOST_OUTSIDE = 0.1


class Source(ABC):
    """The user's guide, as a function of a study's points that gives its outputs in their order."""

    @abstractmethod
    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k). The caller must not change them."""

    @abstractmethod
    def std(self, X: Array) -> Array:
        """Return the standard deviation of those values; 0 if the guide knows of no error."""

    @abstractmethod
    def gradient(self, X: Array) -> Array:
        """Return their derivatives, of shape (n, k, n_inputs)."""


@dataclass(frozen=True)
class Guide(Model):
    """The values of a source, as they correspond to the outputs of one fit.

    Attributes
    ----------
    source : Source
        Files hold it only once, apart from the model; see `with_source`.
    columns : ndarray of shape (m,)
        The outputs of the source that are used.
    names : tuple
        The link of each of those, if any has one.
    bounds : ndarray of shape (2, m), or None
        Their values are first clipped to these, which keeps them within the links' domains.
    mix : ndarray of shape (m, k), or None
        The values are multiplied by this matrix last.
    """

    kind = "guide"

    source: Source
    columns: Array
    names: tuple[str | None, ...] = ()
    bounds: Array | None = None
    mix: Array | None = None

    def on_scale(self, names: tuple[str | None, ...], y: Array, draws: Array) -> Self:
        """Return the guide under the links of the results ``y``.

        An output stays as it is if it is often outside its link's domain at the ``draws``, as one
        in another unit may be.
        """
        if not any(names):
            return self
        with np.errstate(all="ignore"):
            outside = ~np.isfinite(on_scale(self.predict(draws), names))
        is_within = outside.mean(axis=0) <= _MOST_OUTSIDE
        names = tuple(name if fits else None for name, fits in zip(names, is_within, strict=True))
        low = np.fmin.reduce(y, initial=1.0) / _TOWARDS_END
        high = 1 - np.fmin.reduce(1 - y, initial=1.0) / _TOWARDS_END
        low = np.where([name is None for name in names], -np.inf, low)
        high = np.where([name == "logit" for name in names], high, np.inf)
        return replace(self, names=names, bounds=np.stack([low, high]))

    def of_outputs(self, outputs: Array) -> Self:
        """Return the guide of some outputs."""
        if self.mix is not None:
            return replace(self, mix=self.mix[:, outputs])
        names = self.names and tuple(self.names[k] for k in outputs)
        bounds = None if self.bounds is None else self.bounds[:, outputs]
        return replace(self, columns=self.columns[outputs], names=names, bounds=bounds)

    def mixed(self, mix: Array) -> Self:
        """Return the guide of the outputs times a matrix."""
        return replace(self, mix=mix if self.mix is None else self.mix @ mix)

    def _linked(self, X: Array) -> tuple[Array, Array]:
        """Return the values on the links' scales, and their derivatives by the source's."""
        values = self.source.predict(X)[:, self.columns]
        if self.bounds is None:
            return values, np.ones(values.shape)
        t = on_scale(clipped := values.clip(*self.bounds), self.names)
        return t, (clipped == values) / link_slopes(t, self.names)

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        t = self._linked(X)[0]
        return t if self.mix is None else t @ self.mix

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviation of the values, and a noise of 0."""
        std = self.source.std(X)[:, self.columns] * self._linked(X)[1]
        if self.mix is not None:
            peak = std.max(initial=0) or 1.0
            std = np.sqrt((std / peak) ** 2 @ (self.mix * peak) ** 2)
        return std, np.zeros(std.shape)

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        slopes = self.source.gradient(X)[:, self.columns] * self._linked(X)[1][..., None]
        return slopes if self.mix is None else self.mix.T @ slopes

    def stored(self) -> Stored:
        """Return the form that files hold, which lacks the source."""
        return super().stored() | {"source": None}


def with_source(stored: Any, source: Source) -> Any:
    """Return the stored form of a model, with this source in each of its guides."""
    if isinstance(stored, list):
        return [with_source(part, source) for part in stored]
    if not isinstance(stored, dict):
        return stored
    if stored.get("kind") == Guide.kind:
        return stored | {"source": source}
    return {name: with_source(part, source) for name, part in stored.items()}


@dataclass(frozen=True)
class Guided(Model):
    """The prediction is ``scale * u + inner``, where u is the guide's value under a link.

    Attributes
    ----------
    inner : Model
        The difference. If it ``sees_guide``, it takes u as one more input after the others, and so
        can be any function of that.
    guide : Guide
    link : Link
        The guide's values are clipped to the range that it gives.
    scale : ndarray of shape (k,)
    sees_guide : bool
    """

    kind = "guided"

    inner: Model
    guide: Guide
    link: Link
    scale: Array
    sees_guide: bool = False

    @property
    def bounds(self) -> Array:
        """The least and the greatest value of the guide that counts."""
        return np.sort(self.link.inverse(np.array([-np.inf, np.inf])))

    def points(self, X: Array) -> tuple[Array, Array]:
        """Return the points of the inner model, and u."""
        u = self.guide.predict(X)
        u = u if self.link == IDENTITY else self.link.forward(u.clip(*self.bounds))
        return np.hstack([X, u]) if self.sees_guide else X, u

    def guide_slopes(self, X: Array, u: Array) -> Array:
        """Return the derivative of u by the guide's value."""
        values, (low, high) = self.guide.predict(X), self.bounds
        return ((low <= values) & (values <= high)) / self.link.slope(u)

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        points, u = self.points(X)
        return self.scale * u + self.inner.predict(points)

    def inherited_std(self, X: Array) -> Array:
        """Return the standard deviation that the guide's own error brings, to first order."""
        if not (std := self.guide.uncertainty(X)[0]).any():
            return std
        points, u = self.points(X)
        effect = self.scale + (self.inner.gradient(points)[..., -1] if self.sees_guide else 0)
        return np.abs(effect * self.guide_slopes(X, u)) * std

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        return self.marginals(X)[1:]

    def marginals(self, X: Array) -> tuple[Array, Array, Array]:
        """Return the values and both standard deviations."""
        points, u = self.points(X)
        values, signal, noise = self.inner.marginals(points)
        return self.scale * u + values, np.hypot(signal, self.inherited_std(X)), noise

    def correlation(self, X: Array) -> Array:
        """Return that of the difference, which is the part that further runs can lower."""
        return self.inner.correlation(self.points(X)[0])

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        points, u = self.points(X)
        own = self.inner.gradient(points)
        effect = (self.scale + (own[..., -1] if self.sees_guide else 0)) * self.guide_slopes(X, u)
        return own[..., : X.shape[1]] + effect[..., None] * self.guide.gradient(X)

    def stored(self) -> Stored:
        """Return the form that files hold."""
        return super().stored() | {"link": self.link._asdict()}

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the model whose `stored` form this is."""
        return super().restore(basis, stored | {"link": Link(**stored["link"])})
