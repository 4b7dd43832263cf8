import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.runs import CommandOracle, evaluate
from skwls.runs._text import last_line, readings_of

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX programs")

# Starts a child that ignores polite requests, and reports its id once it does.
STUBBORN = (
    """sh -c 'trap "" TERM; echo $$ > "$0.new"; mv "$0.new" "$0"; exec sleep 60' "$1" & wait"""
)


@pytest.fixture
def runs(tmp_path):
    return tmp_path / "runs"


def numbers_of(fields, first):
    return [reading.value for reading in readings_of(fields, first)]


def shell(script, *args, **options):
    return CommandOracle(["sh", "-c", script, "sh", *args, "@{x0}"], **options)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def has_ended(pid_file):
    pid = int(pid_file.read_text())
    try:
        os.kill(pid, 0)
        # In a container nothing may collect the exit status of an orphan.
        return sys.platform == "linux" and ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except (ProcessLookupError, FileNotFoundError):
        return True


def test_numbers_keep_all_their_digits_and_no_folder_stays(runs):
    x = [0.1 + 0.2, -1e-300, 2.0**70, np.pi]
    oracle = CommandOracle(["echo", "@{x0}", "@{x1} @{x2}", "@{x3}"], workdir=runs)
    assert_array_equal(oracle(x), x)
    assert list(runs.iterdir()) == []


def test_template_is_changed_only_at_its_placeholders(tmp_path, runs):
    template = tmp_path / "deck.in"
    rest = b"{a} ${a} $a @r1[i] a@b.c \xb5m\r\n"
    template.write_bytes(rest + b"{@{a}} @{n} @{n:03d} @{a:9.2e} @@{a}")
    oracle = CommandOracle(["echo", "1"], template=template, workdir=runs, keep=True)
    bound = pickle.loads(pickle.dumps(oracle.check(["a", "n"])))
    template.unlink()
    assert bound([0.25, 4]) == 1
    (deck,) = runs.glob("*/deck.in")
    assert deck.read_bytes() == rest + b"{0.25} 4 004  2.50e-01 @{a}"
    assert oracle.names is None
    with pytest.raises(ValueError, match=r"4\.5 is not whole"):
        bound([0.25, 4.5])


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("1.5D+03 -2d-1 0.5-100", [1500, -0.2, 0.5e-100]),
        ("v(2) = 0.5", 0.5),
        ("[1., .5]", [1, 0.5]),
        ("x1=3;y2:4", [3, 4]),
    ],
)
def test_default_parser(line, result, runs):
    assert_array_equal(shell('printf "9\\n%s\\n \\n" "$1"', line, workdir=runs)([0]), result)


def test_parser_reads_files_and_parallel_runs_keep_apart(runs):
    oracle = shell(
        'echo "$1" >> out; echo 10',
        parser=lambda stdout, folder: float(stdout) + float((folder / "out").read_text()),
        workdir=runs,
        keep=True,
    )
    with ThreadPoolExecutor(4) as executor:
        outcomes = evaluate(oracle, np.ones((8, 1)), vectorized=True, executor=executor)
        assert [outcome.y for outcome in outcomes] == [11] * 8
    assert len(list(runs.iterdir())) == 8


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 1; exit 3", "exited with status 3"),
        ("kill -9 $$", "died of signal 9"),
        ("echo 1; echo done", "'done', holds no number"),
        ("echo 2 1.5k", "'1.5k'"),
        ("echo 1 NaN", "[1.0, nan]"),
    ],
)
def test_failed_run_keeps_its_logs(script, message, runs):
    with pytest.raises(RuntimeError) as caught:
        shell(f"echo trouble >&2; {script}", workdir=runs)([0])
    (folder,) = runs.iterdir()
    first, *rest = str(caught.value).splitlines()
    assert message in first and str(folder) in first and "trouble" in rest
    assert (folder / "stderr.log").read_text() == "trouble\n"


