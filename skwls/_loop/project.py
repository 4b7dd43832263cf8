"""What a regressor keeps between calls."""

from dataclasses import dataclass, replace
from numbers import Real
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


def _plain_parameters(basis: Basis) -> dict[str, object]:
    """Return the parameters that can be compared; distributions have no equality."""
    values = {"class": type(basis).__name__, **basis.get_params()}
    return {k: v for k, v in values.items() if isinstance(v, Real | str | None) and v == v}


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

    def check_template(self, template: Basis) -> None:
        """Raise if the regressor's basis has visibly changed since the project began."""
        old, new = _plain_parameters(self.basis), _plain_parameters(template)
        if changed := [name for name in old if new.get(name, old[name]) != old[name]]:
            name = changed[0]
            raise ValueError(
                f"The basis's {name} was {old[name]!r} when this model began, and is now "
                f"{new[name]!r}. Set it back, or start afresh with fit(X, y) on the runs so far, "
                "which sampler_.runs_ holds."
            )

    def fit_table(self, settings: Settings, *, growing: bool = False) -> None:
        """Fit the given data; ``growing`` if the oracle is about to add to them."""
        fitter = Fitter(self.basis, settings, self.state)
        self.fit = fitter.fit(Effort.FINAL, growing=growing)
        Study(self.basis, settings, self.state).settle(self.fit)

    def fit_chunk(self, settings: Settings) -> "Project":
        """Return the project fitted to its given data, condensing them if they are many."""
        ledger = self.state.ledger
        if len(ledger) > KEPT_ROWS and Stream.suits(self.basis, settings):
            return self._condensed(settings, ledger.X, ledger.y, ledger.weight)
        self.fit_table(settings)
        return self

    def with_data(self, settings: Settings, X: Array, y: Array, weight: Array) -> "Project":
        """Return a study with more given rows, or else a new project that is fitted to all rows."""
        ledger = self.state.ledger
        ledger.check_width(y.shape[1])
        if self.state.is_study:
            self._add_to_study(settings, *merge_duplicates(X, y, weight))
            return self
        if self.stream:
            self.stream.check_settings(self.basis, settings)
            self.basis.check_support(X[weight > 0])
            return self._condensed(settings, X, y, weight)
        rows = (
            np.vstack([ledger.X, X]),
            np.vstack([ledger.y.reshape(-1, y.shape[1]), y]),
            np.r_[ledger.weight, weight],
        )
        other = Project.from_data(self.basis, self.state.seed, rows, self.names)
        settings.check_space(other.basis.space_)
        other.flat, other.output_names = self.flat, self.output_names
        other.state.history = self.state.history
        return other.fit_chunk(settings)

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

    def _condensed(self, settings: Settings, X: Array, y: Array, weight: Array) -> "Project":
        X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
        stream = self.stream or Stream.start(self.basis, settings, y[0])
        stream = stream.add(self.basis, X, y, weight)
        fit, ledger = stream.fit(settings), Ledger.empty(X.shape[1])
        ledger.y = np.empty((0, y.shape[1]))
        # A row per chunk would be the one thing that still grows.
        summary = (fit.n_certified, stream.summary.n_rows, *fit.summary[2:])
        state = State(ledger, self.state.seed, history=[summary])
        return replace(self, basis_weight=np.empty(0), state=state, stream=stream, fit=fit)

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
