"""What derivatives and guides are worth, with the ensemble, on the numerical solvers.

Each fit is added to sources.csv in the current folder, and fits that are there already are not made
again. Gradients are central differences. A guide is a study of 200 runs of a solver's coarse twin,
which is saved there too and serves all seeds. The method "difference" adds to that guide a study of
what it misses, as one would do by hand.
"""

import argparse
import runpy
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from few_runs import HONEST_COVERAGE, scores
from joblib import Parallel, delayed
from scipy import stats
from solvers import SETS, SOLVERS
from threadpoolctl import threadpool_limits

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor, load, save

KEYS = ["method", "runs", "noise", "problem", "seed"]
COLUMNS = [*KEYS, "error", "score", "coverage", "seconds", "disputed"]
N_COARSE = 200
# These methods need a derivative by every input, so they skip the solvers that have categories.
PEERS = ("peer", "gekpls")
# A difference spans this share of an input's standard deviation to either side.
STEP = 1e-5
# What each part compares: a method and its runs, a baseline and its runs, and the noise.
COMPARISONS = {
    "gradients": [("gradients", n, "plain", n, 0.0) for n in (10, 20, 40)],
    "default": [("default gradients", n, "default", n, 0.0) for n in (10, 20, 40)],
    "peer": [("gradients", n, "peer", n, 0.0) for n in (10, 20, 40)],
    "gekpls": [("default gradients", n, "gekpls", n, 0.0) for n in (10, 20, 40)],
    "guides": [
        ("guide", 20, "plain", 40, 0.0),
        ("difference", 20, "plain", 40, 0.0),
        ("useless guide", 20, "plain", 20, 0.0),
    ],
    "noisy": [("gradients", 30, "plain", 30, 0.1), ("guide", 30, "plain", 30, 0.1)],
}


def with_gradient(solver, X):
    """Return the results, and their derivatives by the inputs that are numbers."""
    n, d = X.shape
    steps = np.diag(
        [STEP * law.std() * (j not in solver.categories) for j, law in enumerate(solver.laws)]
    )
    y = solver.function((X + np.vstack([0 * steps[0], steps, -steps])[:, None]).reshape(-1, d))
    ahead, behind = y[n:].reshape(2, d, n)
    return y[:n], (ahead - behind).T / np.where(steps.any(axis=0), 2 * steps.diagonal(), np.nan)


def studied(solver, oracle, n, seed, gradient=False, **settings):
    sampler = ActiveSampler(oracle, gradient=gradient)
    settings = {"ensemble": True, "max_evals": n, "random_state": seed} | settings
    return SequentialWLSRegressor(solver.basis(), sampler=sampler, **settings).fit()


def coarse_model(name):
    if not (path := Path(f"coarse_{name}.skwls")).exists():
        save(studied(SOLVERS[name], SOLVERS[name].coarse, N_COARSE, seed=100), path)
    return load(path)


def useless_guide(solver, seed):
    """Return a smooth function that has nothing to do with the solver."""
    means, stds = np.transpose([(law.mean(), law.std()) for law in solver.laws])
    a, b = np.random.default_rng(seed).standard_normal((2, len(means))) / np.sqrt(len(means))
    return lambda X: 3 + np.sin((Z := (np.asarray(X, float) - means) / stds) @ a) + np.tanh(Z @ b)


def gekpls(U, y, gradient):
    """Return the predictor of SMT's kriging with gradients and partial least squares."""
    from smt.surrogate_models import GEKPLS

    limits = np.c_[np.minimum(U.min(axis=0), 0), np.maximum(U.max(axis=0), 1)]
    # These settings were the best of five on other problems.
    k, extra = min(3, U.shape[1]), min(9, U.shape[1])
    settings = {"n_comp": k, "theta0": [0.01] * k, "extra_points": extra, "delta_x": 0.01}
    model = GEKPLS(xlimits=limits, print_global=False, **settings)
    model.set_training_values(U, y)
    for j, slopes in enumerate(gradient.T):
        model.set_training_derivatives(U, slopes, j)
    model.train()
    return lambda V: model.predict_values(V)[:, 0]


def of_peer(solver, n, seed, new, fit):
    """Predict by ``fit(U, y, gradient)``, given Sobol points of the unit cube."""
    levels = stats.qmc.Sobol(len(solver.inputs), rng=seed).random_base2(n.bit_length())[:n]
    (y, gradient), X = with_gradient(solver, solver.quantiles(levels)), solver.quantiles(levels)
    # Each input is scaled to its bulk, and is taken as its logarithm if its law is lognormal.
    is_log = np.array([law.dist.name == "lognorm" for law in solver.laws])
    U, V = (np.where(is_log, np.log(np.abs(points) + 1e-300), points) for points in (X, new))
    low, high = np.quantile(V, [0.02, 0.98], axis=0)
    gradient = gradient * np.where(is_log, X, 1) * (high - low)
    predict = fit((U - low) / (high - low), y, gradient)
    return predict((V - low) / (high - low))