def test_a_file_that_the_program_cannot_open_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.dat").write_text("3\n")
    with pytest.raises(RuntimeError, match=r"'table\.dat' is not in the folder .* `files`"):
        shell("cat table.dat")([0])
    assert shell("cat table.dat", files=["table.dat"])([0]) == 3
    for said in ("no convergence, see table.dat", "could not open a session with lic.example.com"):
        with pytest.raises(RuntimeError) as caught:
            shell(f"echo {said}; exit 1")([0])
        assert "`files`" not in str(caught.value)
    with pytest.raises(RuntimeError, match=r"'parts\.lib' is not in the folder"):
        shell("echo Could not open include file parts.lib; exit 1")([0])
    Path("table.dat").unlink()
    Path("sim.sh").write_text("echo sim.sh: cannot open mesh.dat in version 1.5; exit 1")
    with pytest.raises(RuntimeError, match=r"'mesh\.dat' is not in the folder") as caught:
        CommandOracle(["sh", tmp_path / "sim.sh", "@{x0}"], workdir="runs")([0])
    assert str(caught.value).count("`files`") == 1


def test_relative_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sim").write_text('#!/bin/sh\necho "$1"\n')
    Path("sim").chmod(0o755)
    with pytest.raises(RuntimeError, match="'sim' is not in the folder of the run"):
        CommandOracle(["sh", "sim", "@{x0}"], workdir="runs")([1])
    oracle = CommandOracle(["./sim", "@{b}"], names=["b"], workdir="runs").check(["a"])
    monkeypatch.chdir("runs")
    assert oracle([2]) == 2
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("args", "options", "error", "message"),
    [
        ("echo @{load}", {}, TypeError, "must be a list"),
        ([], {}, ValueError, "empty"),
        (["./no-such-program"], {}, FileNotFoundError, "'./no-such-program' was not found"),
        (["echo"], {"template": "no-such.cir"}, FileNotFoundError, "template 'no-such.cir'"),
        (["echo", "@{laod}"], {}, ValueError, r"Did you mean @\{load\}"),
        (["echo", "@{load"], {}, ValueError, "not closed"),
        (["echo", "@{load:q}"], {}, ValueError, "cannot be filled"),
        (["echo", "{load}"], {}, ValueError, r"never gets.*Write @\{load\}"),
        (["echo"], {"names": ["a"]}, ValueError, "a distinct name for each"),
        (["echo"], {"names": ["width", "load"]}, ValueError, "swap"),
        (["echo"], {"timeout": 0}, ValueError, "positive"),
        (["echo"], {"parser": "last"}, TypeError, "parser"),
    ],
)
def test_check_finds_mistakes(args, options, error, message):
    oracle = CommandOracle(args, **options)
    with pytest.raises(error, match=message):
        oracle.check(["load", "width"])


def test_unused_input_gets_a_warning():
    with pytest.warns(UserWarning, match=r"never gets the input\(s\) \['width'\]"):
        CommandOracle(["echo", "@{load}", "${width}"]).check(["load", "width"])


def test_time_out_ends_the_children_too(tmp_path, runs):
    with pytest.raises(TimeoutError, match=f"time-out of 1 s.*{runs}"):
        shell(STUBBORN, tmp_path / "pid", timeout=1, workdir=runs)([0])
    assert eventually(lambda: has_ended(tmp_path / "pid"))


