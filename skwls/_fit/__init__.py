"""Points and results in, a model out. The rest of the package imports only the names below.

Start reading at `fitter.py`. docs/contributing.md has a map.
"""

from skwls._fit.derivatives import Derivatives, smooth_inputs
from skwls._fit.ensemble.builder import LEAST_FOR_BLEND
from skwls._fit.ensemble.lookahead import blend_lookahead
from skwls._fit.learner import Lookahead
from skwls._fit.options import SEPARATE_OUTPUTS, Options, representative_outputs
from skwls._fit.outputs import fit_outputs
from skwls._fit.region import Region
from skwls._fit.results import Results
from skwls._fit.shrinkage.learner import expansion_lookahead
from skwls._fit.shrinkage.priors import next_prior
from skwls._fit.solution import Fit
from skwls._fit.stability import full_grid
from skwls._fit.stability.rule import MARGIN, boosts_of
from skwls._fit.stability.streaming import CondensedRows
from skwls._fit.stage import Design, Effort, Stage
from skwls._fit.validation.coverage import coverage_gaps
from skwls._fit.validation.dependence import dependent_pairs
from skwls._fit.validation.error import errors_under
from skwls._fit.validation.forecasts import Forecasts
