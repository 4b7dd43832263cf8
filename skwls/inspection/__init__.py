"""Reading a fitted model: sensitivity indices, coefficients and pictures."""

from skwls.inspection._coefficients import coefficients
from skwls.inspection._plot.convergence import ConvergenceDisplay
from skwls.inspection._plot.prediction import PredictionDisplay
from skwls.inspection._plot.sampling import SamplingDisplay
from skwls.inspection._plot.sobol import SobolDisplay
from skwls.inspection._sobol import sobol_indices

__all__ = [
    "ConvergenceDisplay",
    "PredictionDisplay",
    "SamplingDisplay",
    "SobolDisplay",
    "coefficients",
    "sobol_indices",
]
