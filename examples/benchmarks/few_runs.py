"""Errors and intervals from few runs of the numerical solvers, or few rows of laboratory tables.

Each fit is added to few_runs.csv in the current folder, and fits that are there already are not
made again. The figures are ratios to a Gaussian process, which gets scrambled Sobol points.
"""

import argparse
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from averaged import AveragedProcess, unit_cube
from careful import CarefulProcess
from joblib import Parallel, delayed
from scipy import stats
from solvers import SETS, SOLVERS
from threadpoolctl import threadpool_limits

from skwls import ActiveSampler, SequentialWLSRegressor

# The number of runs, the noise over std(y), and the peer.
SETTINGS = {
    "30 noisy": (30, 0.1, "averaged_gp"),
    "30 clean": (30, 0.0, "averaged_gp"),
    "40 clean": (40, 0.0, "careful_gp"),
    "120 clean": (120, 0.0, "careful_gp"),
}
# The numbers of distinct settings on which a table is fitted.
TABLE_SETTINGS = {"30 rows": 30, "50 rows": 50}
OURS = ["default", "ensemble"]
KEYS = ["method", "setting", "problem", "seed"]
COLUMNS = [*KEYS, "error", "score", "coverage", "estimate", "seconds", "predict_seconds"]
N_TABLE_TESTS = 400
# A fit counts as honest if its 95% intervals cover at least this share of new results.
HONEST_COVERAGE = 0.85


def interval_score(low, high, y):
    """Return the mean width of 95% intervals, plus 40 times the mean distance outside them."""
    return np.mean(high - low + 40 * (np.maximum(low - y, 0) + np.maximum(y - high, 0)))


def scores(predicted, low, high, y, fresh):
    """Return the error against ``y``, and the interval score and coverage of ``fresh`` results."""
    error = np.sqrt(np.mean((predicted - y) ** 2)) / y.std()
    covered = np.mean((low <= fresh) & (fresh <= high)) if np.isfinite(low).any() else np.nan
    return error, interval_score(low, high, fresh) / y.std(), covered


def of_peer(method, X, y, new, categories, seed):
    """Return a peer's predictions and bounds, no error estimate and no times."""
    U, V = np.split(unit_cube(np.vstack([X, new]), categories), [len(X)])
    if method == "averaged_gp":
        return AveragedProcess(U, y, seed).predict(V), (np.nan,) * 3
    return (CarefulProcess().fit(U, y).predict(V), np.nan, np.nan), (np.nan,) * 3


def of_ours(model, new, seconds):
    """Return a model's predictions and bounds, its error estimate, and its times."""
    start = perf_counter()
    predicted = model.predict(new)
    times = seconds, perf_counter() - start
    return (predicted, *model.predict_interval(new)), (model.error_estimate_, *times)


def on_solver(method, setting, name, seed):
    solver, (n, noise, _), (new, y) = SOLVERS[name], SETTINGS[setting], SOLVERS[name].test_runs
    rng, waited = np.random.default_rng(seed), []
    fresh = y + noise * y.std() * rng.standard_normal(len(y))

    def run(X):
        start = perf_counter()
        results = solver.function(X) + noise * y.std() * rng.standard_normal(len(X))
        waited.append(perf_counter() - start)
        return results

    if method in OURS:
        model = SequentialWLSRegressor(solver.basis(), sampler=ActiveSampler(run), max_evals=n)
        start = perf_counter()
        model.set_params(ensemble=method == "ensemble", random_state=seed).fit()
        answers, rest = of_ours(model, new, perf_counter() - start - sum(waited))
    else:
        levels = stats.qmc.Sobol(len(solver.inputs), rng=seed).random_base2(n.bit_length())
        X = solver.quantiles(levels[:n])
        answers, rest = of_peer(method, X, run(X), new, solver.categories, seed)
    return *scores(*answers, y, fresh), *rest


def split(path, n, seed):
    """Return rows at ``n`` distinct settings, and rows at others whose categories those have."""
    table = pd.read_csv(path).sample(frac=1, random_state=seed)
    inputs = list(table.columns[:-1])
    is_first = table.groupby(inputs, sort=False).ngroup() < n
    train, test = table[is_first].drop_duplicates(inputs), table[~is_first]
    for column in table.select_dtypes(exclude="number"):
        test = test[test[column].isin(train[column])]
    return train, test[:N_TABLE_TESTS]


