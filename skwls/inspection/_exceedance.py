"""How likely an output is to pass a threshold."""

from dataclasses import replace
from typing import Any

from skwls._exceptions import warn
from skwls._linalg.threads import threads_for
from skwls._regressor import SequentialWLSRegressor
from skwls._study.error_bars import ErrorBars
from skwls._typing import Seed
from skwls._validation import as_generator
from skwls.inspection._dependence import warn_if_dependent
from skwls.inspection._model import check_model
from skwls.sampling import Exceedance
from skwls.sampling._goal.exceedance.event import Probability


def exceedance(
    model: SequentialWLSRegressor,
    threshold: float | tuple[float, float],
    *,
    below: bool = False,
    output: Any = None,
    random_state: Seed = None,
) -> Probability:
    """Return the probability that an output is above a threshold, under the inputs' law.

    It costs no runs, and reaches probabilities of 1e-7 and less. To narrow the interval, give the
    study's sampler ``goal=Exceedance(threshold)``.

    Parameters
    ----------
    model : SequentialWLSRegressor
        A fitted model.
    threshold : float or (low, high)
        In the output's units. An output that equals it, as a count may, does not pass it. With a
        pair, the event is an output outside that window.
    below : bool, default=False
        Return the probability of an output below the threshold instead.
    output : str or number, default=None
        The name or position of the output; needed if there are several.
    random_state : int, RandomState or Generator, default=None
        Seeds the sampling, which aims at a standard error of 0.7% of the probability.

    Returns
    -------
    probability, low, high : float
        A named tuple. The 95% interval includes the surrogate's error bars and the sampling error.
        Like those bars it is an estimate, and cannot know of a region that no run has hinted at.

    Warns
    -----
    UserWarning
        If the threshold lies on a plateau, or if much of the event lies where runs fail.

    Examples
    --------
    >>> from skwls import ActiveSampler, HermiteBasis, SequentialWLSRegressor
    >>> sampler = ActiveSampler(lambda X: 0.6 * X[:, 0] + 0.8 * X[:, 1])
    >>> model = SequentialWLSRegressor(HermiteBasis(2), sampler=sampler, random_state=0).fit()
    >>> f"{exceedance(model, 4, random_state=0).probability:.0e}"
    '3e-05'
    """
    check_model(model)
    goal, study = Exceedance(threshold, below=below, output=output), model._study
    assert study.fit is not None
    warn_if_dependent(model)
    rng, fit = as_generator(random_state), replace(study.fit, model=ErrorBars(study).model)
    with threads_for(0):
        found = (event := goal.event(study, fit)).probability(rng)[0]
        for caution in goal.cautions(study, fit, event, rng):
            warn(caution)
    return found
