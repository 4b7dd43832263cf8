"""What the bases share that make declared inputs depend on each other."""

from typing import Any, Self

from sklearn.base import clone

from skwls._typing import Array
from skwls.bases._base import Basis
from skwls.bases._polynomial import PolynomialBasis
from skwls.bases._scores import Marginal


class JoinedBasis(Basis):
    """A basis that starts from ``_free``, the `PolynomialBasis` of the same inputs on their own.

    A subclass has the parameters ``inputs`` and ``degree``, and sets ``_free`` in ``_setup``.
    """

    inputs: Any
    degree: int | None
    _free: PolynomialBasis

    @property
    def _template(self) -> PolynomialBasis:
        if self.inputs is None:
            raise ValueError(
                f"{type(self).__name__} needs the law of each input. For inputs that are known "
                "only through data, use EmpiricalBasis."
            )
        return PolynomialBasis(self.inputs, degree=self.degree)

    def declared_names(self) -> list[str] | None:
        """Return the names that the parameters give to the inputs, if any."""
        return self._template.declared_names()

    def _declared_categories(self) -> dict[int, tuple[Any, ...]]:
        return self._template._declared_categories()

    def _swapped(self, laws: dict[int, Any]) -> tuple[Self, dict[int, Any]]:
        free, replaced = self._free._swapped(laws)
        return clone(self).set_params(inputs=free.inputs), replaced

    def _count_inputs(self) -> int:
        return self._template._count_inputs()

    def _marginals(self) -> list[Marginal] | None:
        return self._free._marginals()

    def _settings(self) -> dict[int, Array]:
        return self._free._settings()

    def _term_groups(self, indices: Array) -> Array:
        # A term that has a degree in one input varies with all inputs of its group.
        groups = self._independent_groups()
        return (indices > 0) @ (groups[:, None] == groups).astype(float) > 0

    def _plausible_range(self) -> Array:
        return self._free._plausible_range()
