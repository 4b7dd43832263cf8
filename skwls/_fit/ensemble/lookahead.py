"""The joint posterior of a blend at candidate points, for choosing among them."""

import numpy as np

from skwls._fit.learner import Joint, Lookahead
from skwls._fit.solution import Fit
from skwls._models import Blend
from skwls._typing import Array

# A member with a smaller share of the weight, over all outputs, is left out to save time.
_LEAST_SHARE = 0.1


def blend_lookahead(fit: Fit, done: Array, pending: Array, n: int) -> Lookahead:
    """Return the sum of the members' posteriors; see `Learner.lookahead` for the arguments.

    Each member is scaled so that its mean variance is its weight times its outputs' squared error.
    """
    blend = fit.model.innermost
    assert isinstance(blend, Blend) and fit.starts
    parts = [
        (weight * (np.sum(blend.errors[stack.outputs] ** 2) + 1e-40), stack, member, start)
        for stack in blend.stacks
        if (starts := fit.starts.get(tuple(stack.outputs.tolist())))
        # The starts may end with one more, of a member that has no weight.
        for weight, member, start in zip(stack.weights, stack.members, starts, strict=False)
    ]
    shares = [part[0] for part in parts]
    posteriors = [
        (share, stack, m, learner.lookahead(m.core, start, m.mapped(done), m.mapped(pending), n))
        for share, stack, m, (learner, start) in parts
        if share >= min(_LEAST_SHARE * sum(shares), max(shares))
    ]

    def at(points: Array, factors: Array) -> Joint:
        covariance, variance = np.zeros((len(points),) * 2), np.zeros(len(points))
        for share, stack, member, posterior in posteriors:
            own, total, _ = posterior(Z := member.mapped(points), factors)
            # To first order, a link multiplies the errors by its slope.
            slope = np.abs(member.link.slope(member.core.predict(Z)[:, 0]))
            slope = (slope / slope.max()).clip(1e-30)
            slope *= np.sqrt(stack.locality(points)) if stack.locality else 1.0
            slope *= np.sqrt(share / sum(shares) / (total @ slope**2))
            covariance += own * np.outer(slope, slope)
            variance += total * slope**2
        return Joint(covariance, variance)

    return at
