"""The scikit-learn face of a study."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.exceptions import NotFittedError

from skwls._messages import Message
from skwls._models import Surrogate
from skwls._study import given, stored, telling
from skwls._study.assuming import assuming
from skwls._study.attributes import fitted_attributes
from skwls._study.declared import check_basis
from skwls._study.driving import checked_oracle, open_study, run_study
from skwls._study.error_bars import ErrorBars
from skwls._study.guides import check_guide, follow_guide
from skwls._study.holding_out import held_out
from skwls._study.journal.recorder import Recorder
from skwls._study.link_domains import check_links, follow_settings
from skwls._study.messages.summary import summarise
from skwls._study.messages.warnings import (
    refuse_unstable,
    report,
    report_beyond_runs,
    report_range,
    report_unbounded,
)
from skwls._study.refitting import best_fit, close_step
from skwls._study.revising import follow_revision, revised
from skwls._study.stepping import Stepper
from skwls._study.study import Study
from skwls._typing import Array, Seed
from skwls._validation import (
    as_generator,
    check_choice,
    check_fraction,
    check_integer,
    check_rows,
    column_names,
    has_data,
    select_columns,
)
from skwls.bases import Basis, PolynomialBasis
from skwls.runs import Outputs, Status, read_given
from skwls.sampling import ActiveSampler
from skwls.sampling._settings import Settings, checked_settings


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
        Stop once ``error_estimate_`` is at most this; with a goal, once the uncertainty of its
        answer is. `Exceedance` and `Optimum` say how they measure that.
    delta : float, default=0.5
        The bound of the rule.
    tail : bool, default=True
        Also fit terms beyond the certified space, within the basis's cap, with learned shrinkage
        and a learned noise level. False is pure weighted least squares.
    on_unstable : {"truncate", "warn", "zero", "raise"}, default="truncate"
        When a space that was asked for fails the rule: certify the largest leading part that
        passes; solve anyway; return zero, as the paper does; or raise ValueError. The first three
        issue a `StabilityWarning`.
    link : {"log", "logit"} or list, default=None
        Fit the logarithm of a positive output, or the logit of a fraction; a list has a link or
        None per output. The expansion, the choice of points and the error estimate are on that
        scale, so "log" buys relative accuracy. Predictions (the median), moments, gradients and
        Sobol indices are in the output's own units.
    ensemble : bool, default=False
        Also fit other forms, such as kernels and expansions of log y, and predict with the blend
        that best forecasts unseen runs. Usually far more accurate, but not linear in the basis:
        ``basis_``, ``coef_`` and the rule then describe the linear expansion, and all else the
        blend.
    guide : fitted regressor or callable, default=None
        A cheaper model of the same outputs, such as a model of a coarse solver's runs, or a
        function that takes a row per point. The fit learns how the results relate to it, and
        ignores it if it does not help. It implies ``ensemble=True``, and stays fitted in a clone.
    verbose : int, default=0
        1 shows a progress bar while the oracle runs.
    random_state : int, RandomState or Generator, default=None
        Seeds the choice of points. A fit to given data does not depend on it.

    Attributes
    ----------
    basis_ : Basis
        The fitted basis; ``basis_.indices_`` names the terms.
    coef_ : ndarray of shape (n_terms,) or (n_outputs, n_terms)
        ``predict(X) == basis_.transform(X) @ coef_.T``, without a link or the ensemble.
    n_certified_ : int
        The paper's m: the first m terms span the space on which the rule was checked.
    gramian_deviation_, condition_number_ : float
        ‖G − I‖₂ and κ(G) of that space, from the actual sample.
    is_stable_ : bool
        Whether the rule holds.
    error_estimate_ : float
        The estimated RMSE / std(y) against new runs, noise included; of the worst output.
    error_estimates_ : ndarray of shape (n_outputs,)
        The same for each output. It is infinite for one with only a few equal results, which
        ``error_estimate_`` leaves out as long as another output varies.
    ensemble_ : DataFrame
        A row per output and member: ``output``, ``form``, ``weight`` and ``error_estimate``.
        Without the ensemble, the linear expansion is the one member.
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
    told_ : DataFrame
        For each row of the last `tell`, the ``run`` and the ``outcome``: "new", "failed",
        "corrected", "known" or "empty". It is not saved with the model.
    changes_ : list of str
        What the last `revise` took up, a sentence for each change. It is not saved with the model.
    output_names_ : list
        The label of each output, from the results; without labels "y", or "y0", "y1", ...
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

    basis_: Basis
    coef_: Array
    n_certified_: int
    gramian_deviation_: float
    condition_number_: float
    is_stable_: bool
    error_estimate_: float
    error_estimates_: Array
    ensemble_: pd.DataFrame
    n_evals_: int
    stop_reason_: str | None
    history_: pd.DataFrame
    sampler_: ActiveSampler
    output_names_: list[Any]
    n_features_in_: int
    _study: Study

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
        link: str | Sequence[str | None] | None = None,
        ensemble: bool = False,
        guide: Any = None,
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
        self.link = link
        self.ensemble = ensemble
        self.guide = guide
        self.verbose = verbose
        self.random_state = random_state

    @property
    def mean_(self) -> Any:
        """The surrogate's mean under the input law."""
        return self._per_output(self._moments[0])

    @property
    def var_(self) -> Any:
        """The surrogate's variance under the input law."""
        # The square of a standard deviation above 1e154 is infinite in double precision.
        with np.errstate(over="ignore"):
            return self._per_output(self._moments[1] ** 2)

    @property
    def told_(self) -> pd.DataFrame:
        """What became of each row of the last `tell`."""
        if not hasattr(self, "_study") or self._study.told is None:
            raise AttributeError("told_ describes the last call of tell, and there was none.")
        return self._study.told

    @property
    def changes_(self) -> list[str]:
        """What the last `revise` took up."""
        if not hasattr(self, "_study") or self._study.changes is None:
            raise AttributeError("changes_ describes the last call of revise, and there was none.")
        return self._study.changes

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
        for key in (key for key in params if key.startswith("guide__")):
            if params[key] is not self.get_params().get(key, self):
                raise ValueError(
                    f"{key} cannot be set, since a guide is used as it was fitted. Fit another "
                    "guide, and set that as a whole."
                )
        for name, default in (("basis", PolynomialBasis), ("sampler", ActiveSampler)):
            nested = any(key.startswith(f"{name}__") for key in params)
            if nested and params.get(name, getattr(self, name)) is None:
                params[name] = default()
        return super().set_params(**params)

    def fit(
        self, X: Any = None, y: Any = None, sample_weight: Any = None, *, gradient: Any = None
    ) -> Self:
        """Start afresh: fit the data, if any, and then let the oracle, if any, add to them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs), default=None
            Points that were run already.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            Their results.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row; a weight of 2 is the same as a repeated row.
        gradient : array-like, DataFrame or dict, default=None
            The derivatives of the results, in the user's units and shaped as `predict_gradient`
            gives them. NaN is unknown. A table may name its columns by the inputs, or as in
            "dy/dx"; a dict may have such a table or an array for each output.

        Returns
        -------
        self
        """
        settings, active = self._settings(), self._sampler().oracle is not None
        if has_data(X, y=y, sample_weight=sample_weight, gradient=gradient):
            study = self._start(settings, X, y, sample_weight, gradient)
            given.fit_table(study, settings, growing=active)
        else:
            self._require_oracle("fit")
            study = self._start(settings)
            if (old := getattr(self, "_study", None)) and old.changes is not None:
                follow_revision(study, old, has_journal=self._sampler().journal is not None)
        if active:
            self._run(study, settings, one_step=False)
        else:
            self._show_table(study, settings)
        return self._report(settings)

    def partial_fit(
        self, X: Any = None, y: Any = None, sample_weight: Any = None, *, gradient: Any = None
    ) -> Self:
        """Add data without calling the oracle; or, without data, take one step with the oracle.

        On a fixed space (declared inputs, a cap, ``growth="ordered"``, ``tail=False``), more than
        10,000 rows are condensed, so that memory does not grow. `ask` and `tell` are then
        unavailable. A study with ``rolling`` workers does not end after a step, but at a stop.

        Parameters
        ----------
        X, y, sample_weight, gradient : array-like, default=None
            As for `fit`.

        Returns
        -------
        self
        """
        settings = self._settings()
        study = self._resume(settings)
        if not has_data(X, y=y, sample_weight=sample_weight, gradient=gradient):
            self._require_oracle("partial_fit")
            self._run(study or self._start(settings), settings, one_step=True)
        elif study is None:
            study = self._start(settings, X, y, sample_weight, gradient)
            self._show_table(given.fit_chunk(study, settings), settings)
        else:
            width, inputs = study.runs.y.shape[1], study.basis.input_names_
            study.outputs.partial = settings.partial
            y, outputs = read_given(X, y, inputs, replace(study.outputs, is_open=False), width)
            is_open = study.basis.inferred and not study.is_active
            coding = study.basis._coding.extended(X if is_open else None, new_columns=False)
            points = study.basis._checked(X, self, coding)
            checked = check_rows(self, points, y, sample_weight, settings.partial)
            rows = given.with_gradient(checked, gradient, X, inputs, outputs)
            if study.is_active:
                given.add_rows(study, settings, outputs, rows)
                self._refit(Stepper(study, settings))
            else:
                self._show_table(given.with_chunk(study, settings, outputs, coding, rows), settings)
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
        study = self._resume(settings) or self._start(settings)
        recorder = self._open(study, settings)
        rows = recorder.hand_out(n)
        changed = self._refit(recorder.stepper, only_if_changed=True)
        recorder.write_stop()
        # An error now would lose points that are already pending; `tell` raises it instead.
        if changed and not (len(rows) and settings.on_unstable == "raise"):
            self._report(settings)
        return study.shown_points(study.runs.X[rows], pd.Index(study.runs.ids[rows], name="run"))

    def tell(
        self,
        X: Any,
        y: Any,
        replace: bool = False,
        replicate: bool = False,
        *,
        gradient: Any = None,
    ) -> Self:
        """Bring results: of some or all pending points, in any order, or of other points.

        Rows are matched to runs by their values, which may have been rounded to six digits. A
        row with a run's id may also have coarser or nearby settings, at which that run then counts
        as performed. Two rows without ids are two measurements, even if they are equal. Telling
        the same table again changes nothing, and ``told_`` says what became of each row.

        Parameters
        ----------
        X : array-like of shape (n_points, n_inputs)
            The points. A DataFrame is read by name, and may have other columns too.
        y : array-like of shape (n_points,) or (n_points, n_outputs)
            Their results. NaN marks a failed run, until a number is told for it. Labels are
            honoured: those of outputs, and run ids as a column, an index or the keys of a dict.
        replace : bool, default=False
            Correct the earlier results of these runs; NaN then withdraws one. A journal keeps both.
        replicate : bool, default=False
            Count every row as a further measurement at its setting, whatever its result.
        gradient : array-like, DataFrame or dict, default=None
            As for `fit`, in the order of ``X``. Derivatives can also be added to earlier results.

        Returns
        -------
        self
        """
        check_choice("replace", replace, (True, False))
        check_choice("replicate", replicate, (True, False))
        if replace and replicate:
            text = "A row cannot be a correction and a replicate. Use $REPLACE or $REPLICATE."
            raise ValueError(Message("replace_and_replicate", text))
        settings = self._settings()
        study = self._resume(settings) or self._start(settings)
        recorder = self._open(study, settings)
        told = telling.read_told(recorder, X, y, gradient)
        study.told = telling.tell(recorder, told, replace=replace, replicate=replicate)
        self._refit(recorder.stepper)
        recorder.write_stop()
        return self._report(settings)

    def cancel(self, runs: Any = None) -> Self:
        """Give up pending runs, and return them to the budget.

        Parameters
        ----------
        runs : int, list of int, or rows from `ask`, default=None
            Their ids or their points; None is all that are pending. A result that comes for one
            after all is still accepted.

        Returns
        -------
        self
        """
        settings = self._settings()
        recorder = self._open(self._resume(settings) or self._start(settings), settings)
        telling.cancel(recorder, runs)
        self._refit(recorder.stepper, only_if_changed=True)
        return self

    def revise(
        self, fill: Mapping[Any, Any] | None = None, *, outputs: Sequence[Any] | None = None
    ) -> Self:
        """Take up changed settings, a changed basis or other outputs, and keep every run.

        The change is recorded in the journal, if there is one, in a single transaction. So is the
        present state of a `CommandOracle`, which is taken to compute what it did before. No run is
        made: go on with `partial_fit` or `ask`. With nothing changed, it fits the runs again.

        Parameters
        ----------
        fill : dict, default=None
            For each new input, the value that it had in the earlier runs. For a new input that is
            fixed, the default is its own value.
        outputs : list, default=None
            The names of all outputs from now on. The earlier runs count as lacking the new ones.
            By default they are the ``outputs`` of a `CommandOracle`, or else those of the next
            results.

        Returns
        -------
        self
            ``changes_`` lists what was taken up.

        Raises
        ------
        ValueError
            If the runs cannot be carried over. Neither the model nor the journal is then altered.
        """
        settings, old = self._settings(), self._own_study()
        seed = old.seed if old else self._new_seed()
        study = revised(
            old, self._basis(), seed, settings, self._sampler(), fill, outputs, self.guide
        )
        if len(study.runs) and not study.is_active:
            given.fit_table(study, settings)
            self._show_table(study, settings)
        else:
            # The journal has the change already, so the model must too, whatever happens next.
            self._show(study, settings, None)
            self._refit((recorder := self._open(study, settings)).stepper, anew=True)
            recorder.write_stop()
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
            Only if ``return_std``. It is infinite for an output with only a few equal results.

        Warns
        -----
        UserWarning
            Once per call, if points lie clearly outside the range of an input, or if ``std`` is
            infinite.
        """
        X = self._check_points(X)
        values = self._shaped(self._model.predict(X))
        if not return_std:
            return values
        return values, self._shaped(self._error_bars(X).std(X))

    def predict_interval(self, X: Any, coverage: float = 0.95) -> tuple[Array, Array]:
        """Return bounds that should hold the result of a new run.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_inputs)
            Points in the user's units.
        coverage : float, default=0.95
            The share of new runs that should fall between the bounds; an estimate, not a promise.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            Under a link they lie within its domain, and are not symmetric about the prediction.
            For an output with only a few equal results they span that whole domain, with a warning.
        """
        check_fraction("coverage", coverage)
        X = self._check_points(X)
        low, high = self._error_bars(X).interval(X, float(-ndtri((1 - coverage) / 2)))
        return self._shaped(low), self._shaped(high)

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
        return self._shaped(self._model.gradient(X))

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
        return self._study.shown_points(self._model.law._draw(n, random_state))

    def assuming(self, inputs: Mapping[Any, Any]) -> Self:
        """Return this model under other laws for some inputs, to answer a "what if".

        The copy has the same predictions and error bars. Its moments, error estimate,
        `sample_inputs` and `summary`, and all of `skwls.inspection`, refer to the new laws. It
        makes no runs and takes no results, and it can be saved.

        Parameters
        ----------
        inputs : dict
            For some inputs, by name or position: a distribution, a ``(low, high)`` pair, `Levels`,
            a `Categorical` of known categories, or a fixed number or category. The other inputs
            keep their own laws, even if they are correlated with one that is fixed. Correlations
            between inputs that still vary stay as they are.

        Returns
        -------
        SequentialWLSRegressor
            Its ``basis_``, ``coef_``, ``history_`` and stability still describe the original fit.

        Warns
        -----
        UserWarning
            If a law reaches beyond the runs.
        """
        self._require_fit()
        study = assuming(self._study, inputs)
        report_beyond_runs(study)
        other = type(self)(**self.get_params(deep=False))
        other.basis = copy.copy(self.basis)
        other.sampler = self.sampler and clone(self.sampler).set_params(oracle=None, journal=None)
        other.__dict__.update(fitted_attributes(study, other._sampler()), _study=study)
        return other

    def summary(self) -> str:
        """Describe the model in a few lines: its runs, error, stability and leading inputs.

        Returns
        -------
        str
            It ends with anything to beware of, whether or not a warning has said so before, and
            says if a link or the ensemble would be clearly better, or how much a guide helps.
            Finding that out takes seconds.
        """
        if not hasattr(self, "_study"):
            self._require_fit()
        return summarise(self._study, self._settings())

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_clone__(self) -> Self:
        other = super().__sklearn_clone__()
        # A guide is of no use unless it is fitted, and no fit changes it.
        other.guide = self.guide
        return other

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if (study := state.pop("_study", None)) is None:
            return state
        for name in fitted_attributes(study, self.sampler_):
            state.pop(name, None)
        form = {"version": stored.FORMAT_VERSION, **stored.store(study, self.guide)}
        return state | {"sampler_": clone(self.sampler_), "_stored": form}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of format 1 brings its migration along; see `_io.format1`.
        state = state["_project"].upgrade(state) if "_project" in state else dict(state)
        form = state.pop("_stored", None)
        # Earlier releases lack some parameters, and 0.1.0 holds its moments as plain attributes.
        state = {"link": None, "ensemble": False, "guide": None} | state
        super().__setstate__({k: v for k, v in state.items() if k not in ("mean_", "var_")})
        if form is not None:
            stored.check_version(form["version"], "This pickle")
            study = stored.restore(form, self.guide)
            self.__dict__.update(fitted_attributes(study, self.sampler_), _study=study)

    # Checking arguments.

    def _basis(self) -> Basis:
        return PolynomialBasis() if self.basis is None else self.basis

    def _sampler(self) -> ActiveSampler:
        return ActiveSampler() if self.sampler is None else self.sampler

    def _settings(self) -> Settings:
        check_guide(self.guide, self)
        return checked_settings(vars(self) | {"basis": self._basis(), "sampler": self._sampler()})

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
        X = self.basis_._checked(X, self)
        report_range(self._study.basis, X)
        return X

    @property
    def _model(self) -> Surrogate:
        assert self._study.fit is not None
        return self._study.fit.model

    @property
    def _moments(self) -> tuple[Array, Array]:
        """The means and standard deviations. They may take sampling, so they wait until asked."""
        self._require_fit()
        return self._model.mean_and_std

    def _error_bars(self, X: Array) -> ErrorBars:
        bars = ErrorBars(self._study)
        report_unbounded(self._study, bars.is_unbounded(X), bars.no_scale)
        return bars

    def _held_out(self) -> Array | None:
        """Return `held_out` with 95% intervals, for the report."""
        return held_out(self._study, self._settings(), ndtri(0.975))

    def _per_output(self, values: Array) -> Any:
        return float(values[0]) if self.coef_.ndim == 1 else values

    def _shaped(self, values: Array) -> Array:
        return values[:, 0] if self.coef_.ndim == 1 else values

    # Driving the study.

    def _start(
        self,
        settings: Settings,
        X: Any = None,
        y: Any = None,
        weight: Any = None,
        gradient: Any = None,
    ) -> Study:
        """Return a new study that holds the data, if there are any."""
        template = self._basis()
        if (least := template._least_space()) is not None:
            settings.check_space(least)
        seed = self._new_seed()
        if X is None:
            study = Study.empty(template, seed)
            settings.check_space(study.basis.space_)
            follow_guide(study, self.guide, self._sampler().as_frame)
            return study
        names, known = template.declared_names(), Outputs(partial=settings.partial)
        y, outputs = read_given(X, y, names or column_names(X) or [], known, 0)
        points, coding = template._encoded(X if names is None else select_columns(X, names))
        checked = check_rows(self, points, y, weight, settings.partial)
        inputs = names or column_names(points) or [f"x{j}" for j in range(checked[0].shape[1])]
        rows = given.with_gradient(checked, gradient, X, inputs, outputs)
        study = given.study_of(template, seed, rows, column_names(points), coding)
        settings.check_space(study.basis.space_)
        study.flat, study.outputs = np.ndim(np.asarray(y)) == 1, outputs
        follow_guide(study, self.guide, self._sampler().as_frame)
        return study

    def _new_seed(self) -> int:
        return int(as_generator(self.random_state).integers(2**63))

    def _own_study(self) -> Study | None:
        """Return the study under way, if any, unless this model only answers questions."""
        if (study := getattr(self, "_study", None)) is not None and study.assumption:
            raise ValueError(
                "This model comes from `assuming`, and only answers questions. Go on with the "
                "model that it was made from, and then call `assuming` again. For a study file "
                "with [assume], that model is open_study(path, assume=False)."
            )
        return study

    def _resume(self, settings: Settings) -> Study | None:
        """Return that study, once the parameters are known to suit it."""
        if (study := self._own_study()) is None or not check_basis(study, self._basis()):
            return None
        settings.check_space(study.basis.space_)
        follow_settings(study, settings)
        follow_guide(study, self.guide, self._sampler().as_frame)
        return study

    def _open(self, study: Study, settings: Settings) -> Recorder:
        return open_study(study, settings, self._sampler(), seeded=self.random_state is not None)

    def _run(self, study: Study, settings: Settings, one_step: bool) -> None:
        """Do what a user would with `ask` and `tell`; whatever happens, show what was paid for."""
        oracle = checked_oracle(self._sampler(), study)
        recorder = self._open(study, settings)
        try:
            run_study(recorder, self._sampler(), oracle, self.verbose, one_step=one_step)
        except BaseException:
            # A new study that has no result to show must not displace a model.
            paid = study.runs.calls[study.runs.status == Status.DONE].any()
            if paid or not hasattr(self, "coef_") or study is self._study:
                self._refit(recorder.stepper)
            raise
        self._refit(recorder.stepper)
        check_links(study, settings)
        if study.fit is None and study.stop_reason:
            text = (
                "The study stopped before any run succeeded; $RUNS gives the causes. Raise "
                "$BUDGET, or mend the simulator."
            )
            raise ValueError(Message("no_success", text, reason=study.stop_reason))

    def _refit(self, stepper: Stepper, only_if_changed: bool = False, anew: bool = False) -> bool:
        """Fit and show a study; return whether the model was replaced."""
        study, settings, reason = stepper.study, stepper.settings, None
        try:
            close_step(study, settings)
            reason = stepper.stop_reason()
            unchanged = (
                only_if_changed
                and study.fit is not None
                and study.fit.n_results == len(study.runs.done)
                and reason in (None, study.stop_reason)
                and len(study.history) <= len(self.history_)
            )
            if not unchanged:
                study.fit = best_fit(study, settings, reason, anew=anew)
        finally:
            # The runs are on the model even if the fit is interrupted.
            self._show(study, settings, reason)
        return not unchanged

    def _show_table(self, study: Study, settings: Settings) -> None:
        """Show a fit to given data, unless it is refused; the user still has those data."""
        refuse_unstable(study.fit, settings, "data")
        self._show(study, settings, "data")

    def _show(self, study: Study, settings: Settings, stop_reason: str | None) -> None:
        """Replace the fitted attributes with those of the study."""
        fit, study.stop_reason = study.fit, stop_reason
        study.is_stable = bool(fit and fit.certificate.ends.deviation <= settings.delta)
        attributes = fitted_attributes(study, self._sampler())
        stale = [name for name in vars(self) if name.endswith("_") and name not in attributes]
        self.__dict__.update(attributes, _study=study)
        for name in stale:
            delattr(self, name)

    def _report(self, settings: Settings) -> Self:
        report(self._study, settings)
        return self
