"""How `skwls run` gets results from a program: curves in tables, interrupts and remote workers."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from dask.distributed import LocalCluster
from numpy.testing import assert_allclose

from skwls.cli import open_study
from skwls.cli._curve_table import read_curve
from tests.cli.conftest import command, counts, started, wait_until

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX programs and signals")


def prepare(program, keys="", top='outputs = ["q"]', start=None):
    Path("sim.py").write_text("import os, sys, time\na = float(sys.argv[1])\n" + program)
    start = start or f"'{sys.executable}', '-S', 'sim.py'"
    Path("study.toml").write_text(
        f"runs = 6\nseed = 0\nensemble = false\n{top}\n[inputs]\na = {{ range = [1, 2] }}\n"
        f"[simulator]\ncommand = [{start}, '@{{a}}']\nworkdir = 'work'\n{keys}"
    )


@pytest.mark.parametrize(
    ("text", "x", "y"),
    [
        ("t,T\n0,1.5\n1,2.5\n2,4", "t", "T"),
        ('"n";"t [s]";"T [K]"\n7;0;1,5\n8;1;2,5\n9;2;4\n', "t", "T"),
        ("solver 2.1\n# t (s)  T (K)\n0 1.5\n1 2.5D0\n\n2 4\n3 steps\ndone", "t", "T"),
        ("i\tt\tv(out)\t\n---\n0\t0\t1.5\t\n\fi t v(out)\n---\n1 1 2.5\n2 2 4", "t", "v(out)"),
        ("t T\n0 9\n5 9\nt T\ns K\n0 1.5\n1 2.5\n2 4\nt p\n0 7\n3 7", "t", "T"),
        ("| t | T |\n|---|---|\n| 0 | 1.5 |\n| 1 | 2.5 |\n| 2 | 4 |", "t", "T"),
        ("mesh:\n10 20 30\nresults:\n0 1,5\n1 2,5\n2 4", 1, 2),
        ("1.5, 0\n2.5, 1\n4, 2", 2, 1),
    ],
)
def test_tables_as_solvers_write_them(text, x, y):
    times, curve = read_curve(text, x, y)
    assert times == [0, 1, 2] and [reading.value for reading in curve] == [1.5, 2.5, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t T\n0 1\n1 *****\n2 3", "damaged row"),
        ("t T\n0 1\n1\n2 3", "damaged row"),
        ("t,T\n0,1,5\n1,2,5", "no table"),
        ("t T\n0 1\n2 2\n1 3", "no axis"),
        ("t T T\n0 1 2", "several columns"),
    ],
)
def test_a_damaged_table_fails(text, message):
    with pytest.raises(ValueError, match=message):
        read_curve(text, "t", "T")


@pytest.mark.parametrize("partial", [True, False])
def test_a_curve_is_read_at_the_outputs(partial):
    program = (
        "rows = [f'{i * a / 3},{i * a * a / 3}' for i in range(7)]\n"
        "open('out.csv', 'w').write('\\n'.join([f'peak = {-a}', 'time,level', *rows]))"
    )
    keys = "results = 'out.csv'\ncurve = { x = 'time', y = 'level' }\nworkers = 2"
    prepare(program, keys, f"outputs = [0.5, 'peak', 2, 3]\npartial = {str(partial).lower()}")
    command("run")
    runs = open_study("study.toml").sampler_.runs_
    assert (runs.status == "done").equals((runs.a > 1.5) | partial) and (runs.a < 1.5).any()
    done = runs[runs.status == "done"]
    expected = np.outer(done.a, [0.5, -1, 2, 3])
    expected[done.a < 1.5, -1] = np.nan
    assert_allclose(done[[0.5, "peak", 2, 3]], expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("curve = { x = 1 }", "lacks the key 'y'"),
        ("curve = { x = 0, y = 1 }", "from 1"),
        ("curve = { x = 1, y = 2 }", "List them as the outputs"),
    ],
)
def test_a_wrong_curve_is_refused(keys, message):
    prepare("", keys)
    assert message in command("run", 2).stderr


def test_a_decimal_comma_is_read_and_another_unit_fails_after_a_restart():
    prepare("print(f'q = {a!r} mm'.replace('.', ','))", "patterns = {}")
    command("run")
    prepare("print('q =', a / 1000, 'm')", "patterns = {}")
    Path("study.toml").write_text(Path("study.toml").read_text().replace("= 6", "= 7"))
    command("revise")
    assert "same unit" in command("run").output
    done = open_study("study.toml").sampler_.runs_.query("status == 'done'")
    assert len(done) == 6 and (done.q == done.a).all()


@pytest.fixture
def scheduler():
    settings = {"processes": False, "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **settings) as cluster:
        yield f"--scheduler {cluster.scheduler_address}"


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.mark.slow
@posix
@pytest.mark.parametrize("remote", [False, True])
def test_no_run_goes_on_unrecorded_after_an_interrupt(remote, request):
    here = Path.cwd()
    program = f"open(f'{here}/{{os.getpid()}}.pid', 'w')\ntime.sleep(40)\nopen('{here}/end', 'w')"
    prepare(program, "workers = 2")
    process = started("run " + (request.getfixturevalue("scheduler") if remote else ""))
    try:
        wait_until(lambda: len(list(here.glob("*.pid"))) == 2, process)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    finally:
        process.kill()
        process.communicate()
    while any(is_alive(int(file.stem)) for file in here.glob("*.pid")):
        time.sleep(0.02)
    assert not Path("end").exists() and counts() == (0, 0, 0)


@pytest.mark.slow
@posix
def test_the_program_may_be_on_the_workers_alone(scheduler, monkeypatch):
    prepare("", start="'far-solver'")
    Path("bin").mkdir()
    Path("bin/far-solver").write_text("#!/bin/sh\necho $1\n")
    Path("bin/far-solver").chmod(0o755)
    process = started(f"run {scheduler}")
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    output = process.communicate()[0]
    assert process.returncode == 0 and counts() == (6, 0, 0), output
