"""A study's best design, in words and as JSON."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwls import Optimum, SequentialWLSRegressor
from skwls._coding import plain
from skwls._messages import probability_text
from skwls.cli._study import StudyFile
from skwls.inspection import optimum

# The most inputs, and the most outputs, that are shown of the best run.
_MOST_SHOWN = 12
# The most digits of a prediction. Further ones would show only rounding errors.
_MOST_DIGITS = 10


def design_goal(file: StudyFile) -> Optimum:
    """Return the file's goal, or the least value of its only output."""
    if isinstance(file.goal, Optimum):
        return file.goal
    if len(file.outputs) > 1:
        raise ValueError(
            f"{file.path.name} has several outputs, and does not say which is to be best. Give it "
            f'a [goal] with minimize = "{file.outputs[0]}" or maximize.'
        )
    return Optimum()


def best_design(file: StudyFile, model: SequentialWLSRegressor) -> dict[str, Any]:
    """Return what `skwls best --json` prints."""
    found = optimum(model, goal := design_goal(file), random_state=0)
    figures = {name: _plain(getattr(found, name)) for name in found._fields[1:]}
    point = {name: _plain(value) for name, value in found.point.items()}
    return {"point": point, **figures, "best_run": _best_run(file, goal, model.sampler_.runs_)}


def _objective(file: StudyFile, goal: Optimum) -> Any:
    return file.outputs[0] if goal.output is None else file.goal_output


def _best_run(file: StudyFile, goal: Optimum, runs: pd.DataFrame) -> dict[str, Any] | None:
    """Return the run with the best result among those that met the limits."""
    runs = runs[runs[name := _objective(file, goal)].notna()]
    for output, (low, high) in (goal.limits or {}).items():
        ends = -np.inf if low is None else low, np.inf if high is None else high
        runs = runs[runs[file.output(output, "[goal]")].between(*ends)]
    if runs.empty:
        return None
    run = runs[name].idxmax() if goal.maximize else runs[name].idxmin()
    point, results = (
        {str(column): _plain(runs.loc[run, column]) for column in columns}
        for columns in (file.inputs, file.outputs)
    )
    return {"run": int(run), "point": point, "results": results}


def _plain(value: Any) -> Any:
    """Return a value that JSON can hold."""
    value = plain(value)
    return None if isinstance(value, float) and not np.isfinite(value) else value


class DesignText(NamedTuple):
    """A best design in words: a ``heading``, a line for each of its ``settings``, and the rest."""

    heading: str
    settings: list[str]
    sentences: list[str]

    def __str__(self) -> str:
        return "\n".join([self.heading, *(f"  {line}" for line in self.settings), *self.sentences])


def design_text(file: StudyFile, best: dict[str, Any]) -> DesignText:
    """Return the same in words."""
    name = _objective(file, goal := design_goal(file))
    varying = [other for other in file.inputs if other not in best["point"]]
    what = f"{'greatest' if goal.maximize else 'least'}{' mean' * bool(varying)} {name}"
    limits = [_limit(file, output, *ends) for output, ends in (goal.limits or {}).items()]
    heading = f"The best design, for the {what}{' with ' * bool(limits)}{', '.join(limits)}:"
    settings = with_units(file, best["point"])
    return DesignText(heading, settings, list(_sentences(file, best, varying)))


def with_units(file: StudyFile, values: dict[Any, Any]) -> list[str]:
    """Return a text such as "width = 2 mm" for each of some inputs or outputs."""
    return [f"{name} = {_shown(value, file.unit_of(name))}" for name, value in values.items()]


def prediction_text(file: StudyFile, figures: Sequence[float | None]) -> str:
    """Return the objective's predicted value with its unit, given that and its interval's ends."""
    value, low, high = map(_plain, figures)
    ends = "not known"
    if None not in (value, low, high):
        value, low, high = (_rounded(each, high - low) for each in (value, low, high))
        ends = f"{low} to {high}"
    unit = file.unit_of(_objective(file, design_goal(file)))
    return f"{_shown(value, unit)} (95% interval: {ends})"


def _limit(file: StudyFile, output: Any, low: float | None, high: float | None) -> str:
    ends, name = {"at least": low, "at most": high}, file.output(output, "[goal]")
    words = [f"{w} {_shown(end, file.unit_of(name))}" for w, end in ends.items() if end is not None]
    return f"{name} {' and '.join(words)}"


def _sentences(file: StudyFile, best: dict[str, Any], varying: list[str]) -> Iterator[str]:
    name = _objective(file, goal := design_goal(file))
    subject = f"With {', '.join(varying)} varying, the mean" if varying else "There, the predicted"
    prediction = prediction_text(file, [best["value"], best["low"], best["high"]])
    yield f"{subject} {name} is {prediction}."
    if goal.limits:
        yield f"The limits hold with a probability of {probability_text(best['probability'])}."
    if (run := best["best_run"]) is None:
        yield "No run has met the limits yet."
        return
    point, results = (
        ", ".join(with_units(file, run[part])[:_MOST_SHOWN]) for part in ("point", "results")
    )
    yield f"The best run so far is number {run['run']}, at {point}, with {results}."
    gain = (run["results"][str(name)] - (best["value"] or 0.0)) * (1 if goal.maximize else -1)
    if gain > 0 and not (varying or file.assumed):
        yield "That run may owe its better result to noise, or lie too near a limit to be safe."
    if file.assumed:
        yield "That run need not keep to [assume]."
    if varying:
        yield "That is one run, at its own values of the inputs that vary."


def _rounded(value: float, width: float) -> str:
    """Return a value with the digits that it takes to show two digits of an interval's width."""
    rounded = round(value, 1 - math.floor(math.log10(width))) if width > 0 else value
    # Adding zero turns a negative zero into a plain one.
    return f"{rounded + 0.0:.{_MOST_DIGITS}g}"


def _shown(value: Any, unit: str) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return f"{text} {unit}" if unit else text
