"""The program of a study file, as an oracle."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from skwls import CommandOracle
from skwls._numbers import Reading
from skwls.cli._curve_table import read_curve
from skwls.cli._keys import checked
from skwls.cli._patterns import read_patterns

if TYPE_CHECKING:
    from skwls.cli._study import StudyFile


@dataclass
class ResultReader:
    """Reads outputs by their ``patterns``, and a curve from two ``columns`` of a table.

    Any ``derivatives`` are read by their patterns too, and are returned beside the outputs.
    """

    patterns: dict[Any, str | None]
    columns: tuple[str | int, str | int] | None
    derivatives: dict[str, str | None] = field(default_factory=dict)

    def __call__(self, text: str, folder: Path) -> Any:
        results = self._results(text)
        return (results, self._gradient(text)) if self.derivatives else results

    def _gradient(self, text: str) -> dict[str, float] | None:
        """Return the derivatives that can be read. No run fails for lack of any."""
        found = {}
        for name, pattern in self.derivatives.items():
            with suppress(ValueError):
                found[name] = read_patterns(text, {name: pattern})[0].value
        if missing := [name for name in self.derivatives if name not in found]:
            CommandOracle._caution(
                f"{missing[0]!r} was not found in a run's text, so its results are taken without "
                f"it. Print a line such as '{missing[0]} = 1.5', or give a pattern for it."
            )
        return found or None

    def _results(self, text: str) -> list[Reading] | pd.Series:
        readings = read_patterns(text, self.patterns)
        if self.columns is None:
            return readings
        times, curve = read_curve(text, *self.columns)
        return pd.Series(
            [*curve, *readings], pd.Index([*times, *self.patterns], dtype=object), object
        )


def oracle_of(study: "StudyFile") -> CommandOracle:
    """Return the simulator."""
    keys, folder = study.simulator, study.path.parent
    if not keys.get("command"):
        raise ValueError(
            f'{study.path.name} has no [simulator] with a command = ["program", ...]. Add one, or '
            "make the runs yourself with `skwls ask` and `skwls tell`."
        )
    words, files = list(map(str, keys["command"])), [folder / str(f) for f in keys.get("files", [])]
    for i, word in enumerate(words):
        path = folder / word
        if os.path.isabs(word) or word == keys.get("results") or not os.path.isfile(path):
            continue
        # A script is run where it is, since it may need its neighbours.
        if i == 0 or path.suffix.lower() in CommandOracle._SCRIPTS or word == keys.get("template"):
            words[i] = str(path)
        else:
            # The program may write to it, so no two runs may share it.
            words[i] = path.name
            files.append(path)
    return CommandOracle(
        words,
        template=folder / keys["template"] if "template" in keys else None,
        parser=_reader(study),
        timeout=keys.get("timeout"),
        workdir=folder / keys["workdir"] if "workdir" in keys else None,
        keep=keys.get("keep", False),
        outputs=study.outputs,
        files=files,
        results=keys.get("results"),
    )


def _reader(study: "StudyFile") -> ResultReader | None:
    """Return the reader of a run's text, or None if its last line holds the outputs."""
    keys = study.simulator
    if not keys.keys() & {"patterns", "results", "curve"}:
        return None
    columns = _curve_columns(study) if "curve" in keys else None
    named = [name for name in study.outputs if columns is None or isinstance(name, str)]
    patterns: dict[Any, str | None] = dict.fromkeys(named)
    derivatives: dict[str, str | None] = dict.fromkeys(study.derivatives)
    for name, pattern in keys.get("patterns", {}).items():
        try:
            if re.compile(pattern).groups != 1:
                raise re.error("it needs one pair of brackets, around the number")
            if name in derivatives:
                derivatives[name] = pattern
                continue
            if (output := study.output(name, "patterns")) not in patterns:
                raise re.error("that output is read from the curve, so remove the pattern")
        except (re.error, TypeError, OverflowError, RecursionError) as error:
            raise ValueError(
                f"The pattern of {name!r} in {study.path.name} is wrong: {error}."
            ) from None
        patterns[output] = pattern
    return ResultReader(patterns, columns, derivatives)


def _curve_columns(study: "StudyFile") -> tuple[str | int, str | int]:
    where = f"curve in {study.path.name}"
    curve = checked(study.simulator["curve"], where, dict.fromkeys("xy", (str, int)), "xy")
    x, y = curve["x"], curve["y"]
    if type(x) is not type(y) or x == y or (isinstance(x, int) and min(x, y) < 1):
        raise ValueError(
            f"{where} needs two different columns, both by name or both by number from 1, as in "
            '{ x = "time", y = "voltage" } or { x = 1, y = 2 }.'
        )
    if all(isinstance(name, str) for name in study.outputs):
        raise ValueError(
            f"{where} needs the values of x at which to read it. List them as the outputs, as in "
            "outputs = [0.5, 1.0, 1.5]."
        )
    return x, y
