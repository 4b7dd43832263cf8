"""Cutting off the continuous law of an input."""

from typing import Any

import numpy as np
from scipy import stats

import skwls

# A table has this many bins of equal probability, and is exact at their edges.
_N_BINS = 256
# Towards each end it has narrower bins, whose edges lie at these probabilities from that end.
_TAIL_LEVELS = np.geomspace(1e-9, 1 / _N_BINS, 64, endpoint=False)


def truncated(law: Any, low: float, high: float, where: str) -> Any:
    """Return a frozen scipy law, or the bounds of a uniform one, held between two values."""
    is_range = isinstance(law, tuple)
    if not ((is_range or isinstance(law.dist, stats.rv_continuous)) and low < high):
        raise ValueError(f"truncate in {where} needs a continuous distribution, and rising bounds.")
    first, last = law if is_range else law.support()
    if not first < last:
        raise ValueError(f"The parameters of {where} make no distribution. Check their ranges.")
    ends = max(low, first), min(high, last)
    if not ends[0] < ends[1]:
        raise ValueError(
            f"truncate in {where} leaves nothing of the distribution, which lies between "
            f"{first:g} and {last:g}. Move the bounds."
        )
    if is_range:
        return ends
    shapes = (law.dist.shapes or "").replace(",", " ").split()
    values = dict(zip([*shapes, "loc", "scale"], law.args, strict=False)) | law.kwds
    loc, scale = values.pop("loc", 0), values.pop("scale", 1)
    if law.dist.name == "norm":
        return stats.truncnorm(*(np.array([low, high]) - loc) / scale, loc, scale)
    if law.dist.name in ("loguniform", "reciprocal"):
        return stats.loguniform(*(np.array(ends) - loc) / scale, loc, scale)
    # scipy fails to cut off a few of its families, such as skewnorm and invgauss. With some it does
    # so at once, and with others when a basis asks for their quantiles.
    try:
        cut = stats.truncate(stats.make_distribution(law.dist)(**values) * scale + loc, low, high)
    except (IndexError, TypeError):
        return _tabulated(law, *ends, where)
    try:
        skwls.PolynomialBasis([cut], degree=1).fit()
    except (IndexError, TypeError, ValueError) as error:
        # Any other refusal comes again, with the input's name, when the study's basis is built.
        if isinstance(error.__cause__ or error, IndexError | TypeError):
            return _tabulated(law, *ends, where)
    return cut


def _tabulated(law: Any, low: float, high: float, where: str) -> Any:
    """Return a fine histogram of a law between two values."""
    levels = np.unique([*np.linspace(0, 1, _N_BINS + 1), *_TAIL_LEVELS, *(1 - _TAIL_LEVELS)])
    first, last = law.cdf([low, high])
    edges = np.r_[low, law.ppf(first + (last - first) * levels[1:-1]).clip(low, high), high]
    edges = np.unique(edges[np.isfinite(edges)])
    masses = np.diff(law.cdf(edges)).clip(0)
    if not masses.sum() > 0:
        raise ValueError(f"truncate in {where} leaves next to no probability. Move the bounds.")
    return stats.rv_histogram((masses, edges), density=False)
