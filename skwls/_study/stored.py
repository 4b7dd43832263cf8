"""A study as arrays and plain values: what a model file and a pickle hold.

docs/formats.md is the schema. No name here follows from a class, so that classes may change.
"""

import os
from typing import Any

import numpy as np

from skwls._fit.certificate import Certificate
from skwls._fit.condensed import CondensedRows
from skwls._fit.ensemble.forms import Lineup
from skwls._fit.fitting import Fit
from skwls._fit.forecasts import Forecasts
from skwls._fit.model import restore_model
from skwls._fit.prior import Prior
from skwls._linalg.gramian import Spectrum
from skwls._linalg.least_squares import Summary
from skwls._study.study import HistoryRow, Step, Study
from skwls.bases import Basis
from skwls.runs import Outputs, RunTable

FORMAT_VERSION = 2
# Raise this whenever the warm start changes.
_WARM_LAYOUT = 2
# A warm start of any other layout is ignored. Layout 1 has two more fields, which are not read.
_READABLE_LAYOUTS = (1, 2)

Stored = dict[str, Any]


def check_version(version: int, subject: str) -> None:
    """Raise if something was stored by a newer release."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{subject} has format {version}, from a newer skwls; this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade skwls."
        )


def store(study: Study) -> Stored:
    """Return the stored form of a study, which shares its arrays."""
    step, forecasts, rows = study.step, study.forecasts, study.shown_history()
    return {
        "inputs": {
            "basis": study.basis,
            "names": study.input_names,
            "weights": study.basis_weight,
            "categories": study.basis._categories,
        },
        "outputs": vars(study.outputs) | {"flat": study.flat},
        "runs": study.runs.stored(),
        "condensed_rows": study.condensed and _stored_rows(study.condensed),
        "fitted": study.fit and _stored_fit(study.fit) | {"is_stable": study.is_stable},
        "history": {
            name: np.array([getattr(row, name) for row in rows]) for name in HistoryRow._fields
        },
        "progress": {
            "seed": study.seed,
            "stop_reason": study.stop_reason,
            "step": {
                "number": step.number,
                "terms": step.terms,
                "sample": step.sample,
                "boosts": step.boosts,
                "repeats": step.repeats,
            },
            "forecasts": {
                "rows": forecasts.runs,
                "mean": forecasts.mean,
                "std": forecasts.signal,
                "noise_std": forecasts.noise,
            },
            "journal": study.journal,
            "n_adopted": study.n_adopted,
            "reported": {
                "failed": study.n_failures_reported,
                "unused": study.n_unused_reported,
                "topics": study.topics_reported,
            },
        },
        "warm_start": _warm_start(study),
    }


def restore(stored: Stored) -> Study:
    """Return the study of a stored form whose basis is prepared."""
    inputs, outputs, progress = stored["inputs"], stored["outputs"], stored["progress"]
    basis, fitted, forecasts = inputs["basis"], stored["fitted"], progress["forecasts"]
    columns = (np.asarray(stored["history"][name]).tolist() for name in HistoryRow._fields)
    rows = [HistoryRow(*row) for row in zip(*columns, strict=True)]
    study = Study(
        basis,
        RunTable.restore(stored["runs"]),
        progress["seed"],
        inputs["weights"],
        condensed=stored["condensed_rows"] and _restored_rows(stored["condensed_rows"]),
        step=Step(
            *(progress["step"][k] for k in ("number", "terms", "sample", "boosts", "repeats"))
        ),
        forecasts=Forecasts(*(forecasts[name] for name in ("rows", "mean", "std", "noise_std"))),
        history=rows,
        fit=fitted and _restored_fit(basis, fitted),
        stop_reason=progress["stop_reason"],
        is_stable=bool(fitted and fitted["is_stable"]),
        flat=outputs["flat"],
        outputs=Outputs(outputs["names"], outputs.get("units"), outputs.get("headed_y", False)),
        journal=_journal_here(progress["journal"]),
        n_adopted=progress["n_adopted"],
        n_failures_reported=progress["reported"]["failed"],
        topics_reported=progress["reported"].get("topics", []),
        n_unused_reported=progress["reported"]["unused"],
    )
    _start_warm(study, stored.get("warm_start"))
    return study


def _journal_here(journal: tuple[str, str] | None) -> tuple[str, str] | None:
    """Return where the journal was, unless it has been copied to where its path leads now."""
    return None if journal is None or os.path.exists(journal[0]) else journal


def _stored_fit(fit: Fit) -> Stored:
    certificate = fit.certificate
    return {
        "model": fit.model.stored(),
        "n_results": fit.n_results,
        "variance_factor": fit.inflation,
        "error_modes": fit.modes,
        "reach": fit.reach,
        "suspects": fit.suspects,
        "rule": {
            "terms": certificate.terms,
            "sample": certificate.runs,
            "root_weights": certificate.roots,
            "eigenvalues": tuple(certificate.ends),
            "refused": certificate.refused,
        },
    }


def _restored_fit(basis: Basis, stored: Stored) -> Fit:
    """Return a fit; that of a warm start also has boosts and a prior."""
    rule, prior = stored["rule"], stored.get("prior")
    sample = rule["terms"], rule["sample"], rule["root_weights"]
    ends = Spectrum(*rule["eigenvalues"])
    return Fit(
        restore_model(basis, stored["model"]),
        Certificate(*sample, ends, rule["refused"], stored.get("boosts")),
        stored["n_results"],
        prior and Prior(**prior),
        stored["variance_factor"],
        stored.get("reach"),
        stored.get("suspects", ()),
        stored.get("misfit", 1.0),
        tuple(map(Lineup.restore, stored.get("lineups", ()))),
        stored.get("blended", False),
        stored.get("error_modes"),
    )


def _stored_rows(rows: CondensedRows) -> Stored:
    summary = rows.summary
    return {
        "terms": rows.terms,
        "centre": rows.centre,
        "triangle": summary.rows,
        "results": summary.y,
        "leftover": summary.leftover,
        "n_rows": summary.n_rows,
        "weight": summary.weight,
    }


def _restored_rows(stored: Stored) -> CondensedRows:
    names = "triangle", "results", "leftover", "n_rows", "weight"
    return CondensedRows(stored["terms"], stored["centre"], Summary(*(stored[n] for n in names)))


def _warm_start(study: Study) -> Stored:
    if (base := study.base) is None:
        return {"layout": _WARM_LAYOUT, "base": None}
    extra = {
        "misfit": base.misfit,
        "lineups": [lineup.stored() for lineup in base.lineups],
        "blended": base.blended,
        "boosts": base.certificate.boosts,
        "prior": base.prior and dict(vars(base.prior)),
    }
    counts = {"step": study.base_step, "n_evals": study.history[-1].n_evals}
    return {"layout": _WARM_LAYOUT, "base": _stored_fit(base) | extra | counts}


def _start_warm(study: Study, warm: Stored | None) -> None:
    """Set the base, and take the row of the fit on show out of the history of bases."""
    n_evals = study.runs.n_evals
    if warm is None or warm["layout"] not in _READABLE_LAYOUTS:
        study.base, study.base_step = None if study.condensed else study.fit, study.step.number
    elif (base := warm["base"]) is not None:
        study.base, study.base_step = _restored_fit(study.basis, base), base["step"]
        n_evals = base["n_evals"]
    if study.fit is not None:
        study.history.pop()
    if study.base is not None and study.shows_base:
        study.history.append(HistoryRow.of(study.base, n_evals))
