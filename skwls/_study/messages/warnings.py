"""The warnings that go with a fitted model."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skwls._exceptions import StabilityWarning, warn
from skwls._fit import Fit
from skwls._messages import Message, listed
from skwls._study.error_bars import LEAST_EQUAL
from skwls._study.link_domains import check_links
from skwls._study.messages.cautions import cautions
from skwls._study.messages.sources import unused_derivatives
from skwls._study.stopping import shortfall
from skwls._study.study import Study
from skwls._typing import Array
from skwls._validation import KEEP_PARTS
from skwls.bases import Basis
from skwls.bases._base import row_blocks
from skwls.runs import RunTable, Status
from skwls.sampling._settings import Settings

# What is done about a space that fails the rule, by the value of `on_unstable`.
_OUTCOMES = {
    "truncate": " The first {m} terms pass and are certified.",
    "warn": " It is solved anyway.",
    "zero": " The model is zero.",
    "raise": "",
}
_WHY_UNUSED = {
    "hidden_runs": "they were chosen with the help of given data that it lacks. To use them, stop "
    "now and pass those data to fit or partial_fit first. In cross-validation this is as it should "
    "be.",
    "runs_outside_sample": "its strategy draws a sample of its own, and they are not a part of it. "
    "To use them, stop now and set strategy='greedy' or tail=True, or go back to the settings "
    "under which they were made.",
}


def report(study: Study, settings: Settings) -> None:
    """Issue the warnings that a study is due. Those about its runs come only once each."""
    n_failed = study.runs.count(Status.FAILED)
    if n_failed > study.n_failures_reported and (message := failures(study.runs)):
        warn(message)
    study.n_failures_reported = n_failed
    check_links(study, settings)
    if study.fit is None:
        return
    refuse_unstable(study.fit, settings, study.stop_reason)
    if message := instability(study.fit, settings, study.stop_reason):
        warn(message, StabilityWarning)
    if message := missed_tolerance(study, study.fit, settings):
        warn(message, ConvergenceWarning)
    report_weights(study, settings)
    if (unused := unused_derivatives(study, settings)) and unused not in study.topics_reported:
        warn(unused)
        study.topics_reported = [*study.topics_reported, str(unused)]
    for caution in cautions(study):
        if news := [t for t in caution.facts["topics"] if t not in study.topics_reported]:
            warn(caution)
            study.topics_reported = [*study.topics_reported, *news]


def report_beyond_runs(study: Study) -> None:
    """Warn if an assumed law reaches beyond the runs."""
    for caution in cautions(study):
        if caution.kind == "beyond_runs":
            warn(caution)


def refuse_unstable(fit: Fit | None, settings: Settings, stop_reason: str | None) -> None:
    """Raise if the space that was asked for fails the rule and ``on_unstable`` says so."""
    if (
        fit
        and settings.on_unstable == "raise"
        and (found := instability(fit, settings, stop_reason))
    ):
        raise ValueError(found)


def instability(fit: Fit, settings: Settings, stop_reason: str | None) -> Message | None:
    """Return what is wrong and what is done about it, or None if the rule holds as asked."""
    if fit.certificate.refused is not None:
        size, deviation = fit.certificate.refused
        return Message(
            "space_refused",
            "The space of {size} terms fails the rule on this sample: ||G - I|| "
            + (">= 1" if deviation == 1 else "= {deviation:.3g}")
            + ", above delta={delta:g}. Add runs, lower the degree or max_terms, or use "
            "growth='adaptive'." + _OUTCOMES[settings.on_unstable],
            size=size,
            deviation=deviation,
            delta=settings.delta,
            m=fit.n_certified,
        )
    if stop_reason != "unstable":
        return None
    text = (
        "No more than {m} terms can be made to meet the rule with points at which runs are "
        "expected to succeed. Narrow the inputs to the region that works. The study stops there."
    )
    return Message("rule_out_of_reach", text, m=fit.n_certified)


def missed_tolerance(study: Study, fit: Fit, settings: Settings) -> Message | None:
    """Return a message if a study ended short of ``tol``."""
    tol, reason, goal = settings.tol, study.stop_reason, settings.goal
    if tol is None or reason in (None, "data", "rounding"):
        return None
    if (error := shortfall(study, fit, settings)) <= tol:
        return None
    text = (
        "before its answer was known to tol={tol:g}: {state}. Raise $BUDGET or tol."
        if goal
        else "at an estimated error of {error:.2g}, above tol={tol:g}. Raise $BUDGET$TERM_CAP; if "
        "the results are noisy, raise tol, since the error includes the noise."
    )
    facts = {"tol": tol, "error": error, "state": goal and goal.describe_shortfall(error)}
    why = "$BUDGET" if reason == "max_evals" else reason
    return Message("missed_tol", f"The study stopped ({why}) {text}", **facts)


def report_weights(study: Study, settings: Settings) -> None:
    """Warn if a study solves by plain least squares, whose weights replace the user's."""
    fit, weight = study.fit, study.runs.weight
    if fit is None or not study.is_active or (weight == weight[0]).all():
        return
    whole = not settings.adaptive and fit.n_certified == study.basis.space_.size
    if whole or not settings.tail:
        text = (
            "sample_weight and repeated rows have no effect on this fit: once points are chosen "
            "for it, least squares uses the weights that meet the rule. Use tail=True with "
            "growth='adaptive', or drop the rows that you do not trust."
        )
        warn(Message("weights_unused", text))


