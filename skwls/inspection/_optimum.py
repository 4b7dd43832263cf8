"""Which settings are best."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._linalg.threads import threads_for
from skwls._messages import Message, listed
from skwls._regressor import SequentialWLSRegressor
from skwls._study.error_bars import ErrorBars
from skwls._study.messages.ties import tied_inputs
from skwls._study.study import Study
from skwls._typing import Seed
from skwls._validation import as_generator
from skwls.inspection._model import check_model
from skwls.sampling import Optimum

# A prediction is far beyond the results if it lies this share of their range outside it.
_FAR_SHARE = 0.5


class BestDesign(NamedTuple):
    """A design, its objective with a 95% interval, and the probability that the limits hold."""

    point: pd.Series
    value: float
    low: float
    high: float
    probability: float


def optimum(
    model: SequentialWLSRegressor, goal: Optimum | None = None, *, random_state: Seed = None
) -> BestDesign:
    """Return the best design that a model can vouch for.

    It searches ranges, dials and categories together, keeps to any constraints, and costs no runs.
    A design counts as worse the less the model knows of it, so the answer is neither the luckiest
    noisy run nor a spot where the model errs in your favour. To improve it, give the study's
    sampler the same ``goal``.

    Parameters
    ----------
    model : SequentialWLSRegressor
        A fitted model.
    goal : Optimum, default=None
        What is best. By default it is the sampler's goal if that is an `Optimum`, and otherwise the
        least value of the only output.
    random_state : int, RandomState or Generator, default=None
        Seeds the search.

    Returns
    -------
    point : Series
        The value of each input that is chosen. It is the first field of a named tuple.
    value, low, high : float
        The objective there, and the 95% interval for a run. If inputs vary, they are the mean over
        those and its interval.
    probability : float
        The probability that a run there meets all limits, the model's own doubt included.

    Warns
    -----
    UserWarning
        If no design meets the limits within the risk; the safest is then returned. Also if the best
        design lies at the edge of a range, or where runs fail.

    Examples
    --------
    >>> from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
    >>> basis = PolynomialBasis({"a": (0, 1), "b": (0, 1)}, degree=2)
    >>> sampler = ActiveSampler(lambda X: (X[:, 0] - 0.3) ** 2 + (X[:, 1] - 0.8) ** 2)
    >>> model = SequentialWLSRegressor(basis, sampler=sampler, random_state=0).fit()
    >>> optimum(model, random_state=0).point.round(3).to_dict()
    {'a': 0.3, 'b': 0.8}
    """
    check_model(model)
    if goal is None:
        goal = own if isinstance(own := model._sampler().goal, Optimum) else Optimum()
    if not isinstance(goal, Optimum):
        raise TypeError(
            f"goal must be an Optimum, as in Optimum('gloss', maximize=True); got {goal!r:.80}."
        )
    study, bars = model._study, ErrorBars(model._study)
    assert study.fit is not None
    with threads_for(0):
        found = goal.recommend(
            study, replace(study.fit, model=bars.model), as_generator(random_state)
        )
        cautions = list(found.cautions())
    assessment, names = found.assessment, study.basis.input_names_
    if bars.is_unbounded(found.x[None])[0, found.search.designs.problem.places[0]]:
        assessment = assessment._replace(low=-np.inf, high=np.inf)
        text = (
            "All results for the objective are the same, so no design is known to be better than "
            "another. Add runs, and check that the simulator reads its inputs."
        )
        cautions = [Message("flat_objective", text)]
    if _is_beyond_results(study, found.search.designs.problem.places[0], assessment.value):
        text = (
            "The best design is predicted to give {value:.4g}, which is far beyond every result so "
            "far. The model may be wrong there by more than its interval. Confirm it with a run."
        )
        cautions.append(Message("optimum_beyond_results", text, value=assessment.value))
    if not study.condensed and (tie := tied_inputs(study)):
        text = (
            "In the runs, {names} are tied together, as the parts of a mixture are, and the best "
            "design need not keep to that. Declare the tie in $CONSTRAINTS."
        )
        cautions.append(
            Message("optimum_breaks_tie", text, names=listed([repr(names[j]) for j in tie]))
        )
    for caution in cautions:
        warn(caution)
    chosen = found.search.domain.chosen
    point = study.basis._coding.decode(found.x)[chosen]
    return BestDesign(pd.Series(point, [names[j] for j in chosen]).infer_objects(), *assessment)


def _is_beyond_results(study: Study, place: int, value: float) -> bool:
    """Say whether a fit that is not exact predicts a value far outside an output's results."""
    assert study.fit is not None
    seen = study.runs.y[np.isfinite(study.runs.y[:, place]), place]
    if study.fit.model.is_exact or not (len(seen) and np.ptp(seen)):
        return False
    return bool(max(seen.min() - value, value - seen.max()) > _FAR_SHARE * np.ptp(seen))
