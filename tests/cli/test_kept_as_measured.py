"""At any scale, the runs that come out of a study are exactly those that went in."""

import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skwls.cli import open_study

pytestmark = pytest.mark.filterwarnings("ignore:.")

# A quantity is (shift + a small whole number) times a unit. Round values are those that look like
# roundings of other runs, and a few of them give many replicates.
UNITS = st.integers(-15, 15).map(lambda power: 10.0**power)
SCALES = st.tuples(UNITS, st.sampled_from([0, -5, 1e3, 1e7, -1e10]))
ROWS = st.lists(st.tuples(*map(st.integers, [0, 0, 0], [2, 1, 2])), min_size=1, max_size=8)


def measured(rows, scales):
    table = pd.DataFrame(rows, columns=["a", "b", "y"]) * [4, 7, 1] + 1
    return (table + [shift for _, shift in scales]) * [unit for unit, _ in scales]


def study_file(folder, scales, data=""):
    ends = [[shift * unit, (shift + 10) * unit] for unit, shift in scales]
    (path := Path(folder, "study.toml")).write_text(
        f'seed = 0\nensemble = false\noutputs = ["y"]\n{data}\n'
        f"[inputs]\na = {{ range = {ends[0]} }}\nb = {{ range = {ends[1]} }}\n"
    )
    return path


def holds(model, *tables):
    found = model.sampler_.runs_.query("status == 'done'")[["a", "b", "y"]]
    return sorted(found.to_numpy().tolist()) == sorted(pd.concat(tables).to_numpy().tolist())


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.tuples(SCALES, SCALES, SCALES), ROWS, ROWS, st.booleans())
def test_through_tell_data_and_a_journal(scales, first, later, as_data):
    first, later = measured(first, scales), measured(later, scales)
    with tempfile.TemporaryDirectory() as folder:
        first.to_csv(Path(folder, "old.csv"), index=False, float_format="%.17e")
        path = study_file(folder, scales, 'data = "old.csv"' * as_data)
        asked = (model := open_study(path)).ask(2)
        # With `data`, this is the second time that the study sees these rows.
        assert holds(model.tell(first, first["y"]), first)
        asked["y"] = first["y"].iloc[0]
        model.tell(asked, asked["y"])
        replicates = pd.concat([later, asked[:1]], ignore_index=True)
        model.tell(replicates, replicates["y"], replicate=True)
        everything = pd.concat([first, asked, replicates], ignore_index=True)
        assert holds(model, everything)
        model = open_study(path)
        assert holds(model, everything)
        assert holds(model.tell(everything[::-1], everything["y"][::-1]), everything)
