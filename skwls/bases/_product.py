"""Bases whose terms are products of univariate functions of independent inputs."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri
from sklearn.base import clone

from skwls._exceptions import warn
from skwls._extent import range_around
from skwls._typing import Array
from skwls.bases._base import TAIL_MASSES, Basis, check_input_count, row_blocks
from skwls.bases._contrasts import Contrasts
from skwls.bases._dial import Dial
from skwls.bases._family import Family
from skwls.bases._laws import (
    Categorical,
    Law,
    Levels,
    PolynomialFamily,
    as_law,
    is_law,
    law_summary,
)
from skwls.bases._laws._standard import quietly
from skwls.bases._laws._variables import NormalScore
from skwls.bases._prefixes import PrefixPlan
from skwls.bases._scores import KNOTS, Marginal, by_levels, interpolated
from skwls.bases._spaces import GradedSpace, ListedSpace, Space

# Beyond this many outputs, one design matrix is cheaper than a contraction for each.
_FEW_OUTPUTS = 6
# A tail with this probability is never drawn, and polynomials hold this share beyond a range.
_NEVER, _OVERSHOOT = 1e-12, 0.05
# Between this many quantiles, those of a smooth law are interpolated to six digits.
_N_KNOTS = 1024


class ProductBasis(Basis):
    """A basis with one `Family` per independent input.

    A subclass has the parameter ``inputs``, and writes `_family`, `_inferred_family` and `_space`.

    Attributes
    ----------
    families_ : list of Family
        The univariate functions of each input.
    """

    inputs: Any
    families_: list[Family]
    _infers_categories = True

    @abstractmethod
    def _family(self, law: Law) -> Family:
        """Return the functions of an input with a declared law."""

    @abstractmethod
    def _inferred_family(self, values: Array, weights: Array) -> Family:
        """Return the functions of an input from its sorted distinct values and their shares."""

    @abstractmethod
    def _space(self) -> Space:
        """Return the space of terms over ``families_``."""

    def _check_parameters(self) -> None:
        """Raise for a bad parameter; called before any family is built."""

    @property
    def inferred(self) -> bool:
        """Whether the input law comes from the data given to `fit`."""
        return self.inputs is None

    def declared_names(self) -> list[str] | None:
        """Return the names that the parameters give to the inputs, if any."""
        if not isinstance(self.inputs, Mapping):
            return None
        if not all(isinstance(name, str) for name in self.inputs):
            raise TypeError(f"The inputs' names must be text; got {list(self.inputs)!r}.")
        return list(self.inputs)

    def _specs(self) -> list[Any]:
        """Return what the user wrote for each input."""
        inputs = self.inputs
        if is_law(inputs) or isinstance(inputs, Categorical | Levels):
            return [inputs]
        if isinstance(inputs, tuple) and len(inputs) == 2 and all(map(_is_number, inputs)):
            raise ValueError(
                f"inputs={inputs!r} could be one range or two fixed inputs. For a uniform input "
                f"write inputs=[{inputs!r}]."
            )
        if not isinstance(inputs, Mapping | list | tuple | np.ndarray):
            # A likely mistake, such as a multivariate law, gets its own advice from as_law.
            as_law(inputs, "inputs")
            return [inputs]
        if len(inputs) == 0:
            raise ValueError("inputs is empty; give a distribution for each input.")
        check_input_count(len(inputs))
        return list(inputs.values() if isinstance(inputs, Mapping) else inputs)

    def _declared_categories(self) -> dict[int, tuple[Any, ...]]:
        specs = [] if self.inferred else self._specs()
        return {j: spec.values for j, spec in enumerate(specs) if isinstance(spec, Categorical)}

    def _swapped(self, laws: dict[int, Any]) -> tuple[Self, dict[int, Any]]:
        if self.inferred:
            return super()._swapped(laws)
        specs, names = self._specs(), self.declared_names()
        inputs = [laws.get(j, spec) for j, spec in enumerate(specs)]
        other = clone(self).set_params(
            inputs=dict(zip(names, inputs, strict=True)) if names else inputs
        )
        return other, {j: specs[j] for j in laws}

    def _count_inputs(self) -> int:
        return 0 if self.inferred else len(self._specs())

    def _setup(self, X: Array | None, sample_weight: Array | None) -> Space:
        self._check_parameters()
        self.__dict__.pop("_quantiles", None)
        if self.inferred:
            assert X is not None and sample_weight is not None
            self.families_, self._range = [], range_around(X)
            for j, column in enumerate(X.T):
                if categories := self._coding.categories.get(j):
                    shares = np.bincount(column.astype(int), sample_weight, len(categories))
                    # One that occurs only in rows without weight counts as half of the rarest.
                    shares = shares.clip(shares[shares > 0].min() / 2)
                    self.families_.append(Contrasts(categories, shares / shares.sum()))
                    continue
                values, where = np.unique(column, return_inverse=True)
                shares = np.bincount(where, sample_weight)
                self.families_.append(self._inferred_family(values, shares / shares.sum()))
        else:
            specs = self._specs()
            self.n_features_in_ = len(specs)
            # Names taken from a table of the wrong width are reported by the caller.
            names = [*self.input_names_, *(f"x{j}" for j in range(len(specs)))]
            self.families_ = self._declared_families(specs, names)
        return self._space()

    def _declared_families(self, specs: list[Any], names: list[str]) -> list[Family]:
        """Return each input's family. Equal dials share one, since its tables are large."""
        families: list[Family] = []
        dials: dict[Levels, Family] = {}
        for spec, name in zip(specs, names, strict=False):
            if not isinstance(spec, Levels):
                families.append(self._declared_family(spec, name))
                continue
            if spec not in dials:
                dials[spec] = self._declared_family(spec, name)
            families.append(dials[spec])
        return families

    def _declared_family(self, spec: Any, name: str) -> Family:
        if isinstance(spec, Categorical):
            return Contrasts(spec.values, spec._atoms()[1])
        if isinstance(spec, Levels) and len(spec.values) > 1:
            return Dial(self._family(as_law(spec, name)), spec._atoms()[0])
        return self._family(as_law(spec, name))

    def _settings(self) -> dict[int, Array]:
        return {j: f.settings for j, f in enumerate(self.families_) if isinstance(f, Dial)}

    def _listed_space(self, indices: Any) -> Space:
        """Return the space for a user's explicit list of terms."""
        indices, d = np.asarray(indices), len(self.families_)
        if indices.ndim == 1 and d == 1:
            indices = indices[:, None]
        if indices.ndim != 2 or indices.shape[1] != d or indices.dtype.kind not in "iu":
            raise ValueError(
                f"indices must be integers of shape (n_terms, {d}), a column per input; got "
                f"{indices.dtype} of shape {indices.shape}."
            )
        indices = indices.astype(int)
        if not (inside := GradedSpace(self.families_).contains(indices)).all():
            raise ValueError(
                f"indices holds {indices[~inside][0].tolist()}, which is no term. Keep each entry "
                f"between 0 and its input's limit: {[f.size - 1 for f in self.families_]}."
            )
        return ListedSpace(self.families_, indices)

    def _set_indices(self, indices: Array) -> None:
        self.indices_, self._plan = indices, PrefixPlan(indices)

    def _table(self, X: Array, plan: PrefixPlan) -> Array:
        """Return the univariate values that ``plan`` needs, a row per function."""
        table, start = np.empty((plan.n_factors, len(X))), 1
        table[0] = 1.0
        for j, ids in plan.ids.items():
            table[start : start + len(ids)] = self.families_[j].evaluate(X[:, j], ids)
            start += len(ids)
        return table

    def evaluate(self, X: Array, indices: Array) -> Array:
        """Evaluate any terms of the space; see `Basis.evaluate`."""
        plan = self._plan if indices is self.indices_ else PrefixPlan(indices)
        design = np.empty((len(indices), len(X)))
        for rows in row_blocks(len(X), plan.n_factors + plan.n_prefixes):
            plan.multiply(self._table(X[rows], plan), design[:, rows])
        return design.T

    def combine(self, X: Array, coef: Array) -> Array:
        """Return ``transform(X) @ coef.T``, for a 2-D ``coef``, in bounded memory."""
        if len(coef) > _FEW_OUTPUTS:
            return super().combine(X, coef)
        plan, values = self._plan, np.empty((len(X), len(coef)))
        matrices = [plan.arrange(row) for row in coef]
        for rows in row_blocks(len(X), 2 * (plan.n_factors + plan.n_prefixes)):
            values[rows] = plan.contract(self._table(X[rows], plan), matrices)
        return values

    def _combine_slopes(self, X: Array, coef: Array) -> Array:
        plan, slopes = self._plan, np.zeros((len(X), len(coef), X.shape[1]))
        if len(coef) > _FEW_OUTPUTS * X.shape[1]:
            return super()._combine_slopes(X, coef)
        matrices = [plan.arrange(row) for row in coef]
        for rows in row_blocks(len(X), 2 * (plan.n_factors + plan.n_prefixes)):
            own = {j: self.families_[j].derivative(X[rows, j], ids) for j, ids in plan.ids.items()}
            for k, pulled in enumerate(plan.pull_back(self._table(X[rows], plan), matrices)):
                start = 1
                for j, block in own.items():
                    end = start + len(block)
                    slopes[rows, k, j], start = np.einsum("ij,ij->j", pulled[start:end], block), end
        return slopes

    def differentiate(self, X: Array, indices: Array, column: int) -> Array:
        """Return the derivatives of the terms along one input, laid out as by `evaluate`."""
        varying = np.flatnonzero(indices[:, column])
        slopes = np.zeros((len(indices), len(X)))
        if len(varying):
            others = indices[varying]
            ids, where = np.unique(others[:, column], return_inverse=True)
            others[:, column] = 0
            factors = self.families_[column].derivative(X[:, column], ids)[where]
            slopes[varying] = self.evaluate(X, others).T * factors
        return slopes.T

    def sample_terms(self, indices: Array, rng: np.random.Generator) -> Array:
        """Draw one point from σ_j for each term listed; see `Basis.sample_terms`."""
        if len(indices) == 0:
            return np.empty((0, self.n_features_in_))
        draws = [family.sample(indices[:, j], rng) for j, family in enumerate(self.families_)]
        return np.column_stack(draws).astype(float, copy=False)

    def term_inputs(self, indices: Array) -> Array:
        """Return which inputs each term varies with, as booleans of shape (n_terms, n_inputs)."""
        return indices > 0

    def describe_inputs(self) -> dict[str, str]:
        """Return a text for the law of each input."""
        if self.inferred:
            among = {j: f" among {list(values)}" for j, values in self._categories}
            return {
                name: f"inferred from data{among.get(j, '')}"
                for j, name in enumerate(self.input_names_)
            }
        return dict(zip(self.input_names_, map(law_summary, self._specs()), strict=True))

    def check_support(self, X: Array) -> None:
        """Warn about rows of ``X`` that the input law could not have produced."""
        if self.inferred or len(X) == 0:
            return
        ranges = zip(self.input_names_, self.families_, X.min(axis=0), X.max(axis=0), strict=True)
        for name, family, least, most in ranges:
            low, high = family.support
            # Values that went through a spreadsheet may be rounded past the ends.
            if least < low - 1e-5 * abs(low) or most > high + 1e-5 * abs(high):
                warn(
                    f"Input {name!r} is declared on [{low:g}, {high:g}], but its data span "
                    f"[{least:g}, {most:g}]. Check the units and the order of the columns; "
                    "scipy's uniform(loc, scale) takes a width, not an upper end."
                )

    def _tail_bounds(self) -> Array:
        if self.inferred:
            return super()._tail_bounds()
        return self._quantiles[:-1]

    def _plausible_range(self) -> Array:
        if not self.inferred:
            return self._quantiles[-1]
        # Pickles of format 1 lack it.
        return self._range if hasattr(self, "_range") else super()._plausible_range()

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        if self.inferred:
            columns = [f.quantile(u, rng) for f, u in zip(self.families_, levels.T, strict=True)]
        else:
            columns = list(map(quick_quantiles, self._specs(), self.input_names_, levels.T))
        return np.column_stack(columns).astype(float, copy=False)

    def _marginals(self) -> list[Marginal]:
        if self.inferred:
            return [by_levels(partial(_inferred_quantiles, family)) for family in self.families_]
        return list(map(_marginal, self._specs(), self.input_names_, self.families_))

    def _followed(self, growth: float) -> Self:
        other = copy.copy(self)
        other.families_ = [family.followed(growth) for family in self.families_]
        return other

    @cached_property
    def _quantiles(self) -> Array:
        """Both of those, worked out when first needed, since quantiles can be slow."""
        return np.stack(
            [_quantiles_of(law) for law in map(as_law, self._specs(), self.input_names_)], axis=-1
        )

    def _labels(self, indices: Array, names: list[str]) -> list[str]:
        return [
            " ".join(self.families_[j].label(int(row[j]), names[j]) for j in np.flatnonzero(row))
            or "1"
            for row in indices
        ]


