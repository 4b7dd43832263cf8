"""The report's pictures, each narrow enough to be read on a phone."""

import base64
import io
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import NDArray

from skwls import Categorical, SequentialWLSRegressor
from skwls.cli._headings import with_unit
from skwls.cli._study import StudyFile

# Text is left for the browser to draw, which has fonts for every script; and none is a formula.
STYLE: Any = {"svg.fonttype": "none", "text.parse_math": False, "font.size": 10}
# With a fixed salt, the same study gives the same pictures, byte for byte.
STYLE["svg.hashsalt"] = "skwls"
# The width and the height of a picture, in inches.
_SIZE = (4.2, 3.0)
# The same for the effect of one input.
_SMALL_SIZE = (2.7, 2.2)
# The letters of a name that a picture has room for.
_ROOM = 24
# An effect is averaged over this many draws of the other inputs ...
_N_AVERAGED = 200
# ... at each of this many settings.
_N_SETTINGS = 25
# An axis is logarithmic if its positive values differ by more than this factor ...
_LOG_RATIO = 20
# ... and half of them lie below this share of the largest.
_LOG_MEDIAN = 0.25


def suits_log_axis(values: Any) -> bool:
    """Say whether positive values would crowd at the low end of a plain axis."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(0 < low < high / _LOG_RATIO and middle < _LOG_MEDIAN * high)


def label_of(name: object, unit: str) -> str:
    """Return a name that fits beside an axis, with its unit."""
    return with_unit(_short(name), _short(unit))


def _short(name: object, room: int = _ROOM) -> str:
    return text if len(text := str(name)) <= room else f"{text[: room - 1]}…"


def _axes(size: tuple[float, float] = _SIZE) -> Any:
    return Figure(figsize=size, layout="constrained").subplots()


def _as_url(ax: Any) -> str:
    ax.figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _make_logarithmic(ax: Any, which: str) -> None:
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(LogLocator(numticks=5))
    # The usual labels are formulas, which are switched off for the sake of users' text.
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def curve_picture(study: StudyFile, values: NDArray[Any]) -> str | None:
    """Return a picture of the outputs that are labelled by numbers, if they make a curve."""
    points = sorted((x, k) for k, x in enumerate(study.outputs) if not isinstance(x, str))
    if len(points) < 3:
        return None
    (x, places), ax = zip(*points, strict=True), _axes()
    low, middle, high = np.quantile(values[:, list(places)], [0.05, 0.5, 0.95], axis=0)
    ax.fill_between(x, low, high, alpha=0.25, lw=0, label="nine cases in ten")
    ax.plot(x, middle, label="median")
    for which, name, shown in zip("xy", study.curve_names, (x, np.r_[low, high]), strict=True):
        ax.set(**{f"{which}label": label_of(name, study.unit_of(name))})
        if suits_log_axis(shown):
            _make_logarithmic(ax, which)
    ax.legend()
    return _as_url(ax)


def distribution_picture(values: NDArray[Any], label: str, thresholds: Any) -> str:
    """Return a histogram of an output, with a line at each threshold."""
    ax, (low, high) = _axes(), np.quantile(values, [0.001, 0.999])
    margin = 0.0 if high - low > 1e-9 * abs(high) else abs(high) / 2 or 0.5
    if suits_log_axis(values.clip(low, high)) and min(thresholds, default=1) > 0:
        ax.hist(values, np.geomspace(low, high, 61))
        _make_logarithmic(ax, "x")
    else:
        ax.hist(values, 60, range=(low - margin, high + margin))
    if lines := [ax.axvline(end, color="C3") for end in thresholds]:
        ax.legend(lines[:1], ["threshold"])
    ax.set(xlabel=label, ylabel="how often", yticks=[])
    return _as_url(ax)


def shares_picture(shares: pd.Series) -> str:
    """Return a bar for each input's share of the variance."""
    ax, names = _axes(), [*map(_short, shares.index)]
    ax.bar_label(ax.barh(-np.arange(len(shares)), 100 * shares, tick_label=names), fmt=" %.0f%%")
    ax.set(xlabel="share of the variance, %", xlim=(0, 118))
    return _as_url(ax)


def held_out_picture(held_out: NDArray[Any], label: str) -> str:
    """Return a picture of rows that hold results, their predictions, and their intervals."""
    (true, predicted, low, high), ax = held_out, _axes()
    ax.plot(true, predicted, ".")
    ax.axline((true.mean(),) * 2, slope=1, color="k", lw=0.8)
    ends = np.quantile(np.r_[true, predicted], [0, 1]) + np.ptp(true) * np.array([-0.1, 0.1])
    if ends[0] < ends[1]:
        ax.set_ylim(ends)
    # Infinite bounds would not be drawn, so all are cut at the edges of the picture.
    ends = ax.set_ylim(ax.get_ylim())
    ax.vlines(true, low.clip(*ends), high.clip(*ends), alpha=0.35)
    ax.set(xlabel=f"{label}, as run", ylabel="predicted without that run")
    return _as_url(ax)


class Effect(NamedTuple):
    """How the outputs change with one input.

    Attributes
    ----------
    label : str
    settings : sequence
    is_choice : bool
    bands : ndarray of shape (3, n_settings, n_outputs)
        As the other inputs vary: the 10% quantile, the mean, and the 90% quantile.
    """

    label: str
    settings: Any
    is_choice: bool
    bands: NDArray[Any]


def effect_of(
    study: StudyFile, model: SequentialWLSRegressor, draws: pd.DataFrame, column: str
) -> Effect:
    """Return the effect of an input, given draws of all."""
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
    low, high = np.quantile(values, [0.1, 0.9], axis=1)
    bands = np.stack([low, values.mean(axis=1), high])
    return Effect(label_of(column, study.unit_of(column)), settings, is_choice, bands)


def effect_pictures(effects: list[Effect], k: int, label: str) -> list[str]:
    """Return a picture of output k for each effect, all on the same scale."""
    ends = np.quantile(np.hstack([effect.bands[..., k] for effect in effects]), [0, 1])
    pictures = []
    for effect in effects:
        _draw_effect(ax := _axes(_SMALL_SIZE), effect, k)
        ax.update_datalim([(0, end) for end in ends], updatex=False)
        ax.autoscale_view()
        ax.set(xlabel=effect.label, ylabel=label)
        pictures.append(_as_url(ax))
    return pictures


def _draw_effect(ax: Any, effect: Effect, k: int) -> None:
    settings, (low, mean, high) = effect.settings, effect.bands[..., k]
    if effect.is_choice or len(settings) == 1:
        ax.vlines(places := range(len(settings)), low, high, lw=8, alpha=0.25)
        ax.plot(places, mean, "o")
        labels = [_short(setting, _ROOM // 2) for setting in settings]
        ax.set_xticks(places, labels, rotation=90 * (len("".join(labels)) > _ROOM * 2 / 3))
        ax.margins(x=0.3)
    else:
        ax.fill_between(settings, low, high, alpha=0.25, lw=0)
        ax.plot(settings, mean)
        if suits_log_axis(settings):
            _make_logarithmic(ax, "x")
