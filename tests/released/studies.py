"""Study files with their journals: ``python tests/released/studies.py CHECKOUT FOLDER``.

Every study is made by the command of the release in CHECKOUT, which needs ngspice for its example.
Like the others, the folder is written once. The cause of a failure holds a traceback, so both the
studies and a copy of the release are put in temporary folders, whose names tell of no machine.
"""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

# The manual gives the simulator's table without its input file. This one is a voltage divider.
DECK = """\
divider for @{catalyst}
V1 in 0 100
R1 in out @{load}
R2 out 0 @{temperature}
.control
op
echo yield = $&v(out)
quit
.endc
.end
"""

# This program fails in three ways: by its exit code, by printing no number, and by taking too long.
FRAGILE = """\
case $1 in
    1.0*) echo "the mesh is tangled" >&2; exit 3 ;;
    1.6*) echo "no convergence" ;;
    1.9*) sleep 60 ;;
    *) awk "BEGIN { print $1 * $1 + $2 }" ;;
esac
"""
FAILURES = """\
runs = 16
seed = 0
outputs = ["drag"]

[inputs]
speed = { range = [1, 2] }
angle = { range = [0, 1] }

[simulator]
command = ["sh", "fragile.sh", "@{speed}", "@{angle}"]
timeout = 2
"""
GOAL = """\
runs = 16
seed = 0
outputs = ["stress"]
link = "log"
correlation = [["load", "width", 0.3]]

[inputs]
load = { distribution = "lognormal", mean = 10, std = 2 }
width = { distribution = "normal", mean = 2, std = 0.1, truncate = [1, 3] }
gravity = 9.81

[goal]
threshold = 40

[simulator]
command = ["awk", "BEGIN { print @{gravity} * @{load} / @{width} ^ 2 }"]
"""
PARTIAL = """\
runs = 20
outputs = ["purity", "life in h"]
partial = true
ensemble = false
link = { purity = "logit" }

[inputs]
pressure = { range = [1, 30], log = true }
passes = { levels = [1, 2, 8] }
"""

# These lines are run by the release, so that the record is of what that release read.
PRINT_RUNS = """\
import json, sys
sys.path.append(sys.argv[1])
from studies import shown
print(json.dumps(shown("study.toml")))
"""


def shown(path):
    """Return a study's runs and its pending points with their ids, as JSON can hold them."""
    from skwls.cli import open_study

    def plain(table):
        table = table.reset_index().astype(object)
        return table.where(table.notna(), None).to_dict("split", index=False)

    sampler = open_study(path).sampler_
    return {"runs": plain(sampler.runs_), "pending": plain(sampler.pending_)}


def reaction(X):
    return {"yield": X.temperature**2 / 200 + X.load / 100 + 5 * (X.catalyst == "Pt")}


def filtration(X):
    purity = 1 - 0.5 / (X.passes + np.sqrt(X.pressure))
    return {"purity": purity, "life in h": 900 / (3 + X.pressure) + X.passes}


# How the results of the studies without a simulator are measured.
MEASURE = {"init": reaction, "lab": reaction, "data": reaction, "partial": filtration}


class Release:
    """The command of a checkout, which works on study.toml in the current folder."""

    def __init__(self, checkout):
        self.checkout = checkout
        blocks = re.compile(r"^```toml\n(.*?)^```", re.MULTILINE | re.DOTALL)
        self.study, self.simulator = blocks.findall((checkout / "docs/command.md").read_text())

    def python(self, *words):
        env = os.environ | {"PYTHONPATH": str(self.checkout)}
        line = [sys.executable, *words]
        return subprocess.run(line, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout

    def __call__(self, words):
        first, *rest = words.split()
        return self.python("-m", "skwls", first, "study.toml", *rest)

    def measured(self, n, measure):
        """Ask for runs, and return their sheet with the results filled in."""
        X = pd.read_csv(io.StringIO(self(f"ask -n {n}")))
        return X.assign(**measure(X))

    def tell(self, sheet, options=""):
        sheet.to_csv("told.csv", index=False)
        self(f"tell told.csv {options}")
        Path("told.csv").unlink()


def init(skwls):
    """Ask for four runs of the file that ``init`` writes, and tell nothing."""
    skwls("init")
    skwls("ask -n 4 -o todo.csv")


def lab(skwls):
    """Leave the manual's study with failed, corrected, moved, cancelled and pending runs."""
    Path("study.toml").write_text(skwls.study)
    sheet = skwls.measured(8, reaction).round({"load": 0}).astype({"yield": object})
    wrong = sheet.copy()
    wrong.loc[[1, 2], "yield"] = "failed", 999.0
    skwls.tell(wrong)
    skwls.tell(sheet[2:3], "--replace")
    sheet = skwls.measured(6, reaction)
    skwls.tell(sheet[:2])
    skwls(f"cancel {sheet.run[2]}")
    skwls("ask --again -o todo.xlsx")


def manual(skwls):
    """Finish the manual's study with the manual's simulator."""
    # The last line that ngspice prints is its own, so the result has to be found by its name.
    Path("study.toml").write_text(f"{skwls.study}\n{skwls.simulator}patterns = {{}}\n")
    Path("deck.cir").write_text(DECK)
    skwls("run")


def amplifier(skwls):
    """Finish the example as it was released."""
    for name in ("study.toml", "amplifier.cir"):
        shutil.copy(skwls.checkout / "examples/amplifier" / name, name)
    skwls("run")


def failures(skwls):
    """Finish a study whose program fails on some runs."""
    Path("study.toml").write_text(FAILURES)
    Path("fragile.sh").write_text(FRAGILE)
    skwls("run")


def goal(skwls):
    """Finish a study with a goal, a link, a correlation and a fixed input."""
    Path("study.toml").write_text(GOAL)
    skwls("run")


def data(skwls):
    """Guess a study from a sheet of earlier runs, add two runs and leave two pending."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"temperature": rng.uniform(60, 120, 10), "load": rng.normal(1000, 100, 10)})
    X = X.round(1).assign(catalyst=["Pd", "Pt"] * 5)
    X.assign(**reaction(X)).round(3).to_csv("old.csv", index=False)
    skwls("init --from old.csv")
    skwls.tell(skwls.measured(4, reaction)[:2])
    skwls("ask --again -o todo.csv")


def partial(skwls):
    """Leave a study without a seed with pending runs, and with runs that lack an output."""
    Path("study.toml").write_text(PARTIAL)
    sheet = skwls.measured(12, filtration)
    sheet.loc[[1, 4], "life in h"] = np.nan
    sheet.loc[2, "purity"] = np.nan
    skwls.tell(sheet[:10])
    skwls("ask --again -o todo.csv")


def main(checkout, folder):
    folder.mkdir()
    skwls, here, lines = Release(checkout), str(Path(__file__).resolve().parent), []
    for make in (init, lab, manual, amplifier, failures, goal, data, partial):
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            make(skwls)
            # The copy comes first, so that reading the study cannot change what is kept.
            shutil.copytree(".", folder / make.__name__, ignore=shutil.ignore_patterns(".*"))
            seen = {"status": json.loads(skwls("status --json"))}
            seen |= json.loads(skwls.python("-W", "ignore", "-c", PRINT_RUNS, here))
            os.chdir(folder)
        lines.append(f"{json.dumps(make.__name__)}: {json.dumps(seen)}")
    (folder / "seen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as copy:
        for part in ("skwls", "docs", "examples"):
            caches = shutil.ignore_patterns("__pycache__")
            shutil.copytree(Path(sys.argv[1], part), Path(copy, part), ignore=caches)
        main(Path(copy), Path(sys.argv[2]).resolve())
