"""One call of the oracle, in a form that can travel to a worker and back."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skwls._messages import kind_of
from skwls._typing import Array
from skwls.runs._causes import Cause
from skwls.runs._gradients import copied, is_pair
from skwls.runs._labelled import Labelled
from skwls.runs._notes import taking_notes
from skwls.runs._returns import as_numbers


@dataclass
class Reply:
    """What came of a call.

    Attributes
    ----------
    rows : range
        The positions of the points that the call was given.
    values : Labelled or None
        The result, in the shape that the oracle gave it.
    cause : Cause or None
        Why the call failed.
    error : BaseException or None
        The exception behind `cause`, unless it could not leave its worker.
    fatal : BaseException or None
        Something that ends the evaluation instead of failing the points.
    crashed : bool
        Whether a worker died while the call was under way, for whatever reason.
    cautions : tuple of str
        The warnings for the user, who would not see those that a worker issues.
    gradient : object
        The derivatives as the oracle gave them, or a ValueError that says why there are none.
    """

    rows: range
    values: Labelled | None = None
    cause: Cause | None = None
    error: BaseException | None = None
    fatal: BaseException | None = None
    crashed: bool = False
    cautions: tuple[str, ...] = ()
    gradient: Any = None

    def __getstate__(self) -> dict[str, Any]:
        # An exception with its own constructor often pickles but does not unpickle, which
        # would break the whole pool. Its text is in `cause` anyway.
        try:
            pickle.loads(pickle.dumps(self.error))
        except Exception:
            return {**self.__dict__, "error": None}
        return self.__dict__


class Call:
    """The oracle with the points to give it, and the id of the ``run`` if there is just one.

    With ``gradient``, the oracle returns its results and their derivatives.

    This is not a tuple or a dataclass because Dask takes those apart in search of subtasks.
    """

    def __init__(
        self,
        oracle: Callable[[Any], Any],
        argument: Array | pd.DataFrame | pd.Series,
        rows: range,
        run: int | None = None,
        gradient: bool = False,
    ) -> None:
        self.gradient = gradient
        self.oracle, self.argument, self.rows, self.run = oracle, argument, rows, run


def run_oracle(call: Call) -> Reply:
    """Make a call and catch what it raises, so that any other error is the pool's."""
    try:
        with taking_notes(call.run) as notes:
            value = call.oracle(call.argument.copy())
    except Exception as error:
        cause = Cause(describe(error), raised=True, incomplete=kind_of(error) == "incomplete")
        return Reply(call.rows, cause=cause, error=error, cautions=tuple(notes.cautions))
    except (KeyboardInterrupt, SystemExit) as stop:
        # Raised inside joblib, this would discard the finished results queued before it.
        return Reply(call.rows, fatal=stop)
    value, gradient = _parted(value) if call.gradient else (value, None)
    try:
        values = as_numbers(value)
    except ValueError as error:
        if is_pair(value):
            error = ValueError(f"{error} If it returns a gradient too, set gradient=True.")
        return Reply(call.rows, fatal=error)
    if notes.units and values.units is None and len(notes.units) == values.cells.size:
        values = values._replace(units=np.array(notes.units, object).reshape(values.cells.shape))
    return Reply(call.rows, values=values, cautions=tuple(notes.cautions), gradient=gradient)


def _parted(value: Any) -> tuple[Any, Any]:
    """Return the results and `Reply.gradient`. A bad gradient must not cost the results."""
    if not is_pair(value):
        return value, ValueError("With gradient=True it must return a pair, (results, gradient).")
    try:
        return value[0], copied(value[1])
    except ValueError as error:
        return value[0], error


def headline(error: BaseException) -> str:
    """Sum up an exception in one line."""
    text = traceback.format_exception_only(error)[0].strip()
    if isinstance(error, SyntaxError):  # formatted with its location first
        text = f"{type(error).__name__}: {error}"
    message = text.partition(":")[2].strip().splitlines()
    return type(error).__name__ + (f": {message[0]}" if message else "")


def describe(error: BaseException) -> str:
    """Give the headline of an exception, then its traceback from the oracle down."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    lines = traceback.format_exception(type(error), error, frames)
    return f"{headline(error)}\n{''.join(lines).rstrip()}"
