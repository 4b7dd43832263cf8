import tracemalloc
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skwls.runs import match_points, ranges_at, read_table

pytestmark = pytest.mark.filterwarnings("error")


def match(told, known, ids=None, pending=True, width=None):
    ids = np.full(len(told), -1) if ids is None else np.array(ids)
    pending = np.broadcast_to(pending, len(known))
    # By default, each input's range is as large as its values.
    ranges = np.broadcast_to(width or np.abs(known).max(axis=0, initial=0), np.shape(told))
    return match_points(np.array(told), ids, np.array(known), pending, ranges).tolist()


def through_csv(points, float_format=None):
    text = pd.DataFrame(points).to_csv(index=False, float_format=float_format)
    return pd.read_csv(StringIO(text)).to_numpy(float)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("form", [None, "%.6g", "%.9g", "%.15g", "%.6f", "%.10f", "%.17e"])
def test_rounded_and_shuffled_rows_match(rng, form, dtype):
    known = rng.normal(size=(400, 7)) * [1e-30, 1e-9, 3e-4, 1, 1e3, 1e9, 1e25]
    order = rng.permutation(400)
    assert match(through_csv(known[order].astype(dtype), form), known) == order.tolist()


def test_single_precision_matches(rng):
    known = rng.normal(size=(200, 3))
    assert match(known.astype(np.float32), known) == list(range(200))


def test_rounding_at_a_power_of_ten():
    assert match([[1e6, 10.0]], [[999999.7, 10.00004], [999997.0, 10.00004]]) == [0]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e6])
@pytest.mark.parametrize("gap", [1e-7, 1e-10])
def test_close_point_with_all_its_digits_is_new(rng, scale, gap):
    known = scale * rng.uniform(1, 2, size=(200, 2))
    assert match(known * (1 + gap), known) == [-1] * 200


def test_exact_match_beats_a_rounding():
    assert match([[0.5], [-0.0]], [[0.5000001], [0.5], [0.0]]) == [1, 2]


def test_runs_at_one_point_are_filled_in_turn():
    assert match([[1.0]] * 3, [[1.0]] * 3, pending=[False, True, True]) == [1, 2, 1]
    assert match([[1.0]] * 2, [[1.0]] * 2, ids=[-1, 0]) == [1, 0]


def test_finished_run_told_again_matches():
    assert match([[3.14159]] * 2, [[np.pi]], pending=False) == [0, 0]


def test_ties_need_ids(rng):
    known = rng.normal(1e6, 1, size=(30, 1))
    order = rng.permutation(30)
    sheet = pd.DataFrame({"run": order, "a": through_csv(known[order], "%.6g")[:, 0]})
    table = read_table(sheet, order, ["a"], 1)
    assert_array_equal(match(table.points, known, table.ids), order)
    table = read_table(sheet[["a"]], order, ["a"], 1)
    with pytest.raises(ValueError, match=r"too few digits.*'run' column"):
        match(table.points, known, table.ids)


def test_one_wrong_id_discredits_the_others():
    known = [[1000000.1], [1000000.2], [5.0], [6.0]]
    assert match([[1e6], [5.0]], known, ids=[1, 2]) == [1, 2]
    assert match([[6.0], [5.0]], known, ids=[2, 3]) == [3, 2]
    with pytest.raises(ValueError, match="run 0, 1"):
        match([[1e6], [5.0]], known, ids=[1, 3])


def test_id_picks_a_pending_run_that_rounds_to_a_known_point():
    assert match([[0.0]], [[0.0], [1e-12]], ids=[1], pending=[False, True], width=1) == [1]


def test_id_does_not_make_another_point_match():
    assert match([[0.3721]], [[0.9]], ids=[0]) == [-1]


def test_round_small_value_is_not_taken_for_its_neighbour():
    assert match([[1e-9]], [[1.3e-9]], pending=False) == [-1]
    with pytest.warns(UserWarning, match="looks like the pending run"):
        assert match([[1e-9]], [[1.3e-9]], width=1e-8) == [-1]


@pytest.mark.parametrize("form", ["%.2f", "%.4g"])
def test_coarser_rounding_gets_one_warning(rng, form):
    known = rng.normal(size=(20, 3))
    told = through_csv(known, form)
    with pytest.warns(UserWarning, match="Row 0 .* pending run 0") as caught:
        assert match(told, known) == [-1] * 20
    assert len(caught) == 1
    assert match(told, known, pending=False) == [-1] * 20


def test_round_point_far_from_every_run_gets_no_warning():
    assert match([[0.0, 1.0]], [[0.4, 0.7], [-0.9, -0.9]]) == [-1]


def test_nothing_known():
    assert match([[1.0]], np.empty((0, 1))) == [-1]


def test_memory_does_not_grow_with_the_number_of_pairs(rng):
    known = rng.normal(size=(3000, 4))
    known[:, 0] = 3.0
    tracemalloc.start()
    try:
        assert match(known.round(6), known) == list(range(3000))
        assert tracemalloc.get_traced_memory()[1] < 3000**2
    finally:
        tracemalloc.stop()


def test_one_digit_is_coarse_all_along_a_logarithmic_scale():
    draws, points = np.geomspace(1e-9, 1, 128)[:, None], 9 * 10.0 ** np.c_[-9:0]
    assert np.all(ranges_at(points, draws) < 100 * points)
    assert ranges_at(points, np.c_[np.linspace(0, 1, 128)]) == pytest.approx(1)
