"""Deciding, reply by reply, which points are settled and which get another call."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skwls._typing import Array
from skwls._validation import KEEP_PARTS
from skwls.runs._causes import Cause

_CRASHED = Cause("Its worker died, and died again when this point was run alone")


@dataclass(frozen=True, slots=True)
class Outcome:
    """The final word on one point.

    Attributes
    ----------
    position : int
        The point's row in `X`.
    y : ndarray of shape () or (n_outputs,), or None
        The result; None if the run failed.
    cause : Cause or None
    calls : int
        How many times the point was handed to the oracle.
    error : BaseException or None
        What the oracle raised, unless it could not be sent back from a worker.
    gradient : ndarray of shape (n_inputs, n_outputs), or None
    """

    position: int
    y: Array | None
    cause: Cause | None
    calls: int
    error: BaseException | None = None
    gradient: Array | None = None


class Tally:
    """The calls made and owed for each point; see `evaluate` for the parameters."""

    def __init__(self, batches: list[range], retries: int, spare: int | None) -> None:
        sizes = np.array([len(rows) for rows in batches])
        self.n_open, self._spare = int(sizes.sum()), spare
        # Extra calls per point: those made, and the most that it may still ask for. The first
        # row is for the run alone after a batch has raised, the second for retries.
        self._spent = np.zeros((2, self.n_open), dtype=int)
        self._claim = np.array([np.repeat(sizes > 1, sizes), np.full(self.n_open, retries)], int)
        # Failures that become final unless another call is granted.
        self._waiting: dict[int, Outcome] = {}
        self._final: deque[Outcome] = deque()

    def flush(self) -> Iterator[Outcome]:
        """Hand over the outcomes that have become final."""
        while self._final:
            yield self._final.popleft()

    def record_failure(self, rows: range, cause: Cause, error: BaseException | None = None) -> None:
        """Take in a call that has failed as a whole."""
        if len(rows) > 1:
            facts = {"raised": cause.raised, "incomplete": cause.incomplete}
            cause = Cause.of_kind("batch_failed", f": {cause}", **facts)
        for row in rows:
            self._fail(row, cause, error)

    def record_crash(self, row: int) -> None:
        """Give up on a point that kills its worker; a retry would cost the others their work."""
        self._give_up(Outcome(row, None, _CRASHED, int(self._spent[:, row].sum()) + 1))

    def record(
        self, rows: range, results: Array, finite: Array, gradient: Array | None = None
    ) -> None:
        """Take in the results of a call, a row per point, and which of them are of use."""
        self._claim[0, rows.start : rows.stop] = 0  # the batch needs no second run
        good = np.flatnonzero(finite)
        ys = (
            results[:, 0] if results.shape[1] == 1 else np.where(np.isinf(results), np.nan, results)
        )
        calls = int(self._spent[:, rows.start].sum()) + 1
        self._claim[:, rows.start + good] = 0
        slopes = [None] * len(rows) if gradient is None else gradient
        self._final.extend(
            [Outcome(rows[i], ys[i, ...], None, calls, None, slopes[i]) for i in good.tolist()]
        )
        self.n_open -= good.size
        for i in np.flatnonzero(~finite):
            column = np.argmin(np.isfinite(results[i]))
            where = f" for output {column}" if results.shape[1] > 1 else ""
            where += f". {KEEP_PARTS}" * (incomplete := bool(np.isfinite(results[i]).any()))
            text = f"The oracle returned {results[i, column]}{where}"
            self._fail(rows[i], Cause(text, incomplete=incomplete), None)

    def part(self, rows: range) -> None:
        """Note that the points of a batch are run singly from now on, at no charge."""
        self._claim[0, rows.start : rows.stop] = 0

    def _fail(self, row: int, cause: Cause, error: BaseException | None) -> None:
        outcome = Outcome(row, None, cause, int(self._spent[:, row].sum()) + 1, error)
        if self._claim[:, row].any():
            self._waiting[row] = outcome
        else:
            self._give_up(outcome)

    def _give_up(self, outcome: Outcome) -> None:
        self._claim[:, outcome.position] = 0
        self._final.append(outcome)
        self.n_open -= 1

    def grant(self) -> list[int]:
        """Return the rows to call again, and give up on those that the budget cannot reach.

        A row gets a call only if the budget would cover it even if every earlier claim were
        used in full, and is refused only if the earlier claims have spent it already. In
        between it waits. The result is that of a serial run, whatever the timing.
        """
        granted: list[int] = []
        for kind in (0, 1):
            rows = np.sort(np.fromiter(self._waiting, dtype=int))
            if not rows.size:
                break
            rows = rows[(self._claim[0, rows] > 0) == (kind == 0)]
            if self._spare is not None:
                spent = np.cumsum(self._spent).reshape(2, -1)[kind, rows]
                claimed = (np.cumsum(self._claim).reshape(2, -1) - self._claim)[kind, rows]
                for row in rows[spent >= self._spare].tolist():
                    self._give_up(self._waiting.pop(row))
                rows = rows[spent + claimed < self._spare]
            self._spent[kind, rows] += 1
            self._claim[kind, rows] -= 1
            for row in rows.tolist():
                del self._waiting[row]
                granted.append(row)
        return granted
