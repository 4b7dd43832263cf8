"""Getting axes to draw on."""

from typing import Any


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
