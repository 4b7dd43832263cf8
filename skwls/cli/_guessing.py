"""The study files that `skwls init` writes."""

import json
import re
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwls import Categorical, read_sheet
from skwls._messages import listed_names
from skwls.cli._derivatives import derivative_columns
from skwls.cli._headings import name_and_unit
from skwls.cli._messages import say
from skwls.cli._mixtures import constant_sums
from skwls.cli._roles import Roles, n_numbers
from skwls.cli._study import StudyFile

_EXAMPLE = """\
# A study for skwls. Its runs are kept in a journal beside this file.
runs = 60  # the most runs to make
seed = 0
outputs = ["yield"]
# title = "Reactor trial"  # for the report
# units = { temperature = "°C", yield = "%" }  # shown, and never converted
# tol = 0.01  # stop once the error is this share of the output's standard deviation
# link = "log"  # for a positive output over orders of magnitude; "logit" for a fraction
# correlation = [["load", "pressure", 0.5]]
# For a mixture, write its sum here, as in constraints = ["oil + wax + resin = 1"].

[inputs]
temperature = { range = [60, 120], step = 0.5 }
load = { distribution = "normal", mean = 1000, std = 100 }
catalyst = { choices = ["Pd", "Pt"] }
# pressure = { range = [1, 30], log = true }

# To spend the runs on the probability that an output passes a threshold:
# [goal]
# threshold = 40
# below = true
# To spend them on the best design, give [goal] the key maximize = "yield" instead of those two.

# To have the answers under other laws for some inputs, with no new runs:
# [assume]
# temperature = { distribution = "normal", mean = 90, std = 2 }

# For `skwls run`. In the command and the template, @{temperature} stands for that input's value.
# Without a program, use `skwls ask` and `skwls tell` instead.
# [simulator]
# command = ["ngspice", "-b", "deck.cir"]
# template = "deck.cir"
# patterns = {}  # read lines such as "yield = 3.2"; without this key, the last line is read
# workers = 4
# rolling = true  # a free worker gets its next run at once
"""
# A study from a table may make this many more runs, or half as many as it has.
_MORE_RUNS = 20
# A positive column whose values differ by more than this factor is taken on a logarithmic scale.
_WIDE = 100
# Text among more different numbers than this is a slip, rather than one label among others.
_MOST_NUMBERED_LABELS = 10
# Comments are wrapped at this many characters.
_WIDTH = 100
# No cell matches this category, so a column that is declared as it comes back as it is written.
# That keeps the label "007" apart from "7", and "NA" from an empty cell.
_AS_WRITTEN = Categorical(["\0"])


def study_text(table: Path | None, shown_as: str = "", outputs: Sequence[str] = ()) -> str:
    """Return a commented study, or one that is guessed from a table; say what was guessed."""
    if table is None:
        if outputs:
            raise ValueError(
                "--output names a column of a table. Give that table with --from, or leave the "
                "option out and edit `outputs` in the new file."
            )
        return _EXAMPLE
    runs = read_sheet(table, numbered=True)
    derivatives = derivative_columns(list(runs))
    roles = Roles(runs := runs.drop(columns=derivatives), outputs)
    labels = _labels(table, runs, roles)
    remarks = [*_left_out(runs, roles), *roles.remarks]
    if derivatives:
        remarks.append(
            f"{len(derivatives)} column(s), such as {derivatives[0]!r}, are derivatives."
        )
    if not (roles.inputs and roles.outputs) or len(runs) < 2:
        problem = f"{table} needs two rows, a column for each input, and then one of results."
        raise ValueError("\n".join([problem, *remarks]))
    if len({str(name) for name in runs}) < runs.shape[1]:
        raise ValueError(f"{table} has one name both as a number and as text. Rename one column.")
    sums = _sums(runs[roles.inputs])
    constraints = [f"{' + '.join(map(str, parts))} = {total:.12g}" for parts, total in sums]
    remarks += [*_alike(labels), *(_on_sum(*found) for found in sums)]
    tied = {name for parts, _ in sums for name in parts}
    names = ", ".join(map(repr, roles.outputs))
    if not outputs:
        remarks.insert(
            0, f"The last column of numbers, {names}, is the output. To name others, use --output."
        )
    parted = {name: name_and_unit(name)[1] for name in [*roles.inputs, *roles.outputs]}
    units = [f"{_toml(name)} = {_toml(unit)}" for name, unit in parted.items() if unit]
    lines = [
        "# Guessed from a table. Check the inputs and their ranges now: once the study has runs,",
        "# a change to them takes `skwls revise`.",
        *(line for remark in remarks for line in _comment(remark)),
        f"runs = {len(runs) + max(_MORE_RUNS, len(runs) // 2)}  # with the table's rows",
        "seed = 0",
        f"outputs = {_toml(roles.outputs)}",
        f"data = {_toml(shown_as)}  # every command compares this sheet with the study",
        *[f"units = {{ {', '.join(units)} }}"] * bool(units),
        *["gradient = true"] * bool(derivatives),
        *[f"constraints = {_toml(constraints)}"] * bool(constraints),
        "",
        "[inputs]",
    ]
    for name in roles.inputs:
        law = f"{{ choices = {_toml(labels[name])} }}" if name in labels else None
        law = law or _range(runs[name], is_part=name in tied)
        lines.append(f"{_toml(str(name))} = {law}")
    text = "\n".join(lines) + "\n"
    _check_opens(text, table)
    for remark in [*remarks, f"The inputs are {listed_names(roles.inputs)}."]:
        say(remark)
    return text


