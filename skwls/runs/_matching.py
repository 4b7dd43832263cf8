"""Recognise points that come back with fewer digits than they left with."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from skwls._coding import Coding
from skwls._exceptions import warn
from skwls._messages import Message, listed, row_number
from skwls._rows import find_keys, find_rows
from skwls._typing import Array
from skwls.runs._digits import DIGITS, coarsest_place, last_place, noise, significant_place
from skwls.runs._run_table import RunTable, Source, Status

# A rounding identifies a run only if an unrelated point would seldom round to the same. So the
# place that it was rounded to must be under this share of the range in every input ...
_FINE_SHARE = 1e-3
# ... or under this share in one of them.
_PROVING_SHARE = 1e-4
# A setting is near its run's within this share of the input's range ...
_NEAR = 0.1
# ... or within this share, if it is a rounding to the places that its column shows.
_ROUNDED = 0.25
# How densely a law lies about a value is judged by this share of its points on either side.
_NEIGHBOURS = 1 / 8


class Matches(NamedTuple):
    """For each row: a run at its point or -1, and how it was found.

    Attributes
    ----------
    runs : ndarray
    by_id : ndarray
        Whether the row has that run's id.
    elsewhere : ndarray
        Whether the run was performed at the row's point, and not where it was asked for.
    """

    runs: Array
    by_id: Array
    elsewhere: Array


def ranges_at(points: Array, draws: Array) -> Array:
    """Return the range of each input, or less at points where the ``draws`` of its law crowd.

    An input that spans decades has details near its low end which its whole range would hide.
    """
    ranges, n, reach = np.empty(points.shape), len(draws), int(_NEIGHBOURS * len(draws))
    for j, ranked in enumerate(np.sort(draws, axis=0).T):
        at = np.searchsorted(ranked, points[:, j]).clip(max=n - 1)
        # The denser side counts, since on a logarithmic scale the other is many times as wide.
        sides = (at + np.c_[[-reach, reach]]).clip(0, n - 1)
        widths = np.abs(ranked[sides] - ranked[at]) * n / np.abs(sides - at).clip(1)
        near = np.where(widths > 0, widths, np.inf).min(axis=0)
        ranges[:, j] = np.minimum(near, ranked[-1] - ranked[0])
    # A fixed input has only its size to go by.
    return np.where(ranges > 0, ranges, np.abs(points))


def match_points(
    told: Array,
    ids: Array,
    known: Array,
    pending: Array,
    ranges: Array,
    labels: Array | None = None,
    settled: Array | None = None,
) -> Array:
    """Find the run that each told row is.

    A row is a run if it equals it, or else if it is the run as a file would round it: to six or
    more significant digits or decimals, or to single precision. Closeness alone is not enough. The
    digits after the rounding must be gone, and those before it must be fine for the inputs' ranges.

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
    ranges : ndarray of shape (n_rows, n_inputs)
        See `ranges_at`.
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
    finder = _Finder(told, known, ranges)
    hinted = np.flatnonzero((ids >= 0) & (matches < 0))
    agreeing = hinted[finder.is_rounding(hinted, ids[hinted], by_id=True)]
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
        if (known[runs] != known[runs[:1]]).any():
            raise _ambiguous(told[row], row, labels[runs])
        if runs.size:
            # These runs are all at one point, so the rows fill the pending ones in turn.
            matches[row] = runs[np.argmax(2 * waiting[runs] + pending[runs])]
            waiting[matches[row]] = False
    _warn_of_coarse_rounding(
        told, ranges, np.flatnonzero(matches < 0), known, np.flatnonzero(waiting), labels
    )
    return matches


def match_runs(
    told: Array,
    ids: Array,
    table: RunTable,
    pending: Array,
    names: list[str],
    draws: Array,
    coding: Coding,
    sources: tuple[Source, ...],
) -> Matches:
    """Find each row's run as `match_points` does, among the runs that somebody has been given.

    A row with the id of a run from these ``sources`` is that run if it lies near it, and is refused
    if it lies far from it and is no other. ``draws`` are spread evenly over the input law.
    """
    is_out = pending | table.cancelled | ~np.isin(table.status, (Status.PLANNED, Status.DROPPED))
    # Any other run counts only for a row that is exactly its point, as a dial's setting can be.
    seen = np.flatnonzero(is_out | (find_rows(table.X, told) >= 0))
    moved, ranges = np.flatnonzero(table.is_moved), ranges_at(told, draws)
    # A run that was moved is known at both of its points.
    known, owner = np.vstack([table.X[seen], table.site[moved]]), np.r_[seen, moved]
    claimed, settled = find_keys(ids, table.ids), np.full(len(told), -1)
    is_claim = np.append(np.isin(table.source, sources) & is_out, False)[claimed]
    rows, finder = np.flatnonzero(is_claim), _Finder(told + 0.0, known + 0.0, ranges)
    is_there = finder.is_rounding(rows, find_keys(claimed[rows], owner), by_id=True)
    was_moved = rows[is_there & table.is_moved[claimed[rows]]]
    settled[was_moved], elsewhere = claimed[was_moved], np.zeros(len(told), bool)
    if len(rows := rows[~is_there]):
        width, gaps = np.ptp(draws, axis=0), np.abs(told[rows] - table.site[claimed[rows]])
        width[list(coding.categories)] = 0
        place = last_place(told[rows]).min(axis=0) * (0.5 + 1e-9)
        bound = np.maximum(_ROUNDED * width, _NEAR * np.abs(told[rows]) * (width == 0))
        is_far = gaps > np.maximum(_NEAR * width, np.minimum(place, bound)) + noise(told[rows])
        for row, far in zip(rows, is_far, strict=True):
            others, run = owner[finder.candidates(int(row))], claimed[row]
            # Many digits cannot agree with another run's by chance; a dial's setting can.
            is_proof = (last_place(told[row]) < 10.0 ** (1 - DIGITS) * width).any()
            is_other = (far.any() | ~pending[run] | is_proof) & ~table.is_moved[others]
            if run in others or is_other.any():
                continue
            if far.any() and table.status[run] != Status.DROPPED:
                j = far.argmax()
                own, its = (coding.shown(x)[j] for x in (told[row], table.site[run]))
                raise _far_from_run(int(row), ids[row], names[j], own, its)
            if not far.any():
                settled[row], elsewhere[row] = run, True
    labels, settled = np.r_[table.ids[seen], -2 - moved], find_keys(settled, owner)
    found = match_points(told, ids, known, pending[owner], ranges, labels, settled)
    runs = np.append(owner, -1)[found]
    return Matches(runs, is_claim & (runs == claimed), elsewhere)


