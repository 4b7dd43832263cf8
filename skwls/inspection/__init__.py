"""Reading a fitted model: sensitivities, probabilities, optima, calibration and pictures."""

from skwls.inspection._calibration import calibrate
from skwls.inspection._coefficients import coefficients
from skwls.inspection._exceedance import exceedance
from skwls.inspection._optimum import optimum
from skwls.inspection._plot.convergence import ConvergenceDisplay
from skwls.inspection._plot.curve import CurveDisplay
from skwls.inspection._plot.prediction import PredictionDisplay
from skwls.inspection._plot.sampling import SamplingDisplay
from skwls.inspection._plot.sobol import SobolDisplay
from skwls.inspection._shapley import shapley_effects
from skwls.inspection._sobol import sobol_indices

__all__ = [
    "ConvergenceDisplay",
    "CurveDisplay",
    "PredictionDisplay",
    "SamplingDisplay",
    "SobolDisplay",
    "calibrate",
    "coefficients",
    "exceedance",
    "optimum",
    "shapley_effects",
    "sobol_indices",
]
