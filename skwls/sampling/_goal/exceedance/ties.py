"""Outputs that can equal the threshold, such as counts. A tie is not an exceedance.

A model falls on either side of a tied value by chance. So it is compared with a level that lies a
little inside the event: by more than rounding, or by half a step if a count is only approximated.
"""

import numpy as np

from skwls._linalg.scaling import ROUNDING
from skwls._typing import Array

# Rounding moves an exact fit by less than this share of the results' distance from the threshold.
ROUNDING_SHARE = 1e-11
# It also moves it by less than this share of the threshold itself, which matters for an output that
# varies little around a large value.
_OFFSET_SHARE = 8 * ROUNDING
# Results lie on a lattice if each is within this share of a step from it.
_LATTICE_TOLERANCE = 1e-6
# At least this many values must have come more than once. A single one may be a plateau.
_LEAST_REPEATED = 2


def rounding_allowance(results: Array, level: float) -> float:
    """Return how far a value may be from a level, and still differ from it by rounding alone."""
    distances = np.abs(np.unique(results[np.isfinite(results)]) - level)
    if not (len(distances) and np.isfinite(level)):
        return 0.0
    return ROUNDING_SHARE * float(np.median(distances)) + _OFFSET_SHARE * abs(level)


def lattice_step(results: Array, threshold: float) -> float:
    """Return the step between the values of a count in any unit, or 0 for any other output.

    It is also 0 if the threshold is not one of the values that the count can take.
    """
    values = np.sort(results[np.isfinite(results)])
    gaps = np.diff(values)
    is_rise = gaps > rounding_allowance(values, threshold)
    if np.sum(np.bincount(np.cumsum(np.append(0, is_rise))) > 1) < _LEAST_REPEATED:
        return 0.0
    steps = (values - threshold) / (step := float(gaps[is_rise].min()))
    return step if np.abs(steps - np.rint(steps)).max() < _LATTICE_TOLERANCE else 0.0


def is_grid(X: Array, draws: Array) -> bool:
    """Say whether runs keep to a few values of an input whose ``draws`` are all different.

    The results of a continuous output may then lie on a lattice too.
    """
    return any(
        len(np.unique(drawn)) == len(drawn) and 2 * len(np.unique(run)) <= len(run)
        for run, drawn in zip(X.T, draws.T, strict=True)
    )