def _far_from_run(row: int, run: int, name: str, own: str, its: str) -> ValueError:
    text = (
        "$ROW is marked as run {run}, but has {name} = {own} where that run has {its}. Nothing was "
        "recorded. Correct the row or its id. If it was really run there, leave its id out and "
        "cancel the run."
    )
    facts = {"row": row_number(row), "run": run, "name": name, "own": own, "its": its}
    return ValueError(Message("far_from_run", text, **facts))


def _ambiguous(point: Array, row: int, ids: Array) -> ValueError:
    text = (
        "$ROW, {point}, has too few digits to tell which run it is: it could be a rounding of "
        "run {runs}. Keep the 'run' column that came with the points, with each id on its own row, "
        "or keep all 17 digits of the points. If it is a new point, give it with its full digits."
    )
    facts = {"row": row_number(row), "point": _show(point), "runs": listed(ids)}
    return ValueError(Message("ambiguous_row", text, **facts))


def _warn_of_coarse_rounding(
    told: Array, ranges: Array, rows: Array, known: Array, runs: Array, labels: Array
) -> None:
    if not rows.size or not runs.size:
        return
    points = told[rows]
    last = last_place(points)
    # Without a bound, a round value such as 0 or 1000 would resemble most runs.
    bound = np.maximum(0.05 * np.abs(points), _NEAR * ranges[rows])
    # A whole unit of the last place also catches digits that were cut off, not rounded.
    reach = np.maximum(np.minimum(last / 2, bound), np.minimum(last, significant_place(points)))
    boxes = _Boxes(points, reach + noise(points), known[runs])
    for i, row in enumerate(rows):
        if (near := boxes.inside(i)).size:
            run = runs[near[0]]
            text = (
                "$ROW, {point}, looks like the pending run {run}, {site}, with too few digits to "
                "be sure. It and any other such row count as new points, and their runs stay "
                "pending. Keep all the digits, or the 'run' column, for a row to match its run."
            )
            facts = {"point": _show(told[row]), "run": labels[run], "site": _show(known[run])}
            warn(Message("coarse_row", text, row=row_number(row), **facts))
            return


class _Finder:
    """Lists the runs that each told row could be."""

    def __init__(self, told: Array, known: Array, ranges: Array) -> None:
        self._told, self._known, self._ranges = told, known, ranges
        self._last = last_place(told)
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
            reach = np.minimum(self._last, coarsest_place(self._told)) / 2
            single = np.finfo(np.float32)
            slack = float(single.eps) * (np.abs(self._told) + reach)
            self._boxes = _Boxes(self._told, reach + slack, self._known)
        runs = self._boxes.inside(row)
        return runs[self.is_rounding(row, runs)]

    def is_rounding(self, rows: int | Array, runs: Array, *, by_id: bool = False) -> Array:
        """Say whether rows are these runs, rounded. ``by_id`` says that their ids agree."""
        told, known, ranges = self._told[rows], self._known[runs], self._ranges[rows]
        place, gap = np.minimum(self._last[rows], coarsest_place(known)), np.abs(told - known)
        with np.errstate(over="ignore"):
            # Rounding the single-precision value can end on another digit.
            least = np.minimum(gap, np.abs(told - known.astype(np.float32)))
        is_rounded, step = gap > noise(known), np.maximum(place, gap)
        is_fine = (step <= _FINE_SHARE * ranges) | (by_id & (gap <= significant_place(known)))
        is_proof = is_rounded & (step <= _PROVING_SHARE * ranges)
        is_sure = (is_fine | ~is_rounded).all(axis=1) | is_proof.any(axis=1)
        return is_sure & (least <= place / 2 + noise(known)).all(axis=1)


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


def _show(point: Array) -> str:
    return f"({', '.join(map(repr, point[:6].tolist()))}{', ...' if len(point) > 6 else ''})"