def _check_opens(text: str, table: Path) -> None:
    """Refuse a study that the other commands would refuse."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.toml")).write_text(text, encoding="utf-8")
        try:
            StudyFile(path)
        except ValueError as error:
            cause = str(error).removeprefix(f"{path}: ")
            raise ValueError(f"{table} makes no valid study, so mend the table: {cause}") from None


def _toml(value: Any) -> str:
    """Return a finite number, a text or a list of those in TOML."""
    # JSON's escapes are TOML's too, but JSON leaves the delete character as it is.
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    if re.search("[\ud800-\udfff]", text):
        raise ValueError(f"{value!r} has bytes that are no text. Rename it.")
    return text


def _comment(remark: str) -> list[str]:
    """Return a remark as lines of a comment; its names are in `repr`, so all of it is printable."""
    return textwrap.wrap(
        remark, _WIDTH, initial_indent="# ", subsequent_indent="#   ", break_long_words=False
    )


def _left_out(runs: pd.DataFrame, roles: Roles) -> Iterator[str]:
    for letter in runs.attrs.get("unnamed_columns", ()):
        yield f"Column {letter} is left out: it has no name."
    for name in (name for name in runs if name in roles.left_out):
        yield f"{name!r} is left out: {roles.left_out[name]}."


def _labels(table: Path, runs: pd.DataFrame, roles: Roles) -> dict[Any, list[Any]]:
    """Return the choices of each input that has text, and leave out those with too many."""
    texts = {
        name: [cell for cell in runs[name].dropna() if isinstance(cell, str)]
        for name in roles.inputs
        if n_numbers(runs[name]) < runs[name].count()
    }
    for name, own in texts.items():
        numbers = set(runs[name].dropna()) - set(own)
        if len(numbers) > max(_MOST_NUMBERED_LABELS, len(own)):
            raise ValueError(
                f"{table}: row {runs[name].eq(own[0]).idxmax()} has {own[0]!r} among "
                f"the numbers of {name!r}. Write a plain number."
            )
        if numbers:
            roles.remarks.append(
                f"{name!r} has text such as {own[0]!r} among numbers, so all are taken for choices."
            )
    if any(n_numbers(runs[name]) for name in texts):
        runs = read_sheet(table, dict.fromkeys(runs) | dict.fromkeys(texts, _AS_WRITTEN))
    labels = {}
    for name in texts:
        values = sorted(runs[name].dropna().unique().tolist(), key=str)
        _check_finite(name, [value for value in values if not isinstance(value, str)])
        try:
            Categorical(values)
        except ValueError:
            roles.leave_out(name, f"its {len(values):,} labels are too many for one input")
        else:
            labels[name] = values
    return labels


def _alike(labels: dict[Any, list[Any]]) -> Iterator[str]:
    """Point out labels that may be one label with a slip, or may be two, as in SMILES."""
    for name, values in labels.items():
        groups: dict[str, list[Any]] = {}
        for value in values:
            groups.setdefault(re.sub(r"[\s_]", "", str(value).casefold()), []).append(value)
        for group in (group for group in groups.values() if len(group) > 1):
            yield (
                f"The labels {listed_names(group)} of {name!r} differ only in case or spaces, and "
                "are kept apart. If they mean the same, keep just one in its choices, and the "
                "others are read as that one."
            )


def _sums(settings: pd.DataFrame) -> list[tuple[list[Any], float]]:
    """Return `constant_sums`, for the columns whose names a constraint can tell from numbers."""
    for name in settings.select_dtypes("number"):
        _check_finite(name, settings[name].dropna())
    is_word = pd.to_numeric(pd.Series(settings.columns, dtype=object), errors="coerce").isna()
    found = []
    for names, total in constant_sums(settings.loc[:, is_word.to_numpy()]):
        # Parts that were rounded do not give their total to more than a few digits.
        is_exact = np.allclose(settings[names].dropna().sum(axis=1), total, rtol=1e-9, atol=0)
        found.append((names, total if is_exact else float(f"{total:.4g}")))
    return found


def _on_sum(names: list[Any], total: float) -> str:
    return (
        f"The inputs {', '.join(map(repr, names))} sum to {total:.12g} in every row, as in a "
        "mixture. New runs keep to that, unless you remove it from `constraints`."
    )


def _check_finite(name: Any, numbers: Any) -> None:
    if not np.isfinite(np.asarray(numbers, float)).all():
        raise ValueError(
            f"The column {name!r} has an infinite value, and an input needs a finite range. Write "
            "a finite number there, or remove that row."
        )


def _range(column: pd.Series, *, is_part: bool) -> str:
    """Return the entry of an input that has only numbers. A mixture's part gets a plain range."""
    column = pd.to_numeric(column.dropna())
    low, high = column.min().item(), column.max().item()
    if low == high:
        return _toml(low)
    is_whole = (column % 1 == 0).all() and high - low <= _WIDE
    is_wide = 0 < _WIDE * low < high and (column / high).median() < 0.1
    scale = ", step = 1" if is_whole else ", log = true" if is_wide else ""
    return f"{{ range = {_toml([low, high])}{scale * (not is_part)} }}"
