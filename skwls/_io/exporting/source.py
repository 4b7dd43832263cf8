"""`export`: the text around a program, in either language."""

import json
import textwrap
from typing import Any

from sklearn.utils.validation import check_is_fitted

from skwls._io.exporting import helpers
from skwls._io.exporting.models import values
from skwls._io.exporting.program import Program, number
from skwls._regressor import SequentialWLSRegressor
from skwls._typing import Array
from skwls._validation import check_choice
from skwls._version import __version__

_PYTHON_START = '''"""A model that skwls {version} exported. Call `surrogate`."""

import numpy as np
from numpy import arcsinh as asinh, cos, exp, expm1, fmax, fmin, log, power as pow, tanh

INPUTS = {inputs}
OUTPUTS = {outputs}
CATEGORIES = {categories}
INFINITY, NAN = np.inf, np.nan
'''
_PYTHON_END = '''

def surrogate(X):
    """Return the outputs at one point, or at each row of an array or a table.

    Inputs come in the order of INPUTS, or by name. One output has no axis of its own.
    """
    if hasattr(X, "keys") and all(name in X for name in INPUTS):
        X = np.stack([np.asarray(X[name], object) for name in INPUTS], axis=-1)
    X = np.array(X, object if CATEGORIES else float)
    if X.shape[-1:] != (len(INPUTS),) or X.ndim > 2:
        raise ValueError(f"Give a value for each of {INPUTS}; got shape {X.shape}.")
    rows = X.reshape(-1, len(INPUTS))
    for j, known in CATEGORIES.items():
        for value in set(rows[:, j]) - set(known):
            raise ValueError(f"Input {INPUTS[j]!r} has no category {value!r}; it has {known}.")
        rows[:, j] = [known.index(value) for value in rows[:, j]]
    with np.errstate(divide="ignore", over="ignore"):
        blocks = np.array_split(rows.astype(float), len(rows) // 1024 + 1)
        y = np.concatenate([evaluate(block.T) for block in blocks])
    return y.reshape(X.shape[:-1] + SHAPE)[()]


predict = surrogate
'''


def export(model: SequentialWLSRegressor, to: str) -> str:
    """Return source code that predicts as a model does, without skwls.

    It has no error bars, and does not check the range of its inputs.

    Parameters
    ----------
    model : SequentialWLSRegressor
        A fitted model.
    to : {"python", "c"}
        "python" needs numpy alone, and defines ``surrogate(X)``. "c" is C99, and defines
        ``void surrogate(const double *x, double *y)``; there a category is its position among the
        input's values, which a comment lists.

    Returns
    -------
    str

    Raises
    ------
    ValueError
        Naming the basis or the input, if it cannot be exported.

    Examples
    --------
    >>> from skwls import SequentialWLSRegressor
    >>> model = SequentialWLSRegressor().fit([[0], [1], [2], [3]], [1, 3, 5, 7])
    >>> exec(export(model, "python"), module := {})
    >>> round(float(module["surrogate"]([1.5])), 3)
    4.0
    """
    if not isinstance(model, SequentialWLSRegressor):
        raise TypeError(
            f"export takes a SequentialWLSRegressor; got {type(model).__name__}. Pass the "
            "regressor itself, such as search.best_estimator_."
        )
    check_choice("to", to, ("python", "c"))
    check_is_fitted(model, msg="The model is not fitted yet. Call fit, or tell it results.")
    program = Program()
    slots = values(model._model, program, [f"x[{j}]" for j in range(model.n_features_in_)])
    return (_c if to == "c" else _python)(model, program, slots)


def _listed(table: Array) -> str:
    items = map(str if table.dtype.kind in "iu" else number, table.tolist())
    return textwrap.fill(
        ", ".join(items),
        100,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )


def _quoted(name: Any) -> str:
    """Return a user's text so that it cannot end a comment of C, nor form a trigraph."""
    return json.dumps(name).replace("*", r"\u002a").replace("?", r"\u003f")


def _c(model: SequentialWLSRegressor, program: Program, slots: list[str]) -> str:
    categories = model.basis_._coding.categories
    lines = [f"/* A model that skwls {__version__} exported."]
    for j, name in enumerate(model.basis_.input_names_):
        codes = ", ".join(
            f"{c} for {_quoted(value)}" for c, value in enumerate(categories.get(j, ()))
        )
        lines.append(f" * x[{j}] is {_quoted(name)}{': ' * bool(codes)}{codes}")
    lines += [f" * y[{k}] is {_quoted(name)}" for k, name in enumerate(model.output_names_)]
    lines += [" */", "#include <math.h>", *(helpers.C[name] for name in sorted(program.helpers))]
    for i, table in enumerate(program.tables):
        kind = "int" if table.dtype.kind in "iu" else "double"
        lines.append(f"static const {kind} table{i}[] = {{\n{_listed(table)}\n}};")
    body = [f"double t[{program.n_slots}]", "(void)x", *program.statements]
    body += [f"y[{k}] = {slot}" for k, slot in enumerate(slots)]
    lines += [
        "",
        "void surrogate(const double *x, double *y)",
        "{",
        *(f"    {s};" for s in body),
        "}",
    ]
    return "\n".join(lines) + "\n"


def _python(model: SequentialWLSRegressor, program: Program, slots: list[str]) -> str:
    names = {"inputs": model.basis_.input_names_, "outputs": model.output_names_}
    categories = {j: list(known) for j, known in model.basis_._categories}
    literals = {key: ascii(value) for key, value in (names | {"categories": categories}).items()}
    lines = [
        _PYTHON_START.format(version=__version__, **literals) + f"SHAPE = {model.coef_.shape[:-1]}"
    ]
    lines += [
        f"table{i} = np.array([\n{_listed(table)}\n])" for i, table in enumerate(program.tables)
    ]
    lines += ["", *(helpers.PYTHON[name] for name in sorted(program.helpers))]
    body = [f"t = np.empty(({program.n_slots}, x.shape[1]))", *program.statements]
    lines += [
        "\ndef evaluate(x):",
        *(f"    {s}" for s in body),
        f"    return np.column_stack([{', '.join(slots)}])",
    ]
    return "\n".join(lines) + "\n" + _PYTHON_END
