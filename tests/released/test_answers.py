"""What a release's functions returned can be unpickled, though their classes have moved."""

import subprocess
import sys
from pathlib import Path

PROGRAM = """
import pickle, sys
summary, chance = pickle.loads(open(sys.argv[1], "rb").read())
assert repr(summary).startswith("Runs: 24 with a result")
assert chance.low < 0.02275 < chance.high
"""


def test_a_summary_and_a_probability_open_without_importing_skwls_first():
    path = Path(__file__).parent / "answers_f5b7c28" / "answers.pickle"
    subprocess.run([sys.executable, "-c", PROGRAM, str(path)], check=True)
