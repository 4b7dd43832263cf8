"""A study in a few plain lines: how far it is, how good its model is, and what to do next."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from skwls import Optimum, SequentialWLSRegressor
from skwls._messages import kind_of, worded
from skwls.cli._findings import Finding, predicted_draws, verdict_on
from skwls.cli._messages import TERMS, percent
from skwls.cli._session import counts_of
from skwls.cli._sheets import some
from skwls.cli._study import StudyFile

# The most lines that are shown without --verbose ...
_MOST_LINES = 9
# ... and the most cautions among them.
_MOST_CAUTIONS = 2
# With a larger relative error than this, more runs are advised.
_GOOD_ERROR = 0.1
# The kinds of the summary's lines that come first.
_FIRST = ("runs", "assumed", "answer")


def status_text(
    file: StudyFile, model: SequentialWLSRegressor, running: list[int], verbose: bool = False
) -> str:
    """Return a few plain lines, and with ``verbose`` the details too."""
    summary: Any = model.summary()
    lines = [line for line in summary.lines if kind_of(line) in _FIRST]
    if running:
        lines.append(f"Under way in `skwls run`: {len(running)}, numbered {some(running)}.")
    cautions = [line for line in summary.lines if kind_of(line) == "caution"]
    shown = cautions if verbose else cautions[:_MOST_CAUTIONS]
    step = f"Next: {_next_step(file, model, running)}"
    if n_hidden := len(cautions) - len(shown):
        step += f" --verbose lists {n_hidden} more thing{'s' * (n_hidden > 1)} to beware of."
    lines += [*_verdict(file, model), *shown]
    advice = [line for line in summary.lines if kind_of(line) == "advice"]
    lines += [*(advice if verbose else advice[: _MOST_LINES - 1 - len(lines)]), step]
    text = "".join(f"{worded(line, TERMS)}\n" for line in lines)
    # The summary measures the inputs' shares in another way, so its own are left out.
    rest = [line for line in summary.lines if line not in lines and kind_of(line) != "shares"]
    return f"{text}\n{summary.of(rest, TERMS)}\n" if verbose and rest else text


def _verdict(file: StudyFile, model: SequentialWLSRegressor) -> Iterator[str]:
    """Describe the output that is predicted worst, among those that vary."""
    if not hasattr(model, "coef_"):
        return
    values, errors = predicted_draws(model)[1], np.nan_to_num(model.error_estimates_, nan=np.inf)
    k = int(np.lexsort((errors, np.ptp(values, axis=0) != 0))[-1])
    finding = Finding(file, model, k, values[:, k])
    subject = finding.name + f" (the least accurate of {len(errors)} outputs)" * (len(errors) > 1)
    yield f"{subject}: {finding.accuracy} {verdict_on(finding.error)}"
    with warnings.catch_warnings(action="ignore"):
        yield from filter(None, [len(file.inputs) > 1 and finding.leading_inputs])


def _next_step(file: StudyFile, model: SequentialWLSRegressor, running: list[int]) -> str:
    counts, has_program = counts_of(model), bool(file.simulator.get("command"))
    answer = (
        "`skwls best` or `skwls report`" if isinstance(file.goal, Optimum) else "`skwls report`"
    )
    if running:
        return "wait for `skwls run`, or see the answer so far with `skwls report`."
    if counts["pending"]:
        by_hand = "make the pending runs, and give their results to `skwls tell`."
        return f"{by_hand} `skwls ask --again` lists them."
    if model.stop_reason_ is None:
        return f"make more runs with {'`skwls run`' if has_program else '`skwls ask`'}."
    error = np.inf if counts["error_estimate"] is None else counts["error_estimate"]
    if model.stop_reason_ == "max_evals" and error > _GOOD_ERROR and not file.goal:
        aim = f"an error under {percent(_GOOD_ERROR)}"
        return f"raise `runs` in the study file for {aim}, unless the results are that noisy."
    return f"see the answer with {answer}."
