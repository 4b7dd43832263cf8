"""Members that build on a guide: a multiple of it, and any other learner's fit of the rest."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from skwls._fit.ensemble.learners.kernel import standard_rows
from skwls._fit.ensemble.learners.mean import MeanLearner
from skwls._fit.learner import LEARNERS, Fitted, Learner, Optimism
from skwls._fit.results import Results
from skwls._fit.stage import Stage, StandardInputs
from skwls._fit.transforms import PLAIN
from skwls._linalg.scaling import EPS, TINY, Scaling, ratio
from skwls._models import GUIDE, IDENTITY, Conditioned, Expansion, Guided, Kernel, Stored
from skwls._rows import subsample
from skwls._typing import Array

# Under a link, the guide may be this many times as large as it is at any point that was tried.
_HEADROOM = 1e3
# The multiple is found by generalised least squares, under the likeliest of some plain kernels.
# Their length scales are these times the root of the number of inputs ...
_LENGTHS = (0.7, 2.0, 6.0)
# ... and these are the logs of their noise.
_LOG_NOISES = (-9.0, -5.0, -2.0, 2.0)
# That takes at most this many rows ...
_MOST_ROWS = 300
# ... and this many inputs.
_MOST_INPUTS = 50


@dataclass(frozen=True)
class GuidedLearner(Learner):
    """Fits `Guided`, with the same link for the output and the guide.

    Its warm start is that of the inner learner.

    Attributes
    ----------
    inner : Learner
        The learner of the difference.
    sees_guide : bool
        Whether that gets the guide's value as a further input. It then needs ``columns``.
    """

    kind = "guided"
    standalone = False
    max_rows = 10**9

    inner: Learner = field(default_factory=MeanLearner)
    sees_guide: bool = False

    def fit_core(self, results: Results, stage: Stage, start: Any) -> Fitted | None:
        """Find the multiple, and fit the difference."""
        X, inputs = results.X, stage.inputs(results)
        if (guide := results.guide) is None:
            return None
        seen = np.vstack([guide.predict(X), guide.predict(inputs.draws)])
        if (link := self.power.link(seen, _HEADROOM)) is None:
            return None
        zeros = np.zeros(seen.shape[1])
        nothing = Expansion.constant(stage.basis, zeros, zeros, zeros, zeros)
        blank = Guided(nothing, guide, link, zeros, self.sees_guide)
        points, u = blank.points(X)
        if not Scaling.of(u, np.ones(len(u))).scale.any():
            return None
        theirs = replace(results, y=u, derivatives=None)
        if derivatives := results.derivatives:
            slopes = guide.gradient(X).mT * blank.guide_slopes(X, u)[:, None]
            slopes *= derivatives.steps[..., None]
            theirs = replace(
                theirs, derivatives=derivatives._replace(values=slopes).where(derivatives.known)
            )
        scale = _multiples(results, theirs, inputs)
        derivatives = derivatives and derivatives._replace(
            values=derivatives.values - scale * slopes
        )
        rest = replace(results, X=points, y=results.y - scale * u, derivatives=derivatives)
        learner = self.inner
        if self.sees_guide:
            rest, learner = replace(rest, derivatives=None), _with_last_input(learner, X.shape[1])
            stage = replace(stage, _inputs=inputs.extended(lambda X: blank.points(X)[0]))
        if (fitted := learner.fit(replace(rest, guide=None), stage, start)) is None:
            # The results are exactly a multiple of the guide, plus a constant.
            if Scaling.of(rest.y, np.ones(len(u))).scale.any() or self.sees_guide:
                return None
            exact = Expansion.constant(stage.basis, rest.y[0], zeros, zeros, zeros)
            fitted = Fitted(learner, exact, 0 * u, 0 * u + EPS * results.scale, start)
        model = replace(blank, inner=fitted.model, scale=scale)
        inner = replace(fitted.learner, columns=self.inner.columns)
        std = np.hypot(fitted.std, model.inherited_std(X))
        return fitted._replace(
            learner=replace(self, inner=inner), model=model, std=std, loss=np.inf
        )

    def refit(self, results: Results, stage: Stage, start: Any) -> Fitted | None:
        """Fit the training rows of a fold afresh."""
        return self.fit(results, stage)

    def name(self, start: Any) -> str:
        """Return a few words for ``ensemble_``."""
        own = self.inner.kind if start is None else self.inner.name(start)
        name = f"{GUIDE} and {own}{' with the guide as an input' * self.sees_guide}"
        return name if self.power == PLAIN else f"{name}, on {self.power.name}"

    def optimism(self, start: Any, n_rows: int) -> Optimism:
        """Return that of the inner learner, and a little more for the multiple."""
        usual, luck = self.inner.optimism(start, n_rows)
        return Optimism(usual + 1 / n_rows, luck)

    def stored(self, start: Any) -> Stored:
        """Return the learner, with the inner one in the place of the warm start."""
        return super().stored(None) | {"inner": self.inner.stored(start)}

    @classmethod
    def restore(cls, stored: Stored) -> tuple[Learner, Any]:
        """Return the learner and its warm start."""
        inner, start = LEARNERS[stored["inner"]["core"]].restore(stored["inner"])
        return super().restore(stored | {"inner": inner})[0], start


def _with_last_input(learner: Learner, d: int) -> Learner:
    """Return a learner of ``d`` inputs that also takes one more; see `indicators`."""
    assert learner.columns is not None
    category, inputs = np.divmod(learner.columns, d)
    return replace(learner, columns=np.r_[inputs + category * (d + 1), d])


def _multiples(results: Results, guide: Results, inputs: StandardInputs) -> Array:
    """Return for each output the multiple of the guide that leaves the likeliest difference."""
    rows, varying = subsample(len(results), _MOST_ROWS), np.flatnonzero(np.ptp(results.X, axis=0))
    coordinates = inputs.coordinates(varying[:_MOST_INPUTS])
    parts = [
        r.only(rows).transformed(IDENTITY, coordinates).within(_MOST_ROWS) for r in (results, guide)
    ]
    Z, weight = parts[0].X, parts[0].weight / parts[0].weight.mean()
    own, theirs = (Scaling.of(part.y, np.sqrt(weight)) for part in parts)
    (along, y), (_, u) = standard_rows(parts[0], own), standard_rows(parts[1], theirs)
    both, losses, multiples = np.hstack([y, u]), [], []
    for length, noise in product(_LENGTHS, _LOG_NOISES):
        values = dict.fromkeys(["noise", "derivative_noise"], np.array([noise]))
        values["rates"] = np.full(Z.shape[1], -np.log(length * np.sqrt(Z.shape[1])))
        known = Conditioned(Kernel("Matérn 5/2", values), Z, weight, along)
        y, u = np.hsplit(known.contrasts(both)[1], 2)
        multiples.append(ratio(np.sum(y * u, axis=0), np.sum(u * u, axis=0)))
        left = np.linalg.norm(y - multiples[-1] * u, axis=0)
        losses.append(np.log(left + TINY) + np.log(known.factor.diagonal()).mean())
    best = np.array(multiples)[np.argmin(losses, axis=0), range(len(own.scale))]
    return ratio(best * own.scale, theirs.scale)
