"""Getting axes to draw on, and labelling them."""

from typing import Any

import numpy as np

from skwls._typing import Array


def get_axes(ax: Any, figsize: tuple[float, float] | None = None) -> Any:
    """Return ``ax``, or the axes of a new figure if it is None."""
    try:
        from matplotlib import pyplot as plt
    except ImportError as error:
        raise ImportError(
            "The displays need matplotlib. Install the plot extra: pip install 'skwls[plot]'."
        ) from error
    if ax is None:
        return plt.subplots(figsize=figsize, layout="constrained")[1]
    if not isinstance(ax, plt.Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, or None; got a {type(ax).__name__}. From an array "
            "of axes pass a single one, such as axes[0]."
        )
    return ax


def add_panel(ax: Any, height: float) -> Any:
    """Return new axes below ``ax`` and within its space, with this share of its height."""
    if (space := ax.get_subplotspec()) is None:
        from mpl_toolkits.axes_grid1 import make_axes_locatable

        panel = make_axes_locatable(ax).append_axes("bottom", f"{height:.0%}", 0.1, sharex=ax)
    else:
        upper, lower = space.subgridspec(2, 1, height_ratios=[1, height], hspace=0.06)
        ax.set_subplotspec(upper)
        panel = ax.figure.add_subplot(lower, sharex=ax)
    ax.tick_params(labelbottom=False)
    return panel


def draw_unbounded(ax: Any, x: Array, bounds: Array, **style: Any) -> None:
    """Draw a line over the whole height of ``ax`` wherever an error bar is infinite."""
    if (unbounded := np.isinf(bounds)).any():
        ax.vlines(np.asarray(x)[unbounded], 0, 1, transform=ax.get_xaxis_transform(), **style)


def literal(name: Any) -> str:
    """Return a user's text so that matplotlib shows it as it is, and not as a formula."""
    return str(name).replace("$", r"\$")
