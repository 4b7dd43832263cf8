"""Everything that a regressor keeps between calls."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from skwls._coding import Coding
from skwls._fit import CondensedRows, Fit, Forecasts
from skwls._models import Source as GuideSource
from skwls._rows import find_keys
from skwls._study.updates import HistoryRow, Updates, catch_up
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import RunTable, Source, carried_results
from skwls.sampling._state import State


class Assumption(NamedTuple):
    """Other ``laws`` for some inputs, by name, and the model's ``errors`` under them."""

    laws: dict[str, Any]
    errors: Array


class DroppedOutput(NamedTuple):
    """The ``values`` of an output that a revision has dropped, and their ``gradient``.

    They go by their runs' ids and revisions.
    """

    name: Any
    ids: Array
    revisions: Array
    values: Array
    gradient: Array | None = None


@dataclass
class Study(State):
    """A `State`, with the fits of its runs and all else that outlasts a call.

    Attributes
    ----------
    basis_weight : ndarray
        The weights with which the first runs prepared the basis.
    condensed : CondensedRows or None
        Takes the place of ``runs`` once a fixed space has been given too many rows to keep.
    forecasts : Forecasts
    base_step : int
        The number of the step after which ``base`` was fitted.
    history : list of HistoryRow
        A row for each base so far.
    fit : Fit or None
        The fit that the user sees.
    stop_reason : str or None
    is_stable : bool
        Whether ``fit`` met the rule when it was last shown.
    flat : bool
        Whether a single output is shown without an axis for outputs.
    journal : (str, str) or None
        The journal's path as the user gave it, and as it was then resolved.
    n_adopted : int
        The results that came from a journal without a step, and so belong to no drawn sample.
    n_failures_reported, n_unused_reported : int
        The failed runs, and the journal's unused ones, of which the user has been warned.
    topics_reported : list of str
        The topics of the cautions of which the user has been warned.
    told : DataFrame or None
        What became of the rows that were told last. Files do not hold it.
    changes : list of str, or None
        What the last revision took up. Files do not hold it.
    narrower : dict
        The declared law of each input of ``revised.wider``, by name.
    assumption : Assumption or None
        If it is set, this is a copy that only answers questions; see `assuming`.
    dropped : tuple of DroppedOutput
    guide : Source or None
    updates : Updates
        Files do not hold it.
    """

    basis_weight: Array = field(default_factory=lambda: np.empty(0))
    condensed: CondensedRows | None = None
    forecasts: Forecasts = field(default_factory=Forecasts.none)
    base_step: int = 0
    history: list[HistoryRow] = field(default_factory=list)
    fit: Fit | None = None
    stop_reason: str | None = None
    is_stable: bool = False
    flat: bool = True
    journal: tuple[str, str] | None = None
    n_adopted: int = 0
    n_failures_reported: int = 0
    n_unused_reported: int = 0
    topics_reported: list[str] = field(default_factory=list)
    told: pd.DataFrame | None = None
    changes: list[str] | None = None
    narrower: dict[str, Any] = field(default_factory=dict)
    assumption: Assumption | None = None
    dropped: tuple[DroppedOutput, ...] = ()
    guide: GuideSource | None = None
    updates: Updates = field(default_factory=Updates)

    @classmethod
    def empty(cls, template: Basis, seed: int) -> Self:
        """Start with declared inputs and no data."""
        basis = clone(template).prepare()
        return cls(basis, RunTable.empty(basis.n_features_in_), seed)

    @property
    def is_active(self) -> bool:
        """Whether a step was planned or a result told, as opposed to all data being given."""
        return self.step.number > 0 or bool((self.runs.source != Source.GIVEN).any())

    @property
    def errors(self) -> Array:
        """Each output's estimated relative error, under the law of the answers."""
        assert self.fit is not None
        return self.assumption.errors if self.assumption else self.fit.model.errors

    @property
    def input_names(self) -> list[str] | None:
        """The inputs' names, if they have any."""
        return self.basis.input_names_ if hasattr(self.basis, "feature_names_in_") else None

    def shown_points(self, X: Array, index: pd.Index | None = None) -> Array | pd.DataFrame:
        """Return points as the user gets them: a table if the inputs have names."""
        coding, names = self.basis._coding, self.input_names
        return coding.decode(X) if names is None else coding.frame(X, names, index)

    def forget_fits(self) -> None:
        """Drop what was learned from results or under settings that no longer hold."""
        catch_up(self)
        self.base, self.forecasts = None, Forecasts.none()

    def change_outputs(self, before: list[Any], names: list[Any]) -> None:
        """Give the table other outputs. Dropped results are put aside, in case they come back."""
        self.forget_fits()
        runs, done = self.runs, self.runs.done
        aside = [old for old in self.dropped if old.name not in names]
        for k in (k for k, name in enumerate(before) if name not in names):
            results = runs.y[done, k], runs.gradient[done][..., [k]] if runs.gradient.size else None
            aside.append(DroppedOutput(before[k], runs.ids[done], runs.revision[done], *results))
        runs.rearrange_outputs(lambda y: carried_results(y, before, names))
        for name, ids, revisions, values, gradient in (o for o in self.dropped if o.name in names):
            rows = find_keys(ids, runs.ids)
            # A run that was corrected since then has no claim to its old results.
            is_valid = np.isin(rows, done) & (runs.revision[rows] == revisions)
            runs.y[rows[is_valid], names.index(name)] = values[is_valid]
            if gradient is not None:
                runs.add_gradient(
                    rows[is_valid], carried_results(gradient[is_valid], [name], names)
                )
        self.dropped = tuple(aside)

    def follow_outputs(self) -> None:
        """Give the table a column for each time that a longer curve has added."""
        if self.outputs.widened(self.runs.y) is not self.runs.y:
            self.forget_fits()
            self.fit = None
            self.runs.rearrange_outputs(self.outputs.widened)

    def shown_history(self) -> list[HistoryRow]:
        """Return a row per step, the last being that of the fit on show."""
        if self.fit is None:
            return self.history
        earlier = self.history[:-1] if self.shows_base else self.history
        return [*earlier, HistoryRow.of(self.fit, self.runs.n_evals)]

    @property
    def shows_base(self) -> bool:
        """Whether the fit on show has the results of the base, and no more."""
        return bool(self.fit and self.base and self.fit.n_results == self.base.n_results)


def prepare_basis(
    template: Basis, X: Array, weight: Array, names: list[str] | None, coding: Coding
) -> Basis:
    """Return a copy of the basis that is prepared on these rows."""
    return clone(template)._prepare(
        X if names is None else pd.DataFrame(X, columns=names), weight, coding
    )
