"""A study in a few lines of plain words."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from skwls._fit import Fit
from skwls._messages import PYTHON_TERMS, Message, listed, worded
from skwls._models import integrated_shares
from skwls._study.assuming import described
from skwls._study.error_bars import ErrorBars, estimated_errors, has_no_scale
from skwls._study.link_domains import link_problem
from skwls._study.messages.advice import advice
from skwls._study.messages.cautions import POOR_FIT, cautions
from skwls._study.messages.sources import derivative_lines, guide_lines, unused_derivatives
from skwls._study.messages.warnings import (
    failures,
    instability,
    missed_tolerance,
    stopping_failures,
)
from skwls._study.study import Study
from skwls.runs import Status
from skwls.sampling._settings import Settings

# The most outputs that get lines of their own.
_MOST_OUTPUTS = 6
# The most inputs that are named for an output.
_MOST_INPUTS = 4
# An input is named only if it is involved in at least this share of the variance.
_LEAST_SHARE = 0.01
# Shares are shown in whole percent, so this standard error is small enough.
_SHARE_ERROR = 0.003
# The most members of a blend that are named.
_MOST_MEMBERS = 3
# Lines are wrapped at this many characters.
_WIDTH = 88
_STOPS = {
    None: "the study goes on",
    "data": "all were given",
    "max_evals": "the budget is used",
    "max_terms": "max_terms is reached",
    "tol": "tol is reached",
    "space_complete": "the basis has no more terms",
    "rounding": "the model is exact to rounding",
    "stalled": "more runs no longer helped",
    "no_points_left": "every possible point was run",
    "unstable": "no further point met the stability rule",
}


class Summary(str):
    """Text that a notebook or a prompt shows as it is, without quotes.

    Attributes
    ----------
    lines : list of str
        The lines before they were wrapped. Those that the command picks out are each a `Message`,
        of the kind "runs", "assumed", "answer", "shares", "caution" or "advice".
    """

    lines: list[str]

    @classmethod
    def of(cls, lines: list[str], terms: Mapping[str, str] = PYTHON_TERMS) -> Self:
        """Put lines into the given terms, and wrap them."""
        wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        self = cls("\n".join(wrapper.fill(worded(line, terms)) for line in lines))
        self.lines = lines
        return self

    def __repr__(self) -> str:
        return str(self)


def summarise(study: Study, settings: Settings) -> Summary:
    """Return the runs, the error, the stability, the leading inputs and the cautions."""
    runs, fit = study.runs, study.fit
    counts = [f"{fit.n_results if fit and study.condensed else len(runs.done)} with a result"]
    others = {"failed": runs.count(Status.FAILED), "pending": len(runs.awaited())}
    counts += [f"{n} {word}" for word, n in others.items() if n]
    stopped = stopping_failures(runs)
    state = "failures have stopped the study" if stopped else _STOPS[study.stop_reason]
    lines = [_of_kind("runs", f"Runs: {', '.join(counts)}; {state}.")]
    if stopped:
        lines.append(_caution(stopped))
    if fit is not None:
        deviation = fit.certificate.ends.deviation
        if study.assumption:
            lines.append(_of_kind("assumed", f"Assuming: {described(study.assumption.laws)}."))
        if settings.goal:
            model = ErrorBars(study).model
            widened = fit if model is fit.model else replace(fit, model=model)
            lines.append(_of_kind("answer", settings.goal.describe(study, widened)))
        lines += _errors(study, fit, settings.ensemble)
        lines.append(
            f"Stability: the rule {'holds' if study.is_stable else 'FAILS'} for the "
            f"{fit.n_certified} leading terms of {len(fit.model.linear.basis.indices_)} "
            f"(deviation {deviation:.2f}, limit {settings.delta:g})."
        )
        lines += [*derivative_lines(study), *guide_lines(study, fit, settings)]
        lines += [_of_kind("shares", line) for line in _leading_inputs(study, fit)]
        notes = [failures(runs), instability(fit, settings, study.stop_reason)]
        notes += [missed_tolerance(study, fit, settings), unused_derivatives(study, settings)]
        notes += cautions(study)
        lines += [_caution(note) for note in notes if note]
        lines += [Message("advice", "Try: {text}", text=text) for text in advice(study, settings)]
    if problem := link_problem(study, settings):
        unfitted = Message("not_fitted", "the latest results are not fitted. {why}", why=problem)
        lines.append(_caution(unfitted))
    return Summary.of(lines)


def _of_kind(kind: str, text: str) -> str:
    return Message(kind, "{text}", text=text)


def _caution(text: str) -> str:
    return Message("caution", "Beware: {text}", text=text)


def _errors(study: Study, fit: Fit, with_members: bool) -> Iterator[str]:
    names, no_scale = study.output_labels(), has_no_scale(study)
    errors = np.where(no_scale, np.inf, estimated_errors(study))
    # Outputs with equal results come last, since they have a caution of their own.
    worst = np.sort(np.lexsort((-errors, no_scale))[:_MOST_OUTPUTS])
    rows = fit.model.member_weights() if with_members else []
    for k in worst:
        if np.isinf(errors[k]):
            yield f"Error of {names[k]}: not known."
            continue
        percent = np.format_float_positional(100 * errors[k], 2, fractional=False, trim="-")
        size = "estimated at under 0.0001" if errors[k] < 1e-6 else f"an estimated {percent}"
        name = f"the {link} of {names[k]}" if (link := fit.model.links[k]) else names[k]
        yield f"Error of {name}: {size}% of its standard deviation."
        if members := [f"{row.form} {row.weight:.0%}" for row in rows if row.output == k]:
            yield f"Blend: {'; '.join(members[:_MOST_MEMBERS])}."
    if len(errors) > len(worst):
        others = "smaller errors or equal results" if no_scale.any() else "smaller errors"
        yield f"The other {len(errors) - len(worst)} outputs have {others}."


def _leading_inputs(study: Study, fit: Fit) -> Iterator[str]:
    names = study.basis.input_names_
    # Dependent inputs have no shares of the variance.
    if len(names) == 1 or len(set(fit.model.law._independent_groups())) < len(names):
        return
    errors = estimated_errors(study)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        totals = integrated_shares(fit.model, np.eye(len(names), dtype=bool), _SHARE_ERROR)[1].clip(
            max=1
        )
        for k in np.unique(np.linspace(0, len(totals) - 1, _MOST_OUTPUTS).round().astype(int)):
            shares = totals[k]
            top = [j for j in np.argsort(-shares)[:_MOST_INPUTS] if shares[j] >= _LEAST_SHARE]
            if top and errors[k] <= POOR_FIT:
                yield (
                    f"Leading inputs for {study.output_labels()[k]}, by the share of the variance "
                    f"that involves each: {listed([f'{names[j]} {shares[j]:.0%}' for j in top])}."
                )
