"""Recognising numbers that a file or a spreadsheet has rounded."""

import numpy as np

from skwls._typing import Array

# Files keep at least this many significant digits, or this many decimals.
DIGITS = 6
# Spreadsheets cut numbers off after 15 significant digits.
_NOISE = 1e-14
# A rounded result is the known one if they differ by at most this share of the output's range ...
_RESULT_SHARE = 1e-5
# ... or by this share, if it also has `DIGITS` significant digits in common with it.
_SIGNIFICANT_SHARE = 1e-3
# Results of one sign may span decades, where the small ones matter too. So their range counts as at
# most this many times the result at hand.
_MOST_SPREAD = 1e3


def is_same_result(told: Array, known: Array, ends: Array) -> bool:
    """Say whether each told output is missing, or is the known one but for a harmless rounding.

    ``ends`` has each output's least result in its first row, and the greatest in its second.
    """
    gap, spread = np.abs(told - known), ends[1] - ends[0]
    has_one_sign = (ends[0] >= 0) | (ends[1] <= 0)
    spread = np.where(has_one_sign, np.minimum(spread, _MOST_SPREAD * np.abs(known)), spread)
    least, most = _RESULT_SHARE * spread, _SIGNIFICANT_SHARE * spread
    is_harmless = gap <= np.clip(significant_place(known), least, most)
    with np.errstate(over="ignore"):
        is_single = (told == known.astype(np.float32)) | (known == told.astype(np.float32))
    place = np.minimum(np.maximum(last_place(told), last_place(known)), coarsest_place(known))
    is_rounding = (gap < place - noise(known)) | is_single
    return bool((np.isnan(told) | (gap <= noise(known)) | (is_rounding & is_harmless)).all())


def _exponent(values: Array) -> Array:
    """Return the power of ten of the first digit; a parser's 0.0999...9 counts as 0.1."""
    return np.floor(np.log10(np.maximum(np.abs(values), 1e-290)) + 1e-13)


def significant_place(values: Array) -> Array:
    """Return the place of the sixth significant digit."""
    return 10.0 ** (_exponent(values) - (DIGITS - 1))


def coarsest_place(values: Array) -> Array:
    """Return the place of the sixth digit or of the sixth decimal, whichever is larger."""
    return np.maximum(significant_place(values), 10.0**-DIGITS)


def last_place(values: Array) -> Array:
    """Return the place of the last non-zero digit: 0.01 for 3.14, and 0 beyond 14 digits."""
    flat = values.ravel()
    places = np.where(flat == 0, np.inf, 0.0)
    todo = np.flatnonzero(np.isfinite(flat) & (flat != 0))
    place = 10.0 ** _exponent(flat[todo])
    scaled = np.abs(flat[todo]) / place
    for digit in range(14):
        units = scaled * 10.0**digit
        whole = np.abs(units - np.rint(units)) <= 4 * np.finfo(float).eps * units
        if whole.any():
            places[todo[whole]] = place[whole] / 10.0**digit
            todo, place, scaled = todo[~whole], place[~whole], scaled[~whole]
    return places.reshape(values.shape)


def noise(values: Array) -> Array:
    """Bound the error of writing and reading a number with all its digits."""
    # pandas reads 17 digits, leading zeros included, so 0.000123... loses its last four.
    size = np.abs(values)
    return _NOISE * size + np.minimum(1e-16, 1e-12 * size)
