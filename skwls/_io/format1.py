"""The migration of what release 0.1.0 stored: model files of format 1, and pickles.

Both are dumps of that release's inner classes, field by field. They are read into the stand-ins
below, and turned into the stored form of format 2, which needs none of today's classes.

A file's ``content`` has ``model`` (the regressor's parameters), ``project`` (null before the
study starts), ``names``, ``stop_reason``, ``is_stable`` and ``probe``.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from skwls._study.messages.summary import Summary
from skwls.sampling._goal.exceedance.event import Probability

_HISTORY = (
    *("n_certified", "n_samples", "n_evals"),
    *("gramian_deviation", "condition_number", "error_estimate"),
)
_FITTED = (
    *("n_features_in_", "feature_names_in_", "n_evals_", "stop_reason_", "history_", "basis_"),
    *("coef_", "mean_", "var_", "n_certified_", "error_estimate_", "gramian_deviation_"),
    *("condition_number_", "is_stable_", "_project"),
)


class Ledger(dict[str, Any]):
    """The table of runs. It turns into its stored form at once, as a sampler may hold it too."""

    def __init__(self, **fields: Any) -> None:
        if fields:
            self.__setstate__(fields)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.update(
            id=np.arange(len(fields["X"])),
            copy=np.zeros(len(fields["X"]), int),
            points=fields["X"],
            results=fields["y"],
            **{name: fields[name] for name in ("status", "source", "calls", "weight")},
            causes={str(row): text for row, text in enumerate(fields["cause"]) if text is not None},
        )


class Project(SimpleNamespace):
    """All that a regressor kept."""

    def upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return the state of the pickled regressor that held this project, in format 2."""
        names = state["feature_names_in_"].tolist() if "feature_names_in_" in state else None
        study = _study(self, names, state["stop_reason_"], state.get("is_stable_"))
        kept = {name: value for name, value in state.items() if name not in _FITTED}
        return kept | {"_stored": {"version": 2, **study}}


class Record(SimpleNamespace):
    """Any other class."""


def _eigenvalues(low: float, high: float) -> tuple[float, float]:
    return low, high


# The classes by the module in which pickles look for them. Pickles also name `Spectrum` and
# `Summary` of `_linalg`, and the classes of the bases, which have stayed where they were.
_MODULES: dict[str, dict[str, Any]] = {
    "skwls._loop.certificate": {"Certificate": Record},
    "skwls._loop.forecasts": {"Forecasts": Record},
    "skwls._loop.project": {"Project": Project},
    "skwls._loop.state": {"State": Record, "Plan": Record, "Fit": Record},
    "skwls._loop.stream": {"Stream": Record},
    "skwls._loop.surrogate": {"Surrogate": Record},
    "skwls._loop.tail": {"Prior": Record},
    "skwls.runs._ledger": {"Ledger": Ledger},
}
# Users may also have pickled what `summary` and `exceedance` returned, before those classes moved.
_MOVED: dict[str, dict[str, Any]] = {
    "skwls._fit.rare.event": {"Probability": Probability},
    "skwls._study.summary": {"Summary": Summary},
}
PICKLED_CLASSES = _MODULES | _MOVED
FILE_CLASSES = {name: cls for classes in _MODULES.values() for name, cls in classes.items()}
FILE_CLASSES |= {"Spectrum": _eigenvalues, "Summary": Record}


def upgrade_file(content: dict[str, Any]) -> dict[str, Any]:
    """Return the sections of format 2 for the decoded content of a file."""
    if (project := content["project"]) is None:
        return {"parameters": content["model"]}
    study = _study(project, content["names"], content["stop_reason"], content["is_stable"])
    study["inputs"]["probe"] = dict(
        zip(("points", "terms", "values"), content["probe"], strict=True)
    )
    return {"parameters": content["model"], **study}


def _study(
    project: Any, names: list[str] | None, stop_reason: str | None, is_stable: bool | None
) -> dict[str, Any]:
    state, fit, plan = project.state, project.fit, project.state.plan
    forecasts = state.forecasts
    return {
        "inputs": {"basis": project.basis, "names": names, "weights": project.basis_weight},
        "outputs": {"names": project.output_names, "flat": project.flat},
        "runs": state.ledger,
        "condensed_rows": project.stream and _condensed_rows(project.stream),
        "fitted": fit and _fit(fit) | {"is_stable": is_stable},
        "history": {name: [row[j] for row in _history(project)] for j, name in enumerate(_HISTORY)},
        "progress": {
            "seed": state.seed,
            "stop_reason": stop_reason,
            "step": {
                "number": plan.number,
                "terms": plan.terms,
                "sample": plan.runs,
                "boosts": plan.boosts,
                "repeats": plan.repeats,
            },
            "forecasts": {
                "rows": forecasts.runs,
                "mean": forecasts.mean,
                "std": forecasts.signal,
                "noise_std": forecasts.noise,
            },
            "journal": None,
            "n_adopted": 0,
            "reported": {"failed": project.n_failures_reported, "unused": 0},
        },
        "warm_start": {"layout": 1, "base": state.base and _base(state.base)},
    }


def _history(project: Any) -> list[Any]:
    """Return the rows of the bases, and room for that of the fit on show, which is recomputed."""
    rows, fit, base = project.state.history, project.fit, project.state.base
    if fit is None or project.stream:
        return rows
    earlier = rows[:-1] if base and base.n_done == fit.n_done else rows
    return [*earlier, (0,) * len(_HISTORY)]


def _fit(fit: Any) -> dict[str, Any]:
    surrogate, certificate = fit.surrogate, fit.certificate
    return {
        "model": {
            "kind": "expansion",
            "terms": surrogate.terms,
            "coefficients": surrogate.coef,
            "spread": surrogate.spread,
            "spread_scale": surrogate.spread_scale,
            "noise_std": surrogate.noise_std,
            "error_estimates": surrogate.errors,
        },
        "n_results": fit.n_done,
        "variance_factor": fit.inflation,
        "rule": {
            "terms": certificate.terms,
            "sample": certificate.runs,
            "root_weights": certificate.roots,
            "eigenvalues": tuple(certificate.ends),
            "refused": certificate.refused,
        },
    }


def _base(fit: Any) -> dict[str, Any]:
    prior = fit.prior and vars(fit.prior)
    extra = {"boosts": fit.boosts, "prior": prior, "step": fit.n_steps, "n_evals": fit.n_evals}
    return _fit(fit) | extra


def _condensed_rows(stream: Any) -> dict[str, Any]:
    summary = stream.summary
    return {
        "terms": stream.terms,
        "centre": stream.centre,
        "triangle": summary.rows,
        "results": summary.y,
        "leftover": summary.leftover,
        "n_rows": summary.n_rows,
        "weight": summary.weight,
    }
