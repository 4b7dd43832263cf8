"""A program's numbers are read whole, from what this run wrote, or the run fails."""

import os
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwls import ActiveSampler, CommandOracle, PolynomialBasis, SequentialWLSRegressor
from skwls.cli._patterns import read_patterns
from skwls.runs._text import last_line, readings_of

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX programs")


def on_line(line, count=0, outputs=()):
    fields = last_line(line, count)
    return [reading.value for reading in readings_of(fields, fields, outputs)]


def found(text, pattern=None):
    return read_patterns(text, {"q": pattern})[0].value


def python(code, folder, **options):
    return CommandOracle([sys.executable, "-S", "-c", code], workdir=folder, **options)


def study(oracle, n=6, **options):
    sampler = ActiveSampler(oracle, **options)
    basis = PolynomialBasis({"x0": (0, 1)})
    return SequentialWLSRegressor(basis, sampler=sampler, max_evals=n, random_state=0)


@pytest.mark.parametrize(
    ("line", "count", "values"),
    [
        ("q = 7,25", 1, [7.25]),
        ("q = 7,05", 0, [7.05]),
        ("q = 3,215e-01", 1, [0.3215]),
        ("7,25 -1,5e-3", 2, [7.25, -1.5e-3]),
        ("7,25;8,5", 2, [7.25, 8.5]),
        ("98,765.25", 1, [98765.25]),
        ("98.765,25 kg", 1, [98765.25]),
        ("98\u202f765,25", 1, [98765.25]),
        ("7,25", 2, [7, 25]),
        ("[7,25]", 0, [7, 25]),
        ("1.5,2.5,3", 0, [1.5, 2.5, 3]),
        ("a=1,b=2", 0, [1, 2]),
        ("(np.float32(0.25), np.int64(3))", 0, [0.25, 3]),
        ("{'a': array([0.25, 3. ])}", 0, [0.25, 3]),
        ("v(1,2) = −4D0", 0, [-4]),
        ("\x1b[1;32m0.5\x1b[0m", 0, [0.5]),
    ],
)
def test_the_last_line_is_read_whole(line, count, values):
    assert on_line(line, count) == values


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("q = 7,25", 0),
        ("mass 98,765.25", 0),
        ("q = 7,250", 1),
        ("[Box(0.25), 3]", 0),
        ("[Box(4), 3]", 0),
        ("<1e-9 3", 0),
        ("q = - 3", 0),
        ("q = 2.5 x 10^-3", 0),
    ],
)
def test_a_doubtful_last_line_fails(line, count):
    with pytest.raises(ValueError, match=r"one number or several|plain number|thousands"):
        on_line(line, count)


def test_a_bare_pair_is_still_two_numbers_but_gets_a_warning():
    with pytest.warns(UserWarning, match="decimal comma"):
        assert on_line("7,25") == [7, 25]


def test_names_that_differ_in_case_are_two_outputs():
    assert on_line("p = 1 P = 2", outputs=["P", "p"]) == [2, 1]
    assert on_line("Lift = 1 Drag = 2", outputs=["drag", "lift"]) == [2, 1]
    readings = read_patterns("p = 1\nP = 2E0", {"P": None, "p": None})
    assert [reading.value for reading in readings] == [2, 1]


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("q = 7,25, r = 1", None, 7.25),
        ("q = 98,765.25", None, 98765.25),
        ("q=1.5,r=2", None, 1.5),
        ("q = np.float64(-1.5)", None, -1.5),
        ("q: [1.5]", None, 1.5),
        ("q = 7,25", r"= (\S+)", 7.25),
        ("It is 12.", r"is (\d+)", 12),
        ("case-5", r"case-(\d+)", 5),
        ("3,4", r"\d+,(\d+)", 4),
        ("1.5,2.5,3.5", r"^([^,]+)", 1.5),
        ("step 12 345.5", r"(\S+)$", 345.5),
    ],
)
def test_a_pattern_gives_the_whole_number(text, pattern, value):
    assert found(text, pattern) == value


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("q = 7,25", r"= ([\d.]+)"),
        ("q = 7,25", r"= ([^,]+)"),
        ("q = 98,765.25", r"([\d.]+)$"),
        ("q = 1.5E-05", r"= ([-\d.e]+)"),
        ("q = 1.5-105", r"= ([\d.]+)"),
        ("q = 12.5", r"= (\d+)"),
        ("q = 12.5", r".*(\d+\.\d+)"),
        ("q = -2.5", r"([\d.]+)"),
        ("q = 98 765.25", None),
        ("q = 2.5 E-03", None),
        ("q = [1.5, 2]", None),
        ("q = 1\nq =", None),
    ],
)
def test_a_part_of_a_number_is_no_result(text, pattern):
    with pytest.raises(ValueError, match=r"only a part|a list|no number"):
        found(text, pattern)


def test_numbers_in_many_forms_come_back_exactly_or_are_refused():
    rng, n_read = np.random.default_rng(0), 0
    frames = ["{}", "{} mm", "[{}]", "np.float64({})", "{}, done", "'{}'"]
    readers = [
        lambda line: on_line(line, 1),
        lambda line: [found(line)],
        lambda line: [found(line, r"([\d.]+)[^\d.]*$")],
        lambda line: [found(line, r"q = [^-\d]*(-?\d+)")],
    ]
    for _ in range(1000):
        value = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 9)
        text = format(value, rng.choice(["", ".2f", ",.1f", ",.3f", ",.4f", ".3e", ".5E", ".3f"]))
        meant = float(text.replace(",", ""))
        marks = rng.choice([".,", ",.", ".'", ",\u00a0", ". ", ", "])
        text = text.translate(str.maketrans(".,E", marks + rng.choice(list("ED"))))
        # In brackets, a plain space separates the items of an array.
        fitting = frames[:2] if " " in text else frames
        for read in readers:
            try:
                values = read("q = " + rng.choice(fitting).format(text))
            except ValueError:
                continue
            # The oracle fails a run that has another count of numbers.
            assert len(values) > 1 or values == [meant], text
            n_read += values == [meant]
    assert n_read > 1500


