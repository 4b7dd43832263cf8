"""Links, blends, categories, curves, goals and corrections open as they were stored."""

import json
import shutil
import zipfile

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import skwls
from tests.released import kinds

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(params=kinds.STUDIES)
def name(request):
    return request.param


@pytest.fixture
def seen(name):
    return json.loads((kinds.folder_of(name) / "seen.json").read_text())[name]


def rounding_of_error_bars(name):
    """Return how far rounding may move a model's standard deviations; without a kernel it is 0.

    Let s be the output's spread under a kernel's prior, r the kernel's noise ratio and n the number
    of runs. The posterior variance is s² (1 − kᵀK⁻¹k), a difference of numbers of the prior's size.
    However small the result is, a sum of n terms in another order changes it by about n ε s². Its
    root σ then changes by n ε s² / (2 σ). Since σ includes the noise, it is at least s √r, so

        |δσ| ≤ n ε s / (2 √r),

    which grows as the root of n / r, the bound on the condition number of K. A blend takes the
    weighted mean of its members' σ, times its scale and a local factor of order one. In `blend`, a
    nearly flat kernel has s = 430, which is 1300 times the spread of the results, and r = 3e-12.
    That gives 1e-7, where processors with and without AVX-512 differ by 2e-9.
    """
    with zipfile.ZipFile(kinds.folder_of(name) / f"{name}.skwls") as file:

        def array(entry):
            _, member, dtype, shape = entry
            return np.frombuffer(file.read(member), dtype).reshape(shape)

        def of_member(member):
            if member is None or (core := member["core"])["kind"] != "kriging":
                return 0.0
            n, s = len(array(core["points"])), array(core["deviation"]).max()
            r = np.exp(array(core["values"]["noise"]).item())
            return n * np.finfo(float).eps * s / (2 * np.sqrt(r))

        def of_team(team):
            bounds = [of_member(member) for member in team["members"][1]]
            return array(team["weights"]) @ bounds * array(team["scales"]).max()

        model = json.loads(file.read("model.json"))["content"]["fitted"]["model"]
        return max(map(of_team, model["teams"][1])) if model["kind"] == "blend" else 0.0


@pytest.mark.parametrize(("kind", "load"), [("skwls", skwls.load), ("joblib", joblib.load)])
def test_a_model_shows_what_it_showed_and_goes_on(name, seen, kind, load):
    shown = kinds.shown(model := load(kinds.folder_of(name) / f"{name}.{kind}"))
    assert shown["runs"] == seen["runs"]
    # A kernel adds up large terms of either sign, whose last digits depend on the machine.
    # The rows are the prediction, its standard deviation, and the ends of the 95% interval, which
    # lie 1.96 standard deviations from the prediction.
    slack = rounding_of_error_bars(name) * np.array([0, 1, 1.96, 1.96])
    for now, then, more in zip(shown["values"], seen["values"], slack, strict=True):
        assert_allclose(now, then, rtol=1e-8, atol=1e-10 + more)
    assert_allclose(shown["errors"], seen["errors"], rtol=1e-10)
    assert not model.set_params(max_evals=99).ask(2).b.isin(model.sampler_.X_[:, 1]).any()


def test_a_journal_has_every_run_and_needs_no_more(name, seen, tmp_path):
    model = kinds.new(name, shutil.copy(kinds.folder_of(name) / f"{name}.sqlite", tmp_path))
    assert len(model.ask()) == 0
    assert kinds.shown(model)["runs"] == seen["runs"]


def test_a_blend_goes_on_from_the_members_that_it_had():
    base = skwls.load(kinds.folder_of("blend") / "blend.skwls")._study.base
    for stack in base.model.stacks:
        starts = base.starts[tuple(stack.outputs)]
        for member, (learner, start) in zip(stack.members, starts, strict=True):
            assert member.form in ("expansion", learner.name(start))
