"""Bringing curves that have their own times to common ones; docs/details.md states the rule.

A *time* is any label that is a number. Outputs with other labels are left as they are.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._messages import Message
from skwls._typing import Array
from skwls._validation import KEEP_PARTS
from skwls.runs._labelled import Labelled, is_time

# Two times differ only by rounding if they are within this share of the range of the axis, which
# covers single precision and six printed digits ...
_SHARE_OF_RANGE = 1e-5
# ... and within this share of the step to the next time, which keeps a logarithmic axis apart.
_SHARE_OF_STEP = 0.01


def times_of(labels: Sequence[Any] | pd.Index) -> Array:
    """Return the labels that are times."""
    return np.array([label for label in labels if is_time(label)], float)


def same_times(own: Array, common: Array) -> Array:
    """Return the place in the sorted ``own`` of each common time, but for rounding; or -1.

    Of a time that is repeated, as at a jump, the last counts.
    """
    distinct = np.unique(own)
    right = np.searchsorted(distinct, common).clip(max=len(distinct) - 1)
    left = (right - 1).clip(min=0)
    nearest = np.where(common - distinct[left] < distinct[right] - common, left, right)
    axis = np.unique(common)
    steps = np.minimum(_steps(distinct)[nearest], _steps(axis)[np.searchsorted(axis, common)])
    span = max(np.ptp(axis), np.ptp(distinct)) or np.abs(axis).max()
    tolerance = np.minimum(_SHARE_OF_RANGE * span, _SHARE_OF_STEP * steps)
    is_same = np.abs(distinct[nearest] - common) <= tolerance
    return np.where(is_same, np.searchsorted(own, distinct[nearest], side="right") - 1, -1)


def _steps(axis: Array) -> Array:
    """Return the distance from each time of a sorted axis to its nearest neighbour."""
    gaps = np.r_[np.inf, np.diff(axis), np.inf]
    return np.minimum(gaps[:-1], gaps[1:])


def resample(own: Array, values: Array, common: Array) -> Array:
    """Return a curve at the common times: linear between its own, and NaN beyond them."""
    if not len(own):
        return np.full(len(common), np.nan)
    order = np.argsort(own, kind="stable")
    own, values = own[order], np.where(np.isfinite(values), values, np.nan)[order]
    places, between = same_times(own, common), np.interp(common, own, values, np.nan, np.nan)
    return np.where(places >= 0, values[places], between)


def at_times(table: Labelled, common: Sequence[Any]) -> Labelled:
    """Return a table of floats with its times replaced by the ``common`` ones."""
    index, columns = table.axes
    assert columns is not None
    is_curve = np.array([is_time(label) for label in columns], bool)
    own, wanted = times_of(columns), np.array(common, float)
    curves = [
        resample(own[has], row[has], wanted)
        for row, has in zip(table.cells[:, is_curve], _presence(table)[:, is_curve], strict=True)
    ]
    cells = np.c_[np.reshape(curves, (-1, len(wanted))), table.cells[:, ~is_curve]]
    units = table.units
    if units is not None:
        found = set(units[:, is_curve].flat) - {None}
        if len(found) > 1:
            raise ValueError(f"The curves come in the units {sorted(found)}. Convert them to one.")
        shared = np.full((len(cells), len(wanted)), next(iter(found), None), object)
        units = np.c_[shared, units[:, ~is_curve]]
    labels = pd.Index([*common, *columns[~is_curve]], dtype=object, tupleize_cols=False)
    return Labelled(cells, (index, labels), units)


def _presence(table: Labelled) -> Array:
    """Return whether each row has each label, even if its value there is missing."""
    return ~np.isnan(table.cells) if table.ragged else np.ones(table.cells.shape, bool)


def on_common_times(
    table: Labelled, known: list[Any], *, partial: bool
) -> tuple[Labelled, list[Any]]:
    """Return a table of curves at the study's times, and those times.

    They are the ``known`` ones or, if there are none, those of the first curve. With ``partial``,
    the times at which a curve goes beyond them are added.
    """
    columns = table.axes[1]
    assert columns is not None
    labels = np.array([_plain(label) for label in columns], object)
    has = _presence(table) & np.array([is_time(label) for label in labels], bool)
    # Curves at the same times need to be looked at only once.
    curves = [sorted(labels[row]) for row in (has if table.ragged else has[:1]) if row.any()]
    if not curves:
        return table, known
    common = known or list(dict.fromkeys(curves[0]))
    if partial:
        for curve in curves:
            common = _extended(common, curve)
    elif known:
        _check_reach(curves, known)
    else:
        reached = np.all([_is_reached(curve, common) for curve in curves], axis=0)
        common = [time for time, ok in zip(common, reached, strict=True) if ok] or common
    _warn_of_changes(curves, common)
    return at_times(table, common), common


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def _is_reached(curve: Sequence[Any], times: Sequence[Any]) -> Array:
    """Say for each time whether a curve has it, or has times on both sides of it."""
    own = np.array(curve, float)
    return ~np.isnan(resample(own, np.zeros(len(own)), np.array(times, float)))


def _extended(common: list[Any], curve: list[Any]) -> list[Any]:
    """Return the common times with those of a curve that lie beyond them, in the same direction."""
    beyond = {time for time, ok in zip(curve, _is_reached(common, curve), strict=True) if not ok}
    return sorted([*common, *beyond], reverse=common[0] > common[-1]) if beyond else common


def _check_reach(curves: list[list[Any]], known: list[Any]) -> None:
    for curve in curves:
        if not (reached := _is_reached(curve, known)).all():
            text = (
                "The result lacks the outputs {missing}: its curve goes from {start:g} to {end:g}, "
                "and is not extrapolated. {remedy}"
            )
            missing = [time for time, ok in zip(known, reached, strict=True) if not ok][:8]
            ends = {"start": float(curve[0]), "end": float(curve[-1])}
            raise ValueError(
                Message("incomplete", text, missing=missing, remedy=KEEP_PARTS, **ends)
            )


def _warn_of_changes(curves: list[list[Any]], common: list[Any]) -> None:
    """Warn if values are interpolated or left out. The texts are fixed, so each is shown once."""
    times, is_moved, is_cut = np.array(common, float), False, False
    for curve in curves:
        is_same = same_times(np.array(curve, float), times) >= 0
        is_inside = _is_reached(common, curve)
        is_cut |= not is_inside.all()
        is_moved |= bool(
            is_inside.sum() > is_same.sum() or (_is_reached(curve, common) & ~is_same).any()
        )
    if is_moved:
        warn(
            "The curves have different times. Each is interpolated linearly at the study's times, "
            "which output_names_ lists, and its values in between are not kept. To choose the "
            "times, return every curve at the same ones."
        )
    if is_cut:
        text = (
            "Some curves go beyond the study's times, and their values there are left out. To keep "
            "them from now on, add those times with $REVISE_OUTPUTS. For curves of different "
            "lengths, set $PARTIAL."
        )
        warn(Message("curve_cut", text))
