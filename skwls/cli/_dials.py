"""The ranges of a study file that have a step. Settings are counted before they are listed."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from skwls import Levels

# A finer dial is as good as a range.
_MOST_STEPS = 100_000
# The polynomials of a dial take up to 2.4 kB per setting, and equal dials share them.
_MOST_DIFFERENT_SETTINGS = 2_000_000
# Every draw of the inputs goes through the settings of all dials, whether they are equal or not.
_MOST_SETTINGS = 20_000_000


class Dial(NamedTuple):
    """``size`` settings from ``start`` on. They are decimals, so three steps of 0.1 are 0.3."""

    start: Decimal
    step: Decimal
    size: int

    def levels(self) -> Levels:
        """List the settings."""
        return Levels([float(self.start + i * self.step) for i in range(self.size)])


def dial_of(low: float, high: float, step: float, where: str) -> Dial:
    """Return the dial of a range, without listing its settings."""
    if not (step > 0 and (high - low) / _MOST_STEPS <= step <= high - low < float("inf")):
        raise ValueError(f"step in {where} must divide its range into 1 to {_MOST_STEPS:,} parts.")
    start, end, width = (Decimal(str(value)) for value in (low, high, step))
    return Dial(start, width, int((end - start) / width) + 1)


def with_levels(laws: Mapping[str, Any]) -> dict[str, Any]:
    """Return the inputs' laws with `Levels` for each dial; equal dials get the same object."""
    dials = {name: law for name, law in laws.items() if isinstance(law, Dial)}
    for counted, limit, kind in (
        (dials.values(), _MOST_SETTINGS, "dials"),
        (set(dials.values()), _MOST_DIFFERENT_SETTINGS, "different dials"),
    ):
        if (count := sum(dial.size for dial in counted)) > limit:
            raise ValueError(
                f"its {kind} have {count:,} settings in all, and the limit is {limit:,}. Remove "
                "the step of the finest ones, which are as good as plain ranges."
            )
    levels: dict[Dial, Levels] = {}
    for name, dial in dials.items():
        try:
            levels[dial] = levels.get(dial) or dial.levels()
        except ValueError:
            raise ValueError(
                f"step in input {name!r} is too small for numbers of that size to tell its "
                "settings apart. Use the offset from a typical value as the input."
            ) from None
    return {**laws, **{name: levels[dial] for name, dial in dials.items()}}
