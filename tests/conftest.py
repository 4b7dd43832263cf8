"""Settings for all tests, and the options ``--slow`` and ``--shift-seeds N``.

Most tests that take a few seconds or more are marked ``slow``. They repeat a study with the
ensemble, or kill one. They run only with ``--slow``, as they do in CI.

A seeded test may pass only because its seed is a lucky one. It then fails after a harmless change,
or on a processor that rounds differently. To find such tests, run

    python -m pytest -n auto --slow --shift-seeds 1000

which adds 1000 to the integer ``random_state`` of every study. Shift by hundreds or more, so that
a test over seeds 0 to 9 meets ten new ones. The tests' own data, the seeds given to
``skwls.inspection`` and the studies of subprocesses stay as they are.

A test that needs its very seed is marked ``exact_seed``, as one that compares printed digits or a
subprocess's points does. Everything under ``tests/released`` counts as marked. A marked test should
not share a fitted fixture with unmarked ones, since the first to ask for it decides its seed.
"""

import os
from numbers import Integral
from pathlib import Path

import pytest

# Test workers already fill the cores, and pictures need no screen. Subprocesses inherit both.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

RELEASED = Path(__file__).parent / "released"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="add N to every study's seed, to find tests that pass by luck (see tests/conftest.py)",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "exact_seed: --shift-seeds leaves this test's seeds alone")
    config.addinivalue_line("markers", "slow: this test runs only with --slow")
    if (shift := config.getoption("--shift-seeds")) < 0:
        raise pytest.UsageError(f"--shift-seeds must not be negative; got {shift}.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[it for it in items if it.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Shift the seeds during a test, and while its fixtures of any scope are set up."""
    shift = item.config.getoption("--shift-seeds")
    if not shift or item.get_closest_marker("exact_seed") or RELEASED in item.path.parents:
        return (yield)

    # This import loads numpy, so it has to come after the environment is set.
    from skwls._regressor import as_generator

    def shifted(seed):
        # A negative seed is passed on as it is, so that it is still refused.
        return as_generator(int(seed) + shift if isinstance(seed, Integral) and seed >= 0 else seed)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skwls._regressor.as_generator", shifted)
        return (yield)