@pytest.mark.parametrize(
    "piece", ["1", "1,", " ", "\n", "(", "*", "q=", "a(", "1 ", "**1", "float("]
)
def test_long_lines_give_a_result_or_a_short_refusal(piece):
    for read in (on_line, found):
        try:
            read("q = " + piece * 20_000 + "x")
        except ValueError as error:
            assert len(str(error)) < 1000


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"n_jobs": 2, "batch_size": 6}])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_unit_that_changes_fails_those_runs_even_after_a_restart(options, tmp_path):
    code = "x = @{x0}; print(*((x * 1000, 'kPa') if x < 0.5 else (x, 'MPa')))"
    options = {"journal": tmp_path / "journal", **options}
    runs = study(python(code, tmp_path), **options).fit().sampler_.runs_
    done, failed = (runs[runs.status == status] for status in ("done", "failed"))
    assert (done.x0 < 0.5).nunique() == 1 and failed.cause.str.contains("kPa").all() and len(failed)
    later = study(python("print(@{x0}, 'psi')", tmp_path), 8, **options).fit().sampler_.runs_
    assert len(later) == 8 and (later.status == "done").sum() == len(done)


@pytest.mark.parametrize(
    ("first", "second"),
    [("5", "5 k"), ("t [ms] = 5", "t [s] = 5"), ("5 (mPa)", "5 (MPa)"), ("5 min", "5 hours")],
)
def test_direct_calls_notice_another_unit(first, second, tmp_path):
    oracle = python(f"print({[first, second]}[@{{x0}}])", tmp_path)
    assert oracle([0]) == 5
    with pytest.raises(RuntimeError, match="same unit"):
        oracle([1])


def test_other_words_may_change(tmp_path):
    oracle = python("print(['1 hour ok', '2 hours slow'][@{x0}])", tmp_path)
    assert [oracle([0]), oracle([1])] == [1, 2]


@posix
@pytest.mark.parametrize("way", ["files", "template", "absolute"])
@pytest.mark.parametrize("by_parser", [False, True])
def test_an_old_file_is_no_result(way, by_parser, tmp_path):
    (old := tmp_path / "answer").write_text("7\n")
    name = str(old) if way == "absolute" else "answer"
    options = {"files": {"files": [old]}, "template": {"template": old}, "absolute": {}}[way]
    if by_parser:
        options["parser"] = lambda stdout, folder: float((folder / name).read_text())
    else:
        options["results"] = name
    target = "$PWD/answer" if way != "absolute" else name
    script = f'echo working > log; if [ @{{x0}} = 1 ]; then echo 8 > "{target}"; fi'
    oracle = CommandOracle(["sh", "-c", script], workdir=tmp_path, **options)
    time.sleep(0.02)  # The file system's clock has to tick once.
    with pytest.raises(RuntimeError, match="did not write"):
        oracle([0])
    assert oracle([1]) == 8


@posix
def test_only_the_appended_part_of_a_file_is_read_and_equal_results_count(tmp_path):
    (old := tmp_path / "answer").write_text("q = 7\n")
    options = {"files": [old], "results": "answer", "workdir": tmp_path}
    options["parser"] = lambda text, folder: found(text)
    with pytest.raises(RuntimeError, match="matches nothing"):
        CommandOracle(["sh", "-c", "echo stopped at @{x0} >> answer"], **options)([7])
    assert CommandOracle(["sh", "-c", "echo q = @{x0} > answer"], **options)([7]) == 7


def test_a_parser_may_read_old_files_besides_the_output(tmp_path):
    (area := tmp_path / "area").write_text("4")

    def parser(stdout, folder):
        return float((folder / "area").read_text()) * float(stdout)

    assert python("print(@{x0})", tmp_path, files=[area], parser=parser)([2]) == 8


def test_parallel_runs_may_not_share_a_results_file(tmp_path):
    oracle = python("print(@{x0})", tmp_path, results=tmp_path / "shared")
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="each other's results"):
        study(oracle, executor=pool).fit()


def test_an_overflowing_field_is_named_before_any_worker_starts(tmp_path):
    (deck := tmp_path / "deck.py").write_text("print(@{x0:4.3f})")
    oracle = CommandOracle([sys.executable, deck], template=deck, workdir=tmp_path / "runs")
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=r"'x0'.* 4 ch"):
        study(oracle, n_jobs=2, batch_size=2).fit()
    assert not Path(tmp_path / "runs").exists()
    deck.write_text("print(@{x0:5.3f})")
    with warnings.catch_warnings(action="error"):
        assert_allclose(oracle([0.25]), 0.25)


def test_a_warning_reaches_the_user_from_another_process(tmp_path):
    with pytest.warns(UserWarning, match="decimal comma"):
        study(python("print(f'3,{int(@{x0} * 9)}')", tmp_path), 2, n_jobs=2, batch_size=2).fit()
