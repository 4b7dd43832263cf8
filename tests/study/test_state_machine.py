import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import skwls
from skwls import PolynomialBasis
from tests.study.simulators import STRATEGIES, assert_true_gramian, study, wave

PICKS = st.lists(st.integers(0, 99), min_size=1, max_size=6)


class Lab(RuleBasedStateMachine):
    """A user whose own notebook, ``runs``, says what the model must hold."""

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.runs, self.errors = {}, {}
        # After a restart, pending points are not listed until `ask` offers them again.
        self.unlisted, self.cancelled = set(), set()

    def teardown(self):
        self.folder.cleanup()

    @initialize(strategy=st.sampled_from(STRATEGIES), journal=st.booleans(), tail=st.booleans())
    def start(self, strategy, journal, tail):
        self.journal = Path(self.folder.name, "runs") if journal else None
        self.options = {"strategy": strategy, "journal": self.journal, "tail": tail}
        self.options["max_evals"] = 30 if strategy == "greedy" else 300
        self.model = study(**self.options)
        self.ask(3)

    @rule(n=st.integers(1, 6))
    def ask(self, n):
        for point in map(tuple, self.model.ask(n).to_numpy()):
            assert point not in self.runs or point in self.unlisted
            assert point not in self.cancelled or self.options["strategy"] != "greedy"
            self.runs[point] = "pending"
            self.unlisted.discard(point)

    @precondition(lambda self: self.runs)
    @rule(picks=PICKS, fail=st.booleans(), rounded=st.booleans())
    def tell(self, picks, fail, rounded):
        # A second row at one point would be a second measurement.
        points = list(dict.fromkeys(list(self.runs)[pick % len(self.runs)] for pick in picks))
        y = np.full(len(points), np.nan) if fail else self.results(points)
        self.model.tell(np.round(points, 6) if rounded else points, y)
        for point in points:
            self.runs[point] = "failed" if fail and self.runs[point] != "done" else "done"
            self.unlisted.discard(point)

    @rule(draw=st.integers(0, 3))
    def tell_own_point(self, draw):
        point = tuple(np.random.default_rng(draw).uniform(-1, 1, 2))
        self.model.tell([point], self.results([point]))
        self.runs[point] = "done"

    def results(self, points):
        return wave(points) + np.array([self.errors.get(tuple(point), 0) for point in points])

    @precondition(lambda self: "done" in self.runs.values())
    @rule(pick=st.integers(0, 99), error=st.sampled_from([0, 0.1, -0.2, np.nan]))
    def correct(self, pick, error):
        done = [point for point, status in self.runs.items() if status == "done"]
        point = done[pick % len(done)]
        self.model.tell([point], wave([point]) + error, replace=True)
        self.runs[point], self.errors[point] = ("failed", 0) if np.isnan(error) else ("done", error)

    @rule(picks=st.none() | PICKS)
    def cancel(self, picks):
        pending = [point for point, status in self.runs.items() if status == "pending"]
        chosen = (
            {pending[pick % len(pending)] for pick in picks} if picks and pending else set(pending)
        )
        self.model.cancel(np.array(list(chosen)) if picks and pending else None)
        self.runs = {point: status for point, status in self.runs.items() if point not in chosen}
        self.unlisted -= chosen
        self.cancelled |= chosen

    @rule(low=st.sampled_from([-2, -1, 0]), high=st.sampled_from([0.5, 1, 3]), anew=st.booleans())
    def revise(self, low, high, anew):
        self.options["basis"] = PolynomialBasis({"a": (low, high), "b": (-1, 1)})
        if anew and self.journal:
            self.model = study(**self.options)
            self.unlisted = {point for point, status in self.runs.items() if status == "pending"}
        ids = self.model.sampler_.runs_.a if hasattr(self.model, "sampler_") else None
        self.model.set_params(basis=self.options["basis"]).revise()
        assert ids is None or self.model.sampler_.runs_.a[ids.index].equals(ids)

    @rule()
    def save_and_load(self):
        skwls.save(self.model, Path(self.folder.name, "model"))
        self.model = skwls.load(Path(self.folder.name, "model"))

    @precondition(lambda self: self.journal)
    @rule(nudged=st.booleans())
    def restart_from_the_journal(self, nudged):
        # On another machine, every drawn point differs in its last bit.
        draw = PolynomialBasis.sample_terms
        moved = (lambda *args: np.nextafter(draw(*args), 0)) if nudged else draw
        with mock.patch.object(PolynomialBasis, "sample_terms", moved):
            self.model = study(**self.options).tell([], [])
        self.unlisted = {point for point, status in self.runs.items() if status == "pending"}

    @invariant()
    def no_run_is_lost_or_counted_twice(self):
        table = self.model.sampler_.runs_
        held = sorted(zip(zip(table.a, table.b, strict=True), table.status, strict=True))
        assert held == sorted(run for run in self.runs.items() if run[0] not in self.unlisted)
        assert self.model.n_evals_ == (table.status != "pending").sum()
        done = table[table.status == "done"]
        assert len(done) == 0 or np.allclose(
            done.y, self.results(done[["a", "b"]].to_numpy()), rtol=0, atol=1e-14
        )

    @invariant()
    def the_gramian_is_true(self):
        if "done" in self.runs.values():
            assert_true_gramian(self.model)
            assert {self.runs[tuple(x)] for x in self.model.sampler_.X_} == {"done"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs failed", "ignore::skwls.StabilityWarning")
def test_any_order_of_ask_tell_fail_correct_cancel_revise_save_and_resume():
    limits = settings(
        max_examples=20,
        stateful_step_count=18,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(0)(Lab), settings=limits)
