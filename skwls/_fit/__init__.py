"""Points and results in, a model out. The rest of the package imports only the names below.

Start reading at `fitter.py`. docs/contributing.md has a map.
"""

from skwls._fit.ensemble.lookahead import blend_lookahead as blend_lookahead
from skwls._fit.learner import Lookahead as Lookahead
from skwls._fit.options import SEPARATE_OUTPUTS as SEPARATE_OUTPUTS
from skwls._fit.options import Options as Options
from skwls._fit.options import representative_outputs as representative_outputs
from skwls._fit.outputs import fit_outputs as fit_outputs
from skwls._fit.region import Region as Region
from skwls._fit.results import Results as Results
from skwls._fit.shrinkage.learner import expansion_lookahead as expansion_lookahead
from skwls._fit.shrinkage.priors import next_prior as next_prior
from skwls._fit.solution import Fit as Fit
from skwls._fit.stability import full_grid as full_grid
from skwls._fit.stability.rule import MARGIN as MARGIN
from skwls._fit.stability.rule import boosts_of as boosts_of
from skwls._fit.stability.streaming import CondensedRows as CondensedRows
from skwls._fit.stage import Design as Design
from skwls._fit.stage import Effort as Effort
from skwls._fit.stage import Stage as Stage
from skwls._fit.validation.coverage import coverage_gaps as coverage_gaps
from skwls._fit.validation.dependence import dependent_pairs as dependent_pairs
from skwls._fit.validation.forecasts import Forecasts as Forecasts
