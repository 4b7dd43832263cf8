"""Error and stability against runs."""

from typing import Any, Self

import numpy as np

from skwls._regressor import SequentialWLSRegressor
from skwls._typing import Array
from skwls.inspection._model import check_model
from skwls.inspection._plot.axes import get_axes


class ConvergenceDisplay:
    """The error estimate and ‖G − I‖₂ after each step, against the runs spent.

    Make one with `from_estimator`.

    Parameters
    ----------
    n_runs, error_estimate, gramian_deviation : ndarray of shape (n_steps,)
        The state after each step.
    delta : float, default=0.5
        The bound of the rule.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Holds the error estimate.
    stability_ax_ : matplotlib Axes
        Its twin on the right, which holds the deviation and the bound.
    figure_ : matplotlib Figure
    """

    def __init__(
        self, *, n_runs: Array, error_estimate: Array, gramian_deviation: Array, delta: float = 0.5
    ) -> None:
        self.n_runs = n_runs
        self.error_estimate = error_estimate
        self.gramian_deviation = gramian_deviation
        self.delta = delta

    @classmethod
    def from_estimator(cls, estimator: SequentialWLSRegressor, *, ax: Any = None) -> Self:
        """Draw the ``history_`` of a model.

        Parameters
        ----------
        estimator : SequentialWLSRegressor
            A fitted model. The runs are its oracle calls, or the size of its sample if it was
            given data.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        ConvergenceDisplay
        """
        check_model(estimator)
        history = estimator.history_
        has_data = estimator.n_evals_ == 0 or (estimator.sampler_.runs_["source"] == "given").any()
        return cls(
            n_runs=history["n_samples" if has_data else "n_evals"].to_numpy(),
            error_estimate=history["error_estimate"].to_numpy(),
            gramian_deviation=history["gramian_deviation"].to_numpy(),
            delta=estimator.delta,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        self
        """
        ax = get_axes(ax)
        twin = ax.twinx()
        # An exact fit has error zero, which a logarithmic axis would drop.
        error = np.maximum(self.error_estimate, np.finfo(float).eps)
        lines = ax.plot(self.n_runs, error, "o-", color="C0", markersize=4, label="error estimate")
        lines += twin.plot(self.n_runs, self.gramian_deviation, ".-", color="C1", label="‖G − I‖")
        lines.append(twin.axhline(self.delta, color="C1", linestyle=":", label="bound of the rule"))
        ax.set(xlabel="runs", yscale="log")
        ax.set_ylabel("estimated RMSE / std(y)", color="C0")
        ax.xaxis.get_major_locator().set_params(integer=True)
        twin.set_ylabel("‖G − I‖", color="C1")
        twin.set_ylim(0, max(1.0, 1.05 * np.max(self.gramian_deviation)))
        twin.legend(handles=lines, loc="upper right")
        self.ax_, self.stability_ax_, self.figure_ = ax, twin, ax.figure
        return self
