"""A study file, and the model that it describes.

A mistake in the file is to be found before scikit-learn is loaded, so names that need it are looked
up in `skwls` only when they are used.
"""

import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import skwls
from skwls import Categorical, Levels
from skwls._constraints import parsed_constraints
from skwls._messages import worded
from skwls.cli._derivatives import derivative_names
from skwls.cli._earlier import KnownRuns
from skwls.cli._goals import goal_of
from skwls.cli._keys import NUMBER, checked, suggestion
from skwls.cli._laws import laws_of
from skwls.cli._messages import TERMS
from skwls.cli._toml import BACKSLASH_REMEDY, parsed, read_text

_KEYS: dict[str, Any] = {
    **dict.fromkeys(["runs", "seed"], int),
    **dict.fromkeys(["inputs", "simulator", "goal", "assume", "units"], dict),
    **dict.fromkeys(["ensemble", "partial", "gradient"], bool),
    "outputs": list,
    "tol": NUMBER,
    "link": (str, dict),
    **dict.fromkeys(["correlation", "constraints"], list),
    **dict.fromkeys(["title", "data", "guide"], str),
}
_SIMULATOR = {
    **dict.fromkeys(["template", "scheduler", "workdir", "results"], str),
    **dict.fromkeys(["workers", "retries"], int),
    **dict.fromkeys(["command", "files"], list),
    **dict.fromkeys(["keep", "rolling"], bool),
    **dict.fromkeys(["patterns", "curve"], dict),
    "timeout": NUMBER,
}
# The columns that sheets and tables of runs have besides inputs and outputs.
_LINKS = ("log", "logit")
_RESERVED = ("run", "status", "source", "calls", "cause")
# A workbook cannot hold these characters, so a sheet could not name an input or a choice with one.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# These are what is left of a backslash in double quotes, as in "C:\temp\new.csv".
_ESCAPED = re.compile(r"[\0\b\t\n\f\r]")
# An argument may be a script with several lines, so there they count only after a drive or a dot.
_ESCAPED_IN_ARGUMENT = re.compile(r"[\0\b\f]|^(?:[A-Za-z]:|\.\.?)[\t\n\r]")


