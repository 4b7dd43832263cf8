"""A copy of a fitted study that answers questions under other laws for some inputs."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skwls._coding import plain
from skwls._fit import errors_under
from skwls._linalg.threads import threads_for
from skwls._models import even_points
from skwls._study import stored
from skwls._study.error_bars import ErrorBars, estimated_errors, with_unseen
from skwls._study.study import Assumption, Study
from skwls._validation import position
from skwls.bases import Categorical, Levels
from skwls.bases._assumed import with_laws
from skwls.bases._laws import law_summary
from skwls.sampling._unexplored import Part, parts_beyond

# The error bars are averaged over this many points of each law, which gives a few percent.
_N_POINTS = 1024
# With very many outputs there are only this many points, to bound the memory ...
_FEW_POINTS = 64
# ... which is from this many outputs on.
_MANY_OUTPUTS = 10_000
# A law reaches beyond the results if at least this share of it does.
_LEAST_SHARE = 0.01


def assuming(study: Study, inputs: Any) -> Study:
    """Return the copy. The new laws add to any that the study assumes already."""
    inputs = inputs.to_dict() if isinstance(inputs, pd.Series) else inputs
    names = study.basis.input_names_
    if not isinstance(inputs, Mapping):
        raise TypeError(
            f"inputs must be a dict of laws or values, such as {{{names[0]!r}: (0, 1)}}; got "
            f"{inputs!r:.80}."
        )
    laws = {names[position(key, names, "input")]: plain(law) for key, law in inputs.items()}
    laws = (study.assumption.laws if study.assumption else {}) | laws
    form = stored.store(study) | {"assumed": {"laws": laws, "errors": estimated_errors(study)}}
    other = stored.restore(form)
    other.outputs, other.journal = copy.copy(study.outputs), None
    other.runs.handed_out = study.runs.handed_out.copy()
    other.runs.stopped_by = study.runs.stopped_by
    if laws:
        assert other.fit is not None
        n = _N_POINTS if len(study.errors) < _MANY_OUTPUTS else _FEW_POINTS
        own = with_laws(study.basis, study.narrower)._input_law
        points = even_points(own, n), even_points(other.basis._input_law, n)
        with threads_for(other.fit.n_results):
            errors = errors_under(ErrorBars(other).model.unlinked, *points, other.fit.n_results)
        other.assumption = Assumption(laws, with_unseen(errors, _never_varied(study), points[1]))
    return other


def _never_varied(study: Study) -> list[Part]:
    """Return the other values of the numeric inputs that had one value in all runs."""
    if study.condensed:
        return []
    X = study.runs.X[study.runs.done]
    fixed = set(np.flatnonzero(np.ptp(X, axis=0) == 0)) - set(study.basis._coding.categories)
    return [part for part in parts_beyond(study.basis, X) if part.input in fixed]


def inputs_beyond_runs(study: Study) -> list[str]:
    """Return the inputs whose assumed laws have values, or categories, that no result has."""
    basis, laws = study.basis, study.assumption.laws if study.assumption else {}
    # Condensed rows are not kept, so the declared law has to stand for them.
    X = even_points(basis, _N_POINTS) if study.condensed else study.runs.X[study.runs.done]
    draws, shares = even_points(basis._input_law, _N_POINTS), dict.fromkeys(basis.input_names_, 0.0)
    for part in parts_beyond(basis, X):
        shares[basis.input_names_[part.input]] += part.has(draws).mean()
    return [name for name in laws if shares[name] >= _LEAST_SHARE]


def described(laws: Mapping[str, Any]) -> str:
    """Return some laws in one line, such as "load is 1200; fuel is 'H2'"."""
    texts = [
        repr(law) if isinstance(law, str | bool | Categorical | Levels) else law_summary(law)
        for law in laws.values()
    ]
    pairs = zip(laws, texts, strict=True)
    return "; ".join(f"{name} is {text}" for name, text in pairs) or "the study's own laws"
