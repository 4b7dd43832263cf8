"""Recognise points that come back with fewer digits than they left with."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from skwls._coding import Coding
from skwls._exceptions import warn
from skwls._messages import Message
from skwls._rows import find_keys
from skwls._typing import Array
from skwls.runs._run_table import RunTable, Source, Status

_DIGITS = 6
# Spreadsheets cut numbers off after 15 significant digits.
_NOISE = 1e-14
# A setting is near its run's within this share of the input's range; or within the second share,
# if it is a rounding to the places that its column shows.
_NEAR, _ROUNDED = 0.1, 0.25


def match_points(
    told: Array,
    ids: Array,
    known: Array,
    pending: Array,
    labels: Array | None = None,
    settled: Array | None = None,
) -> Array:
    """Find the run that each told row is.

    A row is a run if it equals it, or else if each of its values is that of the run rounded
    to six or more significant digits or decimals, or to single precision. Closeness alone is
    not enough: the digits after the rounding must be gone.

    Parameters
    ----------
    told : ndarray of shape (n_rows, n_inputs)
        The points that came back.
    ids : ndarray of shape (n_rows,)
        The run that each row claims to be, or -1. They only break ties, and only if no row
        of the table turns out to be another run than it claims.
    known : ndarray of shape (n_runs, n_inputs)
        Every run so far.
    pending : ndarray of shape (n_runs,)
        True for the runs that await a result.
    labels : ndarray of shape (n_runs,), optional
        The id of each run; by default its row.
    settled : ndarray of shape (n_rows,), optional
        The run of each row that needs no search, or -1.

    Returns
    -------
    ndarray of shape (n_rows,)
        The row of `known`, or -1 for a new point. A run told twice appears twice.

    Raises
    ------
    ValueError
        If a row has too few digits to say which run it is.

    Warns
    -----
    UserWarning
        If a new point looks like a pending run that was rounded more than that.
    """
    # Adding zero turns -0.0 into 0.0, so that equal points have equal bytes.
    told, known = np.asarray(told, dtype=float) + 0.0, np.asarray(known, dtype=float) + 0.0
    labels = np.arange(len(known)) if labels is None else labels
    ids, pending = find_keys(np.asarray(ids), labels), np.asarray(pending, dtype=bool)
    matches = np.full(len(told), -1) if settled is None else settled.copy()
    if not len(told) or not len(known):
        return matches
    finder = _Finder(told, known)
    hinted = np.flatnonzero((ids >= 0) & (matches < 0))
    agreeing = hinted[finder.is_rounding(hinted, ids[hinted])]
    if not any(finder.candidates(row).size for row in np.setdiff1d(hinted, agreeing)):
        for row in agreeing:
            equal = finder.equal(row)
            # A pending run can round to a point that is known exactly, such as the origin.
            if not equal or ids[row] in equal or pending[ids[row]]:
                matches[row] = ids[row]

    waiting = pending.copy()
    waiting[matches[matches >= 0]] = False
    for row in np.flatnonzero(matches < 0).tolist():
        runs = finder.candidates(row)
        if runs.size and not finder.equal(row):
            runs = _require_certain(told[row], row, runs, known, pending, labels)
        if runs.size:
            # These runs are all at one point, so the rows fill the pending ones in turn.
            matches[row] = runs[np.argmax(2 * waiting[runs] + pending[runs])]
            waiting[matches[row]] = False
    _warn_of_coarse_rounding(
        told, np.flatnonzero(matches < 0), known, np.flatnonzero(waiting), labels
    )
    return matches


def match_runs(
    told: Array,
    ids: Array,
    table: RunTable,
    pending: Array,
    names: list[str],
    widths: Callable[[], Array],
    coding: Coding,
    sources: tuple[Source, ...],
) -> tuple[Array, Array]:
    """Return each row's run as `match_points` does, and whether it was performed elsewhere.

    A row with the id of a run from these ``sources`` is that run if it lies near it, and is refused
    if it lies far from it and is no other. ``widths`` gives the range of each input.
    """
    moved = np.flatnonzero(table.is_moved)
    # A run that was moved is known at both of its points.
    known, owner = np.vstack([table.X, table.site[moved]]), np.r_[np.arange(len(table)), moved]
    claimed, settled = find_keys(ids, table.ids), np.full(len(told), -1)
    is_claim = np.append(
        np.isin(table.source, sources) & (pending | (table.status != Status.PLANNED)), False
    )
    rows, finder = np.flatnonzero(is_claim[claimed]), _Finder(told + 0.0, known + 0.0)
    is_there = finder.is_rounding(rows, claimed[rows])
    was_moved = rows[is_there & table.is_moved[claimed[rows]]]
    settled[was_moved], elsewhere = claimed[was_moved], np.zeros(len(told), bool)
    if len(rows := rows[~is_there]):
        width, gaps = widths(), np.abs(told[rows] - table.site[claimed[rows]])
        width[list(coding.categories)] = 0
        place = _last_place(told[rows]).min(axis=0) * (0.5 + 1e-9)
        bound = np.maximum(_ROUNDED * width, _NEAR * np.abs(told[rows]) * (width == 0))
        is_far = gaps > np.maximum(_NEAR * width, np.minimum(place, bound)) + _noise(told[rows])
        for row, far in zip(rows, is_far, strict=True):
            others, run = owner[finder.candidates(int(row))], claimed[row]
            # Many digits cannot agree with another run's by chance; a dial's setting can.
            is_proof = (_last_place(told[row]) < 10.0 ** (1 - _DIGITS) * width).any()
            is_other = (far.any() | ~pending[run] | is_proof) & ~table.is_moved[others]
            if run in others or is_other.any():
                continue
            if far.any() and table.status[run] != Status.DROPPED:
                j = far.argmax()
                raise ValueError(
                    f"Row {row} is marked as run {ids[row]}, but has {names[j]} = "
                    f"{coding.shown(told[row])[j]} where that run has "
                    f"{coding.shown(table.site[run])[j]}. Nothing was recorded. Correct the row or "
                    "its id. If it was really run there, leave its id out and cancel the run."
                )
            if not far.any():
                settled[row], elsewhere[row] = run, True
    labels = np.r_[table.ids, -2 - moved]
    runs = match_points(told, ids, known, pending[owner], labels, settled)
    return np.append(owner, -1)[runs], elsewhere


def _require_certain(
    point: Array, row: int, runs: Array, known: Array, pending: Array, labels: Array
) -> Array:
    """Return the runs that a rounded point is, or raise if that would be a guess."""
    # 1e-9 is 1.3e-9 to nine decimals, but more likely a round value that somebody chose.
    last = _last_place(point)
    chosen = (np.abs(point) < 99.5 * last).all() and (last < 0.5 * 10.0**-_DIGITS).any()
    doubtful = np.zeros(len(runs), dtype=bool)
    if chosen:
        doubtful = (np.abs(known[runs] - point) > 1e-5 * np.abs(point)).any(axis=1)
        if doubtful.all() and not pending[runs].any():
            return runs[:0]
    if doubtful.any() or (known[runs] != known[runs[0]]).any():
        listed = ", ".join(map(str, labels[runs[:5]])) + (", ..." if len(runs) > 5 else "")
        text = (
            "$ROW, {point}, has too few digits to tell which run it is: it could be a rounding of "
            "run {runs}. Keep the 'run' index that ask returns, as the index or as a column and "
            "with each id on its own row, or keep all 17 digits of the points. If it is a new "
            "point, give it with its full digits or in fit."
        )
        raise ValueError(Message("ambiguous_row", text, row=row, point=_show(point), runs=listed))
    return runs


def _warn_of_coarse_rounding(
    told: Array, rows: Array, known: Array, runs: Array, labels: Array
) -> None:
    if not rows.size or not runs.size:
        return
    points = told[rows]
    last = _last_place(points)
    # Without a bound, a round value such as 0 or 1000 would resemble most runs.
    bound = np.maximum(0.05 * np.abs(points), 0.1 * np.ptp(known, axis=0))
    # A whole unit of the last place also catches digits that were cut off, not rounded.
    reach = np.maximum(np.minimum(last / 2, bound), np.minimum(last, _coarsest_place(points)))
    boxes = _Boxes(points, reach + _noise(points), known[runs])
    for i, row in enumerate(rows):
        if (near := boxes.inside(i)).size:
            run = runs[near[0]]
            text = (
                "$ROW, {point}, looks like the pending run {run}, {site}, with too few digits to "
                "be sure. It and any other such row count as new points, and their runs stay "
                f"pending. Keep at least {_DIGITS} significant digits, or the 'run' column, for a "
                "row to match its run."
            )
            facts = {"point": _show(told[row]), "run": labels[run], "site": _show(known[run])}
            warn(Message("coarse_row", text, row=row, **facts))
            return


class _Finder:
    """Lists the runs that each told row could be."""

    def __init__(self, told: Array, known: Array) -> None:
        self._told, self._known = told, known
        self._last = _last_place(told)
        self._boxes: _Boxes | None = None
        self._by_bytes: dict[bytes, list[int]] = defaultdict(list)
        for run, point in enumerate(known):
            self._by_bytes[point.tobytes()].append(run)

    def equal(self, row: int) -> list[int]:
        return self._by_bytes.get(self._told[row].tobytes(), [])

    def candidates(self, row: int) -> Array:
        """Return the runs that equal a row or, if there are none, those that round to it."""
        if equal := self.equal(row):
            return np.array(equal)
        if self._boxes is None:
            reach = np.minimum(self._last, _coarsest_place(self._told)) / 2
            single = np.finfo(np.float32)
            slack = float(single.eps) * (np.abs(self._told) + reach)
            self._boxes = _Boxes(self._told, reach + slack, self._known)
        runs = self._boxes.inside(row)
        return runs[self.is_rounding(row, runs)]

    def is_rounding(self, rows: int | Array, runs: Array) -> Array:
        told, known = self._told[rows], self._known[runs]
        reach = np.minimum(self._last[rows], _coarsest_place(known)) / 2 + _noise(known)
        with np.errstate(over="ignore"):
            # Rounding the single-precision value can end on another digit.
            single = known.astype(np.float32)
            return ((np.abs(told - known) <= reach) | (np.abs(told - single) <= reach)).all(axis=1)


class _Boxes:
    """Finds the points inside each of many boxes without forming all the pairs."""

    def __init__(self, centres: Array, reach: Array, points: Array) -> None:
        self._low, self._high = centres - reach, centres + reach
        self._columns = np.ascontiguousarray(points.T)
        self._order = np.argsort(self._columns, axis=1)
        self._start = np.empty(centres.shape, dtype=int)
        self._count = np.empty(centres.shape, dtype=int)
        for axis, (column, order) in enumerate(zip(self._columns, self._order, strict=True)):
            ranked = column[order]
            self._start[:, axis] = np.searchsorted(ranked, self._low[:, axis], side="left")
            self._count[:, axis] = np.searchsorted(ranked, self._high[:, axis], side="right")
        self._count -= self._start

    def inside(self, box: int) -> Array:
        """Return the points in a box, narrowing them down by its most selective axes first."""
        low, high = self._low[box], self._high[box]
        first, *others = np.argsort(self._count[box]).tolist()
        found = self._order[first, self._start[box, first] :][: self._count[box, first]]
        for axis in others:
            if found.size <= 16:
                break
            values = self._columns[axis].take(found)
            found = found.compress((values >= low[axis]) & (values <= high[axis]))
        points = self._columns[:, found].T
        return np.sort(found[((points >= low) & (points <= high)).all(axis=1)])


def _exponent(values: Array) -> Array:
    """Return the power of ten of the first digit; a parser's 0.0999...9 counts as 0.1."""
    return np.floor(np.log10(np.maximum(np.abs(values), 1e-290)) + 1e-13)


