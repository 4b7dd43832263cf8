"""The contract that every basis fulfils."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skwls._coding import Coding
from skwls._limits import MAX_INPUTS, MAX_MATRIX_ENTRIES, MAX_TRANSFORM_TERMS
from skwls._typing import Array, Seed
from skwls._validation import (
    as_generator,
    check_integer,
    check_points,
    check_weights,
    column_names,
    select_columns,
)
from skwls.bases._scores import Marginal, Scores
from skwls.bases._spaces import Space

if TYPE_CHECKING:
    from skwls.bases._assumed import AssumedLaw, InputLaw
    from skwls.bases._constrained.block import Block

_BLOCK_ENTRIES = 2**21
# The probabilities at which the tails of inputs are tabulated: 3.1 to 4.75 normal deviations.
TAIL_MASSES = (1e-3, 1e-4, 1e-5, 1e-6)
# A transformer that is used alone stops where scikit-learn's PolynomialFeatures does.
_DEFAULT_GRADE = 2


class Basis(TransformerMixin, BaseEstimator, ABC):
    """A transformer whose columns φ_1, φ_2, ... are orthonormal under an input law ρ.

    Each term is named by a row of integers, and the zero row is the constant 1. A subclass
    writes ``_setup``, `evaluate` and `sample_terms`; everything else has a default.

    Attributes
    ----------
    indices_ : ndarray of shape (n_terms, n_axes)
        The terms that `transform` returns.
    space_ : Space
        All terms within the basis's cap, their order, and which may come next.
    input_names_ : list of str
        The name of each input: declared, taken from a data frame, or x0, x1, ...
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of str
        Defined only when the inputs have names.
    """

    # Whether each point can be run only once.
    _is_pool = False
    # Whether even polynomials of the inputs take many terms, since those mix the inputs.
    _mixes_inputs = False
    # Whether text columns of the data become categories, and the categories that are in force.
    _infers_categories = False
    _categories: tuple[tuple[int, tuple[Any, ...]], ...] = ()
    # Set by `with_laws`, if some inputs do not follow the law ρ that the terms were built for.
    _assumed: "AssumedLaw | None" = None
    # The class of that law, if it is not `AssumedLaw` itself.
    _assumed_class: ClassVar["type[AssumedLaw] | None"] = None
    # The groups of inputs that constraints tie together.
    _blocks: "Sequence[Block]" = ()

    # What a subclass writes.

    @abstractmethod
    def _setup(self, X: Array | None, sample_weight: Array | None) -> Space:
        """Check the parameters, work out the input law, and return the space of terms.

        ``X`` holds rows of positive weight, or is None when there are no data. In that case the
        method also sets ``n_features_in_``, unless `declared_names` gives the inputs' names.
        """

    @abstractmethod
    def evaluate(self, X: Array, indices: Array) -> Array:
        """Evaluate any terms of the space, without checking the arguments.

        Parameters
        ----------
        X : ndarray of shape (n_points, n_inputs)
            Points in the user's units.
        indices : ndarray of shape (n_terms, n_axes)
            The terms.

        Returns
        -------
        ndarray of shape (n_points, n_terms)
            A new array, which the caller may overwrite.
        """

    @abstractmethod
    def sample_terms(self, indices: Array, rng: np.random.Generator) -> Array:
        """Draw one point from σ_j = φ_j² ρ for each term listed.

        Parameters
        ----------
        indices : ndarray of shape (n_points, n_axes)
            The terms; they may repeat.
        rng : numpy.random.Generator
            The source of all randomness.

        Returns
        -------
        ndarray of shape (n_points, n_inputs)
            Points in the user's units.
        """

    # What a subclass may write.

    @property
    def inferred(self) -> bool:
        """Whether the input law comes from the data given to `fit`."""
        return False

    def declared_names(self) -> list[str] | None:
        """Return the names that the parameters give to the inputs, if any."""
        return None

    def describe_inputs(self) -> dict[str, str]:
        """Return a text for the law of each input; a journal compares these to know its study."""
        return dict.fromkeys(self.input_names_, type(self).__name__)

    def check_support(self, X: Array) -> None:
        """Warn about rows of ``X`` that the input law could not have produced."""

    def _off_equations(self, X: Array) -> dict[str, Array]:
        """Return, by the text of each equation between inputs, whether each row breaks it."""
        return {}

    def _check_constraints(self, X: Array) -> None:
        """Warn about rows of ``X`` that break a constraint between inputs."""

    def term_inputs(self, indices: Array) -> Array:
        """Return which inputs each term varies with, as booleans of shape (n_terms, n_inputs).

        Raises ValueError unless the terms are products over independent inputs.
        """
        if self.n_features_in_ == 1:
            return indices.sum(axis=1, keepdims=True) > 0
        raise ValueError(
            f"{type(self).__name__} does not treat its inputs as independent, and with dependent "
            "inputs the variance has no unique split between them. Declare independent inputs "
            "with a product basis such as PolynomialBasis, or a CopulaBasis for shapley_effects; "
            "or use permutation_importance."
        )

    def _independent_groups(self) -> Array:
        """Return a label for each input. Inputs with different labels are independent."""
        try:
            self.term_inputs(self.space_.leading(1))
        except ValueError:
            return np.zeros(self.n_features_in_, int)
        return np.arange(self.n_features_in_)

    def _term_groups(self, indices: Array) -> Array:
        """Return `term_inputs`, with all inputs of a group marked if a term varies with any."""
        try:
            return np.asarray(self.term_inputs(indices), bool)
        except ValueError:
            varies = (indices != self.space_.leading(1)).any(axis=1, keepdims=True)
            return np.repeat(varies, self.n_features_in_, axis=1)

    def differentiate(self, X: Array, indices: Array, column: int) -> Array:
        """Return the derivatives of the terms along one input, laid out as by `evaluate`."""
        raise NotImplementedError(
            f"{type(self).__name__} has no analytic derivatives. Use finite differences of "
            "predict, or give the basis a `differentiate` method."
        )

    def combine(self, X: Array, coef: Array) -> Array:
        """Return ``transform(X) @ coef.T``, for a 2-D ``coef``, in bounded memory."""
        values = np.empty((len(X), len(coef)))
        for rows in row_blocks(len(X), len(self.indices_)):
            values[rows] = self.evaluate(X[rows], self.indices_) @ coef.T
        return values

    def _combine_slopes(self, X: Array, coef: Array) -> Array:
        """Return the derivatives of `combine`, of shape (n_points, n_outputs, n_inputs)."""
        terms, slopes = self.indices_, np.empty((len(X), len(coef), X.shape[1]))
        for rows in row_blocks(len(X), len(terms)):
            for j in range(X.shape[1]):
                slopes[rows, :, j] = self.differentiate(X[rows], terms, j) @ coef.T
        return slopes

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        """Turn points of the unit cube into points of the input law, evenly if it can."""
        return self.sample_terms(self.space_.leading(1)[np.zeros(len(levels), int)], rng)

    def _tail_bounds(self) -> Array:
        """Return, for each of `TAIL_MASSES`, the low and the high value that cut off that much.

        The shape is (n_masses, 2, n_inputs). A side without a long tail has an infinite bound.
        """
        return np.tile([[-np.inf], [np.inf]], (len(TAIL_MASSES), 1, self.n_features_in_))

    def _plausible_range(self) -> Array:
        """Return a low and a high value per input, beyond which no point is to be expected."""
        return np.tile([[-np.inf], [np.inf]], self.n_features_in_)

    def _followed(self, growth: float) -> Self:
        """Return this basis with its terms followed further, where it holds them beyond its data.

        They may then grow by about exp(``growth``). Within the data nothing changes.
        """
        return self

    def _declared_categories(self) -> dict[int, tuple[Any, ...]]:
        """Return the categories that the parameters give to inputs, by position."""
        return {}

    def _score_correlation(self) -> Array:
        """Return the correlation of the inputs' normal scores, if that is all their dependence."""
        self.term_inputs(self.space_.leading(1))
        return np.eye(self.n_features_in_)

    def _settings(self) -> dict[int, Array]:
        """Return the values of the inputs that are declared as `Levels`, by position."""
        return {}

    def _marginals(self) -> list[Marginal] | None:
        """Return each input's values as a function of its normal score, if it has such a law."""
        return None

    def _scores(self) -> Scores | None:
        """Return the inputs as functions of normal numbers; None for a cloud, say."""
        marginals = self._marginals()
        return None if marginals is None else Scores(marginals, self._score_correlation())

    def _swapped(self, laws: dict[int, Any]) -> tuple[Self, dict[int, Any]]:
        """Return an unprepared copy with other laws at some positions, and the old laws there."""
        name = self.input_names_[min(laws)]
        raise ValueError(
            f"Some runs have values of {name!r} that this {type(self).__name__} does not. Declare "
            "that input in a PolynomialBasis, or give a basis that covers the runs."
        )

    def _count_inputs(self) -> int:
        """Return a lower bound on the declared inputs, and raise if they are too many.

        Like `_least_space`, it only counts, since copying or preparing thousands of laws is slow.
        """
        return 0

    def _least_space(self, cap: int | None = None) -> Space | None:
        """Return a part of the space that will be prepared, if one is known by counting.

        ``cap`` is the highest grade of a space that the parameters leave open.
        """
        self._count_inputs()
        return None

    def _labels(self, indices: Array, names: list[str]) -> list[str]:
        """Return a readable name for each term."""
        return [f"phi({', '.join(map(str, row))})" if row.any() else "1" for row in indices]

    def _default_space(self) -> Space:
        """Return the terms of a transformer that is used alone: its cap, or the default."""
        return self.space_ if self.space_.capped else self.space_.up_to(_DEFAULT_GRADE)

    def _set_indices(self, indices: Array) -> None:
        """Set ``indices_``, and whatever a subclass precomputes from it."""
        self.indices_ = indices

    # The books.

    def prepare(self, X: Any = None, sample_weight: Any = None) -> Self:
        """Work out the input law and the space, as `fit` does, but list only the constant.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs), default=None
            Data; needed only when the input law is to be inferred.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row in an inferred law.

        Returns
        -------
        self
        """
        X, coding = self._encoded(X)
        return self._prepare(X, sample_weight, coding)

    def _encoded(self, X: Any) -> tuple[Any, Coding]:
        """Return data with numbers for their categories, and the coding of those."""
        coding, names = Coding(self._declared_categories()), self.declared_names()
        if self.inferred and self._infers_categories:
            coding = coding.extended(X, new_columns=True)
        if X is None or not coding:
            return X, coding
        width = X.shape[1] if self.inferred else np.shape(np.array(X, object))[-1]
        X = X if names is None else select_columns(X, names)
        return coding.encode(X, names or column_names(X) or [f"x{j}" for j in range(width)]), coding

    @property
    def _coding(self) -> Coding:
        return Coding(dict(self._categories))

    def _prepare(self, X: Any, sample_weight: Any, coding: Coding) -> Self:
        """Do the work of `prepare`, on data that are encoded."""
        self._categories = tuple(coding.categories.items())
        for stale in ("n_features_in_", "feature_names_in_", "indices_"):
            if hasattr(self, stale):
                delattr(self, stale)
        names, weights = self.declared_names(), None
        if X is not None:
            if names is None:
                X = validate_data(self, X, dtype="numeric").astype(float, copy=False)
            else:
                X = check_array(select_columns(X, names), dtype=np.float64, input_name="X")
            weights = check_weights(sample_weight, len(X))
            if not weights.any():
                raise ValueError("Every sample_weight is zero; give some row a positive weight.")
            if not weights.all():
                X, weights = X[weights > 0], weights[weights > 0]
            check_input_count(X.shape[1])
        elif self.inferred:
            raise ValueError(
                f"{type(self).__name__} has no inputs and there are no data to infer them from. "
                "Give the inputs' distributions, such as inputs={'load': stats.norm(1000, 100), "
                "'width': (2, 3)}, or call fit(X, y) first."
            )
        if names is not None:
            self.feature_names_in_, self.n_features_in_ = np.array(names, dtype=object), len(names)
        self._by_name = names is not None
        self.space_ = self._setup(X, weights)
        if X is not None:
            if X.shape[1] != self.n_features_in_:
                raise ValueError(
                    f"X has {X.shape[1]} columns but the basis has {self.n_features_in_} inputs. "
                    "Give one distribution per column, in the same order."
                )
            self.check_support(X)
        self._set_indices(self.space_.leading(1))
        return self

    def fit(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Self:
        """Work out the input law and list the terms.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs), default=None
            Data; needed only when the input law is to be inferred.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row in an inferred law.

        Returns
        -------
        self
        """
        # A refused fit must not leave a transformer that returns the constant alone.
        self.__dict__.pop("indices_", None)
        self._check_size_early()
        self.prepare(X, sample_weight)
        del self.indices_
        space = self._default_space()
        self._check_size(space)
        self._set_indices(space.leading(int(space.size)))
        return self

    def with_terms(self, indices: Array) -> Self:
        """Return a copy of this fitted basis that lists the terms ``indices``."""
        other = copy.copy(self)
        other._set_indices(indices)
        return other

    @property
    def input_names_(self) -> list[str]:
        """The name of each input."""
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{j}" for j in range(self.n_features_in_)]

    def transform(self, X: Any) -> Array:
        """Evaluate the terms ``indices_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs)
            Points in the user's units.

        Returns
        -------
        ndarray of shape (n_samples, n_terms)
        """
        basis = self._fitted()
        X = basis._checked(X)
        if len(X) * len(basis.indices_) > MAX_MATRIX_ENTRIES:
            raise ValueError(
                f"{len(X):,} rows by {len(basis.indices_):,} terms exceed the limit of "
                f"{MAX_MATRIX_ENTRIES:,} entries. Transform fewer rows at a time, or lower the "
                "degree."
            )
        return basis.evaluate(X, basis.indices_)

    def christoffel(self, X: Any) -> Array:
        """Return k_m(x), the sum of the squares of the terms.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs)
            Points in the user's units.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        basis = self._fitted()
        X = basis._checked(X)
        values = np.empty(len(X))
        for rows in row_blocks(len(X), len(basis.indices_)):
            design = basis.evaluate(X[rows], basis.indices_)
            values[rows] = np.einsum("ij,ij->i", design, design)
        return values

    def sample(self, n: int, random_state: Seed = None) -> Array:
        """Draw from the optimal measure μ_m = (k_m / m) ρ.

        Parameters
        ----------
        n : int
            The number of points.
        random_state : int, RandomState or Generator, default=None
            The seed.

        Returns
        -------
        ndarray of shape (n, n_inputs)
            Of objects, if an input has categories.
        """
        basis = self._fitted()
        return basis._coding.decode(basis._sample(n, random_state))

    @property
    def _input_law(self) -> "InputLaw":
        """The law under which a model on this basis answers questions; usually it is ρ."""
        return self._assumed or self

    def _draw(self, n: int, random_state: Seed) -> Array:
        """Draw from ρ itself."""
        return self.with_terms(self.space_.leading(1))._sample(n, random_state)

    def _sample(self, n: int, random_state: Seed) -> Array:
        check_integer("n", n, 0)
        rng = as_generator(random_state)
        if n * self.n_features_in_ > MAX_MATRIX_ENTRIES:
            raise ValueError(
                f"{n:,} points of {self.n_features_in_:,} inputs exceed the limit of "
                f"{MAX_MATRIX_ENTRIES:,} entries. Draw fewer at a time."
            )
        terms = self.indices_[rng.integers(len(self.indices_), size=n)]
        return self.sample_terms(terms, rng)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return a readable name for each term.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The inputs' names, where the basis does not know them.

        Returns
        -------
        ndarray of str, shape (n_terms,)
        """
        basis = self._fitted()
        names = basis.input_names_
        if input_features is not None:
            given = [str(name) for name in input_features]
            if hasattr(basis, "feature_names_in_") and given != names:
                raise ValueError(f"input_features is not equal to feature_names_in_, {names}.")
            if len(given) != len(names):
                raise ValueError(
                    f"input_features should have length equal to the number of inputs, "
                    f"{len(names)}; got {len(given)}."
                )
            names = given
        return np.array(basis._labels(basis.indices_, names), dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "indices_")

    def _checked(self, X: Any, estimator: Any = None, coding: Coding | None = None) -> Array:
        """Return as numbers the points given to this basis, or to an estimator with it."""
        if self._categories:
            X = (coding or self._coding).encode(X, self.input_names_)
        return check_points(self if estimator is None else estimator, X, by_name=self._by_name)

    def _fitted(self) -> Self:
        """Return this basis, or a fitted copy where fitting needs no data."""
        if hasattr(self, "indices_"):
            return self
        if self.inferred:
            check_is_fitted(self)
        self._check_size_early()
        return clone(self).fit()

    def _check_size_early(self) -> None:
        """Refuse too many terms by counting, before any law is copied or prepared."""
        if (least := self._least_space(_DEFAULT_GRADE)) is not None:
            self._check_size(least)

    def _check_size(self, space: Space) -> None:
        limit = min(MAX_TRANSFORM_TERMS, MAX_MATRIX_ENTRIES // (10 * len(space.axes)))
        if (n_terms := space.size) > limit:
            raise ValueError(
                f"The basis has {count_text(n_terms)} terms, and at most {limit:,} can be listed. "
                "Lower its degree, level or q, or hand it to SequentialWLSRegressor with "
                "growth='adaptive', which lists only the terms that it needs."
            )


def count_text(count: float) -> str:
    """Return a count for an error message."""
    return f"{int(count):,}" if count < 1e15 else "too many"


def check_input_count(n_inputs: int) -> None:
    """Raise if there are more inputs than the library accepts."""
    if n_inputs > MAX_INPUTS:
        raise ValueError(
            f"There are {n_inputs:,} inputs, and the limit is {MAX_INPUTS:,}. Pass fewer inputs: "
            "drop the unimportant ones, or reduce them first, with PCA for instance."
        )


def row_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Split rows into blocks whose tables of ``width`` columns stay small."""
    step = max(16, min(4096, _BLOCK_ENTRIES // width))
    return (slice(start, start + step) for start in range(0, n_rows, step))
