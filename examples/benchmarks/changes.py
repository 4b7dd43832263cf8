"""What-if questions and revised studies, on the numerical solvers.

`assuming` asks a study of 60 runs for probabilities under other laws. `wider` doubles the range of
one input after 60 runs, makes 30 more, and compares the error with that of a fresh study of 90.
`output` adds the solver's output to a study of 60 runs, and compares 30 more with a fresh 30.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from devices import OF_REVISIONS, switched_off
from joblib import Parallel, delayed
from scipy import stats
from solvers import SETS, SOLVERS
from solvers.common import Solver
from threadpoolctl import threadpool_limits

from skwls import ActiveSampler, SequentialWLSRegressor
from skwls.inspection import exceedance

N_BEFORE = 60
N_AFTER = 30
# The true probabilities come from 2 to this power runs, at scrambled Sobol points.
LOG2_TRUTH = 15
# The thresholds are these quantiles of the true output. A pair is a window.
LEVELS = [0.5, 0.9, 0.99, (0.025, 0.975)]


def study(solver, n, seed, ensemble, oracle=None):
    sampler = ActiveSampler(oracle or solver.function)
    options = {"max_evals": n, "ensemble": ensemble, "random_state": seed}
    return SequentialWLSRegressor(solver.basis(), sampler=sampler, **options).fit()


def with_laws(solver, laws):
    return Solver(solver.solve, tuple(laws.get(j, law) for j, law in enumerate(solver.inputs)))


def error(predicted, y):
    return np.sqrt(np.mean((predicted - y) ** 2)) / y.std()


def coverage(model, X, y):
    """Return the share of results inside the 95% intervals of a model's last output."""
    low, high = (bound.reshape(len(X), -1)[:, -1] for bound in model.predict_interval(X))
    return np.mean((low <= y) & (y <= high))


def continued(model):
    while model.stop_reason_ is None:
        model.partial_fit()
    return model


def assuming(solver, seed, ensemble):
    """Give two inputs narrow laws somewhere in their ranges, and ask for probabilities."""
    rng, laws = np.random.default_rng(seed), {}
    numeric = np.setdiff1d(range(len(solver.inputs)), solver.categories)
    for j in rng.permutation(numeric)[:2].tolist():
        low, high = solver.laws[j].ppf(rng.uniform(0.02, 0.68) + np.array([0, 0.3]))
        laws[j] = stats.truncnorm(-2, 2, (low + high) / 2, (high - low) / 4)
    model = study(solver, N_BEFORE, seed, ensemble).assuming(laws)
    levels = stats.qmc.Sobol(len(solver.inputs), rng=rng).random_base2(LOG2_TRUTH)
    X = with_laws(solver, laws).quantiles(levels)
    y, held = np.concatenate([solver.function(part) for part in np.split(X, 16)]), []
    for level in LEVELS:
        ends = np.quantile(y, level)
        truth = np.mean((y < ends[0]) | (y > ends[1]) if ends.ndim else y > ends)
        _, low, high = exceedance(model, ends.tolist(), random_state=seed)
        held.append(low <= truth <= high)
    true_error = error(model.predict(X[:2048]), y[:2048])
    # The estimate is relative to a spread that includes the error.
    return np.mean(held), model.error_estimate_ * np.hypot(1, true_error) / true_error, np.nan


def wider(solver, seed, ensemble):
    """Start with half the range of one input. A law without ends starts at half its spread."""
    rng, (X, y) = np.random.default_rng(seed), solver.test_runs
    j = int(rng.choice(np.setdiff1d(range(len(solver.inputs)), solver.categories)))
    law, ends = solver.laws[j], solver.laws[j].support()
    if np.isfinite(ends).all():
        half = stats.uniform(ends[0] + rng.integers(2) * np.ptp(ends) / 2, np.ptp(ends) / 2)
    elif law.dist.name == "lognorm":
        half = stats.lognorm(law.args[0] / 2, scale=law.median())
    else:
        half = stats.norm(law.mean(), law.std() / 2)
    model = study(with_laws(solver, {j: half}), N_BEFORE, seed, ensemble)
    model.set_params(basis=solver.basis(), max_evals=N_BEFORE + N_AFTER).revise()
    at_once, model = coverage(model, X, y), continued(model)
    fresh = study(solver, N_BEFORE + N_AFTER, seed, ensemble)
    return coverage(model, X, y), error(model.predict(X), y) / error(fresh.predict(X), y), at_once


def output(solver, seed, ensemble):
    """Start with an output that is a smooth function of the inputs' quantiles."""

    def first(X):
        levels = [law.cdf(x) for law, x in zip(solver.laws, np.asarray(X, float).T, strict=True)]
        return pd.DataFrame({"first": np.exp(np.mean(levels, axis=0) ** 2)})

    model = study(solver, N_BEFORE, seed, ensemble, first)
    model.set_params(sampler__oracle=lambda X: first(X).assign(second=solver.function(X)))
    # A study that has fitted its output exactly makes no more runs unless a new output is named.
    budget = len(model.sampler_.runs_) + N_AFTER
    model = continued(model.set_params(max_evals=budget).revise(outputs=["first", "second"]))
    fresh, (X, y) = study(solver, N_AFTER, seed, ensemble), solver.test_runs
    ratio = error(model.predict(X)[:, 1], y) / error(fresh.predict(X), y)
    return coverage(model, X, y), ratio, np.nan


CASES = {case.__name__: case for case in (assuming, wider, output)}


def measure(case, name, seed, method, off):
    with threadpool_limits(1), switched_off(off), warnings.catch_warnings(action="ignore"):
        return case, method, name, seed, *CASES[case](SOLVERS[name], seed, method == "ensemble")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=["held-out"])
    parser.add_argument("--problems", nargs="+", choices=SOLVERS, help="instead of whole sets")
    parser.add_argument("--methods", nargs="+", default=["default", "ensemble"])
    parser.add_argument(
        "--off", choices=OF_REVISIONS, default="none", help="a device to go without"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1, help="studies at a time, a thread each")
    args = parser.parse_args()
    tasks = [
        delayed(measure)(case, name, seed, method, args.off)
        for case in args.cases
        for method in args.methods
        for name in args.problems or [name for part in args.sets for name in SETS[part]]
        for seed in range(args.seeds)
    ]
    columns = ["case", "method", "problem", "seed", "coverage", "ratio", "at_once"]
    rows = pd.DataFrame(Parallel(args.jobs, batch_size=1)(tasks), columns=columns)
    rows.to_csv("changes.csv", index=False)
    by_solver = rows.groupby(columns[:3]).agg(
        {"coverage": "mean", "at_once": "mean", "ratio": stats.gmean}
    )
    means = {"coverage": "mean", "at_once": "mean", "ratio": [stats.gmean, "mean", "min", "max"]}
    print("The ratio is the estimated over the true error for `assuming`, and otherwise")
    print("the error over that of the fresh study. Its statistics are over the solvers.")
    print("`at_once` is the coverage after the revision, and before any further run.")
    print(by_solver.groupby(columns[:2]).agg(means).to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
