"""Opening a study, and driving it with an oracle."""

import copy
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np

from skwls._exceptions import warn
from skwls._fit import Options
from skwls._messages import Message, listed
from skwls._study.calling import Oracle, call_oracle, suspects_among
from skwls._study.declared import check_narrower, declared_inputs, widened
from skwls._study.journal.cache import FitCache
from skwls._study.journal.entries import method_of
from skwls._study.journal.recorder import Recorder
from skwls._study.journal.resuming import resume
from skwls._study.progress import progress_bar
from skwls._study.rolling import roll, rolling_workers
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
    journal = None
    settings.check_study(study.basis.space_)
    if sampler.journal is not None:
        given = study.runs.X[study.runs.source == Source.GIVEN]
        path = journal_path(study, sampler.journal)
        journal = Journal(path, declared_inputs(study), given, study.seed)
        study.journal = os.fspath(sampler.journal), journal.path
        if not (seeded or study.is_active):
            study.seed = journal.seed
        _follow_revisions(study, journal)
        journal.agree(study.outputs, store=False)
    else:
        study.journal = None
    check_narrower(study, settings)
    study.updates = replace(study.updates, cache=_cache(study, settings, journal))
    recorder = Recorder(Stepper(study, settings), journal)
    resume(recorder)
    if journal and not journal.knows_simulator and isinstance(sampler.oracle, CommandOracle):
        journal.changed_parts(sampler.oracle._digests(journal.path))
    return recorder


def _cache(study: Study, settings: Settings, journal: Journal | None) -> FitCache | None:
    """Return the journal's cache for fits of this study under these settings."""
    if journal is None:
        return None
    options = [vars(settings)[option.name] for option in fields(Options)]
    inputs = list(declared_inputs(study).items()), study.revised.wider
    return FitCache(journal.path, (method_of(study, settings), options, inputs))


def journal_path(study: Study, journal: str | os.PathLike[str]) -> str:
    """Return where the journal is.

    A simulator may change the working directory, so a study resolves the path only once, for as
    long as the file is there.
    """
    earlier, resolved = study.journal or (None, "")
    path = os.fspath(journal)
    return resolved if earlier == path and os.path.exists(resolved) else path


def _follow_revisions(study: Study, journal: Journal) -> None:
    """Have a study and its journal agree on the inputs over which the model is fitted."""
    is_ahead = study.revised.step > journal.revised.step
    if is_ahead or journal.has_other_outputs(study.outputs):
        journal.give_way(study.revised)
    if study.revised.wider == (wider := journal.revised.wider):
        return
    if study.narrower or study.is_active:
        text = "The study in {path} was revised, and this model was not. Use $REVISE to catch up."
        raise ValueError(Message("changed_meanwhile", text, path=journal.path))
    study.basis, study.narrower = widened(study.basis, wider)
    study.forget_fits()


def checked_oracle(sampler: ActiveSampler, study: Study) -> Oracle:
    """Return the sampler's oracle, after whatever checks need no run."""
    oracle = sampler.oracle
    assert oracle is not None
    if not isinstance(oracle, CommandOracle):
        return oracle
    # The workers of any other executor may have a program that this machine lacks.
    oracle, local = copy.copy(oracle), ThreadPoolExecutor | ProcessPoolExecutor | None
    oracle._is_remote = not isinstance(sampler.executor, local)
    oracle._with_gradient = sampler.gradient
    point = study.basis._coding.decode(np.zeros(study.basis.n_features_in_))
    return oracle.check(study.basis.input_names_, point.tolist())


def run_study(
    recorder: Recorder, sampler: ActiveSampler, oracle: Oracle, verbose: int, *, one_step: bool
) -> None:
    """Run the oracle on each step's points, until a stop or for one step.

    A rolling study has no end of a step at which its workers could stop, so it goes on to a stop.
    """
    study, stepper = recorder.study, recorder.stepper
    n_workers = rolling_workers(sampler)
    # A rolling study starts with a point for each worker.
    least = n_workers or None
    with progress_bar(study, budget(study, stepper.settings), verbose) as redraw:
        if len(runs := recorder.next_runs(least, one_step=one_step and not n_workers)):
            _check_simulator(recorder.journal, sampler.oracle)
        while len(runs):
            if not n_workers:
                call_oracle(recorder, runs, sampler, oracle, redraw)
            elif suspects := suspects_among(study.runs, planned := stepper.planned_runs()):
                call_oracle(recorder, planned[suspects], sampler, oracle, redraw)
            else:
                roll(recorder, sampler, oracle, n_workers, redraw)
            runs = runs[:0] if one_step and not n_workers else recorder.next_runs(least)
    recorder.write_stop()


def _check_simulator(journal: Journal | None, oracle: Oracle | None) -> None:
    """Warn if a program differs from the one that made the journal's runs."""
    if journal is None or not isinstance(oracle, CommandOracle):
        return
    if parts := journal.changed_parts(oracle._digests(journal.path)):
        text = (
            "The simulator has changed since the study's runs were made: {parts}. If it still "
            "computes the same results, say so with $REVISE. If not, its results must not be mixed "
            "with those runs: undo the change, or move {journal} away to start a new study."
        )
        name = os.path.basename(journal.path)
        warn(Message("changed_simulator", text, parts=listed(parts), journal=name))
