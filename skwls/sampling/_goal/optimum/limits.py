"""The limits of an `Optimum`: as the user gives them, and as a model needs them."""

from typing import Any

import numpy as np

from skwls._coding import plain
from skwls._models import NAMED
from skwls.bases._laws._description import is_number
from skwls.sampling._goal.optimum.problem import Limit
from skwls.sampling._state import State


def on_link_scale(limit: Limit, link: str | None, state: State) -> Limit:
    """Return a limit on its link's scale. It is infinite if every value meets it."""
    if link is None:
        return limit
    level = float(NAMED[link].forward(np.clip(limit.level, 0, 1 if link == "logit" else np.inf)))
    if limit.sign * level == -np.inf:
        raise ValueError(
            f"With its {link} link, {state.output_labels()[limit.place]!r} can never be "
            f"{'below' if limit.sign > 0 else 'above'} {limit.level:g}. Correct that limit."
        )
    return limit._replace(level=level)


def checked_limits(limits: Any) -> dict[Any, tuple[float | None, float | None]] | None:
    """Return the limits with plain numbers, and with None for every open end."""
    example = "as in {'stress': (None, 250)}"
    try:
        pairs = {} if limits is None else dict(limits)
    except (TypeError, ValueError):
        raise TypeError(
            f"limits must be a dict of outputs and (low, high) pairs, {example}; got "
            f"{limits!r:.80}."
        ) from None
    checked = {}
    for name, ends in pairs.items():
        is_pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
        if not (is_pair and all(end is None or (is_number(end) and end == end) for end in ends)):
            raise ValueError(
                f"The limit of {name!r} must be a pair (low, high), with None for an open end, "
                f"{example}; got {ends!r:.80}."
            )
        low, high = (
            o if e is None else float(e) for e, o in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if not low < high:
            raise ValueError(
                f"The limit {ends!r} of {name!r} leaves no room. Put the lower end first; for a "
                "target value, give the range around it that you would accept."
            )
        checked[plain(name)] = (low if low > -np.inf else None, high if high < np.inf else None)
    return checked or None
