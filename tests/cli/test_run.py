"""`skwls run`, with a program that logs its calls."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from dask.distributed import LocalCluster
from numpy.testing import assert_allclose

from skwls.cli import open_study
from tests.cli.conftest import command, counts, started, wait_until

PROGRAM = """\
import math, os, time
with open(r"{folder}/calls", "a") as file:
    print(@{{a}}, file=file)
while os.path.exists(r"{folder}/hold") and len(open(r"{folder}/calls").readlines()) > 10:
    time.sleep(0.02)
assert @{{a}} < {edge}, "diverged"
print("lift =", math.sin(@{{a}} * @{{b}}), "\\ndrag:", @{{b}} ** 2, "\\nthe end")
"""
STUDY = """\
runs = 20
seed = 0
outputs = ["drag", "lift"]
[inputs]
a = {{ range = [0, 1] }}
b = {{ range = [1, 2] }}
[simulator]
command = ['{python}', "-S", "deck.py"]
template = "deck.py"
patterns = {{}}
workdir = "work"
workers = 2
"""


def prepare(edge=2):
    Path("deck.py").write_text(PROGRAM.format(folder=Path.cwd(), edge=edge))
    Path("study.toml").write_text(STUDY.format(python=sys.executable))


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def assert_complete(repeated=0):
    runs = open_study("study.toml").sampler_.runs_
    assert_allclose(runs[["drag", "lift"]], np.column_stack([runs.b**2, np.sin(runs.a * runs.b)]))
    assert len(runs) == len(set(calls())) == 20
    assert len(calls()) <= 20 + repeated


@pytest.mark.slow
def test_a_second_run_pays_for_nothing():
    prepare()
    assert "20 done" in command("run").stderr
    command("run")
    assert_complete()


@pytest.fixture(params=["threads", "dask"])
def options(request):
    if request.param == "threads":
        yield ""
        return
    settings = {"processes": False, "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **settings) as cluster:
        yield f"--scheduler {cluster.scheduler_address}"


@pytest.mark.slow
def test_a_killed_study_resumes_and_others_can_look_on(options):
    prepare()
    Path("hold").touch()
    process = started(f"run {options}")
    try:
        wait_until(lambda: len(calls()) > 10, process)
        assert 8 <= counts()[0] <= 10
        assert "is at work" in command("run", 3).stderr
        command("ask", 3)
    finally:
        process.kill()
        process.communicate()
        Path("hold").unlink()
    command(f"run {options}")
    assert_complete(repeated=3)


def test_runs_that_were_handed_out_are_left_alone():
    prepare()
    command("ask -n 3 -o todo.csv")
    command("run")
    assert counts() == (17, 3, 0) and len(calls()) == 17


@pytest.mark.slow
def test_failures():
    prepare(edge=-1)
    assert "diverged" in command("run", 1).stderr
    prepare(edge=0.8)
    command("run")
    assert 0 < counts()[2] < 10


def test_runs_share_no_file_and_names_are_matched_whole():
    Path("sim.py").write_text(
        "import sys, time\n"
        "open(sys.argv[2], 'w').write(sys.argv[1])\n"
        "time.sleep(0.1)\n"
        "print('drag =', open(sys.argv[2]).read(), '\\nmax drag =', open('lib/k').read())"
    )
    Path("lib").mkdir()
    Path("lib/k").write_text("7")
    Path("out.txt").write_text("mine")
    text = STUDY.format(python=sys.executable).replace("20", "4").replace("lift", "max drag")
    text = text.replace('"deck.py"]', '"sim.py", "@{a}", "out.txt"]')
    Path("study.toml").write_text(text.replace('template = "deck.py"', 'files = ["lib"]'))
    command("run")
    runs = open_study("study.toml").sampler_.runs_
    assert (runs.drag == runs.a).all() and (runs["max drag"] == 7).all()
    assert Path("out.txt").read_text() == "mine"


def test_a_missing_program_or_input_is_named():
    prepare()
    Path("deck.py").write_text("print(@{c})")
    assert "@{c}" in command("run", 2).stderr
    prepare()
    Path("study.toml").write_text(STUDY.format(python="no-such-solver"))
    assert "no-such-solver" in command("run", 2).stderr


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_amplifier_is_killed_resumed_and_reported():
    shutil.copytree(Path(__file__).parents[2] / "examples/amplifier", ".", dirs_exist_ok=True)
    process = started("run")
    while int(process.stdout.readline().split()[0]) < 20:
        pass
    process.kill()
    process.communicate()
    assert counts()[0] < 60
    command("run")
    command("report")
    assert counts() == (60, 0, 0)
    assert "The model can stand in for new runs" in Path("report.html").read_text()