def _coarsest_place(values: Array) -> Array:
    """Return the place of the sixth digit or of the sixth decimal, whichever is larger."""
    return 10.0 ** np.maximum(_exponent(values) - (_DIGITS - 1), -_DIGITS)


def _last_place(values: Array) -> Array:
    """Return the place of the last non-zero digit: 0.01 for 3.14, and 0 beyond 14 digits."""
    flat = values.ravel()
    places = np.where(flat == 0, np.inf, 0.0)
    todo = np.flatnonzero(flat)
    place = 10.0 ** _exponent(flat[todo])
    scaled = np.abs(flat[todo]) / place
    for digit in range(14):
        units = scaled * 10.0**digit
        whole = np.abs(units - np.rint(units)) <= 4 * np.finfo(float).eps * units
        if whole.any():
            places[todo[whole]] = place[whole] / 10.0**digit
            todo, place, scaled = todo[~whole], place[~whole], scaled[~whole]
    return places.reshape(values.shape)


def _noise(values: Array) -> Array:
    """Bound the error of writing and reading a number with all its digits."""
    # pandas reads 17 digits, leading zeros included, so 0.000123... loses its last four.
    size = np.abs(values)
    return _NOISE * size + np.minimum(1e-16, 1e-12 * size)


def _show(point: Array) -> str:
    return f"({', '.join(map(repr, point[:6].tolist()))}{', ...' if len(point) > 6 else ''})"
