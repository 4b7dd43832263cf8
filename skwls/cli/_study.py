"""A study file, and the model that it describes."""

import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwls import (
    ActiveSampler,
    CopulaBasis,
    Exceedance,
    PolynomialBasis,
    SequentialWLSRegressor,
)
from skwls.cli._keys import NUMBER, checked, suggestion
from skwls.cli._laws import law_of
from skwls.cli._simulator import SIMULATOR_KEYS

_KEYS = {
    **dict.fromkeys(["runs", "seed"], int),
    **dict.fromkeys(["inputs", "simulator", "goal"], dict),
    **dict.fromkeys(["ensemble", "partial"], bool),
    "outputs": list,
    "tol": NUMBER,
    "link": (str, dict),
    "correlation": list,
    "data": str,
}
_GOAL = {"threshold": NUMBER, "below": bool, "output": (str, *NUMBER)}
# The columns that sheets and tables of runs have besides inputs and outputs.
_RESERVED = ("run", "status", "source", "calls", "cause")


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
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.journal = self.path.with_suffix(".journal")
        try:
            data = self.path.read_bytes()
            self.text = data.decode(
                "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            )
            self._read(tomllib.loads(self.text))
        except UnicodeDecodeError:
            raise ValueError(f"{path} is no UTF-8 text. Save it as that.") from None
        except tomllib.TOMLDecodeError as error:
            raise ValueError(
                f"{path}: {error}. Put text, and names with spaces or signs, in quotes."
            ) from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def _read(self, keys: dict[str, Any]) -> None:
        for section in ("inputs", "simulator", "goal"):
            table = keys[section] if isinstance(keys.get(section), dict) else {}
            for key in _KEYS.keys() & table.keys():
                if not isinstance(table[key], dict):
                    raise ValueError(
                        f"{key} stands below [{section}]. Move it above the first [table]."
                    )
        self.keys = checked(keys, "the study", _KEYS, ["outputs", "inputs"])
        self.inputs = {
            name: law_of(entry, f"input {name!r}") for name, entry in keys["inputs"].items()
        }
        self.outputs = keys["outputs"]
        if not (self.inputs and self.outputs) or any(
            type(n) not in (str, *NUMBER) for n in self.outputs
        ):
            raise ValueError('it needs at least one input, and names as in outputs = ["yield"].')
        names = pd.Index([*_RESERVED, *self.inputs, *self.outputs])
        if names.has_duplicates:
            raise ValueError(f"the name {names[names.duplicated()][0]!r} is taken. Choose another.")
        for key, least in (("runs", 1), ("seed", 0)):
            if keys.get(key, least) < least:
                raise ValueError(f"{key} must be at least {least}.")
        self.simulator = checked(keys.get("simulator", {}), "[simulator]", SIMULATOR_KEYS)
        self.goal = None
        if "goal" in keys:
            goal = dict(
                checked(
                    keys["goal"],
                    "[goal]",
                    _GOAL,
                    ["threshold", *["output"] * (len(self.outputs) > 1)],
                )
            )
            name = self.output(goal.pop("output", self.outputs[0]), "[goal]")
            self.goal = Exceedance(**goal, output=name if isinstance(name, str) else float(name))
        self.links = self._links(keys.get("link"))
        self.correlation = self._correlation(keys.get("correlation"))

    def output(self, name: Any, where: str) -> Any:
        """Return the output that a key names."""
        known = {str(output): output for output in self.outputs}
        if name not in self.outputs and str(name) not in known:
            raise ValueError(
                f"{where} names {name!r}, which is no output. {suggestion(str(name), known)}"
            )
        return known.get(str(name), name)

    def _links(self, link: Any) -> list[str | None] | None:
        if link is None:
            return None
        table = link if isinstance(link, dict) else dict.fromkeys(self.outputs, link)
        for value in table.values():
            if value not in ("log", "logit"):
                raise ValueError(
                    f"{value!r} is no link. {suggestion(str(value), ['log', 'logit'])}"
                )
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
                    f'each entry of correlation must be like ["a", "b", 0.5]; one is {row}.'
                )
            for name in map(str, row[:2]):
                if name not in self.inputs:
                    raise ValueError(
                        f"correlation names {name!r}, which is no input. "
                        + suggestion(name, self.inputs)
                    )
            matrix.loc[row[0], row[1]] = matrix.loc[row[1], row[0]] = row[2]
        return matrix

    def model(self) -> SequentialWLSRegressor:
        """Return the study's model, without its runs."""
        is_free, keys = self.correlation is None, self.keys
        return SequentialWLSRegressor(
            PolynomialBasis(self.inputs) if is_free else CopulaBasis(self.inputs, self.correlation),
            sampler=ActiveSampler(partial=keys.get("partial", False), goal=self.goal),
            max_evals=keys.get("runs"),
            tol=keys.get("tol"),
            link=self.links,
            ensemble=keys.get("ensemble", True),
            random_state=keys.get("seed"),
        )
