"""Runs whose steps a journal lacks.

They come from a journal of format 1, from before a journal was set, or from a study with other
settings. Taken in as they are, they would lose their place in a sample of μ and their tuned
weights. So the step is planned once more, and kept if it comes out at the journal's points.
"""

import copy
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from skwls._rows import find_close_rows
from skwls._study.journal.recorder import Recorder
from skwls._study.refitting import update_base
from skwls._study.stepping import Stepper
from skwls._study.study import Study
from skwls._study.updates import Updates, catch_up
from skwls._typing import Array
from skwls.runs import Revised
from skwls.sampling._settings import Settings
from skwls.sampling._state import Proposal, Step
from skwls.sampling._unexplored import unexplored

# The same draw on another machine agrees to this relative error. Two different draws never do.
_SAME_DRAW = 1e-9


class Replanned(Enum):
    """What came of planning a step once more."""

    FOUND = auto()
    LOST = auto()
    NO_STEP = auto()


def replan(recorder: Recorder, X: Array, seed: int) -> Replanned:
    """Take the next step if, with this seed, it leads to the points ``X`` or to some of them."""
    study, first = recorder.study, len(recorder.table)
    catch_up(study)
    duplicate = replace(study, runs=copy.deepcopy(study.runs), seed=seed, updates=Updates())
    trial = Stepper(duplicate, recorder.stepper.settings)
    proposals: list[Proposal] = []
    trial.before_step = proposals.append
    if not len(trial.next_runs()):
        return Replanned.NO_STEP
    found = find_close_rows(trial.study.runs.X[first:], X, _SAME_DRAW)
    # The journal may lack some of the step's points, but only if it has no later points either.
    if not (len(found) and (found >= 0).all()) and len(np.unique(found[found >= 0])) < len(X):
        return Replanned.LOST
    for proposal in proposals:
        points, found = proposal.points.copy(), find_close_rows(proposal.points, X, _SAME_DRAW)
        is_recorded = (found >= 0) & (study.runs.find(points) < 0)
        points[is_recorded] = X[found[is_recorded]]
        update_base(study, recorder.stepper.settings)
        recorder.stepper.before_step(proposal := proposal._replace(points=points))
        recorder.stepper.take(proposal)
    return Replanned.FOUND


def start_over(study: Study, settings: Settings, revised: Revised) -> None:
    """Forget the steps and the fits from before a revision. The runs stay."""
    study.forget_fits()
    study.revised, study.step, study.history, study.fit = revised, Step(revised.step), [], None
    # Old runs can meet the rule by chance, though none of them lies in a range that was added. The
    # study would then stop without a run there, so it draws its samples afresh instead.
    if not unexplored(study):
        certify_as_they_are(study, settings)


def certify_as_they_are(study: Study, settings: Settings) -> None:
    """Let all results stand in for the drawn samples that could not be planned again.

    The last sample that was found would certify too few terms, and the study would pay again
    for the steps after it.
    """
    if not (settings.strategy.draws_sample and study.step.number and len(study.runs.done)):
        return
    catch_up(study)
    study.step, study.base = Step(study.step.number), None
    update_base(study, settings)
    catch_up(study)
    if study.base is not None:
        rule = study.base.certificate
        study.step = Step(study.step.number, rule.terms, rule.runs, rule.boosts)
