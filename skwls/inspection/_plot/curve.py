"""A curve with its band, and the inputs that matter along it."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from skwls._models import even_points
from skwls._regressor import SequentialWLSRegressor
from skwls._typing import Array
from skwls._validation import check_fraction
from skwls.inspection._model import check_model, curve_outputs, output_names
from skwls.inspection._plot.axes import add_panel, draw_unbounded, get_axes, literal
from skwls.inspection._sobol import sobol_indices

# A picture resolves no more points along the curve, and the eye no more lines.
_MOST_POINTS, _MOST_LINES = 400, 8
# The draws behind the band, which put its edges within about a percentile.
_N_DRAWS = 2048


class CurveDisplay:
    """Outputs that form a curve: its band and, in a panel below, the total Sobol indices along it.

    Make one with `from_estimator`.

    Parameters
    ----------
    x, middle, low, high : ndarray of shape (n_points,)
        The positions along the curve, its values, and the edges of the band.
    indices : DataFrame or None
        A row per position and a column per input.
    labels : (str, str), default=("median", "band")
        What the line and the band are.

    Attributes
    ----------
    ax_ : matplotlib Axes
    sobol_ax_ : matplotlib Axes or None
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        x: Array,
        middle: Array,
        low: Array,
        high: Array,
        indices: pd.DataFrame | None = None,
        labels: tuple[str, str] = ("median", "band"),
    ) -> None:
        self.x, self.middle, self.low, self.high = x, middle, low, high
        self.indices, self.labels = indices, labels

    @classmethod
    def from_estimator(
        cls,
        estimator: SequentialWLSRegressor,
        X: Any = None,
        *,
        outputs: Sequence[Any] | None = None,
        coverage: float = 0.9,
        ax: Any = None,
    ) -> Self:
        """Draw a model's curve. Outputs that are labelled by numbers stand at those numbers.

        Parameters
        ----------
        estimator : SequentialWLSRegressor
            A fitted model with several outputs.
        X : array-like of shape (1, n_inputs), default=None
            None draws the median curve, and the band in which the inputs' uncertainty puts it. A
            point draws the prediction there, and the band of the surrogate's own error.
        outputs : list, default=None
            The outputs that form the curve. None takes those labelled by numbers, or else all.
        coverage : float, default=0.9
            The probability within the band, at each position.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure. Correlated inputs get no second panel.

        Returns
        -------
        CurveDisplay
        """
        check_model(estimator)
        check_fraction("coverage", coverage)
        names, places = output_names(estimator), np.array(curve_outputs(estimator, outputs))
        if len(places) < 2:
            raise ValueError("A curve needs several outputs. For one, use SobolDisplay.")
        is_numbered = not any(isinstance(names[place], str) for place in places)
        x = np.array([names[place] for place in places]) if is_numbered else np.arange(len(places))
        kept = np.argsort(x)[:: -(-len(x) // _MOST_POINTS)]
        x, places = x[kept], places[kept]
        if X is None:
            draws = np.array_split(even_points(estimator._model.law, _N_DRAWS), 32)
            values = np.vstack([estimator._model.predict(part)[:, places] for part in draws])
            middle, low, high = np.quantile(
                values, [0.5, (1 - coverage) / 2, (1 + coverage) / 2], 0
            )
            labels = "median", f"{coverage:.0%} of the cases"
        elif len(X) == 1:
            parts = estimator.predict(X), *estimator.predict_interval(X, coverage)
            middle, low, high = (part[0, places] for part in parts)
            labels = "prediction", f"{coverage:.0%} interval"
        else:
            raise ValueError(f"X must hold one point, or be None; it has {len(X)} rows.")
        indices = None
        if np.count_nonzero(_independence(estimator)) == estimator.n_features_in_:
            with warnings.catch_warnings():
                # A curve often starts from a fixed value.
                warnings.filterwarnings("ignore", "The surrogate of .* is constant")
                warnings.filterwarnings("ignore", "output=.* is read as a position")
                table = sobol_indices(estimator, output=places.tolist())["total"]
            indices = pd.DataFrame(
                table.to_numpy().reshape(len(x), -1), x, estimator.basis_.input_names_
            )
        return cls(x=x, middle=middle, low=low, high=high, indices=indices, labels=labels).plot(ax)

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
        ax = get_axes(ax, (6.4, 6))
        ax.plot(self.x, self.middle, color="k", label=self.labels[0])
        ax.fill_between(self.x, self.low, self.high, color="0.8", label=self.labels[1])
        draw_unbounded(ax, self.x, self.high, color="0.8", linewidth=4, zorder=1)
        ax.set(ylabel="output")
        ax.legend()
        self.ax_, self.sobol_ax_, self.figure_ = ax, None, ax.figure
        if self.indices is not None:
            self.sobol_ax_ = ax = add_panel(ax, 0.8)
            names = self.indices.max().nlargest(_MOST_LINES).index
            lines = [ax.plot(self.x, self.indices[name])[0] for name in names]
            ax.set(ylabel="total Sobol index", ylim=(0, 1.02))
            ax.legend(lines, map(literal, names), ncols=2, fontsize="small")
        ax.set(xlabel="position along the curve")
        return self


def _independence(estimator: SequentialWLSRegressor) -> Array:
    """Return the correlation of the inputs' scores, or nothing if they are otherwise dependent."""
    try:
        return estimator._model.law._score_correlation()
    except ValueError:
        return np.empty(0)
