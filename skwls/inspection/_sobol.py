"""Sobol indices: from the coefficients of a product basis, or else by sampling the model."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._linalg.scaling import ratio
from skwls._messages import listed_names
from skwls._models import Surrogate, integrated_shares
from skwls._regressor import SequentialWLSRegressor
from skwls._study.messages.cautions import POOR_FIT
from skwls._typing import Array
from skwls._validation import check_choice, position
from skwls.bases import Basis
from skwls.inspection._dependence import warn_if_dependent
from skwls.inspection._model import check_model, curve_outputs, mean_and_variation, output_names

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
    simulator's as the surrogate is. With a link, the ensemble or ``assuming`` they are sampled
    instead, to a standard error of about 0.001, or 0.005 with a cloud of points.

    The indices need independent inputs, or independent ``groups`` of them.
    Where the marginals were inferred from data, independence is assumed, and a warning says if the
    data contradict it. A warning also says if the runs tie inputs together, as in a mixture.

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
        groups, each treated as one input: ``first`` includes the interactions within it. Inputs
        that depend on each other, such as those of an `EmpiricalBasis` within a `TensorBasis`,
        must be in the same groups.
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
        If the basis has dependent inputs that ``groups`` does not keep together.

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
    varies = basis._term_groups(basis.indices_)
    order = varies.sum(axis=1, keepdims=True)
    # counts[t, r] is how many of the inputs of term t belong to row r of the table.
    labels, counts = basis.input_names_, varies.astype(int)
    members = [[j] for j in range(len(labels))]
    if groups is not None:
        members = _members(groups, labels, disjoint=pairs)
        labels, counts = list(groups), np.column_stack([counts[:, m].sum(axis=1) for m in members])
    _check_independent(basis, members)
    warn_if_dependent(model)

    shares, sizes = _variance_shares(coef, order[:, 0] > 0), mean_and_variation(model)[:, places]
    constant = sizes[1] <= _ROUNDING * np.abs(sizes[0])
    parts = [(shares @ ((counts > 0) & (counts == order)), shares @ (counts > 0))]
    if pairs:
        parts += [_interactions(shares, counts, order, row) for row in range(len(labels) - 1)]
        labels = [*labels, *(f"{a}:{b}" for a, b in combinations(labels, 2))]
    values = np.stack([np.hstack(blocks) for blocks in zip(*parts, strict=True)], axis=-1)
    if (sampled := ~model._model.has_closed_forms[places]).any():
        values[sampled] = _sampled(model._model, members, pairs)[places][sampled]
    errors = model._study.errors[places]
    if aggregate:
        std = np.where(constant | np.isinf(errors), 0, model._model.mean_and_std[1][places])
        weights = ratio(std, std.max()) ** 2
        weights, outputs = weights / (weights.sum() or 1.0), ["the curve"]
        values = np.tensordot(weights, np.nan_to_num(values), 1)[None]
        errors = np.sqrt([weights @ np.where(weights > 0, errors, 0) ** 2])
        constant, sizes = np.array([constant.all()]), sizes[:, [weights.argmax()]]
    is_faint = sizes[1] < _FAINT * np.abs(sizes[0])
    noise = ~constant & (errors > np.where(is_faint, POOR_FIT, _NOTHING))
    values[noise] = np.nan
    _warn_if_unexplained(outputs, noise, ~constant & ~noise & (errors > POOR_FIT))
    if constant.any():
        values[constant] = np.nan
        names = [outputs[k] for k in np.flatnonzero(constant)]
        warn(
            f"The surrogate of {listed_names(names)} is constant, so there is no variance to "
            "share out and its Sobol indices are NaN. If it should vary, check that the simulator "
            "reads its inputs, or add runs."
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


def _warn_if_unexplained(outputs: list[str], nothing: Array, little: Array) -> None:
    if nothing.any():
        warn(
            f"Next to nothing of {listed_names(np.array(outputs, object)[nothing].tolist())} is "
            "explained, so its Sobol indices are NaN. What varies may be only noise, such as a "
            "solver's; if not, add runs and look for wild results."
        )
    if little.any():
        warn(
            f"The model explains less than half of the variance of "
            f"{listed_names(np.array(outputs, object)[little].tolist())}. The Sobol indices "
            "share out that part alone, and may rank the inputs wrongly. Add runs, and look for "
            "wild results."
        )


def _variance_shares(coef: Array, varying: Array) -> Array:
    """Return each term's share of each output's variance."""
    # Scaling first keeps the squares of very large and very small outputs in range.
    size = np.abs(coef).max(axis=1, keepdims=True)
    squares = (coef / np.where(size > 0, size, 1)) ** 2 * varying
    return ratio(squares, squares.sum(axis=1, keepdims=True))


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


def _check_independent(basis: Basis, members: list[list[int]]) -> None:
    """Raise unless the inputs of each row of the table are independent of all other inputs."""
    groups, names = basis._input_law._independent_groups(), np.array(basis.input_names_, object)
    sizes = np.bincount(groups)
    for inputs in members:
        counts = np.bincount(groups[inputs], minlength=len(sizes))
        if len(split := np.flatnonzero((counts > 0) & (counts < sizes))):
            together = listed_names(names[groups == split[0]].tolist())
            remedy = "List them together in one of groups=. " * (len(set(groups)) > 1)
            raise ValueError(
                f"The basis has {together} as dependent inputs, so the variance has no unique "
                f"split between them. {remedy}Use shapley_effects for a share of each with a "
                "CopulaBasis or constraints, or else permutation_importance."
            )
