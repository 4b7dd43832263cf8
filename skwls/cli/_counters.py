"""Telling the columns that name or count a table's rows from those that are settings."""

import re

import numpy as np
import pandas as pd
from scipy import stats

# What may follow a word to make it the name of a counter, as in "run no.".
_NUMBER = r"( ?(no|nr|num|number|id|idx|index|name|#))"
# These names are ids or notes, whatever whole numbers or text stand below them.
_ID = re.compile(
    rf"(run|sample|trial|rep|replicate|repeat|entry|eval|evaluation){_NUMBER}?|(.* )?(id|uuid)|#"
    r"|unnamed:? ?\d*|idx|notes?|comments?|remarks?|date|date ?time|time ?stamp"
    rf"|(run|std|standard) ?order|(case|test|exp|experiment|job|row|serial|iteration){_NUMBER}"
)
# These names are ids only if no value is repeated, or if the values count the rows.
_MAYBE_ID = re.compile(
    rf"(no|nr|index|row|case|test|exp|experiment|iter|iteration|step|job|serial|order|obs|point"
    rf"|observation|sim|simulation|design|specimen|batch|vial|realization|seed){_NUMBER}?"
)
# A name that ends in a unit belongs to a quantity.
_UNIT_ENDS = (")", "]")
# A counter rises by 1 in at least this share of its steps; rows may have been removed.
_SHARE_OF_UNIT_STEPS = 0.75
# Whole numbers that start between 2 and this are a setting, such as degrees, and no serial numbers.
_LEAST_SERIAL = 100
# Fewer rows than this count up by chance too often.
_FEWEST_ROWS = 3
# A column that counts is a setting if the results depend on it at this level of significance.
_SIGNIFICANCE = 1e-3
# That test needs this many more rows than terms.
_SPARE_ROWS = 2
# The test looks at this many rows and other columns at most, which bounds its cost.
_MOST_TESTED = 500
# In that test, a column with up to this many values gets a term for each.
_MOST_LEVELS = 8
# A counter that is this well correlated in rank with a setting only repeats the order of its sweep.
_SAME_ORDER = 0.99
# Residuals below this share of the results' variance are rounding errors.
_ROUNDING = 1e-20


def is_id_by_name(name: object, column: pd.Series) -> bool:
    """Say whether a column's name makes it an id, and its values agree.

    With fractions below it, "ID" is an inner diameter and "index" a refractive index.
    """
    words = re.sub(r"(?<=[a-z])(?=I[Dd]$)|[\s_.-]+", " ", str(name)).strip("% ").lower()
    values = column.dropna()
    if values.dtype.kind == "f" and (values.round() != values).any():
        return words.startswith(("date", "time")) and bool(_ID.fullmatch(words))
    if _ID.fullmatch(words):
        # A "material id" that repeats names a choice, where a "sample id" names replicates.
        return values.is_unique or not words.endswith(" id") or bool(_ID.fullmatch(words[:-3]))
    if not _MAYBE_ID.fullmatch(words):
        return False
    if values.dtype.kind not in "iuf":
        return values.is_unique
    return counts_rows(column) or (values.is_unique and words not in ("step", "order", "batch"))


def counts_rows(column: pd.Series) -> bool:
    """Say whether a column has a whole number of its own for each row, mostly without gaps."""
    values = column.dropna()
    if values.dtype.kind not in "iuf" or len(values) < _FEWEST_ROWS or not values.is_unique:
        return False
    ordered = np.sort(values.to_numpy(float))
    if not (np.isfinite(ordered).all() and (ordered.round() == ordered).all()):
        return False
    return bool(np.mean(ordered[1:] == ordered[:-1] + 1) >= _SHARE_OF_UNIT_STEPS)


def is_counter(column: pd.Series, others: pd.DataFrame, results: pd.DataFrame) -> bool:
    """Say whether a column that counts the rows does nothing else.

    A sweep over 1, 2, 3 layers looks the same. It differs in that it is the only setting that
    varies, or in that the ``results`` depend on it once the ``others`` are allowed for.
    """
    others = others.loc[:, others.nunique() > 1]
    if others.empty or str(column.name).endswith(_UNIT_ENDS) or 1 < column.min() < _LEAST_SERIAL:
        return False
    if column.min() < 0:
        return False
    is_in_order = column.dropna().is_monotonic_increasing or column.is_monotonic_decreasing
    # In a Latin hypercube of whole numbers, every setting is a shuffled count.
    if not is_in_order and any(counts_rows(others[name]) for name in others):
        return False
    return not any(_matters(column, others, results[name]) for name in results)


def _matters(column: pd.Series, others: pd.DataFrame, result: pd.Series) -> bool:
    """Say whether a column and its square improve a regression on the others, by an F test."""
    y = pd.to_numeric(result, errors="coerce").astype(float)
    rows = y.index[np.isfinite(y) & column.notna()][:_MOST_TESTED]
    x, others = _scaled(column[rows]), others.loc[rows].iloc[:, :_MOST_TESTED]
    if len(rows) < _FEWEST_ROWS or y[rows].nunique() < 2:
        return False
    for name in others.select_dtypes("number"):
        if abs(_scaled(others[name].rank()) @ x) > _SAME_ORDER * len(x):
            return False
    for is_curved in (True, False):
        terms = [np.ones(len(x)), *(t for name in others for t in _terms(others[name], is_curved))]
        added = [x, x**2] if is_curved else [x]
        before, low_rank = _residual(terms, _scaled(y[rows]))
        # In a factorial design in its standard order, the settings determine the row's number.
        if low_rank < len(x) and _residual([*terms, x], x)[1] == low_rank:
            return False
        after, rank = _residual(terms + added, _scaled(y[rows]))
        if (spare := len(x) - rank) >= _SPARE_ROWS and rank > low_rank:
            gain = (before - after) / (rank - low_rank) / (after / spare)
            return bool(stats.f.sf(gain, rank - low_rank, spare) < _SIGNIFICANCE)
    return False


def _scaled(column: pd.Series) -> np.ndarray:
    """Return a column with mean 0 and variance 1, and with 0 for what it lacks."""
    values = np.nan_to_num(column.to_numpy(float), posinf=0, neginf=0)
    if not values.any():
        return values
    values = values / np.abs(values).max()
    return (values - values.mean()) / (values.std() or 1)


def _terms(column: pd.Series, is_curved: bool) -> list[np.ndarray]:
    if column.dtype.kind not in "iuf" or (is_curved and column.nunique() <= _MOST_LEVELS):
        levels = column.value_counts().index[:_MOST_LEVELS]
        return [column.isin([level]).to_numpy(float) for level in levels]
    values = _scaled(column)
    return [values, values**2] if is_curved else [values]


def _residual(terms: list[np.ndarray], y: np.ndarray) -> tuple[float, int]:
    """Return the sum of squared residuals of a regression, and its rank."""
    design = np.transpose(terms)
    coef, _, rank, _ = np.linalg.lstsq(design, y, rcond=_ROUNDING**0.5)
    return float(np.sum((y - design @ coef) ** 2)) + _ROUNDING * len(y), int(rank)
