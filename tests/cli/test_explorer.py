"""The report's explorer in a browser, against `predict`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwls.cli import open_study
from tests.cli.browser import in_browser
from tests.cli.conftest import LAB, SQUARE, command, measure

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MOVE_EACH_CONTROL = """
const readout = page.querySelector(".readout").dataset, states = [], cells = [];
const set = (control, value) => {
  control.value = value;
  control.dispatchEvent(new Event("input"));
};
for (const control of page.querySelectorAll(".card input, .card select")) {
  for (const share of [0, 1, 0.3]) {
    set(control, Math.round(share * (control.max ?? control.length - 1)));
    states.push({ point: JSON.parse(readout.point), at: JSON.parse(readout.values) });
  }
}
for (const menu of page.querySelectorAll(".map select")) {
  for (const option of [...menu.options].reverse()) {
    set(menu, option.value);
    cells.push(page.querySelectorAll(".map .cell").length - 27);
  }
}
answer({
  states, cells, runs: page.querySelectorAll(".map .run").length,
  requests: frames[0].performance.getEntriesByType("resource").length,
});
"""
MIXTURE = """\
runs = 12
seed = 0
outputs = ["gloss", "warp"]
ensemble = false
constraints = ["oil + wax + resin = 1", "oil <= 3 * wax"]
[inputs]
oil = { range = [0, 0.8]%s }
wax = { range = [0.1, 0.6]%s }
resin = { range = [0, 1]%s }
"""


def explored(text, function):
    Path("study.toml").write_text(text)
    model = open_study("study.toml")
    while len(X := model.ask(12)):
        model.tell(X, function(X))
    command("report")
    seen, model = in_browser(MOVE_EACH_CONTROL), open_study("study.toml")
    X = pd.DataFrame([state["point"] for state in seen["states"]], columns=X.columns)
    shown = np.array([[list(at.values()) for at in state["at"]] for state in seen["states"]])
    assert_allclose(shown[..., 0], model.predict(X).reshape(len(X), -1), rtol=1e-7, atol=1e-9)
    assert seen["requests"] == 0 and min(seen["cells"]) > 10
    return model, X, shown, seen


def test_each_control_gives_the_prediction_and_about_its_interval():
    rng = np.random.default_rng(0)
    text = 'link = "log"\n' + LAB
    model, X, shown, seen = explored(text, lambda X: measure(X) + rng.normal(size=len(X)))
    assert X.temperature[:3].tolist() == [60, 120, 78] and X.catalyst[6:8].tolist() == ["Pd", "Pt"]
    assert X.load[3] < 750 and X.load[4] > 1250 and seen["runs"] >= 18
    low, high = model.predict_interval(X)
    assert_allclose(np.log((shown[:, 0, 2] - shown[:, 0, 1]) / (high - low)), 0, atol=np.log(2))


@pytest.mark.slow
@pytest.mark.parametrize("step", ["", ", step = 0.05"])
def test_the_other_inputs_give_way_to_keep_to_the_constraints(step):
    _, X, _, seen = explored(MIXTURE % ((step,) * 3), lambda X: np.c_[X.oil * X.wax, X.resin**2])
    assert_allclose(X.sum(axis=1), 1, atol=1e-8)
    assert (X.oil <= 3 * X.wax + 1e-8).all() and (X >= 0).all(axis=None)
    assert X.oil[0] == 0 and X.wax[4] == pytest.approx(0.6) and X.resin.nunique() > 3
    assert max(seen["cells"]) < 17 * 20
    if step:
        assert_allclose(20 * X, np.rint(20 * X), atol=1e-9)


def test_the_ends_of_an_interval_are_shown_apart_from_the_prediction():
    Path("study.toml").write_text(SQUARE)
    X = (model := open_study("study.toml")).ask(16)
    model.tell(X, 10_000 + 900 * X.a + np.random.default_rng(0).normal(0, 0.1, 16))
    command("report")
    shown = in_browser('answer(page.querySelector(".readout").textContent)')
    value, low, high = map(float, re.findall(r"[\d.]+", shown))
    assert low < value < high