def failures(runs: RunTable) -> Message | None:
    """Return a message if any run has failed."""
    if not len(causes := runs.cause[runs.where(Status.FAILED)]):
        return None
    last = causes[-1].splitlines()[0]
    if causes[-1].kind == "told_as_failed":
        last = Message("told_as_failed", "Its result was told as $FAILED")
    # The first line of an oracle's own incomplete result gives the remedy already.
    is_said = causes[-1].incomplete and causes[-1].kind == "own" and not causes[-1].raised
    lacks_outputs = any(cause.incomplete for cause in causes) and not is_said
    return Message(
        "failed_runs",
        "{n_failed} of {n} runs failed, and the surrogate extrapolates where they lie. $RUNS gives "
        "each cause; the last was: {last}"
        + ". Some runs lacked only a few outputs. {remedy}"
        * lacks_outputs,
        n_failed=len(causes),
        n=len(causes) + len(runs.done),
        last=last,
        remedy=KEEP_PARTS,
    )


def stopping_failures(runs: RunTable) -> Message | None:
    """Return a message if failures have stopped the study, and no result has come since."""
    if not (lines := runs.stopped_by.strip().splitlines()):
        return None
    # The cause of a program's failure ends with the last line of its log, which often says most.
    first, last = lines[0], lines[-1]
    return Message(
        "stopping_failures",
        "Too many runs failed in a row. Mend their cause before you go on. One was: {cause}",
        cause=first if first in last else f"{first} ... {last}",
    )


def report_unused(study: Study, settings: Settings, n_hidden: int) -> None:
    """Warn, before more runs are paid for, of runs in the journal that the study will not use."""
    n_outside = study.n_adopted if settings.strategy.draws_sample and not settings.tail else 0
    if n_hidden + n_outside <= study.n_unused_reported:
        return
    for kind, n in (("hidden_runs", n_hidden), ("runs_outside_sample", n_outside)):
        if n:
            text = "New runs are about to be made, though the journal holds {n} that this study "
            warn(Message(kind, text + "will not use: " + _WHY_UNUSED[kind], n=n))
    study.n_unused_reported = n_hidden + n_outside


def report_unbounded(study: Study, unbounded: Array, no_scale: Array) -> None:
    """Warn of error bars that are ``unbounded``, which has the shape (n_points, n_outputs).

    Those of the outputs with ``no_scale`` are so at every point.
    """
    if not unbounded.any():
        return
    names = np.array(study.output_labels(), object)
    if no_scale.any():
        text = (
            "The error bars of {names} are unbounded: one result, or a few equal ones, cannot show "
            "how much an output varies. Add runs at other points. An output counts as constant "
            "once it is the same at {n} points."
        )
        warn(Message("no_scale", text, names=listed(names[no_scale]), n=LEAST_EQUAL))
    if (elsewhere := unbounded.any(axis=0) & ~no_scale).any():
        text = (
            "The error bars of {names} are unbounded at a category that has no result, since all "
            "the other results are equal. Add runs with that category."
        )
        warn(Message("no_scale_for_category", text, names=listed(names[elsewhere])))


def report_range(basis: Basis, X: Array) -> None:
    """Warn if predictions are wanted clearly outside the inputs' range."""
    low, high = basis._plausible_range()
    is_outside = np.zeros(X.shape[1], bool)
    for rows in row_blocks(len(X), X.shape[1]):
        if (outside := (low > X[rows]) | (high < X[rows])).any():
            is_outside |= outside.any(axis=0)
    if is_outside.any():
        names = [repr(basis.input_names_[j]) for j in np.flatnonzero(is_outside)]
        text = (
            "Some points lie far outside the range of {names} that the model knows, and "
            "predictions there are guesses. Check their units and the order of the columns, or "
            "fit a model that covers them."
        )
        warn(Message("outside_range", text, names=listed(names)))
