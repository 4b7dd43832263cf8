"""Messages call a row by the number that the user sees beside it, and name the file's keys."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from skwls import PolynomialBasis, SequentialWLSRegressor, read_sheet
from tests.cli.conftest import SQUARE, command

# These rows stand above the runs, of which the first is thus in row 6.
TOP = [["Trial of the new press"], [], ["run", "a", "b", "y"], ["-", "mm", "mm", "kN"], []]


def write(name, rows):
    if name.endswith(".csv"):
        Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(name)


@pytest.fixture
def asked():
    Path("study.toml").write_text(SQUARE)
    command("ask -n 3 -o todo.csv")
    return [[int(run), a, b] for run, a, b in read_sheet("todo.csv").to_numpy()[:, :3].tolist()]


@pytest.mark.parametrize("name", ["done.csv", "done.xlsx"])
def test_told_rows(asked, name):
    def told(last, code):
        # The first run is still pending, so the model is not given its row.
        write(name, [*TOP, [*asked[0], ""], [*asked[1], 1.5], [], last])
        return command(f"tell {name}", code).stderr

    run, a, b = asked[2]
    assert f"row 9 (run {run}) has 'high' for 'y'" in told([run, a, b, "high"], 2)
    assert f"row 9 (run {run}) has no 'b'" in told([run, a, "", 2], 2)
    assert f"Row 9 of the sheet is marked as run {run}" in told([run, (a + 0.5) % 1, b, 2], 2)
    assert "Row 9 of the sheet has no run id" in told(["", 0.123, 0.456, 2], 0)
    assert "Row 9 of the sheet gives run" in told([*asked[1], 2.5], 2)
    assert read_sheet(name, numbered=True).index.tolist() == [6, 7, 9]
    assert read_sheet(name).index.tolist() == [0, 1, 2]


def test_a_table_from_which_a_study_is_guessed():
    Path("study.toml").unlink()
    rows = [[i, *np.round(np.random.default_rng(i).random(3), 4)] for i in range(14)]
    rows[2][1] = "low"
    write("old.csv", TOP + rows)
    assert "row 8 has 'low' among" in command("init --from old.csv", 2).stderr
    rows[2][1] = ""
    write("old.csv", TOP + rows)
    assert "first in row 8." in command("init --from old.csv").stderr


def test_in_python_empty_rows_count_too():
    model = SequentialWLSRegressor(PolynomialBasis([(0, 1), (0, 1)]), random_state=0)
    model.tell(X := model.ask(2), [1, 2])
    with pytest.raises(ValueError, match="Row 2 of X gives run 1"):
        model.tell(np.vstack([np.full((2, 2), np.nan), X[1]]), [np.nan, np.nan, 5])


@pytest.mark.parametrize(
    ("top", "law", "words"),
    [
        ('constraints = ["a + c <= 1"]', "c = { choices = [0, 1] }", "as `levels`"),
        ("", f"c = {{ choices = {list(range(101))} }}", "use `levels`"),
        ("", 'c = { levels = ["low", "high"] }', "choices"),
        ("", 'c = { distribution = "zipf", a = 2 }', "as levels"),
        ("", 'c = { choices = ["p", "q"] }\n[assume]\nc = { range = [0, 1] }', "choices"),
    ],
    ids=["constraint", "many", "words", "wide", "assumed"],
)
def test_refusals_name_the_keys_of_the_study_file(top, law, words):
    Path("study.toml").write_text(f"{top}\n{SQUARE}{law}\n")
    assert words in command("status", 2).stderr
