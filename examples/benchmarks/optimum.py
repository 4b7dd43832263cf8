"""The best design, against Optuna's Gaussian-process sampler. It needs the extra `bench`.

Both libraries get the same 2d + 2 first runs, and 10 runs per input in all. A *regret* is the
distance of the best run from the optimum, over the objective's standard deviation. The part
`tables` reads the folder that the variable SKWLS_TABLES names; see docs/benchmarks.md.
"""

import os
import warnings
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from designs import TASKS, UNCERTAIN_TASKS
from harness import installed, run_parts
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from skwls import ActiveSampler, Categorical, Optimum, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import optimum

N_SEEDS = 10
# A smaller regret than this is of no use to anybody, and counts as this.
LEAST_REGRET = 1e-4
# The noise has this share of the objective's standard deviation.
NOISE = 0.1
# Each table's last column, and its sign in the objective.
TABLES = {"buchwald_a.csv": -1, "perovskites.csv": 1}


def with_noise(task, share, seed):
    rng = np.random.default_rng([seed, 7])
    return lambda X: task(X) + share * task.spread * rng.standard_normal((len(X), 1))


def by_skwls(task, seed, noise=0.0):
    """Return the points that were run, the one that is recommended, and the study's own time."""
    oracle, X = with_noise(task, noise, seed), task.opening(seed)
    limits = dict.fromkeys(range(1, (y := oracle(X)).shape[1]), (None, 0))
    laws = [Categorical(range(law)) if isinstance(law, int) else law for law in task.inputs]
    sampler = ActiveSampler(goal=Optimum(0, limits=limits))
    settings = {"max_evals": task.budget, "ensemble": True, "random_state": seed}
    start = process_time()
    model = SequentialWLSRegressor(PolynomialBasis(laws), sampler=sampler, **settings).tell(X, y)
    points = [X]
    while (left := task.budget - sum(map(len, points))) and len(X := model.ask()[:left]):
        model.tell(X, oracle(X))
        points.append(np.asarray(X, float))
    seconds = process_time() - start
    best = optimum(model, random_state=0).point.to_numpy(float) if noise else None
    return np.vstack(points), best, seconds


def by_optuna(task, seed, noise=0.0):
    """Return the same. Optuna recommends its best run."""
    import optuna

    optuna.logging.disable_default_handler()
    oracle, first, points, margins = with_noise(task, noise, seed), task.opening(seed), [], []
    options = {"n_startup_trials": len(first), "deterministic_objective": not noise, "seed": seed}
    if task(first).shape[1] > 1:
        options["constraints_func"] = lambda trial: margins[trial.number]
    space = {
        str(j): optuna.distributions.CategoricalDistribution(range(law))
        if isinstance(law, int)
        else optuna.distributions.FloatDistribution(*law)
        for j, law in enumerate(task.inputs)
    }
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(**options))
    for x in first:
        kinds = [int if isinstance(law, int) else float for law in task.inputs]
        study.enqueue_trial({name: kind(v) for name, kind, v in zip(space, kinds, x, strict=True)})
    import torch  # noqa: F401  Its import is not to count as Optuna's time.

    start = process_time()
    for _ in range(task.budget):
        trial = study.ask(space)
        points.append([trial.params[name] for name in space])
        objective, *rest = oracle(np.array(points[-1:], float))[0].tolist()
        margins.append(rest)
        study.tell(trial, objective)
    best = points[int(np.argmin([trial.value for trial in study.trials]))]
    return np.array(points, float), np.array(best, float), process_time() - start


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return function(*arguments)


def for_seeds(function, task, *rest):
    jobs = (delayed(quietly)(function, task, seed, *rest) for seed in range(N_SEEDS))
    return Parallel(-1)(jobs)


def compare(tasks, noise=0.0):
    if not installed("Optuna", "optuna"):
        return
    ratios = []
    for name, task in tasks.items():
        figures = []
        for method in (by_skwls, by_optuna):
            found = for_seeds(method, task, noise)
            regrets = [task.regret(best[None] if noise else X) for X, best, _ in found]
            figures.append((max(np.median(regrets), LEAST_REGRET), np.mean([f[2] for f in found])))
        (ours, our_time), (theirs, their_time) = figures
        ratios.append(np.clip(ours / theirs, 0.1, 10))
        print(
            f"  {name}: regret {ours:.2g} against {theirs:.2g}, ratio {ratios[-1]:.2f}; "
            f"time ratio {our_time / their_time:.1f}",
            flush=True,
        )
    print(f"  mean ratio {np.mean(ratios):.2f}, worst {np.max(ratios):.2f}")


def regrets():
    """The median regret of the best run, over Optuna's."""
    compare(TASKS)


def noisy():
    """The same for the recommended point, with noise, on the problems without limits."""
    compare({name: t for name, t in TASKS.items() if t(t.opening(0)).shape[1] == 1}, NOISE)


def tables():
    """The same for 40 runs that are looked up in full tables of laboratory results."""
    from designs import Task

    class Table(Task):
        budget = 40

    tasks = {}
    for name, sign in TABLES.items() if "SKWLS_TABLES" in os.environ else ():
        table = pd.read_csv(Path(os.environ["SKWLS_TABLES"], name))
        codes = [pd.factorize(table[column])[0] for column in table.columns[:-1]]
        y = np.full([own.max() + 1 for own in codes], np.nan)
        y[tuple(codes)] = sign * table.iloc[:, -1]
        tasks[name] = Table(lambda *x, y=y: [y[tuple(np.int_(x))]], list(y.shape), y.min())
    if tasks:
        compare(tasks)


def robust_design(task, seed):
    """Return the true mean objective and the true risk of what 60 runs recommend."""
    n_margins = task([[1.0] * len(task.ranges + task.laws)]).shape[1] - 1
    limits = dict.fromkeys(range(1, n_margins + 1), (None, 0))
    goal = Optimum(0, limits=limits, choose=range(len(task.ranges)), risk=task.risk)
    basis, sampler = PolynomialBasis(task.ranges + task.laws), ActiveSampler(task, goal=goal)
    settings = {"max_evals": 60, "ensemble": True, "random_state": seed}
    model = SequentialWLSRegressor(basis, sampler=sampler, **settings).fit()
    return task.truth(optimum(model, random_state=0).point.to_numpy(float))[:2]


def uncertain():
    """Design under uncertainty: the true risk over that asked for, and the objective's excess."""
    for name, task in UNCERTAIN_TASKS.items():
        costs, risks = (np.array(for_seeds(robust_design, task)) / [task.least, task.risk]).T
        print(
            f"  {name}: {np.sum((risks <= 1.5) & (costs <= 1.03))} of {N_SEEDS} within 1.5 and 3%; "
            f"risk {risks.min():.2f} to {risks.max():.2f}; excess up to {costs.max() - 1:.1%}",
            flush=True,
        )


if __name__ == "__main__":
    run_parts(__doc__, [regrets, noisy, tables, uncertain])
