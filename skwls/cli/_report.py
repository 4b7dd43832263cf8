"""The report: one page that needs no network and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from skwls import Categorical, Exceedance, Optimum, SequentialWLSRegressor, __version__
from skwls._messages import kind_of, worded
from skwls._progress import announce
from skwls.cli._best import best_design, design_lines
from skwls.cli._messages import TERMS, percent, summary_of
from skwls.cli._study import StudyFile
from skwls.inspection import exceedance, shapley_effects

# The outputs that get a section, the inputs whose effects are drawn, and the failed runs listed.
_MOST_OUTPUTS, _MOST_INPUTS, _MOST_FAILED = 6, 12, 100
# The draws behind a distribution, those over which an effect is averaged, and its points.
_N_DRAWS, _N_AVERAGED, _N_SETTINGS = 20_000, 200, 25
# Held-out predictions may miss by this many times the estimate before they change the verdict.
_HARDER = 3
# Text is left for the browser to draw, which has fonts for every script; and none is a formula.
_STYLE: Any = {"svg.fonttype": "none", "text.parse_math": False, "font.size": 9}
# With a fixed salt, the same study gives the same pictures, byte for byte.
_STYLE["svg.hashsalt"] = "skwls"
# The letters of a name that a picture has room for.
_ROOM = 24
# The kinds of warning that the page repeats.
_SHOWN_WARNINGS = (
    "rough_shares",
    "limits_missed",
    "optimum_at_edge",
    "optimum_beyond_results",
    "optimum_where_runs_fail",
)
# What an estimated error below each bound is good for.
_VERDICTS = {
    0.02: "The model can stand in for new runs.",
    0.1: "That is good for trends, rankings and averages. Confirm a close call with a run.",
    0.4: "That shows the main trends only. More runs would help, unless the results are noisy.",
    np.inf: "Do not rely on it yet. The results are noisy, or need more runs.",
}


class _Effect(NamedTuple):
    """Some ``settings`` of an input, and the outputs' ``values`` there for draws of the others."""

    settings: Any
    is_choice: bool
    values: dict[int, NDArray[Any]]


