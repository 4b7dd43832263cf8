"""A recommended design, and the reasons to doubt it or to look beyond it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skwls._messages import Message, probability_text
from skwls._typing import Array
from skwls.sampling._goal.optimum.designs import Assessment
from skwls.sampling._goal.optimum.search import Search

# Two designs are near each other if no unit coordinate differs by more than this.
_NEAR = 0.05
# The user is warned if a design, or one near it, has lower odds of success than this.
_SAFE_ODDS = 0.8
# This many random neighbours are looked at for that.
_N_NEIGHBOURS = 128


class Recommendation(NamedTuple):
    """The best design ``x``, what to expect of it, and the ``search`` that found it."""

    x: Array
    assessment: Assessment
    search: Search

    def is_near(self, X: Array) -> Array:
        """Return whether each point has nearly this design."""
        unit = self.search.domain.unit
        return np.abs(unit(X) - unit(self.x)).max(axis=1) <= _NEAR

    def cautions(self) -> Iterator[Message]:
        """Yield what the user should know of this design."""
        domain, risk = self.search.domain, self.search.designs.problem.risk
        if (chance := self.assessment.probability) < 1 - risk:
            text = (
                "No design is likely to meet the limits. The nearest does so with a probability of "
                "{chance}. Relax a limit, widen the inputs' ranges, or make more runs."
                if chance < 0.5
                else "No design is sure enough to meet the limits: the safest does so with a "
                "probability of {chance}, and the risk may be only {risk:g}. Make more runs with "
                "this goal, relax a limit, or accept a higher risk."
            )
            yield Message("limits_missed", text, chance=probability_text(chance), risk=risk)
        if edges := domain.at_edges(self.x):
            text = (
                "The best design lies at the edge of the ranges: it has {edges}. If a range can be "
                "widened, a better design may lie beyond it."
            )
            yield Message("optimum_at_edge", text, edges=", ".join(edges))
        about = domain.near(np.tile(self.x, (_N_NEIGHBOURS, 1)), np.random.default_rng(0))
        if self.search.odds(np.vstack([self.x, about[self.is_near(about)]])).min() < _SAFE_ODDS:
            yield Message(
                "optimum_where_runs_fail",
                "The best design lies at or next to settings where runs fail. It may fail too, and "
                "a better design may lie among those. Confirm it with a run, or mend those runs.",
            )