def on_table(method, setting, path, seed):
    train, test = split(path, TABLE_SETTINGS[setting], seed)
    y, new_y = train.iloc[:, -1].to_numpy(), test.iloc[:, -1].to_numpy()
    if method in OURS:
        start = perf_counter()
        model = SequentialWLSRegressor(ensemble=method == "ensemble").fit(train.iloc[:, :-1], y)
        answers, rest = of_ours(model, test.iloc[:, :-1], perf_counter() - start)
    else:
        rows = pd.concat([train, test]).iloc[:, :-1]
        labels = rows.select_dtypes(exclude="number")
        rows = rows.assign(**{name: pd.factorize(labels[name])[0] for name in labels})
        X, new = np.split(rows.to_numpy(float), [len(y)])
        answers, rest = of_peer(method, X, y, new, rows.columns.get_indexer(labels.columns), seed)
    return *scores(*answers, new_y, new_y), *rest


def measure(method, setting, problem, seed, folder=None):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if setting in SETTINGS:
            found = on_solver(method, setting, problem, seed)
        else:
            found = on_table(method, setting, folder / f"{problem}.csv", seed)
    return method, setting, problem, seed, *found


def peer_of(setting):
    return SETTINGS[setting][2] if setting in SETTINGS else "averaged_gp"


def with_ratios(fits):
    """Add the logs of each fit's error and interval score over those of the peer's fit."""
    peers = fits[fits.method == fits.setting.map(peer_of)].drop(columns="method")
    pairs = fits.merge(peers, on=KEYS[1:], suffixes=("", "_peer"))
    sets = {name: part for part, names in SETS.items() for name in names}
    return pairs.assign(
        set=pairs.problem.map(sets).fillna("tables"),
        log_error=np.log(pairs.error / pairs.error_peer),
        log_score=np.log(pairs.score / pairs.score_peer),
        honest=(pairs.coverage >= HONEST_COVERAGE).where(pairs.coverage.notna()).astype(float),
    )


def report(fits):
    """Print geometric means of the ratios over all fits, and over those of the worst problem."""
    pairs, keys = with_ratios(fits), ["set", "setting", "method"]
    groups, logs = pairs.groupby(keys), ["log_error", "log_score"]
    means = np.exp(groups[logs].mean()).set_axis(["error", "score"], axis=1)
    worst = np.exp(pairs.groupby([*keys, "problem"])[logs].mean().groupby(keys).max())
    table = means.assign(
        worst_error=worst.log_error,
        worst_score=worst.log_score,
        coverage=groups.coverage.mean(),
        least=groups.coverage.min(),
        honest=groups.honest.mean(),
        seconds=groups.seconds.mean(),
        predict_ms=1000 * groups.predict_seconds.mean(),
    )
    print(table.to_string(float_format="{:.2f}".format, na_rep=""))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--problems", nargs="+", help="instead of whole sets, or all tables")
    parser.add_argument("--tables", type=Path, help="a folder of CSV files, instead of the solvers")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS | TABLE_SETTINGS)
    parser.add_argument("--methods", nargs="+", choices=OURS, default=OURS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1, help="fits at a time, a thread each")
    args, path = parser.parse_args(), Path("few_runs.csv")
    if not path.exists():
        path.write_text(",".join(COLUMNS) + "\n")
    done = set(pd.read_csv(path)[KEYS].itertuples(index=False, name=None))
    names = [name for part in args.sets for name in SETS[part]]
    names = sorted(p.stem for p in args.tables.glob("*.csv")) if args.tables else names
    tasks = [
        task
        for name in args.problems or names
        for seed in range(args.seeds)
        for setting in args.settings or (TABLE_SETTINGS if args.tables else SETTINGS)
        for method in [*args.methods, peer_of(setting)]
        if (task := (method, setting, name, seed)) not in done
    ]
    workers = Parallel(args.jobs, batch_size=1, return_as="generator_unordered")
    for row in workers(delayed(measure)(*task, args.tables) for task in tasks):
        pd.DataFrame([row]).to_csv(path, mode="a", header=False, index=False)
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
