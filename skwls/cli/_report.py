"""The report: one page that needs no network, and that reads well without its script too."""

import base64
import hashlib
import re
import warnings
from collections.abc import Callable
from datetime import date
from functools import cache, partial
from importlib import resources
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from numpy.typing import NDArray

from skwls import Exceedance, Optimum, SequentialWLSRegressor, __version__
from skwls._messages import event_text, kind_of, worded
from skwls.cli import _pictures as pictures
from skwls.cli._best import best_design, design_text
from skwls.cli._explorer import MOST_CONTROLS, explorer_script
from skwls.cli._findings import (
    LINKS,
    Finding,
    predicted_draws,
    rms,
    spread_of,
    verdict_on,
)
from skwls.cli._headings import with_unit
from skwls.cli._messages import TERMS, percent
from skwls.cli._study import StudyFile
from skwls.inspection import exceedance

# The most outputs that get a section.
_MOST_OUTPUTS = 6
# The most inputs whose effects are drawn.
_MOST_INPUTS = 12
# The most rows in a table of runs.
_MOST_ROWS = 500
# Held-out predictions may miss by this many times the estimate before they change the verdict.
_TOLERATED_MISS_RATIO = 3
# The kinds of warning that the page repeats.
_SHOWN_WARNINGS = (
    "rough_shares",
    "limits_missed",
    "optimum_at_edge",
    "optimum_beyond_results",
    "optimum_where_runs_fail",
)


def report_html(study: StudyFile, model: SequentialWLSRegressor) -> str:
    """Return the page for a fitted model."""
    runs, held_out = model.sampler_.runs_, model._held_out()
    done, failed = (runs[runs["status"] == status] for status in ("done", "failed"))
    n_tested = 0 if held_out is None else held_out.shape[1]
    (draws, values), is_whole = predicted_draws(model), n_tested == len(done)
    findings = [Finding(study, model, k, values[:, k]) for k in _shown_outputs(study, values)]
    summary: Any = model.summary()
    cautions = [line.facts["text"] for line in summary.lines if kind_of(line) == "caution"]
    details = [line for line in summary.lines if kind_of(line) not in ("caution", "shares")]
    # The user's own settings of matplotlib may need LaTeX, or draw white on white.
    with (
        matplotlib.style.context(["default", pictures.STYLE]),
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        is_design = isinstance(study.goal, Optimum) and np.isfinite(model.error_estimates_).all()
        design = best_design(study, model) if is_design else None
        curve = pictures.curve_picture(study, values)
        effect = cache(partial(pictures.effect_of, study, model, draws))
        sections = [_section(study, finding, effect, held_out, is_whole) for finding in findings]
    cautions += [w.message for w in said if kind_of(w.message) in _SHOWN_WARNINGS]
    causes = failed["cause"].map(lambda text: text.splitlines()[0])
    template = resources.files("skwls.cli").joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True)
    environment.filters["code"] = _with_code
    return environment.from_string(template).render(
        title=study.keys.get("title") or f"Report on {study.path.name}",
        date=date.today().isoformat(),
        version=__version__,
        n_outputs=len(study.outputs),
        n_tested=n_tested,
        is_correlated=study.correlation is not None,
        is_constrained=bool(study.constrained),
        assumed=list(study.assumed),
        design=design and design_text(study, design),
        event=_event(study, model),
        curve=curve,
        sections=sections,
        cautions=[worded(text, TERMS) for text in cautions],
        explorer=_explorer(study, model, draws, findings, design["point"] if design else {}),
        done=_table(study, done[[*study.inputs, *(study.outputs[f.k] for f in findings)]]),
        failed=_table(study, failed[list(study.inputs)].assign(cause=causes)),
        summary=summary.of(details, TERMS),
        settings=study.text,
    )