def report_html(study: StudyFile, model: SequentialWLSRegressor) -> str:
    """Return the page for a fitted model."""
    runs, k = model.sampler_.runs_, len(study.outputs)
    draws = model.sample_inputs(min(_N_DRAWS, 10**7 // k), random_state=0)
    values, held_out = model.predict(draws).reshape(-1, k), model._held_out()
    known = np.flatnonzero(np.ptp(values, axis=0) > 0)
    known = known if len(known) else np.flatnonzero(np.isfinite(values[0]))
    shown = known[
        np.linspace(0, len(known) - 1, min(len(known), _MOST_OUTPUTS)).round().astype(int)
    ]
    failed = runs[runs["status"] == "failed"]
    goal, (_, summary, cautions) = _event_of(study), summary_of(model)
    # The user's own settings of matplotlib may need LaTeX, or draw white on white.
    with (
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        is_design = isinstance(study.goal, Optimum) and np.isfinite(model.error_estimates_).all()
        design = list(design_lines(study, best_design(study, model))) if is_design else None
        curve = _curve(study, values)
        effect = cache(partial(_effect, study, model, draws, shown))
        sections = [_section(study, model, int(j), effect, values[:, j], held_out) for j in shown]
    cautions += [worded(w.message, TERMS) for w in said if kind_of(w.message) in _SHOWN_WARNINGS]
    template = resources.files("skwls.cli").joinpath("report.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            title=study.path.name,
            version=__version__,
            n_done=int((runs["status"] == "done").sum()),
            has_asked=((runs["status"] == "done") & (runs["source"] == "asked")).any(),
            n_outputs=k,
            goal=goal,
            design=design,
            ends=goal and np.ravel(goal.threshold),
            assumed=list(study.assumed),
            chance=goal
            and runs[study.output(goal.output, "[goal]")].notna().any()
            and exceedance(
                model, goal.threshold, below=goal.below, output=goal.output, random_state=0
            ),
            cautions=cautions,
            sections=sections,
            curve=curve,
            percent=percent,
            n_failed=len(failed),
            failed=failed[list(study.inputs)]
            .assign(cause=failed["cause"].map(lambda text: text.splitlines()[0]))
            .head(_MOST_FAILED),
            summary=summary,
            settings=study.text,
        )
    )


def _event_of(study: StudyFile) -> Exceedance | None:
    return study.goal if isinstance(study.goal, Exceedance) else None


@contextmanager
def _picture(pictures: dict[str, str], name: str, width: float, height: float) -> Iterator[Figure]:
    figure, buffer = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
    yield figure
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    pictures[name] = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _short(name: object, room: int = _ROOM) -> str:
    return text if len(text := str(name)) <= room else f"{text[: room - 1]}…"


def _rms(values: NDArray[Any]) -> float:
    return float(np.hypot.reduce(values, initial=0.0) / np.sqrt(len(values)))


def _std(variance: float, values: NDArray[Any]) -> float:
    """Return the root of a variance. If that has overflowed or underflowed, use the draws."""
    if np.finfo(float).tiny < variance < np.inf:
        return float(np.sqrt(variance))
    shifted = values - values[0]
    return _rms(shifted - shifted.mean())


def _curve(study: StudyFile, values: NDArray[Any]) -> str | None:
    """Return a picture of the outputs that are labelled by numbers, if they make a curve."""
    points = sorted((x, k) for k, x in enumerate(study.outputs) if not isinstance(x, str))
    if len(points) < 3:
        return None
    (x, places), pictures = zip(*points, strict=True), dict[str, str]()
    low, middle, high = np.quantile(values[:, list(places)], [0.05, 0.5, 0.95], axis=0)
    with _picture(pictures, "curve", 8.6, 3) as figure:
        ax = figure.subplots()
        ax.fill_between(x, low, high, alpha=0.25, lw=0, label="nine cases in ten")
        ax.plot(x, middle, label="median")
        ax.legend()
    return pictures["curve"]


def _section(
    study: StudyFile,
    model: SequentialWLSRegressor,
    k: int,
    effect: Callable[[str], _Effect],
    values: NDArray[Any],
    held_out: NDArray[Any] | None,
) -> dict[str, Any]:
    name, error, pictures = study.outputs[k], model.error_estimates_[k], dict[str, str]()
    label = name if isinstance(name, str) else f"The output at {name}"
    announce("reporting", text=f"Working out which inputs matter for {_short(name)}")
    shares = shapley_effects(model, output=k, random_state=0).fillna(0).sort_values(ascending=False)
    shares = shares[:_MOST_INPUTS]
    with _picture(pictures, "distribution", 4.2, 3) as figure:
        ax = figure.subplots()
        low, high = np.quantile(values, [0.001, 0.999])
        margin = 0.0 if high - low > 1e-9 * abs(high) else abs(high) / 2 or 0.5
        ax.hist(values, 60, range=(low - margin, high + margin))
        if (goal := _event_of(study)) and goal.output == name:
            lines = [ax.axvline(end, color="C3") for end in np.ravel(goal.threshold)]
            ax.legend(lines[:1], ["threshold"])
        ax.set(xlabel=_short(label), ylabel="how often", yticks=[])
    with _picture(pictures, "shares", 4.2, 3) as figure:
        ax = figure.subplots()
        ax.bar_label(
            ax.barh(-np.arange(len(shares)), 100 * shares, tick_label=[*map(_short, shares.index)]),
            fmt=" %.0f%%",
        )
        ax.set(xlabel="share of the variance, %", xlim=(0, 112))
    n_rows = -(-len(shares) // 4)
    with _picture(pictures, "effects", 8.6, 0.3 + 2.1 * n_rows) as figure:
        axes = figure.subplots(n_rows, min(len(shares), 4), sharey=True, squeeze=False)
        for ax, column in zip(axes.flat, shares.index, strict=False):
            _draw_effect(ax, column, effect(column), k)
        for ax in axes.ravel()[len(shares) :]:
            ax.set_visible(False)
        figure.supylabel(_short(label), fontsize=9)
    section = {
        "name": label,
        "link": study.links and study.links[k],
        "mean": np.atleast_1d(model.mean_)[k],
        "std": _std(np.atleast_1d(model.var_)[k], values),
        "range": np.quantile(values, [0.05, 0.95]),
        # Enough to show the spread, however far from zero it lies.
        "digits": 4
        + int(np.log10(np.clip(np.abs(values).max() / (np.ptp(values) or np.inf), 1, 1e9))),
        "error": error if np.isfinite(error) else None,
        "leading": shares[shares >= 0.05][:3],
        "pictures": pictures,
    }
    if held_out is not None and (seen := np.isfinite(held_out[:2, :, k]).all(axis=0)).any():
        true, predicted, low, high = held_out[:, seen, k]
        with _picture(pictures, "held_out", 4.6, 3.6) as figure:
            ax = figure.subplots()
            ax.plot(true, predicted, ".")
            ax.axline((true.mean(),) * 2, slope=1, color="k", lw=0.8)
            ends = np.quantile(np.r_[true, predicted], [0, 1]) + np.ptp(true) * np.array(
                [-0.1, 0.1]
            )
            if ends[0] < ends[1]:
                ax.set_ylim(ends)
            # Infinite bounds would not be drawn, so all are cut at the edges of the picture.
            ends = ax.set_ylim(ax.get_ylim())
            ax.vlines(true, low.clip(*ends), high.clip(*ends), alpha=0.35)
            ax.set(xlabel=f"{_short(label)}, as run", ylabel="predicted without that run")
        section |= {
            "miss": _rms(true - predicted),
            "covered": np.mean((low <= true) & (true <= high)),
        }
    is_alike = not section["link"] and section["std"] > 0
    tested = section.get("miss", 0) / section["std"] / _HARDER if is_alike else 0
    verdict = next(text for bound, text in _VERDICTS.items() if not max(error, tested) > bound)
    doubt = "The held-out predictions below are worse, and the verdict goes by those. "
    is_doubted = any(error <= bound < tested for bound in _VERDICTS)
    return section | {"verdict": doubt * is_doubted + verdict}


def _effect(
    study: StudyFile,
    model: SequentialWLSRegressor,
    draws: pd.DataFrame,
    outputs: NDArray[Any],
    column: str,
) -> _Effect:
    law, others = study.inputs[column], draws[:_N_AVERAGED]
    levels = np.linspace(0.005, 0.995, _N_SETTINGS)
    settings = (
        [value for value in law.values if value in set(draws[column])]
        if (is_choice := isinstance(law, Categorical))
        else np.unique(np.quantile(draws[column], levels, method="nearest"))
    )
    if column in study.constrained:
        # The other inputs have to give way, so the draws that come nearest to each setting serve.
        nearest = [np.argsort(np.abs(draws[column].to_numpy() - value)) for value in settings]
        points = draws.iloc[np.concatenate([rows[: len(others)] for rows in nearest])]
    else:
        points = pd.concat([others.assign(**{column: value}) for value in settings])
    values = model.predict(points).reshape(len(settings), len(others), -1)
    return _Effect(settings, is_choice, {k: values[..., k].copy() for k in outputs.tolist()})


def _draw_effect(ax: Any, column: str, effect: _Effect, k: int) -> None:
    """Draw an output as one input changes: its mean over the others, and their spread."""
    settings, is_choice, values = effect.settings, effect.is_choice, effect.values[k]
    low, high = np.quantile(values, [0.1, 0.9], axis=1)
    if is_choice or len(settings) == 1:
        ax.vlines(places := range(len(settings)), low, high, lw=8, alpha=0.25)
        ax.plot(places, values.mean(axis=1), "o")
        labels = [_short(setting, _ROOM // 2) for setting in settings]
        ax.set_xticks(places, labels, rotation=90 * (len("".join(labels)) > _ROOM * 2 / 3))
        ax.margins(x=0.3)
    else:
        ax.fill_between(settings, low, high, alpha=0.25, lw=0)
        ax.plot(settings, values.mean(axis=1))
        if 0 < 20 * settings[0] < settings[-1] and np.median(settings) < settings[-1] / 4:
            # Its usual labels are formulas, which are switched off for the sake of users' text.
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter("")
    ax.set_xlabel(_short(column))
