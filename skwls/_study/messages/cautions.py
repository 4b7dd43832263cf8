"""What a user should beware of in a fitted model's data.

Each caution has the fact ``topics``, which names what it is about. It becomes a warning when one of
its topics is new. A caution without topics is only listed in the summary.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from skwls._fit import Fit, coverage_gaps, full_grid, representative_outputs
from skwls._linalg.scaling import TINY
from skwls._messages import MOST_LISTED, Message, listed
from skwls._rows import is_within
from skwls._study.assuming import inputs_beyond_runs
from skwls._study.error_bars import unexplored_parts, unseen_categories
from skwls._study.messages.ties import tied_inputs
from skwls._study.study import Study
from skwls._typing import Array
from skwls.runs import Source, Status
from skwls.runs._labelled import DIMENSIONLESS

# With a larger relative error than this, a model explains under half of the variance.
POOR_FIT = 0.7
# An outlier's topic holds this many of its results. Topics are saved, so with another number a
# saved study would repeat its warnings.
_RESULTS_IN_TOPIC = 6

_FAR_OFF = " The error estimate, the mean and the variance may be far off."
_TEMPLATES = {
    "units": "The results came with units, and the model gives plain numbers: {names}. For other "
    "units, convert the results first.",
    "excluded_tail": "The results are wild far out, with {names}, and would ruin the model "
    "everywhere else. It leaves out {runs}, and neither its predictions nor its mean and variance "
    "describe that tail. If such inputs cannot occur, declare a truncated law.",
    "outliers": "Some results are far from all others: {names}. They are in the fit, and sway it. "
    "If they are mistakes or codes for a failure, $DROP_RUNS. If they are real, add runs near "
    "them.",
    "disputed": "The derivatives of {output} by {names} disagree with its values: {how}. The model "
    "leaves them out. Check their signs, their units and their order, and correct them "
    "with $TELL_REPLACE.",
    "unseen_category": "No result has {input!r} = {names}, so the model guesses there, and "
    "without a goal the ensemble is not used. Add such runs.",
    "category_lacks_output": "No run with {input!r} = {category!r} has a result for {names}, so "
    "the model guesses there, with wide error bars. Add such results, if they exist.",
    "levels": "The runs have too few different values of {names}, so a curve between those values "
    "cannot be seen. Add runs in between, or declare a discrete law if no other values occur."
    + _FAR_OFF,
    "range": "The runs cover only a part of the declared range of {names}, and the model guesses "
    "the rest. Add runs there, or declare the range that was covered." + _FAR_OFF,
    "singly": "The runs change {names} one at a time, so their interactions cannot be seen. Add "
    "runs that change several at once." + _FAR_OFF,
    "constraint": "In the runs, {names} are tied together, but they are declared independent. New "
    "points do not keep to that tie. Declare it in a ConstrainedBasis, or drop an input that "
    "follows from the others." + _FAR_OFF,
    "tied_data": "In the data, {names} are tied together, as fractions that sum to 1 are. "
    "Predictions for such points hold, but mean_, var_, the shares of the variance and new points "
    "take the inputs to be independent. Declare the tie in a ConstrainedBasis. If they are one-hot "
    "columns, pass the column of categories instead.",
    "beyond_runs": "What is assumed of {names} reaches beyond the runs, where the model can only "
    "guess. Its error bars and intervals may not allow enough for that. To have runs made there, "
    "$REVISE_LAWS.",
    "unexplored": "The revised study has few runs or none for some values of {names}. The model "
    "guesses there, so its error bars and error estimate are widened. Make more runs; that may "
    "need a higher $BUDGET.",
    "unseen_output": "No run has a result for {names}, so predictions are NaN.",
    "missing_values": "Some runs lack {names}. The error estimate is for where an output occurs. "
    "Elsewhere it is extrapolated, and so it is in the mean, the variance and its shares.",
    "constant": "All {n} results for {names} are the same, so the prediction is that constant. It "
    "may still differ where no run has been: add runs or raise $BUDGET, and check that the "
    "simulator reads its inputs.",
    "full_grid": "Every possible point was run once, and the model repeats those results. Single "
    "runs cannot show whether they are noisy. If they may be, raise $BUDGET.$REPLICATES",
    "poor_fit": "The model explains less than half of the variance of {names}. The results are "
    "noisy, or too rough for so few runs.",
    "little_variation": "Under what is assumed, the predictions of {names} vary by less than the "
    "model's error, noise included. Go by the intervals, and not by the spread or its shares.",
}


def cautions(study: Study) -> Iterator[Message]:
    """Yield the cautions about a study's fit."""
    units = zip(study.output_labels(), study.outputs.units or (), strict=False)
    if named := [f"{name} in {unit}" for name, unit in units if unit and unit != DIMENSIONLESS]:
        yield _caution("units", named, ["units"])
    if study.assumption and (beyond := inputs_beyond_runs(study)):
        yield _caution("beyond_runs", list(map(repr, beyond)))
    if (fit := study.fit) is not None and not study.condensed:
        yield from _extreme_results(study, fit)
        yield from _disputed(study, fit)
        yield from _coverage(study)
        yield from _outputs(study, fit)


