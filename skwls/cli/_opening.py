"""Bringing the model of a study file up to date with its journal."""

import os
import warnings

import pandas as pd

from skwls import SequentialWLSRegressor
from skwls.cli._data import take_up_data
from skwls.cli._study import StudyFile

# A budget that no journal exceeds.
_ALL = 10**9


def open_study(path: str | os.PathLike[str]) -> SequentialWLSRegressor:
    """Return the model of a study file, with all the runs in its journal.

    Parameters
    ----------
    path : path-like
        The TOML file that the ``skwls`` command takes.

    Returns
    -------
    SequentialWLSRegressor
        It writes to the same journal, so the command sees what it is told.

    Warns
    -----
    UserWarning
        If the study's ``data`` sheet has rows that the study does not.
    """
    study = StudyFile(path)
    catch_up(study, model := study.model())
    for problem in take_up_data(study, model).problems:
        warnings.warn(problem, stacklevel=2)
    return model


def catch_up(study: StudyFile, model: SequentialWLSRegressor) -> None:
    """Give a new model the journal's runs."""
    # A budget that was lowered must not hide runs that are paid for.
    budget = model.max_evals
    try:
        model.set_params(sampler__journal=study.journal, max_evals=budget and _ALL).tell([], [])
    finally:
        model.set_params(max_evals=budget)
    nothing = pd.DataFrame(columns=[*study.inputs, *study.outputs])
    # An empty table names the outputs, unless results have done so.
    model.tell(nothing, [] if hasattr(model, "output_names_") else nothing[study.outputs])
    if (found := getattr(model, "output_names_", study.outputs)) != study.outputs:
        raise ValueError(
            f"The journal {study.journal.name} has the outputs {found}, and {study.path.name} "
            f"has {study.outputs}. Set them back, or move the journal away to start afresh."
        )
