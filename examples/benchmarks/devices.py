"""The heuristic devices of the fit, and how to switch each one off.

A switch replaces a private function, method or constant for the length of a ``with`` block. The
library itself has no flags for them.
"""

import pkgutil
import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from skwls._fit.validation.forecasts import USUAL_FACTOR


def unchanged(first, *_):
    return first


def nothing(*_):
    return None


def no_edges(space, X, terms, coef):
    return terms[:0], np.empty(0)


SHRINKAGE, VALIDATION, ENSEMBLE = "_fit.shrinkage", "_fit.validation", "_fit.ensemble"
# Each device has the name to replace, below `skwls`, and what takes its place.
OF_DEFAULT = {
    "fresh_restart": (f"{SHRINKAGE}.restarts:or_fresh", unchanged),
    "high_degree_restart": (f"{SHRINKAGE}.restarts:or_high_degrees", unchanged),
    "noisy_restart": (f"{SHRINKAGE}.restarts:or_noisy", unchanged),
    "noise_level_restart": (f"{SHRINKAGE}.evidence:with_noise_restarted", unchanged),
    "terms_at_jumps": (f"{SHRINKAGE}.priors:edge_terms", no_edges),
    "noise_shape": (f"{SHRINKAGE}.noise:with_noise_shape", unchanged),
    "distillation": (f"{SHRINKAGE}.distillation:distilled", nothing),
    "flat_far_tails": (f"{SHRINKAGE}.far_tails:flattened", nothing),
    "moderate_corners": (f"{SHRINKAGE}.corners:moderated", nothing),
    "extrapolation": ("_models.expansion:Expansion.extrapolated", unchanged),
    "gaps": (f"{SHRINKAGE}.assembly:with_gaps", unchanged),
    "leaving_out_tails": (f"{VALIDATION}.outliers:without_extreme_tails", unchanged),
    "grouped_folds": (f"{VALIDATION}.folds:groups_of", lambda X: np.arange(len(X))),
    "forecasts": (f"{VALIDATION}.forecasts:Forecasts.variance_factor", lambda *_: USUAL_FACTOR),
    "widening": (f"{VALIDATION}.forecasts:widening", lambda _: 1.0),
    "gradual_tails": ("_fit.region:_TAIL_SHARE", 0.0),
}
OF_ENSEMBLE = {
    "links": (f"{ENSEMBLE}.search:Search.try_links", lambda _, kernel: (kernel, [])),
    "other_expansions": (f"{ENSEMBLE}.search:Search.try_expansions", nothing),
    "kernel_shapes": (f"{ENSEMBLE}.search:Search.try_shapes", lambda _, kernel: kernel),
    "kernel_variants": (f"{ENSEMBLE}.search:Search.try_kernels", lambda s, k: s.try_shapes(k)),
    "product_kernels": (f"{ENSEMBLE}.search:Search.try_products", nothing),
    "wavelets": (f"{ENSEMBLE}.search:_ROUGH_SHAPES", ()),
    "short_log_tails": (f"{ENSEMBLE}.learners.polynomials:while_sure", unchanged),
    "stacks_by_category": (f"{ENSEMBLE}.builder:BlendBuilder.cases", lambda *_: [None]),
    "averaged_kernels": (f"{ENSEMBLE}.search:Search.try_averaged", nothing),
    "random_points": ("sampling._strategies.greedy:_RANDOM_SHARE", 0.0),
    "luck": ("_fit.learner:LUCK_ROWS", 0.0),
    "own_error_bars": (f"{ENSEMBLE}.calibration:_STANDARD_ERRORS", 0.0),
    "coordinates_for_runs": ("_fit.stage:_OVERSHOT_SHARE", 1.0),
    "error_bar_factor": (f"{ENSEMBLE}.stacking:_ERROR_BAR_POWER", 0.0),
    "member_folds": (f"{ENSEMBLE}.stacking:after_folds", unchanged),
    "local_variance": ("_models.local_variance:_POWERS", (0.0,)),
}
DEVICES = OF_DEFAULT | OF_ENSEMBLE
# These act only after a revision, so changes.py measures them.
OF_REVISIONS = {
    "unexplored_parts": ("sampling._unexplored:unexplored", lambda *_, **__: []),
    "runs_by_output": (
        "sampling._strategies.greedy:_runs_with_worst_output",
        lambda s: s.runs.kept,
    ),
}


@contextmanager
def switched_off(device):
    """Run the block without a device. "none" switches nothing off."""
    with ExitStack() as stack:
        if device != "none":
            target, stand_in = (DEVICES | OF_REVISIONS)[device]
            module, _, path = target.partition(":")
            owner_name, _, name = path.rpartition(".")
            owners = [pkgutil.resolve_name(f"skwls.{module}:{owner_name}")]
            original = getattr(owners[0], name)
            if not (owner_name or name.startswith("_")):
                # Every module that has imported a name holds its own reference to it.
                ours = [m for key, m in sys.modules.items() if key.startswith("skwls.")]
                owners = [m for m in ours if vars(m).get(name) is original]
            for owner in owners:
                stack.enter_context(patch.object(owner, name, stand_in))
        yield
