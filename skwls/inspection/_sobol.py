"""Sobol indices: from the coefficients of a product basis, or else by sampling the model."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._fit import dependent_pairs
from skwls._linalg.scaling import ratio
from skwls._models import Surrogate, integrated_shares
from skwls._regressor import SequentialWLSRegressor
from skwls._study.messages.cautions import POOR_FIT
from skwls._typing import Array
from skwls._validation import check_choice, listing, position
from skwls.inspection._model import check_model, curve_outputs, output_names

# A spread this small beside the mean is the rounding of the runs, as amplified by the fit.
_ROUNDING = 64 * np.finfo(float).eps
# With a larger relative error, a model explains under a fifth of the variance, as a fit of pure
# noise may. An output that varies by less than the second share of its mean is a solver's noise
# unless it is explained well.
_NOTHING, _FAINT = 0.9, 1e-5


def sobol_indices(
    model: SequentialWLSRegressor,
    *,
    pairs: bool = False,
    groups: Mapping[str, Sequence[str | int]] | None = None,
    output: Any = None,
    aggregate: bool = False,
) -> pd.DataFrame:
    """Return the shares of the surrogate's variance that are due to each input.

    The indices are sums of squared coefficients: exact for the surrogate, and as close to the
    simulator's as the surrogate is. With a link or the ensemble they are sampled instead, to a
    standard error of about 0.001. They need independent inputs. Where the marginals were inferred
    from data, independence is assumed, and a warning says if the data contradict it.

    Parameters
    ----------
    model : SequentialWLSRegressor
        A fitted model. Take it out of a pipeline or a search first.
    pairs : bool, default=False
        Add a row "a:b" for every pair of rows. Its ``first`` is the share of the interaction of
        those two alone, the second-order index, and its ``total`` that of every interaction that
        involves both.
    groups : dict, default=None
        Names for lists of inputs, which are given by name or position. The rows are then these
        groups, each treated as one input: ``first`` includes the interactions within it.
    output : str, number or list, default=None
        The name or position of one output, or a list of them. None gives all.
    aggregate : bool, default=False
        Give one table for a curve, whose points count by their variance. Unless ``output`` lists
        them, they are the outputs that are labelled by numbers, or all if none is.

    Returns
    -------
    DataFrame
        The columns are ``first``, the share of an input alone, and ``total``, its share with all
        its interactions. The index is ``input``, or (``output``, ``input``) for several outputs.
        An output that is constant to rounding gets NaN, with a warning, and so does one of which
        the model explains next to nothing. A warning also says if it explains under half.

    Raises
    ------
    ValueError
        If the basis does not treat its inputs as independent.

    Examples
    --------
    >>> from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
    >>> basis = PolynomialBasis({"a": (-1, 1), "b": (-1, 1)}, degree=2)
    >>> sampler = ActiveSampler(lambda X: X[:, 0] + X[:, 0] * X[:, 1])
    >>> model = SequentialWLSRegressor(basis, sampler=sampler, random_state=0).fit()
    >>> sobol_indices(model).round(3).to_dict("list")
    {'first': [0.75, 0.0], 'total': [1.0, 0.25]}
    """
    check_model(model)
    check_choice("pairs", pairs, (True, False))
    basis, outputs, coef = model.basis_, output_names(model), np.atleast_2d(model.coef_)
    check_choice("aggregate", aggregate, (True, False))
    is_all = output is None and not aggregate
    places = list(range(len(outputs))) if is_all else curve_outputs(model, output)
    outputs, coef = [outputs[place] for place in places], coef[places]
    varies = np.asarray(basis.term_inputs(basis.indices_), dtype=bool)
    order = varies.sum(axis=1, keepdims=True)
    # counts[t, r] is how many of the inputs of term t belong to row r of the table.
    labels, counts = basis.input_names_, varies.astype(int)
    members = [[j] for j in range(len(labels))]
    if groups is not None:
        members = _members(groups, labels, disjoint=pairs)
        labels, counts = list(groups), np.column_stack([counts[:, m].sum(axis=1) for m in members])
    if basis.inferred:
        warn_if_dependent(model)

    shares, constant = _variance_shares(coef, order[:, 0] > 0)
    parts = [(shares @ ((counts > 0) & (counts == order)), shares @ (counts > 0))]
    if pairs:
        parts += [_interactions(shares, counts, order, row) for row in range(len(labels) - 1)]
        labels = [*labels, *(f"{a}:{b}" for a, b in combinations(labels, 2))]
    values = np.stack([np.hstack(blocks) for blocks in zip(*parts, strict=True)], axis=-1)
    if (sampled := ~model._model.is_linear[places]).any():
        values[sampled] = _sampled(model._model, members, pairs)[places][sampled]
    errors = model._model.errors[places]
    if aggregate:
        std = np.where(constant | np.isinf(errors), 0, model._model.mean_and_std[1][places])
        weights = ratio(std, std.max()) ** 2
        weights, outputs = weights / (weights.sum() or 1.0), ["the curve"]
        values = np.tensordot(weights, np.nan_to_num(values), 1)[None]
        errors = np.sqrt([weights @ np.where(weights > 0, errors, 0) ** 2])
        constant, coef = np.array([constant.all()]), coef[[weights.argmax()]]
    noise = ~constant & (errors > np.where(_is_faint(coef), POOR_FIT, _NOTHING))
    values[noise] = np.nan
    _warn_if_unexplained(outputs, noise, ~constant & ~noise & (errors > POOR_FIT))
    if constant.any():
        values[constant] = np.nan
        names = [outputs[k] for k in np.flatnonzero(constant)]
        warn(
            f"The surrogate of {listing(names)} is constant, so there is no variance to share out "
            "and its Sobol indices are NaN. If it should vary, check that the simulator reads its "
            "inputs, or add runs."
        )
    # With the levels in this order, unstacking and sorting keep it too.
    codes = np.divmod(np.arange(len(outputs) * len(labels)), len(labels))
    index = pd.MultiIndex([outputs, labels], codes, names=["output", "input"])
    table = pd.DataFrame(values.reshape(-1, 2), index, ["first", "total"])
    return table if len(outputs) > 1 else table.droplevel("output")


def _sampled(model: Surrogate, members: list[list[int]], pairs: bool) -> Array:
    """Return the indices of any model, of shape (n_outputs, n_rows, 2)."""
    inputs = np.arange(model.linear.basis.n_features_in_)
    sets = np.array([np.isin(inputs, group) for group in members])
    a, b = np.triu_indices(len(sets) if pairs else 0, 1)
    shares = integrated_shares(model, np.vstack([sets, sets[a] | sets[b]]))
    # Alone, a pair has its two shares and its interaction; in all, the two totals less theirs.
    shares[..., len(sets) :] -= shares[..., a] + shares[..., b]
    shares[1, :, len(sets) :] *= -1
    first, total = shares.clip(0, 1)
    return np.stack([np.minimum(first, total), total], axis=-1)


def _is_faint(coef: Array) -> Array:
    return np.abs(coef[:, 1:]).max(axis=1, initial=0) < _FAINT * np.abs(coef[:, 0])


def _warn_if_unexplained(outputs: list[str], nothing: Array, little: Array) -> None:
    if nothing.any():
        warn(
            f"Next to nothing of {listing(np.array(outputs, object)[nothing].tolist())} is "
            "explained, so its Sobol indices are NaN. What varies may be only noise, such as a "
            "solver's; if not, add runs and look for wild results."
        )
    if little.any():
        warn(
            f"The model explains less than half of the variance of "
            f"{listing(np.array(outputs, object)[little].tolist())}. The Sobol indices share out "
            "that part alone, and may rank the inputs wrongly. Add runs, and look for wild results."
        )


def _variance_shares(coef: Array, varying: Array) -> tuple[Array, Array]:
    """Return each term's share of each output's variance, and which outputs are constant."""
    # Scaling first keeps the squares of very large and very small outputs in range.
    size = np.abs(coef).max(axis=1, keepdims=True)
    squares = (coef / np.where(size > 0, size, 1)) ** 2 * varying
    variance = squares.sum(axis=1)
    constant = variance <= _ROUNDING**2
    return squares / np.where(constant, 1, variance)[:, None], constant


def _interactions(shares: Array, counts: Array, order: Array, row: int) -> tuple[Array, Array]:
    """Return the two indices of the pairs that ``row`` forms with each later row."""
    terms = np.flatnonzero(counts[:, row])
    shares, later = shares[:, terms], counts[terms, row + 1 :]
    nothing_else = later + counts[terms, row, None] == order[terms]
    return shares @ ((later > 0) & nothing_else), shares @ (later > 0)


def _members(groups: object, names: list[str], disjoint: bool) -> list[list[int]]:
    """Return the positions of the inputs of each group."""
    if not isinstance(groups, Mapping) or not groups:
        raise ValueError(
            f"groups must be a dict of names for lists of inputs, such as {{'mine': {names[:2]}}}; "
            f"got {groups!r}."
        )
    members = []
    for label, keys in groups.items():
        keys = keys if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]
        members.append(sorted({position(key, names, "input") for key in keys}))
        if not members[-1]:
            raise ValueError(f"The group {label!r} is empty. List its inputs, or leave it out.")
    shared = np.flatnonzero(np.bincount(np.concatenate(members)) > 1)
    if disjoint and len(shared):
        raise ValueError(
            f"Input {names[shared[0]]!r} is in two groups, whose interaction has no meaning. Put "
            "each input in one group, or set pairs=False."
        )
    return members


def warn_if_dependent(model: SequentialWLSRegressor) -> None:
    """Warn if the data from which the marginals were inferred are not independent."""
    runs, X, weights = model.sampler_.runs_, model.sampler_.X_, model.sampler_.weights_
    # Rows are condensed only when the inputs are declared.
    assert X is not None and weights is not None
    given = (runs["source"] == "given").to_numpy()
    if not given.all():
        # Chosen points say nothing about the law, and a study's weights are not the user's.
        X, weights = runs.iloc[given, : model.n_features_in_].to_numpy(), np.ones(given.sum())
    X = np.asarray(model.basis_._coding.encode(X, model.basis_.input_names_), float)
    if found := dependent_pairs(X, weights):
        names, (i, j, strength) = model.basis_.input_names_, found[0]
        others = f", and so are {len(found) - 1} more pair(s)" if len(found) > 1 else ""
        warn(
            f"Inputs {names[i]!r} and {names[j]!r} are dependent in the data (strength "
            f"{strength:.2f} out of 1){others}. Sobol indices, probabilities, mean_ and var_ "
            "assume independent inputs, so they do not describe these data. Declare the inputs' "
            "distributions if the dependence is only in the design; otherwise use "
            "permutation_importance."
        )
