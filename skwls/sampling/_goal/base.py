"""The contract of a goal."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from skwls._fit import Fit
from skwls._typing import Array
from skwls.sampling._proposer import Proposer
from skwls.sampling._state import State

T = TypeVar("T")

# Every goal by the name of its class, under which model files hold it.
GOALS: dict[str, type["Goal"]] = {}
# Each result moves the best next point, so a step adds only this share of the runs ...
_STEP_SHARE = 0.08
# ... and at least this many.
_LEAST_STEP = 2


class Goal(ABC):
    """A question that a study spends its runs on, instead of on accuracy everywhere.

    A subclass is a frozen dataclass whose fields are plain values. It keeps no state, and never
    changes the study.
    """

    def __init_subclass__(cls) -> None:
        GOALS[cls.__name__] = cls

    @abstractmethod
    def propose(self, state: State, n: int, proposer: Proposer) -> Array:
        """Return up to ``n`` new points, given ``state.base`` and the runs that are still open.

        All randomness must come from the ``proposer``. If it returns no points, the step serves
        accuracy everywhere instead.
        """

    @abstractmethod
    def shortfall(self, state: State, fit: Fit, tol: float) -> float:
        """Return how uncertain the answer is. The study stops once that is at most ``tol``."""

    @abstractmethod
    def describe(self, state: State, fit: Fit) -> str:
        """Return the answer in one sentence, for the summary."""

    def step_size(self, n_runs: int) -> int:
        """Return how many points a step adds to this many runs, unless workers need more."""
        return max(_LEAST_STEP, int(n_runs * _STEP_SHARE))

    def check(self, state: State) -> None:  # noqa: B027
        """Raise if the goal does not suit the outputs of a study that is being revised."""

    def check_inputs(self, state: State) -> None:  # noqa: B027
        """Raise if the goal does not suit the inputs. This is called before any run is made."""

    def describe_shortfall(self, shortfall: float) -> str:
        """Return a clause for the warning that a study has stopped short of ``tol``."""
        return f"its uncertainty is still {shortfall:.2g}"

    def emphasis(self, state: State) -> tuple[Array | None, Array | None]:
        """Say which errors matter: return `Results.importance` and `Results.strata`.

        Each has an entry per run in ``state.runs.done``. The strata may be None. An importance of
        None asks for a fit as if there were no goal. By default, all runs matter equally.
        """
        return np.ones(len(state.runs.done)), None

    def may_stop(self, state: State, fit: Fit) -> bool:
        """Say whether there are enough runs to trust `shortfall`."""
        return True

    def is_tested(self, state: State) -> bool:
        """Say whether runs have gone where the answer lies, so that an exact fit settles it."""
        return True

    def arguments(self) -> dict[str, Any]:
        """Return the arguments from which a model file builds this goal again."""
        return vars(self)

    def _cached(self, fit: Fit, answer: Callable[[], T]) -> T:
        """Return this goal's answer under a fit. It is worked out once, and kept on that fit."""
        if self not in (cache := fit.__dict__.setdefault("_estimates", {})):
            cache[self] = answer()
        return cache[self]

    def identity(self) -> dict[str, Any]:
        """Return what a journal compares, to tell whether its steps served this goal."""
        return {"class": type(self).__name__, **vars(self)}