def _with_code(text: str) -> Markup:
    """Return a message as HTML, with what it has between backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text)))


def _shown_outputs(study: StudyFile, values: NDArray[Any]) -> list[int]:
    """Return the goal's outputs, and others from all over the list that vary, if any do."""
    known = np.flatnonzero(np.ptp(values, axis=0) > 0)
    known = known if len(known) else np.flatnonzero(np.isfinite(values[0]))
    places = np.linspace(0, len(known) - 1, min(len(known), _MOST_OUTPUTS)).round().astype(int)
    wanted = [study.goal_output, *(getattr(study.goal, "limits", None) or ())] if study.goal else []
    first = [k for name in wanted if (k := study.outputs.index(name)) in known]
    return sorted(list(dict.fromkeys([*first, *known[places].tolist()]))[:_MOST_OUTPUTS])


def _event(study: StudyFile, model: SequentialWLSRegressor) -> dict[str, Any] | None:
    """Return the event of the study's goal in words, and its probability."""
    if not isinstance(goal := study.goal, Exceedance):
        return None
    if model.sampler_.runs_[study.goal_output].isna().all():
        return None
    chance = exceedance(model, goal.threshold, below=goal.below, output=goal.output, random_state=0)
    where = event_text(goal.threshold, goal.below, study.unit_of(study.goal_output))
    return {"output": goal.output, "where": where, "chance": chance}


def _explorer(
    study: StudyFile,
    model: SequentialWLSRegressor,
    draws: pd.DataFrame,
    findings: list[Finding],
    start: dict[str, Any],
) -> dict[str, Any]:
    """Return the script and its digest, by which the page allows no other, if there is one."""
    if (script := explorer_script(study, model, draws, findings, start)) is None:
        return {}
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    most = MOST_CONTROLS if len(study.inputs) > MOST_CONTROLS else None
    return {"script": script, "digest": digest, "most": most}


def _table(study: StudyFile, runs: pd.DataFrame) -> dict[str, Any]:
    """Return the headings and the first rows of a table of runs, as text."""

    def text(cell: Any) -> str:
        return "" if pd.isna(cell) else f"{cell:.6g}" if isinstance(cell, float) else str(cell)

    names = [with_unit(name, study.unit_of(name)) for name in runs]
    rows = [list(map(text, row)) for row in runs[:_MOST_ROWS].itertuples()]
    return {"headings": ["run", *names], "rows": rows, "count": len(runs)}


def _section(
    study: StudyFile,
    finding: Finding,
    effect: Callable[[str], pictures.Effect],
    held_out: NDArray[Any] | None,
    is_whole: bool,
) -> dict[str, Any]:
    k, shares, goal = finding.k, finding.shares[:_MOST_INPUTS], study.goal
    label, thresholds = pictures.label_of(finding.name, finding.unit), np.empty(0)
    if isinstance(goal, Exceedance) and goal.output == study.outputs[k]:
        thresholds = np.ravel(goal.threshold)
    effects = pictures.effect_pictures(list(map(effect, shares.index)), k, label)
    section = {
        "finding": finding,
        "verdict": verdict_on(finding.error),
        "distribution": pictures.distribution_picture(finding.values, label, thresholds),
        "shares": pictures.shares_picture(shares),
        "effects": dict(zip(shares.index, effects, strict=True)),
    }
    if held_out is None or not (seen := np.isfinite(held_out[:2, :, k]).all(axis=0)).any():
        return section
    true, predicted, low, high = held_out[:, seen, k]
    section |= {
        "held_out": pictures.held_out_picture(held_out[:, seen, k], label),
        "miss": finding.amount(rms(true - predicted), 2),
        "covered": np.mean((low <= true) & (true <= high)),
    }
    # Runs are chosen where they are hard to predict, so they are judged by their own spread too.
    with np.errstate(all="ignore"):
        true, predicted, drawn = map(LINKS[finding.link][0], (true, predicted, finding.values))
        tested = np.divide(rms(true - predicted), max(spread_of(drawn), spread_of(true)))
    tolerated = tested / _TOLERATED_MISS_RATIO
    # Fits to a part of a long study's runs say little about the model of them all.
    if is_whole and tolerated > finding.error and verdict_on(tolerated) != section["verdict"]:
        section["verdict"] = (
            f"But fits to fewer runs missed the held-out ones by {section['miss']}, or "
            f"{percent(tested)}, so it is safer to go by that figure. " + verdict_on(tested)
        )
    return section
