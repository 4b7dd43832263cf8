"""`export`: a model as a program, written in one of three languages."""

from sklearn.utils.validation import check_is_fitted

from skwls._io.exporting.c import c_source
from skwls._io.exporting.javascript import javascript_source
from skwls._io.exporting.models import values
from skwls._io.exporting.program import Program
from skwls._io.exporting.python import python_source
from skwls._regressor import SequentialWLSRegressor
from skwls._validation import check_choice, refuse_wrapper

_WRITERS = {"python": python_source, "c": c_source, "javascript": javascript_source}


def export(model: SequentialWLSRegressor, to: str) -> str:
    """Return source code that predicts as a model does, without skwls.

    It has no error bars, and does not check the range of its inputs. Every output is NaN at a
    point that has a missing or an infinite input.

    Parameters
    ----------
    model : SequentialWLSRegressor
        A fitted model.
    to : {"python", "c", "javascript"}
        "python" needs numpy alone, and defines ``surrogate(X)``, which reads a table by its
        names. "c" is C99, and defines ``void surrogate(const double *x, double *y)``; there a
        category is its position among the input's values, which a comment lists. "javascript" is an
        ES module whose ``surrogate(x)`` takes one point, and returns an array of the outputs.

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
        raise refuse_wrapper(model)
    check_choice("to", to, tuple(_WRITERS))
    check_is_fitted(model, msg="The model is not fitted yet. Call fit, or tell it results.")
    program = Program()
    slots = values(model._model, program, [f"x[{j}]" for j in range(model.n_features_in_)])
    return _WRITERS[to](model, program, slots)