STUDY = """
import signal, sys
from concurrent.futures import ThreadPoolExecutor
from skwls.runs import CommandOracle, evaluate

signal.signal(signal.SIGINT, signal.default_int_handler)
script, folder, threads = sys.argv[1:]
oracle = CommandOracle(["sh", "-c", script, "sh", folder + "/pid", "@{x0}"], workdir=folder)
executor = ThreadPoolExecutor(1) if threads == "True" else None
print(list(evaluate(oracle, [[0.0]], vectorized=False, executor=executor)))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "threads"), [("SIGINT", False), ("SIGINT", True), ("SIGKILL", False)]
)
def test_program_does_not_outlive_the_study(name, threads, tmp_path):
    script = f"sleep 0.2; {STUBBORN}"
    with subprocess.Popen(
        [sys.executable, "-c", STUDY, script, tmp_path, str(threads)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as study:
        assert eventually((tmp_path / "pid").exists)
        # A terminal sends Ctrl-C to the whole foreground group.
        (os.killpg if name == "SIGINT" else os.kill)(study.pid, getattr(signal, name))
        assert eventually(lambda: has_ended(tmp_path / "pid"))
        assert study.stdout.read() == b""


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_ngspice_rc_filter(tmp_path, runs):
    deck = tmp_path / "filter.cir"
    deck.write_text(
        "RC low-pass filter\n.param r=@{R}\nV1 in 0 DC 0 AC 1\nR1 in out {r}\nC1 out 0 @{C}\n"
        ".control\nset numdgt=15\nac lin 1 1000 1000\nprint vm(out) > gain.txt\nquit\n.endc\n.end\n"
    )
    oracle = CommandOracle(
        ["ngspice", "-b", "filter.cir"],
        template=deck,
        parser=lambda stdout, folder: float((folder / "gain.txt").read_text().split()[-1]),
        workdir=runs,
    ).check(["R", "C"])
    X = np.random.default_rng(0).uniform([500, 5e-8], [2000, 5e-7], size=(4, 2))
    gains = [outcome.y for outcome in evaluate(oracle, X, vectorized=True)]
    assert_allclose(gains, 1 / np.hypot(1, 2 * np.pi * 1000 * X.prod(axis=1)), rtol=1e-12)


@pytest.mark.parametrize(
    "line",
    [
        "***** 2.0",
        "1.0 ****",
        "1.0 12.***",
        "1.0 oops 3.0",
        "a = 1 b = n/a",
        "0.5 FAILED",
        "NaNQ 2",
        "1.0,,3.0",
        "a=1 b= c=3",
    ],
)
def test_a_field_that_is_no_number_fails(line):
    with pytest.raises(ValueError, match="stands among the numbers"):
        last_line(line)


@pytest.mark.parametrize(
    "line",
    [
        "lift 1 drag 2",
        "1 m 2 s",
        "I = 1 nA, max err 2 N * m",
        "## result: 1 +/- 2",
        "L2 error 1, max error = 2",
        "*** got 1 2 ***",
        "v(2) = 1 V, i = 2 A",
    ],
)
def test_labels_and_units_are_passed_over(line):
    assert numbers_of(last_line(line), last_line(line)) == [1, 2]


@pytest.mark.parametrize("garbage", ["****", "oops", ""])
def test_a_garbled_field_fails_its_run_alone(garbage, tmp_path):
    code = f"import sys; a = float(sys.argv[1]); print('{garbage}' if 0.2 < a < 0.5 else a, 7)"
    oracle = CommandOracle([sys.executable, "-S", "-c", code, "@{a}"], workdir=tmp_path)
    model = SequentialWLSRegressor(
        PolynomialBasis({"a": (0, 1)}), sampler=ActiveSampler(oracle), max_evals=10, random_state=0
    )
    with pytest.warns(UserWarning, match="runs failed"):
        runs = model.fit().sampler_.runs_
    is_garbled = runs.a.between(0.2, 0.5)
    assert (runs.status == "failed").equals(is_garbled) and (runs.y0 == runs.a).equals(~is_garbled)
    assert len(list(tmp_path.iterdir())) == is_garbled.sum()


@pytest.mark.parametrize("is_program", [True, False])
def test_a_template_that_is_also_an_argument_runs_filled(is_program, tmp_path):
    (script := tmp_path / "run.sh").write_text("#!/bin/sh\necho 'got @{x0}'\n")
    script.chmod(0o755)
    assert CommandOracle([script] if is_program else ["sh", script], template=script)([2.5]) == 2.5


def test_later_lines_are_read_as_the_first_was():
    assert numbers_of(last_line("drag=2 lift=1"), last_line("lift=5 drag=6")) == [1, 2]
    with pytest.raises(ValueError, match="other places"):
        numbers_of(last_line("unstable 2 7"), last_line("1 2 s"))