def _caution(kind: str, names: Any, topics: Sequence[str] = (), **facts: Any) -> Message:
    return Message(kind, _TEMPLATES[kind], names=listed(names), topics=topics, **facts)


def _run_names(study: Study, rows: Array) -> list[str]:
    """Name each run with its most unusual result. Given rows have no ids, so their points serve."""
    runs, columns = study.runs, representative_outputs(study.runs.y.shape[1])
    y = np.ma.masked_invalid(runs.y[:, columns])
    apart = np.abs(y - np.ma.median(y, axis=0))
    spread, names = np.ma.median(apart, axis=0) + TINY, []
    for row in rows[:MOST_LISTED]:
        with np.errstate(over="ignore"):
            k = columns[np.argmax(apart[row].filled(0) / spread.filled(1))]
        point, is_given = study.basis._coding.shown(runs.X[row]), runs.source[row] == Source.GIVEN
        name = f"the row at ({listed(point)})" if is_given else f"run {runs.ids[row]}"
        names.append(f"{name} with {study.output_labels()[k]} = {runs.y[row, k]:.6g}")
    return [*names, *rows[MOST_LISTED:]]


def _extreme_results(study: Study, fit: Fit) -> Iterator[Message]:
    runs, done = study.runs, study.runs.done
    if fit.bounds is not None:
        beyond, is_cut = done[~is_within(runs.X[done], fit.bounds)], np.isfinite(fit.bounds)
        sides = [
            f"{study.basis.input_names_[j]!r} {('below', 'above')[side]} {fit.bounds[side, j]:.4g}"
            for side, j in np.argwhere(is_cut)
        ]
        topics = [f"tail {j}" for j in np.flatnonzero(is_cut.any(axis=0))]
        yield _caution("excluded_tail", sides, topics, runs=listed(_run_names(study, beyond)))
    if len(rows := np.array(fit.outliers, int)):
        topics = [f"result {runs.y[row].tolist()[:_RESULTS_IN_TOPIC]}" for row in rows]
        yield _caution("outliers", _run_names(study, rows), topics)


def _mistake(disputes: list[Any], names: list[str]) -> str:
    """Say what seems to be wrong with the first of some derivatives."""
    _, j, factor, other = disputes[0]
    if other is not None:
        return "they seem to be swapped"
    if np.isnan(factor):
        return "the values alone give a far better model"
    is_common = all(dispute.factor == factor for dispute in disputes)
    subject = "they" if is_common else f"those by {names[j]}, for one,"
    if -2 < factor < -0.5:
        return f"{subject} seem to have the wrong sign"
    size = float(f"{max(abs(factor), 1 / abs(factor)):.1g}")
    way = "large" if abs(factor) < 1 else "small"
    return f"{subject} seem to be about {size:,.0f} times too {way}"


