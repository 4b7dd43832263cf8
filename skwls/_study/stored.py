"""A study as arrays and plain values: what a model file and a pickle hold.

docs/formats.md is the schema. The names of classes are not part of it, so classes may move.
"""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from skwls._fit import CondensedRows, Fit, Forecasts
from skwls._linalg.least_squares import Summary
from skwls._models import Stored
from skwls._study.guides import ModelGuide, UserGuide, source_of
from skwls._study.study import Assumption, DroppedOutput, Study
from skwls._study.updates import HistoryRow
from skwls.bases._assumed import with_laws
from skwls.runs import Outputs, Revised, RunTable
from skwls.sampling._state import Step

FORMAT_VERSION = 3
# Raise this whenever the warm start changes.
_WARM_LAYOUT = 3
# A warm start of any other layout is ignored. Layout 1 has two more fields, which are not read.
# Layout 3 adds the chains of averaged kernels, the noise of derivatives, and guided members.
_READABLE_LAYOUTS = (1, 2, 3)
# What files call the fields of `Forecasts` and of `Summary`, in their order.
_FORECAST_FIELDS = ("rows", "mean", "std", "noise_std")
_SUMMARY_FIELDS = ("triangle", "results", "leftover", "n_rows", "weight")


def check_version(version: int, subject: str) -> None:
    """Raise if something was stored by a newer release."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{subject} has format {version}, from a newer skwls; this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade skwls."
        )


def store(study: Study, guide: Any = None) -> Stored:
    """Return the stored form of a study, which shares its arrays.

    ``guide`` is the regressor's parameter, if that is stored beside it.
    """
    rows, dropped = study.shown_history(), [output._asdict() for output in study.dropped]
    return {
        "inputs": {
            "basis": with_laws(study.basis, {}),
            "names": study.input_names,
            "weights": study.basis_weight,
            "categories": study.basis._categories,
        },
        "revised": study.revised._asdict() | {"narrower": study.narrower},
        "assumed": study.assumption and study.assumption._asdict(),
        "outputs": study.outputs.stored()
        | {"flat": study.flat, "open": study.outputs.is_open, "dropped": dropped},
        "guide": _stored_guide(study, guide),
        "runs": study.runs.stored(),
        "condensed_rows": study.condensed and _stored_rows(study.condensed),
        "fitted": study.fit and study.fit.stored() | {"is_stable": study.is_stable},
        "history": {
            name: np.array([getattr(row, name) for row in rows]) for name in HistoryRow._fields
        },
        "progress": {
            "seed": study.seed,
            "stop_reason": study.stop_reason,
            "step": study.step._asdict(),
            "forecasts": dict(zip(_FORECAST_FIELDS, study.forecasts, strict=True)),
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


def _stored_guide(study: Study, parameter: Any) -> Stored | None:
    if not isinstance(source := study.guide, UserGuide):
        return None
    is_stored = isinstance(source, ModelGuide) and source.stands_for(parameter)
    return {"model": None if is_stored else source.origin, "as_frame": source.as_frame}


def restore(stored: Stored, guide: Any = None) -> Study:
    """Return the study of a stored form whose basis is prepared. ``guide`` is as for `store`."""
    inputs, outputs, progress = stored["inputs"], stored["outputs"], stored["progress"]
    fitted, forecasts = stored["fitted"], progress["forecasts"]
    assumption = Assumption(**stored["assumed"]) if stored.get("assumed") else None
    revised = dict(stored.get("revised", {}))
    narrower = revised.pop("narrower", {})
    basis = with_laws(inputs["basis"], narrower | (assumption.laws if assumption else {}))
    columns = (np.asarray(stored["history"][name]).tolist() for name in HistoryRow._fields)
    rows = [HistoryRow(*row) for row in zip(*columns, strict=True)]
    study = Study(
        basis,
        RunTable.restore(stored["runs"]),
        progress["seed"],
        inputs["weights"],
        condensed=stored["condensed_rows"] and _restored_rows(stored["condensed_rows"]),
        step=Step(**progress["step"]),
        forecasts=Forecasts(*(forecasts[name] for name in _FORECAST_FIELDS)),
        history=rows,
        stop_reason=progress["stop_reason"],
        is_stable=bool(fitted and fitted["is_stable"]),
        flat=outputs["flat"],
        outputs=replace(Outputs.restore(outputs), is_open=outputs.get("open", False)),
        dropped=tuple(DroppedOutput(**output) for output in outputs.get("dropped", ())),
        revised=Revised(**revised),
        narrower=narrower,
        journal=_journal_here(progress["journal"]),
        n_adopted=progress["n_adopted"],
        n_failures_reported=progress["reported"]["failed"],
        topics_reported=progress["reported"].get("topics", []),
        n_unused_reported=progress["reported"]["unused"],
        assumption=assumption,
    )
    if own := stored.get("guide"):
        study.guide = source_of(
            guide if own["model"] is None else own["model"], study, own["as_frame"]
        )
    study.fit = fitted and Fit.restore(basis, fitted, study.guide)
    _start_warm(study, stored.get("warm_start"))
    return study


def _journal_here(journal: tuple[str, str] | None) -> tuple[str, str] | None:
    """Return where the journal was, unless it has been copied to where its path leads now."""
    return None if journal is None or os.path.exists(journal[0]) else journal


def _stored_rows(rows: CondensedRows) -> Stored:
    summary = zip(_SUMMARY_FIELDS, vars(rows.summary).values(), strict=True)
    return {"terms": rows.terms, "centre": rows.centre, **dict(summary)}


def _restored_rows(stored: Stored) -> CondensedRows:
    summary = Summary(*(stored[name] for name in _SUMMARY_FIELDS))
    return CondensedRows(stored["terms"], stored["centre"], summary)


def _warm_start(study: Study) -> Stored:
    if (base := study.base) is None:
        return {"layout": _WARM_LAYOUT, "base": None}
    counts = {"step": study.base_step, "n_evals": study.history[-1].n_evals}
    return {"layout": _WARM_LAYOUT, "base": base.stored_with_start() | counts}


def _start_warm(study: Study, warm: Stored | None) -> None:
    """Set the base. Also undo `Study.shown_history`, which is what the file holds."""
    n_evals = study.runs.n_evals
    if warm is None or warm["layout"] not in _READABLE_LAYOUTS:
        study.base, study.base_step = None if study.condensed else study.fit, study.step.number
    elif (base := warm["base"]) is not None:
        study.base, study.base_step = Fit.restore(study.basis, base, study.guide), base["step"]
        n_evals = base["n_evals"]
    if study.fit is not None:
        study.history.pop()
    if study.base is not None and study.shows_base:
        study.history.append(HistoryRow.of(study.base, n_evals))
