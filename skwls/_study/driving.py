"""Opening a study, and driving it with an oracle."""

import copy
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np

from skwls._study.calling import Oracle, call_oracle
from skwls._study.journal.recorder import Recorder
from skwls._study.journal.resuming import resume
from skwls._study.progress import progress_bar
from skwls._study.stepping import Stepper
from skwls._study.stopping import budget
from skwls._study.study import Study
from skwls.runs import CommandOracle, Journal, Source
from skwls.sampling import ActiveSampler
from skwls.sampling._settings import Settings


def open_study(
    study: Study, settings: Settings, sampler: ActiveSampler, *, seeded: bool
) -> Recorder:
    """Return the recorder of a study, brought up to date with the journal.

    A study that the user has not ``seeded`` takes the journal's seed, so that it can resume.
    """
    if study.condensed is not None:
        raise ValueError(
            "partial_fit has condensed its rows, so no points can be chosen to go with them. "
            "Use partial_fit(X, y) for more data, or start a study with fit."
        )
    basis, journal = study.basis, None
    settings.check_study(basis.space_)
    if sampler.journal is not None:
        given = study.runs.X[study.runs.source == Source.GIVEN]
        path = os.fspath(sampler.journal)
        # A simulator may change the working directory, so a study resolves its path only once,
        # for as long as the file is there.
        earlier, resolved = study.journal or (path, path)
        resolved = resolved if earlier == path and os.path.exists(resolved) else path
        journal = Journal(resolved, basis.describe_inputs(), given, study.seed)
        study.journal = path, journal.path
        if not (seeded or study.is_active):
            study.seed = journal.seed
        journal.agree(study.outputs, store=False)
    else:
        study.journal = None
    recorder = Recorder(Stepper(study, settings), journal)
    resume(recorder)
    return recorder


def checked_oracle(sampler: ActiveSampler, study: Study) -> Oracle:
    """Return the sampler's oracle, after whatever checks need no run."""
    oracle = sampler.oracle
    assert oracle is not None
    if not isinstance(oracle, CommandOracle):
        return oracle
    # The workers of any other executor may have a program that this machine lacks.
    oracle, local = copy.copy(oracle), ThreadPoolExecutor | ProcessPoolExecutor | None
    oracle._is_remote = not isinstance(sampler.executor, local)
    point = study.basis._coding.decode(np.zeros(study.basis.n_features_in_))
    return oracle.check(study.basis.input_names_, point.tolist())


def run_study(
    recorder: Recorder, sampler: ActiveSampler, oracle: Oracle, verbose: int, *, one_step: bool
) -> None:
    """Run the oracle on each step's points, until a stop or for one step."""
    study, stepper = recorder.study, recorder.stepper
    with progress_bar(study, budget(study, stepper.settings), verbose) as redraw:
        while len(runs := recorder.next_runs(one_step=one_step)):
            call_oracle(recorder, runs, sampler, oracle, redraw)
            if one_step:
                break
    recorder.write_stop()
