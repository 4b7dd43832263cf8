"""Dropping the terms that change nothing, which makes predictions quicker."""

from dataclasses import replace

import numpy as np

from skwls._models import Expansion

# The dropped terms add up to at most this share of the error, and so raise it by at most 2%.
_NEGLIGIBLE_SHARE = 0.2


def pruned(model: Expansion, n_certified: int, loo_error: float) -> Expansion:
    """Set the smallest coefficients to 0, and add their variance to the noise.

    ``loo_error`` is the relative leave-one-out error. The certified terms stay.
    """
    unit = np.where(model.variation > 0, model.variation, 1.0)
    squares = (model.coef / unit[:, None]) ** 2
    variance = (model.mean_std / unit) ** 2
    allowed = _NEGLIGIBLE_SHARE**2 * np.minimum(variance, loo_error**2 * squares[:, 1:].sum(axis=1))
    costs = squares[:, n_certified:] / (allowed[:, None] + 1e-200)
    least = np.argsort(costs.max(axis=0), kind="stable")
    dropped = np.zeros(squares.shape[1], bool)
    dropped[n_certified + least] = (np.cumsum(costs[:, least], axis=1) <= 1).all(axis=0)
    if not dropped.any():
        return model
    order, shape = np.argsort(dropped, kind="stable"), model.noise_shape
    return replace(
        model,
        basis=model.basis.with_terms(model.basis.indices_[order]),
        coef=np.ascontiguousarray((model.coef * ~dropped)[:, order]),
        spread=np.ascontiguousarray(model.spread[..., order]),
        noise_std=np.hypot(model.noise_std, unit * np.sqrt(squares @ dropped)),
        noise_shape=shape and (shape[0][:, order], shape[1]),
        n_used=int(np.count_nonzero(~dropped)),
    )
