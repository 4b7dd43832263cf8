"""Predicted against observed values."""

from typing import Any, Self

import numpy as np
from sklearn.metrics import PredictionErrorDisplay

from skwls._regressor import SequentialWLSRegressor
from skwls._typing import Array
from skwls.inspection._model import check_model, one_output
from skwls.inspection._plot.axes import draw_unbounded, get_axes, literal


class PredictionDisplay:
    """scikit-learn's ``PredictionErrorDisplay``, with bars of two standard deviations.

    Make one with `from_estimator`.

    Parameters
    ----------
    y_true, y_pred, y_std : ndarray of shape (n_points,)
        The observed values, the predictions, and the predictions' standard deviations.
    name : str, default="y"
        The output.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, *, y_true: Array, y_pred: Array, y_std: Array, name: str = "y") -> None:
        self.y_true = y_true
        self.y_pred = y_pred
        self.y_std = y_std
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: SequentialWLSRegressor,
        X: Any,
        y: Any,
        *,
        output: str | int | None = None,
        kind: str = "actual_vs_predicted",
        ax: Any = None,
    ) -> Self:
        """Draw a model's predictions against runs, which should be ones that it has not seen.

        Parameters
        ----------
        estimator : SequentialWLSRegressor
            A fitted model.
        X : array-like of shape (n_points, n_inputs)
            The points.
        y : array-like of shape (n_points,) or (n_points, n_outputs)
            Their results: of the chosen output, or of all. Failed runs (NaN) are left out.
        output : str or int, default=None
            The name or position of the output; needed if there are several.
        kind : {"actual_vs_predicted", "residual_vs_predicted"}, default="actual_vs_predicted"
            What the vertical axis shows. The bars of an accurate model show only on residuals.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        PredictionDisplay
        """
        check_model(estimator)
        place, name = one_output(estimator, output)
        mean, std = (a.reshape(len(a), -1) for a in estimator.predict(X, return_std=True))
        observed = np.asarray(y[name] if name in getattr(y, "columns", ()) else y, dtype=float)
        if observed.shape == mean.shape:
            observed = observed[:, place]
        elif observed.shape != (len(mean),):
            raise ValueError(
                f"y has shape {observed.shape}; give one result per row of X, in shape "
                f"({len(mean)},) or {mean.shape}."
            )
        if not (done := np.isfinite(observed)).any():
            raise ValueError("y holds no finite result. Give runs that succeeded.")
        display = cls(
            y_true=observed[done], y_pred=mean[done, place], y_std=std[done, place], name=str(name)
        )
        return display.plot(ax, kind=kind)

    def plot(self, ax: Any = None, *, kind: str = "actual_vs_predicted") -> Self:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.
        kind : {"actual_vs_predicted", "residual_vs_predicted"}, default="actual_vs_predicted"
            What the vertical axis shows.

        Returns
        -------
        self
        """
        ax = get_axes(ax)
        points = PredictionErrorDisplay(y_true=self.y_true, y_pred=self.y_pred)
        points.plot(ax, kind=kind, scatter_kwargs={"s": 12, "zorder": 3})
        height = self.y_true if kind == "actual_vs_predicted" else self.y_true - self.y_pred
        finite = np.where(np.isinf(self.y_std), 0, self.y_std)
        bars = ax.errorbar(self.y_pred, height, 2 * finite, fmt="none", alpha=0.4, label="± 2 std")
        draw_unbounded(ax, self.y_pred, self.y_std, alpha=0.4)
        # scikit-learn fits the ticks and the aspect to the points, and the bars reach beyond them.
        ax.set(aspect="auto", xscale="linear", yscale="linear")
        shown = "observed" if kind == "actual_vs_predicted" else "observed − predicted"
        ax.set(xlabel=f"predicted {literal(self.name)}", ylabel=f"{shown} {literal(self.name)}")
        ax.legend(handles=[bars], loc="upper left")
        self.ax_, self.figure_ = ax, ax.figure
        return self
