"""From the replies of an oracle to results, by what is known of its outputs so far."""

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._messages import kind_of
from skwls._typing import Array
from skwls.runs._call import Reply
from skwls.runs._causes import Cause
from skwls.runs._gradients import read_gradient
from skwls.runs._labelled import Labelled, is_time
from skwls.runs._results import Outputs
from skwls.runs._returns import PER_POINT, as_rows, is_doubtful, wants_one_point
from skwls.runs._tally import Tally


class Reader:
    """Turns replies into results. Until the outputs are known, a doubtful shape awaits another.

    If it is ``forgiving``, a result with other outputs fails its run, and does not end the study.
    With ``partial``, one finite output is enough for a run to succeed.

    A gradient that cannot be read sets ``refusal``, for the caller to raise once the results are
    safe.
    """

    forgiving = partial = False

    def __init__(
        self, points: pd.DataFrame, as_frame: bool, vectorized: bool, width: int, outputs: Outputs
    ) -> None:
        self._points, self._as_frame, self._vectorized = points, as_frame, vectorized
        self._width, self._outputs = width, outputs
        self._held: list[Reply] = []
        self.refusal: ValueError | None = None

    def take(self, reply: Reply, tally: Tally) -> None:
        """Enter a reply, unless it is doubtful."""
        if reply.fatal is not None:
            raise reply.fatal
        for message in reply.cautions:
            warn(message)
        values, rows = reply.values, reply.rows
        if values is None or values.is_bare_failure:
            if self._held and wants_one_point(reply.error):
                self._held = []
                raise ValueError(
                    f"The oracle took one batch, and failed on one of {len(rows)} point(s) with "
                    f"{reply.error!r}. {PER_POINT}"
                ) from reply.error
            cause = reply.cause or Cause(f"The oracle returned {values and values.cells}")
            tally.record_failure(rows, cause, reply.error)
        elif self.partial and values.cells.shape == (0,) and values.axes[0] is not None:
            tally.record_failure(rows, Cause("The oracle returned a curve without points"))
        elif self._is_unsure and is_doubtful(values, len(rows), self._points.shape[1]):
            self._held.append(reply)
        else:
            held, self._held = self._held, []
            for each in (reply, *held):
                self._enter(each, tally)

    @property
    def _is_unsure(self) -> bool:
        return self._vectorized and not self._width

    def give_benefit_of_doubt(self, tally: Tally) -> None:
        """Take the doubtful results that nothing has contradicted, if they agree."""
        held, self._held = sorted(self._held, key=lambda reply: -len(reply.rows)), []
        if len({reply.values.cells.shape[-1] for reply in held if reply.values}) > 1:
            raise ValueError(f"The oracle's number of outputs changes with its batch. {PER_POINT}")
        for reply in held:
            self._enter(reply, tally)

    def _enter(self, reply: Reply, tally: Tally) -> None:
        assert reply.values is not None
        points = self._points.iloc[reply.rows.start : reply.rows.stop]
        seen = points if self._as_frame else points.reset_index(drop=True)
        table = as_rows(self._as_curve(reply.values), seen, self._vectorized, self._width)
        succeeded = np.any if self.partial else np.all
        try:
            if np.isfinite(table.cells).all(axis=1).any() or table.axes[1] is not None:
                table = self._outputs.arrange(table, self._width, list(points.columns))
            if (finite := succeeded(np.isfinite(table.cells), axis=1)).any():
                self._check_width(table.cells.shape[1])
                self._outputs.adopt(table, table.cells)
                self._width = table.cells.shape[1]
        except ValueError as error:
            is_short = kind_of(error) == "incomplete"
            if not (self.forgiving or is_short):
                raise
            tally.record_failure(reply.rows, Cause(str(error), incomplete=is_short))
            return
        try:
            gradient = self._gradient(reply, seen) if finite.any() else None
        except ValueError as error:
            gradient, kept = None, "The results of its runs are kept, without derivatives."
            self.refusal = ValueError(f"The oracle's gradient cannot be used. {error} {kept}")
        tally.record(reply.rows, table.cells, finite, gradient)

    def _gradient(self, reply: Reply, points: pd.DataFrame) -> Array | None:
        if isinstance(reply.gradient, ValueError):
            raise reply.gradient
        labels = self._outputs.labels(self._width)
        return read_gradient(reply.gradient, points.index, list(points.columns), labels)

    def _as_curve(self, values: Labelled) -> Labelled:
        """Return a curve that ended at its first time as a row, so that it keeps that time."""
        labels = values.axes[0] if values.cells.shape == (1,) else None
        if self._vectorized or not self.partial or labels is None or not is_time(labels[0]):
            return values
        if isinstance(labels, pd.RangeIndex):
            return values
        units = None if values.units is None else values.units[None]
        return Labelled(values.cells[None], (None, labels), units)

    def _check_width(self, width: int) -> None:
        if (expected := len(self._outputs.names or ()) or self._width) not in (0, width):
            raise ValueError(
                f"The oracle returned {width} output(s) per point; expected {expected}, as in the "
                "earlier results. Return the same outputs for every point, and NaN for a run that "
                "failed. To change the outputs, call revise(outputs=[...]) first."
                + (f" {PER_POINT}" if self._vectorized else "")
            )