def measure(method, n, noise, name, seed, peer=None):
    solver, (new, y), rng = SOLVERS[name], SOLVERS[name].test_runs, np.random.default_rng(seed)
    fresh, spreads = y + noise * y.std() * rng.standard_normal(len(y)), new.std(axis=0)

    def run(X, gradient):
        values, slopes = (
            with_gradient(solver, np.asarray(X, float)) if gradient else (solver.function(X), 0)
        )
        values = values + noise * y.std() * rng.standard_normal(len(X))
        slopes = slopes + noise * y.std() / spreads * rng.standard_normal(X.shape)
        return (values, slopes) if gradient else values

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if method in PEERS:
            fit = gekpls if method == "gekpls" else runpy.run_path(peer)["fit"]
            found = scores(of_peer(solver, n, seed, new, fit), np.nan, np.nan, y, fresh)
            return method, n, noise, name, seed, *found, np.nan, 0
        if method == "difference":
            coarse = coarse_model(name).predict
            model = studied(solver, lambda X: solver.function(X) - coarse(X), n, seed)
            bounds = coarse(new) + model.predict_interval(new)
            found = scores(coarse(new) + model.predict(new), *bounds, y, fresh)
            return method, n, noise, name, seed, *found, np.nan, 0
        guide = coarse_model(name) if method == "guide" else None
        guide = useless_guide(solver, seed) if method == "useless guide" else guide
        gradient, start = "gradients" in method, perf_counter()
        settings = {"guide": guide, "ensemble": "default" not in method}
        model = studied(solver, partial(run, gradient=gradient), n, seed, gradient, **settings)
        seconds = perf_counter() - start
        found = scores(model.predict(new), *model.predict_interval(new), y, fresh)
    return method, n, noise, name, seed, *found, seconds, int(bool(model._study.fit.disputed))


def report(fits, comparisons):
    """Print the ratios of each solver's median errors, and the coverage of all fits."""
    errors, rows = fits.groupby(KEYS[:-1]).error.median(), []
    for method, n, baseline, m, noise in comparisons:
        ratios = (errors[method, n, noise] / errors[baseline, m, noise]).dropna()
        own = fits[(fits.method == method) & (fits.runs == n) & (fits.noise == noise)]
        rows.append(
            {
                "case": f"{method} {n} over {baseline} {m}, noise {noise:g}",
                "mean": np.exp(np.log(ratios).mean()),
                "worst": ratios.max(),
                "over 1.2": f"{(ratios > 1.2).sum()} of {len(ratios)}",
                "honest": (own.coverage >= HONEST_COVERAGE).mean(),
                "least": own.coverage.min(),
                "false warnings": f"{own.disputed.sum()} of {len(own)}",
            }
        )
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.2f}".format))


def size():
    """Print the cost of 100 runs with gradients in 100 inputs, against 10,000 without in 20."""
    rng, seconds = np.random.default_rng(0), []
    for n, d in ((10_000, 20), (100, 100)):
        X, a = rng.uniform(-1, 1, (n, d)), 1 / np.arange(1, d + 1)
        y = np.sin(X @ a) + 0.1 * np.sum(X[:, 1:] * X[:, :-1] * a[1:], axis=1)
        beside = np.pad(X[:, 1:] * a[1:], ((0, 0), (0, 1))) + np.pad(
            X[:, :-1] * a[1:], ((0, 0), (1, 0))
        )
        gradient = np.outer(np.cos(X @ a), a) + 0.1 * beside if d == 100 else None
        model, start = (
            SequentialWLSRegressor(PolynomialBasis([(-1, 1)] * d), ensemble=True),
            perf_counter(),
        )
        tracemalloc.start()
        with threadpool_limits(1):
            model.fit(X, y, gradient=gradient)
        seconds.append(perf_counter() - start)
        print(f"{n} runs in {d} inputs: {tracemalloc.get_traced_memory()[1] / 2**20:,.0f} MB")
        tracemalloc.stop()
    print(f"Time with gradients over that without: {seconds[1] / seconds[0]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*COMPARISONS, "size"])
    parser.add_argument("--set", choices=SETS, default="held-out")
    parser.add_argument("--problems", nargs="+", help="instead of the whole set")
    parser.add_argument("--runs", nargs="+", type=int, help="only the cases with this many runs")
    parser.add_argument("--peer", help="for the part peer: a file that defines fit(U, y, gradient)")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1, help="fits at a time, a thread each")
    args, path = parser.parse_args(), Path("sources.csv")
    if "size" in args.parts:
        size()
    cases = [case for part in args.parts for case in COMPARISONS.get(part, ())]
    if not (cases := [case for case in cases if case[1] in (args.runs or case[1:2])]):
        return
    if not path.exists():
        path.write_text(",".join(COLUMNS) + "\n")
    done, names = set(pd.read_csv(path)[KEYS].itertuples(index=False, name=None)), args.problems
    kinds = dict.fromkeys((*case[i : i + 2], case[4]) for case in cases for i in (0, 2))
    tasks = [
        task
        for seed in range(args.seeds)
        for kind in kinds
        for name in names or SETS[args.set]
        if (task := (*kind, name, seed)) not in done
        and not (kind[0] in PEERS and SOLVERS[name].categories)
    ]
    workers = Parallel(args.jobs, batch_size=1, return_as="generator_unordered")
    for row in workers(delayed(measure)(*task, args.peer) for task in tasks):
        pd.DataFrame([row]).to_csv(path, mode="a", header=False, index=False)
    fits = pd.read_csv(path)
    report(fits[fits.problem.isin(list(names or SETS[args.set]))], cases)


if __name__ == "__main__":
    main()
