"""Finding the columns of a table that sum to a constant, as the parts of a mixture do."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

# A sum is constant if it varies by less than this share of what its steadiest part varies.
_SHARE_OF_SPREAD = 0.2
# It must also vary by less than this share of its size, which allows for parts with two decimals.
_SHARE_OF_TOTAL = 0.02
# A sum that varies by less than this share of its steadiest part is exact.
_EXACT = 1e-9
# With fewer rows than this, a sum is nearly constant by chance too often, and has to be exact.
_FEWEST_ROWS = 6
# With fewer rows than this, even an exact sum says nothing.
_FEWEST_EXACT = 3
# Neighbouring columns are tried in groups of up to this many.
_MOST_NEIGHBOURS = 30
# This many rows are enough to judge by.
_MOST_ROWS = 2_000
# Added to the correlations, so that those of an exact sum can be inverted.
_RIDGE = 1e-10


def constant_sums(settings: pd.DataFrame) -> list[tuple[list[Any], float]]:
    """Return each group of columns with a constant sum, and that sum."""
    table = settings.select_dtypes("number").dropna().iloc[:_MOST_ROWS]
    table = table.loc[:, table.nunique() > 1]
    if len(table) < _FEWEST_EXACT or table.shape[1] < 2:
        return []
    unit = float(table.abs().max(axis=None))
    X, taken, sums = table.to_numpy(float) / unit, set[int](), []
    spread = X.std(axis=0)
    for group in sorted(set(_candidates(X, spread)), key=lambda group: (len(group), group)):
        if taken.isdisjoint(group) and _is_constant(X[:, group], spread[list(group)].min()):
            taken |= set(group)
            total = float(np.median(X[:, group].sum(axis=1))) * unit
            sums.append((list(table.columns[list(group)]), total))
    return sums


def _candidates(X: np.ndarray, spread: np.ndarray) -> Iterator[tuple[int, ...]]:
    """Yield groups of neighbours, and the groups that regressions point to wherever they stand."""
    n_rows, n_columns = X.shape
    for start in range(n_columns):
        for end in range(start + 2, min(start + _MOST_NEIGHBOURS, n_columns) + 1):
            yield tuple(range(start, end))
    if n_rows <= n_columns or not spread.all():
        return
    scaled = (X - X.mean(axis=0)) / spread
    precision = np.linalg.inv(scaled.T @ scaled / n_rows + _RIDGE * np.eye(n_columns))
    for j, row in enumerate(precision):
        # Regressed on the other columns, a part has the slope -1 for each of its fellow parts.
        slopes = -row / row[j] * spread[j] / spread
        if len(group := np.flatnonzero(slopes.round() == -1)) > 1:
            yield tuple(group.tolist())


def _is_constant(parts: np.ndarray, least_spread: float) -> bool:
    total = parts.sum(axis=1)
    if total.std() < _EXACT * least_spread:
        return True
    allowed = min(_SHARE_OF_SPREAD * least_spread, _SHARE_OF_TOTAL * abs(total.mean()))
    return len(total) >= _FEWEST_ROWS and bool(total.std() < allowed)