def _disputed(study: Study, fit: Fit) -> Iterator[Message]:
    names = list(map(repr, study.basis.input_names_))
    for k, group in groupby(
        sorted(fit.disputed, key=lambda each: each.output), lambda dispute: dispute.output
    ):
        disputes = list(group)
        how = _mistake(disputes, names)
        topics = [f"derivative {k} {dispute.input}" for dispute in disputes]
        inputs = [names[dispute.input] for dispute in disputes]
        yield _caution("disputed", inputs, topics, output=study.output_labels()[k], how=how)


def _coverage(study: Study) -> Iterator[Message]:
    runs, names, X = study.runs, study.basis.input_names_, study.runs.X[study.runs.done]
    if opened := list(dict.fromkeys(part.input for part in unexplored_parts(study))):
        topics = [f"unexplored {j}" for j in opened if study.stop_reason]
        yield _caution("unexplored", [repr(names[j]) for j in opened], topics)
    for j, values in study.basis._categories:
        missing = [repr(value) for c, value in enumerate(values) if c not in X[:, j]]
        if missing and j not in opened:
            topics = [f"category {j}"] if study.stop_reason else []
            yield _caution("unseen_category", missing, topics, input=names[j])
    gaps, is_asked = [], runs.source == Source.ASKED
    failed = runs.where(Status.FAILED)
    if not (is_asked[runs.done].any() or is_asked[failed].any()):
        gaps = coverage_gaps(study.basis, X, runs.X[failed])
    # Points that the study chooses go where the others are missing, but they cannot keep to a tie.
    if is_asked.any() or opened:
        gaps = [(kind, inputs) for kind, inputs in gaps if kind == "constraint"]
    if "constraint" not in dict(gaps) and (tie := tied_inputs(study)):
        if study.basis.inferred:
            # A table with such columns is common, and predictions for its rows are sound.
            yield _caution("tied_data", [repr(names[j]) for j in tie])
        else:
            gaps.append(("constraint", tie))
    for kind, inputs in gaps:
        yield _caution(kind, [repr(names[j]) for j in inputs], [f"{kind} {j}" for j in inputs])


def _outputs(study: Study, fit: Fit) -> Iterator[Message]:
    runs, names, reason = study.runs, np.array(study.output_labels()), study.stop_reason
    counts, n = np.isfinite(runs.y).sum(axis=0), fit.n_results
    if (unseen := counts == 0).any():
        yield _caution("unseen_output", names[unseen], ["unseen"] if reason else [])
    is_lacking = np.isnan(runs.y[runs.done]) & ~study.outputs.unmeasured(runs.ids[runs.done])
    if (partial := ~unseen & is_lacking.any(axis=0)).any():
        yield _caution("missing_values", names[partial])
    for j, category, lacks in unseen_categories(study):
        # A category without any result has a caution of its own.
        label, value = study.basis.input_names_[j], dict(study.basis._categories)[j][category]
        is_dropped = label in study.narrower and value not in study.narrower[label].values
        if category in runs.X[runs.done, j] and not is_dropped:
            topics = [f"outputs of category {j}"] if reason else []
            yield _caution(
                "category_lacks_output", names[lacks], topics, input=label, category=value
            )
    if (constant := ~study.varies() & (counts > 1)).any() and n > 1:
        # One constant output among others is common, and so are a few equal first results.
        is_news = constant.all() and reason not in (None, "data", "space_complete")
        yield _caution("constant", names[constant], ["constant"] if is_news else [], n=n)
    is_table = reason and not full_grid.is_simple(fit.model.linear, n) and study.is_exhaustive()
    if is_table and full_grid.is_noisy(runs.X[runs.done], runs.y[runs.done]) is None:
        yield _caution("full_grid", [], [] if reason == "data" else ["grid"])
    if (poor := ~unseen & (study.errors > POOR_FIT)).any():
        yield _caution("little_variation" if study.assumption else "poor_fit", names[poor])
