"""The mean of the results, which is the baseline that every other member has to beat."""

import numpy as np

from skwls._fit.learner import LUCK_ROWS, Fitted, Learner, Optimism
from skwls._fit.results import Results
from skwls._fit.stage import Stage
from skwls._linalg.scaling import EPS, Scaling
from skwls._models import Expansion


class MeanLearner(Learner):
    """Predicts a constant, and takes all else for noise."""

    kind = "mean"
    guides_points = False

    def fit_core(self, results: Results, stage: Stage, start: None) -> Fitted:
        """Return the weighted mean, whose leave-one-out residuals have a closed form."""
        (centre, scale), mass = Scaling.of(results.y, np.sqrt(results.mass)), results.mass
        std = scale / np.sqrt(len(results))
        model = Expansion.constant(stage.basis, centre, std, scale, np.ones(len(scale)))
        residuals = (results.y - centre) / (1 - mass / mass.sum()).clip(EPS)[:, None]
        return Fitted(self, model, residuals, np.broadcast_to(scale, residuals.shape))

    def optimism(self, start: None, n_rows: int) -> Optimism:
        """Return no optimism, but the others' luck, or it would beat members that do better."""
        return Optimism(0.0, LUCK_ROWS / n_rows)
