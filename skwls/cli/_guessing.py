"""The study files that `skwls init` writes."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from skwls import read_sheet

_EXAMPLE = """\
# A study for skwls. Its runs are kept in a journal beside this file.
runs = 60  # the most runs to make
seed = 0
outputs = ["yield"]
# tol = 0.01  # stop once the error is this share of the output's standard deviation
# link = "log"  # for a positive output over orders of magnitude; "logit" for a fraction
# correlation = [["load", "pressure", 0.5]]

[inputs]
temperature = { range = [60, 120], step = 0.5 }
load = { distribution = "normal", mean = 1000, std = 100 }
catalyst = { choices = ["Pd", "Pt"] }
# pressure = { range = [1, 30], log = true }

# To spend the runs on the probability that an output passes a threshold:
# [goal]
# threshold = 40
# below = true

# For `skwls run`. In the command and the template, @{temperature} stands for that input's value.
# The program prints the outputs on its last line. Without one, use `skwls ask` and `skwls tell`.
# [simulator]
# command = ["ngspice", "-b", "deck.cir"]
# template = "deck.cir"
# workers = 4
"""
# A study from a table may make this many more runs, or half as many as it has.
_MORE_RUNS = 20
# A positive column whose values differ by more than this factor is taken on a logarithmic scale.
_WIDE = 100
_LABEL = re.compile(
    r"(run|sample|trial)[ _]?(no\.?|nr|id|number|#)?|id|#|notes?|comments?|date", re.I
)


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def study_text(table: Path | None, shown_as: str = "", outputs: Sequence[str] = ()) -> str:
    """Return a commented study, or one that is guessed from a table."""
    if table is None:
        return _EXAMPLE
    runs = read_sheet(table).dropna(axis=1, how="all")
    runs = runs.drop(columns=[name for name in runs if _is_label(name, runs[name].dropna())])
    measured = [
        name
        for name in runs
        if pd.to_numeric(runs[name], errors="coerce").count() > runs[name].count() / 2
    ]
    if not measured or runs.shape[1] < 2 or len(runs) < 2:
        raise ValueError(
            f"{table} needs two rows, a column for each input, and then one of results."
        )
    inputs = runs.columns[: runs.columns.get_loc(measured[-1])]
    lines = [
        "# Guessed from a table, whose last column of numbers is taken for the output. Check the",
        "# inputs and their ranges now: once the study has runs, its inputs cannot change.",
        f"runs = {len(runs) + max(_MORE_RUNS, len(runs) // 2)}  # the table's count too",
        "seed = 0",
        f"outputs = [{_toml(measured[-1])}]",
        f"data = {_toml(shown_as)}  # read when the study begins",
        "",
        "[inputs]",
        *(f"{_toml(str(name))} = {_guessed(runs[name].dropna())}" for name in inputs),
    ]
    return "\n".join(lines) + "\n"


def _is_label(name: Any, column: pd.Series) -> bool:
    """Say whether a column names or describes its rows, rather than being a setting."""
    is_text = pd.to_numeric(column, errors="coerce").count() < len(column) / 2
    return bool(_LABEL.fullmatch(str(name))) or (is_text and 2 < len(column) == column.nunique())


def _guessed(column: pd.Series) -> str:
    if column.dtype.kind not in "iuf":
        spellings = {str(value).casefold(): value for value in column.value_counts().index[::-1]}
        return f"{{ choices = {_toml(sorted(spellings.values(), key=str))} }}"
    low, high = column.min().item(), column.max().item()
    if low == high:
        return _toml(low)
    is_whole = (column % 1 == 0).all() and high - low <= _WIDE
    is_wide = 0 < _WIDE * low < high and column.median() < high / 10
    scale = ", step = 1" if is_whole else ", log = true" if is_wide else ""
    return f"{{ range = {_toml([low, high])}{scale} }}"
