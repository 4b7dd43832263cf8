"""Orthonormal polynomials in any number of independent inputs."""

from typing import Any

from scipy import stats

from skwls._exceptions import warn
from skwls._limits import MAX_DEGREE
from skwls._typing import Array
from skwls._validation import check_fraction, check_integer
from skwls.bases._base import check_input_count
from skwls.bases._family import Axis, Family
from skwls.bases._inferred import InferredPolynomials
from skwls.bases._laws import Law, polynomial_family
from skwls.bases._laws._description import is_pair
from skwls.bases._product import ProductBasis
from skwls.bases._spaces import GradedSpace, Space

# Fewer laws are prepared in no time. Any continuous one has polynomials up to this degree.
_MANY_INPUTS, _SURE_DEGREE = 20, 4


class PolynomialBasis(ProductBasis):
    """Products of the orthonormal polynomials of each input's law.

    Where polynomials are not dense or moments run out (lognormal, Student), they are taken in a
    transformed variable. A discrete input has as many polynomials as values.

    Parameters
    ----------
    inputs : distribution, list or dict, default=None
        A ``scipy.stats`` distribution, a list of them, or a dict by name. Inside a list or dict,
        a ``(low, high)`` pair is uniform and a number is a fixed input; see also `Categorical` and
        `Levels`. None infers the marginals from the data given to `fit`.
    degree : int, default=None
        The cap on the q-norm of a term's degrees. None leaves the space open to the regressor,
        and means 2 for a transformer used alone.
    q : float, default=1.0
        In (0, 1]. 1 is the total degree; less admits fewer interactions.
    indices : array-like of shape (n_terms, n_inputs), default=None
        The degrees of each term, instead of ``degree``. The constant always comes first.

    Attributes
    ----------
    indices_ : ndarray of shape (n_terms, n_inputs)
        The degree of each term in each input.

    Examples
    --------
    >>> from scipy import stats
    >>> basis = PolynomialBasis({"load": stats.norm(1000, 100), "width": (2, 3)}, degree=1).fit()
    >>> basis.transform([[1100, 2.5]])
    array([[1., 1., 0.]])
    """

    def __init__(
        self, inputs: Any = None, *, degree: int | None = None, q: float = 1.0, indices: Any = None
    ) -> None:
        self.inputs = inputs
        self.degree = degree
        self.q = q
        self.indices = indices

    def _check_parameters(self) -> None:
        check_integer("degree", self.degree, 0, optional=True)
        check_fraction("q", self.q, closed=True)
        if self.degree is not None and self.degree > MAX_DEGREE:
            raise ValueError(
                f"degree={self.degree} exceeds the limit of {MAX_DEGREE}. Lower degree, or leave "
                "it None for the regressor to choose."
            )
        if self.degree is not None and self.indices is not None:
            raise ValueError("degree and indices both describe the space; give only one of them.")

    def _least_space(self, cap: int | None = None) -> Space | None:
        degree = cap if self.degree is None and self.indices is None else self.degree
        if self._count_inputs() < _MANY_INPUTS or degree is None:
            return None
        self._check_parameters()
        is_continuous = [
            is_pair(spec) or isinstance(getattr(spec, "dist", None), stats.rv_continuous)
            for spec in self._specs()
        ]
        axes = [Axis(_SURE_DEGREE + 1 if continuous else 1) for continuous in is_continuous]
        return GradedSpace(axes, degree, self.q)

    def _family(self, law: Law) -> Family:
        family = polynomial_family(law)
        if law.kind == "continuous" and (self.degree or 0) >= family.size:
            warn(
                f"The law of input {law.name!r} carries polynomials only up to degree "
                f"{family.size - 1} in double precision, so degree={self.degree} is cut there."
            )
        return family

    def _inferred_family(self, values: Array, weights: Array) -> Family:
        # A user who fixes the space gets true polynomials everywhere.
        return InferredPolynomials(values, weights, self.degree is None and self.indices is None)

    def _space(self) -> Space:
        if self.indices is not None:
            return self._listed_space(self.indices)
        return GradedSpace(self.families_, self.degree, self.q)


class _StandardBasis(PolynomialBasis):
    """Polynomials in several inputs that share one standard law."""

    _law: Any
    q, indices = 1.0, None

    def __init__(self, n_features: int = 1, *, degree: int | None = None) -> None:
        self.n_features = n_features
        self.degree = degree

    @property
    def inputs(self) -> list[Any]:
        """The law of each input."""
        check_integer("n_features", self.n_features, 1)
        check_input_count(self.n_features)
        return [self._law] * self.n_features


class HermiteBasis(_StandardBasis):
    """`PolynomialBasis` for standard normal inputs.

    Parameters
    ----------
    n_features : int, default=1
        The number of inputs.
    degree : int, default=None
        The cap on the total degree, as for `PolynomialBasis`.
    """

    _law = stats.norm()


class LegendreBasis(_StandardBasis):
    """`PolynomialBasis` for inputs that are uniform on [-1, 1].

    Parameters
    ----------
    n_features : int, default=1
        The number of inputs.
    degree : int, default=None
        The cap on the total degree, as for `PolynomialBasis`.
    """

    _law = (-1.0, 1.0)