def _quantiles_of(law: Law) -> Array:
    """Return one input's part of `Basis._tail_bounds`, and below it that of the plausible range."""
    masses = np.array([0.25, *TAIL_MASSES, _NEVER])
    quartiles, *tails, never = law.ppf(np.r_[masses, 1 - masses]).reshape(2, -1).T
    # A tail is long if it goes on for more than the middle half of the law is wide.
    is_long = np.abs(np.subtract(law.support, tails[0])) > np.ptp(quartiles)
    ends = np.where(
        np.isfinite(law.support), law.support, np.where(np.isnan(never), law.support, never)
    )
    margin = max(_OVERSHOOT * np.ptp(tails[0]), 1e-5 * abs(quartiles[0]))
    return np.vstack(
        [np.where(is_long, tails, [-np.inf, np.inf]), ends + np.array([-margin, margin])]
    )


def quick_quantiles(spec: Any, name: str, levels: Array) -> Array:
    """Return quantiles; many are interpolated, since scipy solves for each of some laws."""
    if isinstance(spec, Categorical | Levels):
        return spec._quantiles(levels)
    law = as_law(spec, name)
    if law.kind != "continuous" or len(levels) <= _N_KNOTS:
        return law.ppf(levels)
    scores = ndtri(levels)
    knots = np.linspace(scores.min(), scores.max(), _N_KNOTS)
    return PchipInterpolator(knots, law.ppf(ndtr(knots)))(scores)


def _inferred_quantiles(family: Family, levels: Array) -> Array:
    # The same seed each time, so that a family which samples gives one function.
    return family.quantile(levels, np.random.default_rng(0))


def _marginal(spec: Any, name: str, family: Family) -> Marginal:
    if (
        isinstance(family, PolynomialFamily)
        and family.symbol == "He"
        and family.variable.pattern != NormalScore.pattern
    ):
        # Its variable is the normal score, by a formula.
        return family.variable.inverse
    if isinstance(spec, Categorical | Levels):
        return by_levels(spec._quantiles)
    law = as_law(spec, name)
    if law.kind != "continuous" or law.standard.family == "uniform":
        return by_levels(law.ppf)
    with quietly():
        return interpolated(np.fmax.accumulate(law.ppf(ndtr(KNOTS))))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real)
