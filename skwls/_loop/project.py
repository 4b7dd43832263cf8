"""What a regressor keeps between calls."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from skwls._loop.fitting import Effort, Fitter
from skwls._loop.settings import Settings
from skwls._loop.state import Fit, State
from skwls._loop.stream import KEPT_ROWS, Stream
from skwls._loop.study import Study
from skwls._rows import find_rows
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Ledger, Source, Status, merge_duplicates


def prepare_basis(template: Basis, X: Array, weight: Array, names: list[str] | None) -> Basis:
    """Return a prepared copy of the basis; ``X`` may have no rows."""
    if len(X) == 0:
        return clone(template).prepare()
    return clone(template).prepare(X if names is None else pd.DataFrame(X, columns=names), weight)


@dataclass
class Project:
    """A basis with the data and runs gathered for it.

    Attributes
    ----------
    basis : Basis
        Prepared, but without terms.
    basis_weight : ndarray
        The weights with which the ledger's first rows prepared the basis.
    state : State
    stream : Stream or None
        Takes the ledger's place once a fixed space has been given too many rows to keep.
    fit : Fit or None
        The model on show.
    flat : bool
        Whether a single output is shown without an axis for outputs.
    output_names : list of str or None
    n_failures_reported : int
    """

    basis: Basis
    basis_weight: Array
    state: State
    stream: Stream | None = None
    fit: Fit | None = None
    flat: bool = True
    output_names: list[str] | None = None
    n_failures_reported: int = 0

    @classmethod
    def empty(cls, template: Basis, seed: int) -> Self:
        """Start with declared inputs and no data."""
        basis = clone(template).prepare()
        return cls(basis, np.empty(0), State(Ledger.empty(basis.n_features_in_), seed))

    @classmethod
    def from_data(
        cls, template: Basis, seed: int, rows: tuple[Array, Array, Array], names: list[str] | None
    ) -> Self:
        """Start with rows of points, results and weights."""
        X, y, weight = merge_duplicates(*rows)
        if len(X) == 0:
            raise ValueError("Every sample_weight is zero; give some row a positive weight.")
        basis, ledger = prepare_basis(template, X, weight, names), Ledger.empty(X.shape[1])
        ledger.finish(ledger.append(X, Source.GIVEN, weight), y, 0)
        return cls(basis, weight, State(ledger, seed))

    @property
    def names(self) -> list[str] | None:
        """The inputs' names, if they have any."""
        return self.basis.input_names_ if hasattr(self.basis, "feature_names_in_") else None

    def fit_table(self, settings: Settings, *, growing: bool = False) -> None:
        """Fit the given data; ``growing`` if the oracle is about to add to them."""
        fitter = Fitter(self.basis, settings, self.state)
        self.fit = fitter.fit(Effort.FINAL, growing=growing)
        Study(self.basis, settings, self.state).settle(self.fit)

    def with_data(self, settings: Settings, X: Array, y: Array, weight: Array) -> "Project":
        """Return the project with more given rows, and refitted unless it is a study."""
        ledger = self.state.ledger
        ledger.check_width(y.shape[1])
        if self.state.is_study:
            self._add_to_study(settings, *merge_duplicates(X, y, weight))
            return self
        rows = (
            np.vstack([ledger.X, X]),
            np.vstack([ledger.y.reshape(-1, y.shape[1]), y]),
            np.r_[ledger.weight, weight],
        )
        if self.stream or (len(rows[0]) > KEPT_ROWS and Stream.suits(self.basis, settings)):
            self.basis.check_support(X[weight > 0])
            self._condense(settings, *rows)
            return self
        other = Project.from_data(self.basis, self.state.seed, rows, self.names)
        settings.check_space(other.basis.space_)
        other.flat, other.output_names = self.flat, self.output_names
        other.state.history = self.state.history
        other.fit_table(settings)
        return other

    def _add_to_study(self, settings: Settings, X: Array, y: Array, weight: Array) -> None:
        ledger, study = self.state.ledger, Study(self.basis, settings, self.state)
        self.basis.check_support(X)
        known = np.full(len(X), -1)
        if ledger.count(Status.DONE):
            known = find_rows(np.hstack([X, y]), np.hstack([ledger.X, ledger.y]))
        np.add.at(ledger.weight, known[known >= 0], weight[known >= 0])
        new = known < 0
        ledger.finish(ledger.append(X[new], Source.GIVEN, weight[new]), y[new], 0)
        study.drop_planned()
        study.close_step()

    def _condense(self, settings: Settings, X: Array, y: Array, weight: Array) -> None:
        X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
        stream = self.stream or Stream.start(self.basis, settings, y[0])
        self.stream = stream.add(self.basis, X, y, weight)
        self.fit = self.stream.fit(settings)
        ledger = Ledger.empty(X.shape[1])
        ledger.y = np.empty((0, y.shape[1]))
        # A row per chunk would be the one thing that still grows.
        summary = (self.fit.n_certified, self.stream.summary.n_rows, *self.fit.summary[2:])
        self.state, self.basis_weight = (
            State(ledger, self.state.seed, history=[summary]),
            np.empty(0),
        )

    def history(self) -> list[tuple[float, ...]]:
        """Return a row per step, the last being that of the model on show."""
        rows, fit, base = self.state.history, self.fit, self.state.base
        if fit is None or self.stream:
            return rows
        is_new = base is None or fit.n_done != base.n_done
        return [*(rows if is_new else rows[:-1]), fit.summary]

    def output_labels(self) -> list[str]:
        """Return a name for each output."""
        k = self.state.ledger.y.shape[1]
        return self.output_names or (["y"] if k <= 1 else [f"y{j}" for j in range(k)])
