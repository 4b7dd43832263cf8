"""The script of the report's explorer: the exported model, facts about the study, and its code."""

import json
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skwls import Categorical, Levels, SequentialWLSRegressor, export
from skwls._constraints import parsed_constraints
from skwls.cli._findings import LINKS, Finding
from skwls.cli._headings import with_unit
from skwls.cli._pictures import suits_log_axis
from skwls.cli._study import StudyFile

# The most inputs that get a control. Those that matter least stay at their first setting.
MOST_CONTROLS = 16
# Exported code has no error bars, so those are interpolated between this many draws of the inputs,
_N_DRAWS = 400
# as many points that are spread evenly over the controls' ranges,
_N_EVEN = 400
# and the runs, of which the explorer has at most this many.
_MOST_RUNS = 500
# An input with more distinct settings than this has a slider without steps.
_MOST_LEVELS = 2000
# A slider leaves out this share of the draws at an end where the law has none.
_TAIL = 0.001
# A larger script than this, in characters, would make the page too slow to open and to mail.
_LONGEST = 20_000_000


def explorer_script(
    study: StudyFile,
    model: SequentialWLSRegressor,
    draws: pd.DataFrame,
    findings: list[Finding],
    start: dict[str, Any],
) -> str | None:
    """Return a module for the page, or None if the model cannot be exported or is too large.

    The controls start at the settings in ``start``, and otherwise in the middle of the draws.
    """
    try:
        source = export(model, "javascript")
    except ValueError:
        return None
    if len(source) > _LONGEST:
        return None
    runs = model.sampler_.runs_.query("status == 'done'")[:_MOST_RUNS]
    coded = _coded(study, draws)
    inputs = [_control(study, name, coded[:, j]) for j, name in enumerate(study.inputs)]
    shares = pd.DataFrame([f.shares for f in findings], columns=list(study.inputs)).sum().to_numpy()
    for j in np.argsort(-shares, kind="stable")[MOST_CONTROLS:]:
        inputs[j]["shown"] = False
    anchors = pd.concat([draws[:_N_DRAWS], _even(study, draws, inputs), runs[list(study.inputs)]])
    anchors = anchors[np.isfinite(_coded(study, anchors)).all(axis=1)]
    intervals = np.reshape(model.predict_interval(anchors), (2, len(anchors), -1))
    constraints = parsed_constraints(study.keys.get("constraints", []), list(study.inputs))
    facts = {
        "inputs": inputs,
        "outputs": [_output(f, intervals[..., f.k], runs[study.outputs[f.k]]) for f in findings],
        "start": _first_point(study, draws, coded, start),
        "relevance": np.sqrt(shares.clip(0) / (shares.max() or 1)).round(3).tolist(),
        "anchors": _rounded(_coded(study, anchors)),
        "runs": _rounded(_coded(study, runs)),
        "constraints": [
            {"weights": c.weights.tolist(), "bound": c.bound, "isEquation": c.is_equation}
            for c in constraints
        ],
    }
    code = resources.files("skwls.cli").joinpath("explorer.js").read_text(encoding="utf-8")
    # With no "<" in its strings, a user's text cannot end the script.
    text = json.dumps(facts, separators=(",", ":")).replace("<", r"\u003c")
    return f"{source}\nconst STUDY = {text};\n{code}"


def _first_point(
    study: StudyFile, draws: pd.DataFrame, coded: NDArray[Any], start: dict[str, Any]
) -> list[float]:
    """Return the settings in ``start``, and medians of the ``coded`` draws for the other inputs."""
    names = list(study.inputs)
    medians, sizes = np.quantile(coded, 0.5, axis=0, method="nearest"), np.ptp(coded, axis=0)
    # Medians need not keep to the constraints, so tied inputs take the nearest draw instead.
    is_tied = np.isin(names, list(study.constrained)) & (sizes > 0)
    nearest = np.abs((coded - medians)[:, is_tied] / sizes[is_tied]).sum(axis=1).argmin()
    drawn = _coded(study, draws.iloc[[nearest]].assign(**start))[0]
    return list(np.where(is_tied | np.isin(names, list(start)), drawn, medians).tolist())


def _coded(study: StudyFile, points: pd.DataFrame) -> NDArray[Any]:
    """Return points as numbers, with each category as its position, or NaN if it was dropped."""
    columns = [
        points[name].astype(object).map({value: i for i, value in enumerate(law.values)})
        if isinstance(law, Categorical)
        else points[name]
        for name, law in study.inputs.items()
    ]
    return np.column_stack([column.to_numpy(float, na_value=np.nan) for column in columns])


def _rounded(values: Any) -> Any:
    """Return nested lists of numbers with enough digits for a picture."""
    if np.ndim(values):
        return [_rounded(part) for part in values]
    return float(f"{values:.8g}") if np.isfinite(values) else None


def _control(study: StudyFile, name: str, drawn: NDArray[Any]) -> dict[str, Any]:
    """Describe the settings that an input can take."""
    law, seen = study.assumed.get(name, study.inputs[name]), np.unique(drawn)
    control = {"name": name, "title": with_unit(name, study.unit_of(name)), "shown": len(seen) > 1}
    if isinstance(declared := study.inputs[name], Categorical):
        return control | {"choices": list(declared.values), "levels": seen.tolist()}
    if isinstance(law, Levels) and len(law.values) <= _MOST_LEVELS:
        return control | {"levels": np.sort(np.array(law.values, float)).tolist()}
    if len(seen) <= _MOST_LEVELS:
        return control | {"levels": seen.tolist()}
    ends = law if isinstance(law, tuple) else seen[[0, -1]]
    ends = law.support() if hasattr(law, "support") else ends
    low, high = np.where(np.isfinite(ends), ends, np.quantile(drawn, [_TAIL, 1 - _TAIL])).tolist()
    return control | {"low": low, "high": high, "isLog": low > 0 and suits_log_axis(drawn)}


def _even(study: StudyFile, draws: pd.DataFrame, inputs: list[dict[str, Any]]) -> pd.DataFrame:
    """Return points that also reach the ends of the sliders, where the error bars are widest."""
    points, rng = draws[-_N_EVEN:].copy(), np.random.default_rng(0)
    for control in inputs:
        if "low" in control and control["name"] not in study.constrained:
            spaced = np.geomspace if control["isLog"] else np.linspace
            values = spaced(control["low"], control["high"], len(points))
            points[control["name"]] = rng.permutation(values)
    return points


def _output(finding: Finding, intervals: NDArray[Any], results: pd.Series) -> dict[str, Any]:
    """Describe an output, with half the length of its intervals on the scale of its link."""
    with np.errstate(all="ignore"):
        low, high = LINKS[finding.link][0](intervals)
    return {
        "index": finding.k,
        "name": finding.name,
        "unit": finding.unit,
        "title": with_unit(finding.name, finding.unit),
        "link": finding.link,
        "range": np.quantile(finding.values, [0.01, 0.99]).tolist(),
        "margins": _rounded((high - low) / 2),
        "results": _rounded(results.to_numpy(float)),
    }
