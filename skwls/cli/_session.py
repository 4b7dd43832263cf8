"""What the commands share: locks, a study's model, and how far it is."""

import warnings
from typing import Any

import numpy as np
from filelock import FileLock

from skwls import CommandOracle, SequentialWLSRegressor
from skwls._messages import kind_of
from skwls.cli._data import DataReport, take_up_data
from skwls.cli._messages import percent, say
from skwls.cli._opening import catch_up, new_model
from skwls.cli._study import StudyFile


def lock_of(study: StudyFile, purpose: str, timeout: float = -1) -> FileLock:
    """Return a lock, which the system frees if its holder is killed."""
    return FileLock(study.path.with_name(f".{study.path.stem}.{purpose}.lock"), timeout)


def model_of(
    study: StudyFile,
    *,
    in_full: bool = False,
    silent: bool = False,
    oracle: CommandOracle | None = None,
) -> SequentialWLSRegressor:
    """Return the model with its runs, even if a link keeps them from being fitted.

    Of the ``data`` sheet, ``in_full`` also mentions what is probably no mistake, and ``silent``
    only what was taken up. A journal that knows no simulator yet records the ``oracle``.
    """
    model, report = new_model(study).set_params(sampler__oracle=oracle), DataReport()
    with warnings.catch_warnings(action="ignore"):
        try:
            catch_up(study, model)
            report = take_up_data(study, model)
        except ValueError as error:
            if kind_of(error) != "outside_link_domain":
                raise
    _say_of_data(DataReport(report.account) if silent else report, in_full)
    return model


def fitted_model_of(study: StudyFile) -> SequentialWLSRegressor:
    """Return the model, or say why there is none."""
    with lock_of(study, "edit"):
        catch_up(study, model := new_model(study))
        _say_of_data(take_up_data(study, model), in_full=False)
    if not hasattr(model, "coef_"):
        raise ValueError(
            "The study has no results yet. Use `skwls run`, or `skwls ask` and `skwls tell`."
        )
    if (n := counts_of(model)["done"]) < len(study.inputs) + 2:
        say(f"Warning: {n} result(s) are too few to judge the model by. Do not rely on it yet.")
    return model


def _say_of_data(report: DataReport, in_full: bool) -> None:
    warned = [f"Warning: {problem}" for problem in report.problems]
    for line in filter(None, [report.account, *warned, report.remark * in_full]):
        say(line)


def counts_of(model: SequentialWLSRegressor) -> dict[str, Any]:
    """Return what `skwls status --json` prints."""
    status, error = model.sampler_.runs_["status"], getattr(model, "error_estimate_", np.inf)
    return {
        "done": int((status == "done").sum()),
        "pending": len(model.sampler_.pending_),
        "failed": int((status == "failed").sum()),
        "error_estimate": error if np.isfinite(error) else None,
        "stop_reason": model.stop_reason_,
    }


def progress_of(model: SequentialWLSRegressor) -> str:
    """Return the counts of runs, and the error, in a few words."""
    counts = counts_of(model)
    return in_words(counts, counts["error_estimate"])


def in_words(counts: dict[str, Any], error: float | None) -> str:
    """Return the same, given the counts and the error."""
    text = "{done} done, {pending} pending, {failed} failed".format(**counts)
    is_known = error is not None and np.isfinite(error)
    return text + (f"; estimated error {percent(error or 0)} of the spread" if is_known else "")
