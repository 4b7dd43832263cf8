"""A program's final value is the one that is read, whatever stands around it."""

import pandas as pd
import pytest

from skwls import read_sheet
from skwls._units import unit_beside
from skwls.cli._counters import is_id_by_name
from skwls.cli._curve_table import read_curve
from skwls.cli._patterns import read_patterns
from skwls.runs._freshness import Before
from skwls.runs._text import last_line, readings_of


@pytest.mark.parametrize(
    "text",
    [
        "t u\n0 1\n4 7\n\nnode stress\n4 950\n5 990",
        "t,u,remark\n0,1,\n4,7,end",
        "step\tt\tu\n\t0\t1\nlast\t4\t7",
        "t [-] u [deg C]\n0 1\n4 7\nsaved t and u to disk",
    ],
)
def test_a_curve_is_its_own_rows_and_no_others(text):
    times, curve = read_curve(text, "t", "u")
    assert times == [0, 4] and [reading.value for reading in curve] == [1, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t u\n0.0 1.0\n2.0-3.0\n4.0 7.0", "damaged row"),
        ("t u\n0 1\n*** 3\n4 7", "damaged row"),
        ("t u\n0 1\n4 7\nsecond pass\nt u\n0 ***\n4 ***", "no whole row"),
        ("t,probe,u\n0,1,1\n0,2,5\n4,1,7\n4,2,9", "several rows"),
    ],
)
def test_a_table_that_is_not_one_whole_curve_fails(text, message):
    with pytest.raises(ValueError, match=message):
        read_curve(text, "t", "u")


@pytest.mark.parametrize("last", ["-0.25", "NaN", "*****"])
def test_a_pattern_does_not_fall_back_on_an_earlier_iteration(last):
    with pytest.raises(ValueError, match="misses its last value"):
        read_patterns(f"q = 4.5\nq = {last}\n", {"q": r"q = ([\d.]+)"})


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("q = 0\n[solver] q = 4.5", None),
        ("q =\n\n    4.5\n", None),
        ("q = 4.5 kN\nq = 9 per step", r"q = (\S+) kN"),
        ("So q is 4.5.", r"is (\d+\.\d+)"),
    ],
)
def test_the_value_that_is_meant(text, pattern):
    assert read_patterns(text, {"q": pattern})[0].value == 4.5


def test_an_empty_value_is_not_taken_from_the_next_line():
    with pytest.raises(ValueError, match="no value"):
        read_patterns("q =\n2 errors", {"q": None})


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("7 kN m", "kN m"),
        ("7 deg F", "deg F"),
        ("7 km / h", "km / h"),
        ("q [N mm] = 7", "N mm"),
        ("7 T", ""),
    ],
)
def test_units_of_several_words(text, unit):
    assert unit_beside(text, text.index("7"), text.index("7") + 1) == unit


@pytest.mark.parametrize("line", ["sag [mm] = 2, mass [kg] = 1", "top sag = 2, total mass = 1"])
def test_labels_of_several_words_set_the_order(line):
    assert [r.value for r in readings_of(last_line(line), (), ["mass", "sag"])] == [1, 2]


@pytest.mark.parametrize("old", [b"t,u2\n", b"t,u2\n0,9\n"])
def test_a_results_file_keeps_its_header_but_not_its_old_rows(old, tmp_path):
    (tmp_path / "out").write_bytes(old)
    before = Before(tmp_path, "out")
    (tmp_path / "out").write_bytes(old + b"0,1\n")
    assert before.written() == b"t,u2\n0,1\n"


def test_an_id_that_repeats_names_a_choice_unless_it_is_that_of_a_sample():
    column = pd.Series(["p", "q", "p", "q"])
    assert is_id_by_name("sample_id", column) and not is_id_by_name("alloy_id", column)


def test_two_comments_that_could_be_the_header_get_a_warning(tmp_path):
    (tmp_path / "t").write_text("# span depth sag\n# written by hand\n1 2 3\n4 5 6\n7 8 9\n")
    with pytest.warns(UserWarning, match="could both be the header"):
        read_sheet(tmp_path / "t")
