"""The text around a program in Python."""

from skwls._io.exporting import helpers
from skwls._io.exporting.names import in_python
from skwls._io.exporting.program import Program, listed
from skwls._regressor import SequentialWLSRegressor
from skwls._version import __version__

_START = '''"""A model that skwls {version} exported. Call `surrogate`."""

from numbers import Integral, Real

import numpy as np
from numpy import arcsinh as asinh, cos, exp, expm1, fmax, fmin, log, power as pow, tanh

INFINITY, NAN = np.inf, np.nan
INPUTS = {inputs}
HAS_OWN_NAMES = {has_own_names}
OUTPUTS = {outputs}
CATEGORIES = {{{categories}}}
SHAPE = {shape}'''
_END = '''

def labels_of(X):
    """Return the labels of a table, a Series, a dict or a record; None if X has none."""
    kind = type(X)
    for attribute in ("column_names", "columns"):
        if hasattr(kind, attribute):
            return list(getattr(X, attribute))
    if hasattr(kind, "keys"):
        return list(X.keys())
    return getattr(getattr(X, "dtype", None), "names", None)


def in_order(X):
    """Return the values of X in the order of INPUTS. Whatever has names is read by them."""
    if isinstance(X, tuple) and set(INPUTS) <= set(getattr(X, "_fields", ())):
        X = X._asdict()
    labels = labels_of(X)
    if labels is None:
        is_nested = isinstance(X, (list, tuple))
        return [x if isinstance(x, (str, Real)) else in_order(x) for x in X] if is_nested else X
    labels = list(labels)
    wrong = [name for name in INPUTS if labels.count(name) != 1]
    if not wrong:
        columns = [np.asarray(unmasked(X[name]), object) for name in INPUTS]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    is_numbered = all(isinstance(label, Integral) for label in labels) and labels == sorted(labels)
    is_unnamed = not HAS_OWN_NAMES and not set(INPUTS) & set(labels)
    if isinstance(X, dict) or not (is_numbered or is_unnamed):
        raise ValueError(
            f"X must have each of {wrong} once, and it has {labels}. Rename them, or give an "
            f"array in the order {INPUTS}."
        )
    return X


def unmasked(X):
    """Return X with NaN for its masked values."""
    return X.astype(object).filled(NAN) if isinstance(X, np.ma.MaskedArray) else X


def is_missing(value):
    """Tell whether a value is None, NaN or the NA of pandas, whose comparisons give NA."""
    return value is None or not isinstance(same := value == value, (bool, np.bool_)) or not same


def number_of(value, j):
    """Return a value of input j as a number. That of a category is its position."""
    if is_missing(value):
        return NAN
    if j not in CATEGORIES:
        return float(value)
    known = CATEGORIES[j]
    if value in known:
        return known.index(value)
    if isinstance(value, Real) and float(value) in known:
        return known.index(float(value))
    raise ValueError(f"Input {INPUTS[j]!r} has no category {value!r}; it has {known}.")


def numbers_of(column, j):
    """Return the values of input j as numbers."""
    if j not in CATEGORIES:
        try:
            return column.astype(float)
        except TypeError:
            pass
    return np.array([number_of(value, j) for value in column], float)


def surrogate(X):
    """Return the outputs at one point, or at each row of an array or a table.

    Inputs come in the order of INPUTS, or by name. One output has no axis of its own. Every output
    is NaN at a point that has a missing or an infinite input.
    """
    X = np.asarray(unmasked(in_order(X)), object if CATEGORIES else None)
    if X.shape[-1:] != (len(INPUTS),) or X.ndim > 2:
        raise ValueError(f"Give a value for each of {INPUTS}; got shape {X.shape}.")
    columns = X.reshape(-1, len(INPUTS)).T
    rows = np.column_stack([numbers_of(column, j) for j, column in enumerate(columns)])
    is_valid = np.isfinite(rows).all(axis=1)
    y = np.full((len(rows), len(OUTPUTS)), NAN)
    with np.errstate(divide="ignore", over="ignore"):
        blocks = np.array_split(rows[is_valid], len(rows) // 1024 + 1)
        y[is_valid] = np.concatenate([evaluate(block.T) for block in blocks])
    return y.reshape(X.shape[:-1] + SHAPE)[()]


predict = surrogate
'''


def python_source(model: SequentialWLSRegressor, program: Program, slots: list[str]) -> str:
    """Return a module that defines ``surrogate``, given the slot of each output."""
    basis = model.basis_
    start = _START.format(
        version=__version__,
        inputs=in_python(basis.input_names_),
        has_own_names=hasattr(model, "feature_names_in_") or basis.declared_names() is not None,
        outputs=in_python(model.output_names_),
        categories=", ".join(f"{j}: {in_python(known)}" for j, known in basis._categories),
        shape=model.coef_.shape[:-1],
    )
    lines = [start]
    for i, table in enumerate(program.tables):
        lines.append(f"table{i} = np.array([\n{listed(table.tolist())}\n])")
    lines += ["", *(helpers.PYTHON[name] for name in sorted(program.helpers))]
    body = [f"t = np.empty(({program.n_slots}, x.shape[1]))", *program.statements]
    body.append(f"return np.column_stack([{', '.join(slots)}])")
    lines += ["\ndef evaluate(x):", *(f"    {statement}" for statement in body)]
    return "\n".join(lines) + "\n" + _END
