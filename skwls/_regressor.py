"""The scikit-learn face of the loop."""

from dataclasses import fields
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_X_y

from skwls._loop.driving import checked_oracle, open_books, run_study
from skwls._loop.project import Project
from skwls._loop.reports import report_failures, report_stability, report_tolerance
from skwls._loop.results import Bookkeeper
from skwls._loop.settings import Settings
from skwls._loop.state import HISTORY_COLUMNS
from skwls._loop.study import Study
from skwls._typing import Array, Seed
from skwls._validation import (
    as_generator,
    check_integer,
    check_points,
    check_weights,
    column_names,
    select_columns,
)
from skwls.bases import Basis, PolynomialBasis
from skwls.bases._base import row_blocks
from skwls.runs import Status, read_table
from skwls.sampling import ActiveSampler


class SequentialWLSRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A surrogate by sequential optimal weighted least squares, with checked stability.

    It grows a space of orthonormal terms, gets points until the Gramian G of the weighted sample
    meets the rule ‖G − I‖₂ ≤ ``delta``, and solves. The points come from an oracle (`fit` without
    data), from the user (`ask` and `tell`), or are given (`fit` with data).

    Parameters
    ----------
    basis : Basis, default=None
        The inputs' laws and the family of terms. None is ``PolynomialBasis()``.
    sampler : ActiveSampler, default=None
        The oracle and the strategy. None: no oracle, and `ask` uses the greedy strategy.
    growth : {"adaptive", "ordered"}, default="adaptive"
        Pick the terms from the data, or take them in the basis's own order.
    step : int or "auto", default="auto"
        The terms added per step; 1 is the paper's. "auto" grows geometrically.
    max_terms : int, default=None
        Stop at this many certified terms.
    max_evals : int, default=None
        A hard cap on the points given to the oracle, failed runs and retries included. If no
        other stop is set and the basis has no cap, it is 200, or 10 per input if that is more.
    tol : float, default=None
        Stop once ``error_estimate_`` is at most this.
    delta : float, default=0.5
        The bound of the rule.
    tail : bool, default=True
        Also fit terms beyond the certified space, within the basis's cap, with learned shrinkage
        and a learned noise level. False is pure weighted least squares.
    on_unstable : {"truncate", "warn", "zero", "raise"}, default="truncate"
        When a space that was asked for fails the rule: certify the largest leading part that
        passes; solve anyway; return zero, as the paper does; or raise ValueError. The first three
        issue a `StabilityWarning`.
    verbose : int, default=0
        1 shows a progress bar while the oracle runs.
    random_state : int, RandomState or Generator, default=None
        Seeds the choice of points. A fit to given data does not depend on it.

    Attributes
    ----------
    basis_ : Basis
        The fitted basis; ``basis_.indices_`` names the terms.
    coef_ : ndarray of shape (n_terms,) or (n_outputs, n_terms)
        ``predict(X) == basis_.transform(X) @ coef_.T``.
    n_certified_ : int
        The paper's m: the first m terms span the space on which the rule was checked.
    gramian_deviation_, condition_number_ : float
        ‖G − I‖₂ and κ(G) of that space, from the actual sample.
    is_stable_ : bool
        Whether the rule holds.
    error_estimate_ : float
        The estimated RMSE / std(y) against new runs, noise included; of the worst output.
    mean_, var_ : float or ndarray of shape (n_outputs,)
        Of the surrogate under the input law.
    n_evals_ : int
        The points given to the oracle, or told; the paper's C_m.
    stop_reason_ : str or None
        "max_evals", "max_terms", "tol", "space_complete", "rounding" (the error is at rounding
        level), "stalled", "no_points_left", "unstable", or "data" after a fit without an oracle.
        None while the study goes on.
    history_ : DataFrame
        A row per step.
    sampler_ : ActiveSampler
        Holds the sample in use and the table of all runs.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Defined only when the inputs have names.

    Examples
    --------
    >>> from skwls import ActiveSampler, PolynomialBasis
    >>> basis = PolynomialBasis([(0, 1), (0, 1)])
    >>> sampler = ActiveSampler(lambda X: np.exp(X[:, 0] * X[:, 1]))
    >>> model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=50, random_state=0).fit()
    >>> round(model.mean_, 4), model.is_stable_
    (1.3179, True)
    """

    def __init__(
        self,
        basis: Basis | None = None,
        *,
        sampler: ActiveSampler | None = None,
        growth: str = "adaptive",
        step: int | str = "auto",
        max_terms: int | None = None,
        max_evals: int | None = None,
        tol: float | None = None,
        delta: float = 0.5,
        tail: bool = True,
        on_unstable: str = "truncate",
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.basis = basis
        self.sampler = sampler
        self.growth = growth
        self.step = step
        self.max_terms = max_terms
        self.max_evals = max_evals
        self.tol = tol
        self.delta = delta
        self.tail = tail
        self.on_unstable = on_unstable
        self.verbose = verbose
        self.random_state = random_state

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``basis__...`` and ``sampler__...`` work on the defaults too.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
        """
        for name, default in (("basis", PolynomialBasis), ("sampler", ActiveSampler)):
            nested = any(key.startswith(f"{name}__") for key in params)
            if nested and params.get(name, getattr(self, name)) is None:
                params[name] = default()
        return super().set_params(**params)

    def fit(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Self:
        """Start afresh: fit the data, if any, and then let the oracle, if any, add to them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs), default=None
            Points that were run already.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            Their results.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row; a weight of 2 is the same as a repeated row.

        Returns
        -------
        self
        """
        settings, active = self._settings(), self._sampler().oracle is not None
        if X is None and y is None:
            self._require_oracle("fit")
            project = self._start(settings)
        else:
            project = self._start(settings, X, y, sample_weight, growing=active)
        if active:
            self._run(project, settings, one_step=False)
        else:
            self._show(project, settings, "data")
        return self._report(settings)

    def partial_fit(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Self:
        """Add data without calling the oracle; or, without data, take one step with the oracle.

        On a fixed space (declared inputs, a cap, ``growth="ordered"``, ``tail=False``), more than
        10,000 rows are condensed, so that memory does not grow. `ask` and `tell` are then
        unavailable.

        Parameters
        ----------
        X, y, sample_weight : array-like, default=None
            As for `fit`.

        Returns
        -------
        self
        """
        settings, project = self._settings(), getattr(self, "_project", None)
        if X is None and y is None:
            self._require_oracle("partial_fit")
            self._run(project or self._start(settings), settings, one_step=True)
        elif project is None:
            self._show(self._start(settings, X, y, sample_weight), settings, "data")
        else:
            X = check_points(self, X, by_name=project.basis._by_name)
            rows = self._check_rows(X, self._by_output(y), sample_weight)
            project = project.with_data(settings, *rows)
            if project.state.is_study:
                self._show_study(project, Study(project.basis, settings, project.state))
            else:
                self._show(project, settings, "data")
        return self._report(settings)

    def ask(self, n: int | None = None) -> Array | pd.DataFrame:
        """Return points to run. They are pending until `tell` brings their results.

        Parameters
        ----------
        n : int, default=None
            How many; None gives the rest of the current step. Pending points are allowed for.

        Returns
        -------
        ndarray of shape (n_points, n_inputs), or DataFrame
            A DataFrame indexed by run id when the inputs have names. It has fewer rows near the
            end of the budget, and none once a stop is reached.
        """
        check_integer("n", n, 1, optional=True)
        settings = self._settings()
        project = getattr(self, "_project", None) or self._start(settings)
        books = self._open(project, settings)
        runs = books.hand_out(n)
        if self._show_study(project, books.study, only_if_changed=True):
            self._report(settings)
        X = project.state.ledger.X[runs]
        return (
            X
            if project.names is None
            else pd.DataFrame(X, pd.Index(runs, name="run"), project.names)
        )

    def tell(self, X: Any, y: Any) -> Self:
        """Bring results: of some or all pending points, in any order, or of other points.

        Rows are matched to runs by their values, which may have been rounded to six digits.
        Telling a result twice changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_points, n_inputs)
            The points. A DataFrame is read by name, and may have other columns too.
        y : array-like of shape (n_points,) or (n_points, n_outputs)
            Their results. NaN marks a failed run, until a number is told for it.

        Returns
        -------
        self
        """
        settings = self._settings()
        project = getattr(self, "_project", None) or self._start(settings)
        table = read_table(X, self._by_output(y), project.names, project.basis.n_features_in_)
        books = self._open(project, settings)
        books.tell(table)
        project.output_names = project.output_names or table.output_names
        self._show_study(project, books.study)
        return self._report(settings)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Evaluate the surrogate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs)
            Points in the user's units.
        return_std : bool, default=False
            Also return the estimated standard deviation of a new run about the prediction.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_outputs)
        std : ndarray of the same shape
            Only if ``return_std``.
        """
        X = self._check_points(X)
        values = self._shaped(self.basis_.combine(X, np.atleast_2d(self.coef_)))
        if not return_std:
            return values
        surrogate = self._project.fit.surrogate  # type: ignore[union-attr]
        std = np.hypot(surrogate.signal_std(self._project.basis, X), surrogate.noise_std)
        return values, self._shaped(std)

    def predict_gradient(self, X: Any) -> Array:
        """Differentiate the surrogate analytically, in the user's units.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs)
            Points in the user's units.

        Returns
        -------
        ndarray of shape (n_samples, n_inputs) or (n_samples, n_outputs, n_inputs)
        """
        X = self._check_points(X)
        coef, terms = np.atleast_2d(self.coef_), self.basis_.indices_
        gradient = np.empty((len(X), len(coef), X.shape[1]))
        for rows in row_blocks(len(X), len(terms)):
            for j in range(X.shape[1]):
                gradient[rows, :, j] = self.basis_.differentiate(X[rows], terms, j) @ coef.T
        return self._shaped(gradient)

    def sample_inputs(self, n: int, random_state: Seed = None) -> Array | pd.DataFrame:
        """Draw from the input law, for quantiles and probabilities of the predictions.

        Parameters
        ----------
        n : int
            The number of points.
        random_state : int, RandomState or Generator, default=None
            The seed.

        Returns
        -------
        ndarray of shape (n, n_inputs), or a DataFrame when the inputs have names
        """
        self._require_fit()
        X = self.basis_.with_terms(self.basis_.indices_[:1]).sample(n, random_state)
        return X if self._project.names is None else pd.DataFrame(X, columns=self._project.names)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    # Checking arguments.

    def _sampler(self) -> ActiveSampler:
        return ActiveSampler() if self.sampler is None else self.sampler

    def _settings(self) -> Settings:
        if not isinstance(self.basis, Basis | None):
            raise TypeError(
                f"basis must be a skwls basis or None; got {self.basis!r}. Put the inputs' "
                "distributions in one, as in PolynomialBasis(inputs)."
            )
        if not isinstance(self.sampler, ActiveSampler | None):
            raise TypeError(
                f"sampler must be an ActiveSampler or None; got {self.sampler!r}. Put the "
                "simulator in one, as in ActiveSampler(simulate)."
            )
        self._sampler()._check_parameters()
        if not isinstance(self.verbose, bool):
            check_integer("verbose", self.verbose, 0)
        values = vars(self._sampler()) | vars(self)
        return Settings(**{field.name: values[field.name] for field in fields(Settings)})

    def _require_oracle(self, method: str) -> None:
        if self._sampler().oracle is None:
            raise ValueError(
                f"{method} got no data and there is no oracle. Pass X and y, set "
                "sampler=ActiveSampler(simulate), or use ask and tell."
            )

    def _require_fit(self) -> None:
        if not hasattr(self, "coef_"):
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit, or tell it some results."
            )

    def _check_points(self, X: Any) -> Array:
        self._require_fit()
        return check_points(self, X, by_name=self.basis_._by_name)

    def _check_rows(self, X: Any, y: Any, sample_weight: Any) -> tuple[Array, Array, Array]:
        X, y = check_X_y(X, y, multi_output=True, y_numeric=True, estimator=self)
        y = y.toarray() if hasattr(y, "toarray") else y
        if y.dtype.kind not in "biuf" or not np.isfinite(y).all():
            raise ValueError(
                "y must hold finite numbers. Drop the rows of failed runs, or pass them to tell."
            )
        y = y.astype(float, copy=False).reshape(len(X), -1)
        return X.astype(float, copy=False), y, check_weights(sample_weight, len(X))

    def _by_output(self, y: Any) -> Any:
        """Return results with their columns in the order in which they first came."""
        names = self._project.output_names if hasattr(self, "_project") else None
        if names is None or len(names) == 1 or column_names(y) is None:
            return y
        if missing := [name for name in names if name not in y.columns]:
            raise ValueError(f"y lacks the outputs {missing}; give the columns {names} every time.")
        return y[names]

    def _shaped(self, values: Array) -> Array:
        return values[:, 0] if self.coef_.ndim == 1 else values

    # Driving the loop.

    def _start(
        self,
        settings: Settings,
        X: Any = None,
        y: Any = None,
        weight: Any = None,
        growing: bool = False,
    ) -> Project:
        """Return a new project, fitted to the data if there are any."""
        template = PolynomialBasis() if self.basis is None else self.basis
        seed = int(as_generator(self.random_state).integers(2**63))
        if X is None and y is None:
            project = Project.empty(template, seed)
            settings.check_space(project.basis.space_)
            return project
        if (names := template.declared_names()) is not None:
            X = select_columns(X, names)
        project = Project.from_data(template, seed, self._check_rows(X, y, weight), column_names(X))
        settings.check_space(project.basis.space_)
        project.flat, project.output_names = np.ndim(np.asarray(y)) == 1, column_names(y)
        project.fit_table(settings, growing=growing)
        return project

    def _open(self, project: Project, settings: Settings) -> Bookkeeper:
        return open_books(project, settings, self._sampler(), seeded=self.random_state is not None)

    def _run(self, project: Project, settings: Settings, one_step: bool) -> None:
        """Do what a user would with `ask` and `tell`; whatever happens, show what was paid for."""
        oracle = checked_oracle(self._sampler(), project)
        books = self._open(project, settings)
        study = books.study
        try:
            run_study(books, self._sampler(), oracle, self.verbose, one_step=one_step)
        finally:
            self._show_study(project, study)
        if project.fit is None and study.stop_reason():
            raise ValueError(
                f"The study stopped ({study.stop_reason()}) before any run succeeded; "
                "sampler_.runs_ gives the causes. Raise max_evals, or mend the oracle."
            )

    def _show_study(self, project: Project, study: Study, only_if_changed: bool = False) -> bool:
        """Refit and show a study; return whether the model was replaced."""
        fit, reason = project.fit, study.stop_reason()
        unchanged = (
            only_if_changed
            and fit is not None
            and fit.n_done == study.ledger.count(Status.DONE)
            and reason in (None, getattr(self, "stop_reason_", None))
            and len(study.state.history) <= len(self.history_)
        )
        # The books come first, so that the runs are on the model even if the fit is interrupted.
        self._show(project, study.settings, reason)
        if not unchanged:
            project.fit = study.current_fit()
            self._show(project, study.settings, reason)
        return not unchanged

    def _show(self, project: Project, settings: Settings, stop_reason: str | None) -> None:
        """Replace the fitted attributes with those of the project."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._project, ledger, fit = project, project.state.ledger, project.fit
        self.n_features_in_ = project.basis.n_features_in_
        if project.names is not None:
            self.feature_names_in_ = project.basis.feature_names_in_
        self.n_evals_, self.stop_reason_ = ledger.n_evals, stop_reason
        self.history_ = pd.DataFrame(project.history(), columns=HISTORY_COLUMNS)
        self.sampler_ = clone(self._sampler())
        self.sampler_._attach(ledger, project.basis.input_names_, project.output_labels())
        if fit is None:
            return
        certificate, coef = fit.certificate, fit.surrogate.coef
        flat = project.flat and len(coef) == 1
        self.basis_ = project.basis.with_terms(fit.surrogate.terms)
        self.coef_ = coef[0] if flat else coef
        mean, var = coef[:, 0].copy(), np.einsum("ij,ij->i", coef[:, 1:], coef[:, 1:])
        self.mean_: Any = float(mean[0]) if flat else mean
        self.var_: Any = float(var[0]) if flat else var
        self.n_certified_, self.error_estimate_ = fit.n_certified, fit.surrogate.error
        self.gramian_deviation_ = certificate.ends.deviation
        self.condition_number_ = certificate.ends.condition
        self.is_stable_ = self.gramian_deviation_ <= settings.delta
        sample = (
            ledger.X[certificate.runs],
            self._shaped(ledger.y[certificate.runs]),
            certificate.roots**2,
        )
        self.sampler_.X_, self.sampler_.y_, self.sampler_.weights_ = (
            (None,) * 3 if project.stream else sample
        )

    def _report(self, settings: Settings) -> Self:
        project = self._project
        project.n_failures_reported = report_failures(
            project.state.ledger, project.n_failures_reported
        )
        if project.fit is not None:
            report_stability(project.fit, settings, self.stop_reason_)
            report_tolerance(project.fit, settings, self.stop_reason_)
        return self
