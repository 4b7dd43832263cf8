"""Warning of data that contradict the independence that a model's basis assumes."""

import numpy as np

from skwls._exceptions import warn
from skwls._fit import dependent_pairs
from skwls._messages import listed
from skwls._regressor import SequentialWLSRegressor
from skwls._study.messages.ties import tied_inputs

_ASSUMED = (
    "Sobol indices, probabilities, mean_ and var_ assume independent inputs, so they do not "
    "describe these data."
)


def warn_if_dependent(model: SequentialWLSRegressor) -> None:
    """Warn of a linear tie in the runs, or of dependent data from which marginals were inferred."""
    names, study = model.basis_.input_names_, model._study
    tie = [] if study.condensed else tied_inputs(study)
    # A tie of two inputs is a dependent pair too, and that warning gives its strength.
    if len(tie) <= 2 and model.basis_.inferred and (found := _pairs(model)):
        i, j, strength = found[0]
        others = f", and so are {len(found) - 1} more pair(s)" if len(found) > 1 else ""
        warn(
            f"Inputs {names[i]!r} and {names[j]!r} are dependent in the data (strength "
            f"{strength:.2f} out of 1){others}. {_ASSUMED} Declare the inputs' distributions if "
            "the dependence is only in the design; otherwise use permutation_importance."
        )
    elif tie:
        warn(
            f"Inputs {listed([repr(names[j]) for j in tie])} are dependent in the data: they are "
            f"tied together, as fractions that sum to 1 are. {_ASSUMED} Declare that tie in a "
            "ConstrainedBasis, for which shapley_effects gives shares. If they are one-hot "
            "columns, pass the column of categories instead."
        )


def _pairs(model: SequentialWLSRegressor) -> list[tuple[int, int, float]]:
    """Return the dependent pairs of inputs that the basis takes to be independent."""
    runs, X, weights = model.sampler_.runs_, model.sampler_.X_, model.sampler_.weights_
    # Rows are condensed only when the inputs are declared.
    assert X is not None and weights is not None
    given = (runs["source"] == "given").to_numpy()
    if not given.all():
        # Chosen points say nothing about the law, and a study's weights are not the user's.
        X, weights = runs.iloc[given, : model.n_features_in_].to_numpy(), np.ones(given.sum())
    X = np.asarray(model.basis_._coding.encode(X, model.basis_.input_names_), float)
    groups, assumed = model.basis_._independent_groups(), model.basis_._assumed
    # An input whose law the user has replaced owes nothing to the data.
    pairs = dependent_pairs(X, weights)
    pairs = [pair for pair in pairs if not (assumed and set(pair[:2]) & set(assumed.columns))]
    return [pair for pair in pairs if groups[pair[0]] != groups[pair[1]]]
