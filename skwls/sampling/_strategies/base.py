"""The contract of a strategy."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from skwls._rows import distinct_rows
from skwls._typing import Array
from skwls.sampling._state import Proposal, State

if TYPE_CHECKING:
    from skwls.sampling._settings import Settings

# A space that failed runs have left unstable is planned again at most this often.
MOST_REPEATS = 8


class Strategy(ABC):
    """Proposes the next step of a study, and says what it costs.

    A strategy has no state of its own. Its points depend only on the seed and on the runs so far,
    never on the budget, so a study that is resumed or extended equals an uninterrupted one.

    Attributes
    ----------
    name : str
        The value of ``ActiveSampler.strategy``. Journals hold it.
    draws_sample : bool
        Whether each step is a random sample of μ, which is of use only as a whole. Otherwise every
        run counts on its own, and planned points may be dropped when other data come in.
    promises_rule : bool
        Whether a space that fails the rule is planned again.
    """

    name: ClassVar[str]
    draws_sample: ClassVar[bool] = False
    promises_rule: ClassVar[bool] = True

    @abstractmethod
    def propose(self, state: State, settings: "Settings") -> Proposal | None:
        """Return the next step, or None if no points can take the study further."""

    def cost(self, state: State, proposal: Proposal) -> int:
        """Return the new runs that must be paid for before a proposal is of any use."""
        return 1

    def n_draws(self, settings: "Settings", m: int) -> int:
        """Return roughly how many points it draws at once for ``m`` terms, or 0 if it does not."""
        return 0

    def fell_short(self, state: State) -> bool:
        """Say whether the last step has ended without the space that it was to certify."""
        terms, base = state.step.terms, state.base
        if terms is None or len(state.runs.open):
            return False
        if base is None:
            return True
        is_missed = base.n_certified < len(terms) or base.certificate.refused is not None
        return self.promises_rule and is_missed

    def n_terms(self, state: State) -> int:
        """Return the size of the space that is certified, or will be once the open runs are in."""
        terms, base = state.step.terms, state.base
        planned = 0 if terms is None or self.fell_short(state) else len(terms)
        return planned if base is None or self.draws_sample else max(planned, base.n_certified)

    def next_size(self, state: State, settings: "Settings") -> int:
        """Return the size of the space that the next step is to certify."""
        return min(settings.next_size(self.n_terms(state)), settings.largest(state.basis.space_))


def best_terms(state: State, settings: "Settings", size: int) -> Array:
    """Return the ``size`` terms that most deserve to be certified."""
    leading = state.basis.space_.leading(size)
    if settings.adaptive and state.base is not None and state.base.prior is not None:
        return distinct_rows(state.base.prior.terms[:size], leading)[:size]
    return leading
