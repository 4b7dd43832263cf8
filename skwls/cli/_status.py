"""A study in a few plain lines: how far it is, how good its model is, and what to do next."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from skwls import Exceedance, Optimum, SequentialWLSRegressor
from skwls._messages import event_text, kind_of, listed, worded
from skwls.cli._best import prediction_text, with_units
from skwls.cli._findings import GOOD_ERROR, Finding, predicted_draws, verdict_on
from skwls.cli._messages import TERMS, percent
from skwls.cli._session import counts_of
from skwls.cli._study import StudyFile

# The most lines that are shown without --verbose ...
_MOST_LINES = 9
# ... and the most cautions among them.
_MOST_CAUTIONS = 2
# The kinds of the summary's lines that come first.
_FIRST = ("runs", "assumed", "answer")
# The other kinds that are left out of the details. The summary measures shares in another way.
_NO_DETAILS = ("caution", "advice", "shares")


def status_text(
    file: StudyFile, model: SequentialWLSRegressor, running: list[int], verbose: bool = False
) -> str:
    """Return a few plain lines, and with ``verbose`` the details too."""
    summary: Any = model.summary()
    lines = [_in_units(file, line) for line in summary.lines if kind_of(line) in _FIRST]
    if running:
        lines.append(f"Under way in `skwls run`: {len(running)}, numbered {listed(running)}.")
    lines += _verdicts(file, model)
    cautions = [line for line in summary.lines if kind_of(line) == "caution"]
    shown = cautions if verbose else cautions[: min(_MOST_CAUTIONS, _MOST_LINES - 1 - len(lines))]
    step = f"Next: {next_step(file, model, summary, running)}"
    if n_hidden := len(cautions) - len(shown):
        step += f" --verbose lists {n_hidden} more thing{'s' * (n_hidden > 1)} to beware of."
    lines += shown
    advice = [line for line in summary.lines if kind_of(line) == "advice"]
    lines += [*(advice if verbose else advice[: _MOST_LINES - 1 - len(lines)]), step]
    text = "".join(f"{worded(line, TERMS)}\n" for line in lines)
    rest = [line for line in summary.lines if kind_of(line) not in (*_FIRST, *_NO_DETAILS)]
    return f"{text}\n{summary.of(rest, TERMS)}\n" if verbose and rest else text


def _in_units(file: StudyFile, line: Any) -> str:
    """Return a line of the summary, with the study file's units if it is the goal's answer."""
    answer = line.facts["text"]
    if kind_of(answer) == "best_design":
        settings = ", ".join(with_units(file, answer.facts["point"]))
        prediction = prediction_text(file, answer.facts["figures"])
        return answer.with_facts(settings=settings, prediction=prediction)
    if kind_of(answer) == "probability" and isinstance(goal := file.goal, Exceedance):
        where = event_text(goal.threshold, goal.below, file.unit_of(file.goal_output))
        return answer.with_facts(where=where)
    return answer


def _verdicts(file: StudyFile, model: SequentialWLSRegressor) -> Iterator[str]:
    """Describe the goal's output, and the one that is predicted worst among those that vary."""
    if not hasattr(model, "coef_"):
        return
    values, errors = predicted_draws(model)[1], np.nan_to_num(model.error_estimates_, nan=np.inf)
    worst = int(np.lexsort((errors, np.ptp(values, axis=0) != 0))[-1])
    first = file.outputs.index(file.goal_output) if file.goal else worst
    for k in dict.fromkeys([first, worst]):
        finding = Finding(file, model, k, values[:, k])
        remark = f" (the least accurate of {len(errors)} outputs)"
        subject = finding.name + remark * (k == worst and len(errors) > 1)
        subject += ", over all settings" * bool(file.goal)
        yield f"{subject}: {finding.accuracy} {verdict_on(finding.error)}"
        with warnings.catch_warnings(action="ignore"):
            leading = finding.leading_inputs if k == first and len(file.inputs) > 1 else ""
        if leading:
            yield leading


def next_step(
    file: StudyFile, model: SequentialWLSRegressor, summary: Any, running: list[int]
) -> str:
    """Return what the user should do now, given the model's summary and the runs under way."""
    counts, has_program = counts_of(model), bool(file.simulator.get("command"))
    answer = (
        "`skwls best` or `skwls report`" if isinstance(file.goal, Optimum) else "`skwls report`"
    )
    if running:
        return "wait for `skwls run`, or see the answer so far with `skwls report`."
    if counts["pending"]:
        by_hand = "make the pending runs, and give their results to `skwls tell`."
        by_program = " Or use `skwls cancel`, and `skwls run` makes runs instead." * has_program
        return f"{by_hand} `skwls ask --again` lists them.{by_program}"
    if model.stop_reason_ is None:
        return f"make more runs with {'`skwls run`' if has_program else '`skwls ask`'}."
    error = np.inf if counts["error_estimate"] is None else counts["error_estimate"]
    if model.stop_reason_ != "max_evals":
        return f"see the answer with {answer}."
    cautions = (line.facts["text"] for line in summary.lines if kind_of(line) == "caution")
    if "unexplored" in map(kind_of, cautions):
        return "raise `runs` in the study file, so that the revised inputs get runs."
    if file.goal:
        return f"see the answer with {answer}. If its interval is too wide, raise `runs`."
    if error > GOOD_ERROR:
        aim = f"an error under {percent(GOOD_ERROR)}"
        return f"raise `runs` in the study file for {aim}, unless the results are that noisy."
    return f"see the answer with {answer}."
