"""Bringing the model of a study file up to date with its journal."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from skwls import SequentialWLSRegressor
from skwls.cli._data import take_up_data
from skwls.cli._study import StudyFile

# A budget that no journal exceeds.
_ALL = 10**9


def open_study(path: str | os.PathLike[str], *, assume: bool = True) -> SequentialWLSRegressor:
    """Return the model of a study file, with all the runs in its journal.

    Parameters
    ----------
    path : path-like
        The TOML file that the ``skwls`` command takes.
    assume : bool, default=True
        Whether to apply the file's ``[assume]``, if it has one. The model then only answers
        questions, as any does that comes from ``assuming``.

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
    catch_up(study, model := new_model(study))
    for problem in take_up_data(study, model).problems:
        warnings.warn(problem, stacklevel=2)
    return study.answering(model) if assume else model


def new_model(study: StudyFile, guided: tuple[Path, ...] = ()) -> SequentialWLSRegressor:
    """Return the model of a study without its runs, but with its guide fitted.

    ``guided`` lists the studies of which this one is a guide.
    """
    if (name := study.keys.get("guide")) is None:
        return study.model()
    path, guided = study.path.parent / name, (*guided, study.path.resolve())
    where = f"guide = {name!r} in {study.path.name}"
    if path.suffix.lower() != ".toml" or not path.is_file():
        raise ValueError(f"{where} is no study file. Give the path of one, from this one's folder.")
    if path.resolve() in guided:
        raise ValueError(f"{where} makes a study its own guide. Name another, or remove that line.")
    other = StudyFile(path)
    # What there is to say of the guide's own runs is said by its own commands.
    with warnings.catch_warnings(action="ignore"):
        catch_up(other, guide := new_model(other, guided))
        take_up_data(other, guide)
    if not hasattr(guide, "coef_"):
        raise ValueError(f"{where} has no results yet. Make its runs first: `skwls run {name}`.")
    return study.model(guide)


def catch_up(study: StudyFile, model: SequentialWLSRegressor) -> None:
    """Give a new model the journal's runs."""
    # This comes first, since a link or a goal for a new output would be refused less clearly. If
    # the journal cannot be read, the model says why.
    filed = pd.DataFrame()
    with suppress(OSError, ValueError):
        filed = study.filed_runs()
    if (found := filed.attrs.get("outputs", [])) not in ([], study.outputs) and len(filed):
        raise ValueError(
            f"The journal {study.journal.name} has the outputs {found}, and {study.path.name} "
            f"has {study.outputs}. Set them back, or use `skwls revise` to keep the runs with the "
            "new ones."
        )
    with whole_journal(study, model):
        if found not in ([], study.outputs):
            # A study without runs may change freely.
            model.revise(outputs=study.outputs)
        else:
            model.tell([], [])
    nothing = pd.DataFrame(columns=[*study.inputs, *study.outputs])
    # An empty table names the outputs, unless results have done so.
    model.tell(nothing, [] if hasattr(model, "output_names_") else nothing[study.outputs])


@contextmanager
def whole_journal(study: StudyFile, model: SequentialWLSRegressor) -> Iterator[None]:
    """Set the model's journal, and lift its budget meanwhile, which could hide runs if lowered."""
    budget = model.max_evals
    model.set_params(sampler__journal=study.journal, max_evals=budget and _ALL)
    try:
        yield
    finally:
        model.set_params(max_evals=budget)
