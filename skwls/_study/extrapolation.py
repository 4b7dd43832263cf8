"""The inputs in which the law of a study's answers reaches beyond its results."""

from collections.abc import Iterable

import numpy as np

from skwls._models import even_points
from skwls._study.study import Study

# The law is judged by this many evenly spread points.
_N_POINTS = 1024
# A value counts as beyond the results if it lies this share of their range outside it. Chosen
# points come about that near to the ends of a declared range.
_MARGIN_SHARE = 0.05
# A law reaches beyond the results if at least this share of it does.
_LEAST_SHARE = 0.01


def inputs_beyond_runs(study: Study, names: Iterable[str]) -> list[str]:
    """Return those of the named inputs that take values, or categories, that no result has."""
    basis, X = study.basis, study.runs.X[study.runs.done]
    # Condensed rows are not kept, so the declared law has to stand for them.
    X = even_points(basis, _N_POINTS) if study.condensed else X
    draws, low, high = even_points(basis._input_law, _N_POINTS), X.min(axis=0), X.max(axis=0)
    margin = _MARGIN_SHARE * (high - low)
    is_beyond = (draws < low - margin) | (draws > high + margin)
    for j in basis._coding.categories:
        is_beyond[:, j] = ~np.isin(draws[:, j], X[:, j])
    shares = dict(zip(basis.input_names_, is_beyond.mean(axis=0), strict=True))
    return [name for name in names if shares[name] >= _LEAST_SHARE]