class StudyFile:
    """What a TOML file says, checked.

    Attributes
    ----------
    path, journal : Path
    text : str
    keys : dict
    inputs : dict
        The law of each, by name.
    outputs : list
    assumed : dict
        The laws of ``[assume]``, by name.
    constrained : set of str
        The inputs that are part of a constraint.
    derivatives : list of str
        The names of the derivatives that runs bring, if they bring any.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.journal = self.path.with_suffix(".journal")
        try:
            self.text = read_text(self.path)
            self._read(parsed(self.text))
        except ValueError as error:
            raise ValueError(f"{path}: {worded(error, TERMS)}") from None

    def _read(self, keys: dict[str, Any]) -> None:
        for section in ("inputs", "simulator", "goal", "assume"):
            table = keys[section] if isinstance(keys.get(section), dict) else {}
            # An input may have the name of a key, as "gradient" does, if its value cannot be that.
            for key in _KEYS.keys() & table.keys():
                kinds = _KEYS[key] if isinstance(_KEYS[key], tuple) else (_KEYS[key],)
                is_own = section == "inputs" and type(table[key]) in set(NUMBER) - set(kinds)
                is_own |= section == "assume" and key in keys.get("inputs", ())
                if not (is_own or isinstance(table[key], dict)):
                    raise ValueError(
                        f"{key} stands below [{section}]. Move it above the first [table]."
                    )
        self.keys = checked(keys, "the study", _KEYS, ["outputs", "inputs"])
        self.inputs = laws_of(keys["inputs"])
        self.outputs = keys["outputs"]
        if not (self.inputs and self.outputs) or any(
            type(n) not in (str, *NUMBER) for n in self.outputs
        ):
            raise ValueError('it needs at least one input, and names as in outputs = ["yield"].')
        self._check_names()
        self._outputs_by_text = {str(output): output for output in self.outputs}
        names = pd.Index([*_RESERVED, *self.inputs, *self.outputs], dtype=object)
        if names.has_duplicates:
            raise ValueError(f"the name {names[names.duplicated()][0]!r} is taken. Choose another.")
        for key, least in (("runs", 1), ("seed", 0)):
            if keys.get(key, least) < least:
                raise ValueError(f"{key} must be at least {least}.")
        has_gradient = keys.get("gradient", False)
        self.derivatives = derivative_names(self.inputs, self.outputs) if has_gradient else []
        self.simulator = checked(keys.get("simulator", {}), "[simulator]", _SIMULATOR)
        self._check_paths()
        self._check_units()
        goal = "goal" in keys and goal_of(keys["goal"], self.inputs, self.outputs, self.output)
        self.links = self._links(keys.get("link"))
        self.correlation = self._correlation(keys.get("correlation"))
        self.assumed = {
            name: self._assumed(name, law) for name, law in keys.get("assume", {}).items()
        }
        self.constrained = self._constrained()
        self.goal = goal() if goal else None

    @property
    def curve_names(self) -> list[str]:
        """What a curve's two axes are called: as in ``[simulator]``, or else "x" and "y"."""
        columns = self.simulator.get("curve", {})
        return [name if isinstance(name := columns.get(key), str) else key for key in "xy"]

    def unit_of(self, name: Any) -> str:
        """Return the unit of an input, an output or a curve's axis, which may be empty."""
        units = self.keys.get("units", {})
        return str(units.get(name if isinstance(name, str) else self.curve_names[1], ""))

    @property
    def goal_output(self) -> Any:
        """The output that the goal is about, or None without a goal."""
        return self.goal and self.output(self.goal.output, "[goal]")

    def _check_units(self) -> None:
        named = [name for name in (*self.inputs, *self.outputs) if isinstance(name, str)]
        is_curve = not all(isinstance(name, str) for name in self.outputs)
        kinds = dict.fromkeys(named + self.curve_names * is_curve, str)
        checked(self.keys.get("units", {}), "units", kinds)

    def _constrained(self) -> set[str]:
        if self.keys.get("constraints") and self.correlation is not None:
            raise ValueError(
                "it has constraints and a correlation, which cannot be combined. Leave one out."
            )
        if not all(isinstance(text, str) for text in self.keys.get("constraints", ())):
            raise ValueError('constraints must be a list of texts, as in ["a + b + c = 1"].')
        found = parsed_constraints(self.keys.get("constraints", []), names := list(self.inputs))
        return {names[j] for each in found for j in np.flatnonzero(each.weights)}

    def _assumed(self, name: str, entry: Any) -> Any:
        """Return a law of ``[assume]``, in which a single choice may stand by itself."""
        if name not in self.inputs:
            raise ValueError(
                f"[assume] names {name!r:.80}, which is no input. {suggestion(name, self.inputs)}"
            )
        try:
            law = entry if isinstance(entry, str | bool) else laws_of({name: entry})[name]
        except ValueError as error:
            raise ValueError(f"in [assume], {worded(error, TERMS)}") from None
        if isinstance(own := self.inputs[name], Categorical):
            for value in law.values if isinstance(law, Categorical | Levels) else [law]:
                if value not in own.values:
                    raise ValueError(
                        f"in [assume], {name!r} must be one or some of its choices, and "
                        f"{entry!r:.80} is not. {suggestion(str(value), map(str, own.values))}"
                    )
        elif isinstance(law, str | bool | Categorical):
            raise ValueError(
                f"in [assume], {name!r} must be a number or a law of numbers; it is {entry!r:.80}."
            )
        return law

    def _check_names(self) -> None:
        laws = [law for law in self.inputs.values() if isinstance(law, Categorical)]
        choices = [choice for law in laws for choice in law.values]
        for name in [*self.inputs, *self.outputs, *choices]:
            if isinstance(name, str) and _UNWRITABLE.search(name):
                raise ValueError(
                    f"{name!r:.80} holds a control character. Remove it. " + BACKSLASH_REMEDY
                )
        if any(not isinstance(name, str) and math.isinf(name) for name in self.outputs):
            raise ValueError('an output is labelled inf. Give a finite number, or the text "inf".')

    def _check_paths(self) -> None:
        """Refuse a path whose backslashes TOML has taken for escapes without complaint."""
        simulator, command = self.simulator, self.simulator.get("command", [])
        paths = [
            self.keys.get("data"),
            self.keys.get("guide"),
            *command[:1],
            *simulator.get("files", []),
        ]
        paths += [simulator.get(key) for key in ("template", "workdir", "results")]
        for texts, pattern in ((paths, _ESCAPED), (command[1:], _ESCAPED_IN_ARGUMENT)):
            for text in texts:
                if isinstance(text, str) and pattern.search(text):
                    raise ValueError(f"{text!r:.80} holds a control character. {BACKSLASH_REMEDY}")

    def output(self, name: Any, where: str) -> Any:
        """Return the output that a key names."""
        known = self._outputs_by_text
        if str(name) not in known and name not in self.outputs:
            raise ValueError(
                f"{where} names {name!r:.80}, which is no output. {suggestion(str(name), known)}"
            )
        return known.get(str(name), name)

    def _links(self, link: Any) -> list[str | None] | None:
        if link is None:
            return None
        table = link if isinstance(link, dict) else dict.fromkeys(self.outputs, link)
        for value in table.values():
            if value not in _LINKS:
                raise ValueError(f"{value!r:.80} is no link. {suggestion(str(value), _LINKS)}")
        links = {self.output(name, "link"): value for name, value in table.items()}
        return [links.get(name) for name in self.outputs]

    def _correlation(self, rows: list[Any] | None) -> Any:
        """Return a matrix, given one or some pairs."""
        if not rows or not any(isinstance(row, list) and str in map(type, row) for row in rows):
            return rows or None
        matrix = pd.DataFrame(np.eye(len(self.inputs)), list(self.inputs), list(self.inputs))
        for row in rows:
            if not (isinstance(row, list) and len(row) == 3 and type(row[2]) in NUMBER):
                raise ValueError(
                    f'each entry of correlation must be like ["a", "b", 0.5]; one is {row!r:.80}.'
                )
            for name in map(str, row[:2]):
                if name not in self.inputs:
                    raise ValueError(
                        f"correlation names {name!r:.80}, which is no input. "
                        + suggestion(name, self.inputs)
                    )
            a, b = map(str, row[:2])
            matrix.loc[a, b] = matrix.loc[b, a] = float(row[2])
        return matrix

    def answering(self, model: "skwls.SequentialWLSRegressor") -> "skwls.SequentialWLSRegressor":
        """Return the model under the laws of ``[assume]``, if there are any and it is fitted."""
        return model.assuming(self.assumed) if self.assumed and hasattr(model, "coef_") else model

    def filed_runs(self) -> pd.DataFrame:
        """Return the journal's runs as `read_sheet` does, whatever this file has come to say."""
        if self.journal.exists() and self.journal.stat().st_size:
            with warnings.catch_warnings(action="ignore"):
                table = skwls.read_sheet(self.journal)
            if "inputs" not in table.attrs:
                raise ValueError(f"{self.journal} is not a journal of runs. Move it away.")
            return table
        return pd.DataFrame(columns=["run", *self.inputs, *self.outputs, "status", "cause"])

    def known_runs(self, *, numbered: bool = True) -> KnownRuns:
        """Return the journal's runs, by which the rows of a sheet are recognised."""
        filed = self.filed_runs()
        runs = filed.drop_duplicates("run").set_index("run")
        runs = runs.reindex(columns=list(dict.fromkeys([*runs, *self.inputs])))
        return KnownRuns(runs, filed.attrs.get("first_runs", {}), numbered)

    def model(self, guide: Any = None) -> "skwls.SequentialWLSRegressor":
        """Return the study's model without its runs, given the fitted model of its ``guide``."""
        keys = self.keys
        options = {name: keys.get(name, False) for name in ("partial", "gradient")}
        basis: skwls.bases.Basis = skwls.PolynomialBasis(self.inputs)
        if keys.get("constraints"):
            basis = skwls.ConstrainedBasis(self.inputs, keys["constraints"])
        elif self.correlation is not None:
            basis = skwls.CopulaBasis(self.inputs, self.correlation)
        return skwls.SequentialWLSRegressor(
            basis,
            sampler=skwls.ActiveSampler(goal=self.goal, **options),
            max_evals=keys.get("runs"),
            tol=keys.get("tol"),
            link=self.links,
            ensemble=keys.get("ensemble", True),
            guide=guide,
            random_state=keys.get("seed"),
        )
