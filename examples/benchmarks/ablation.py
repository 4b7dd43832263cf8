"""What each heuristic device of the fit is worth: the same fits, with one switched off at a time.

Each fit is added to ablation.csv in the current folder, and fits that are there already are not
made again. Only tuning problems are used, since the results guide choices.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from devices import DEVICES, OF_ENSEMBLE, switched_off
from few_runs import HONEST_COVERAGE, scores
from joblib import Parallel, delayed
from report import FLOOR
from situations import SITUATIONS
from threadpoolctl import threadpool_limits

from skwls import ActiveSampler, SequentialWLSRegressor

KEYS = ["device", "situation", "seed"]
FIGURES = ["error", "score", "coverage", "estimate"]
COLUMNS = [*KEYS, *(f"{figure}_{state}" for state in ("on", "off") for figure in FIGURES)]
N_TESTS = 2000


def fitted_scores(situation, ensemble, seed):
    problem, n, noise, rows, basis, use = situation
    rng, d = np.random.default_rng(seed), len(problem.laws)
    X = (use or problem).quantiles(np.random.default_rng(12345).random((N_TESTS, d)))
    y = problem.function(X)

    def run(points):
        level = noise(points) if callable(noise) else noise
        return problem.function(points) + level * y.std() * rng.standard_normal(len(points))

    fresh, model = run(X), SequentialWLSRegressor(basis, ensemble=ensemble, random_state=seed)
    if rows is None:
        model.set_params(basis=basis or problem.basis(), sampler=ActiveSampler(run), max_evals=n)
        model.fit()
    else:
        model.fit(given := problem.quantiles(rows(rng, n, d)), run(given))
    # Below the floor, differences are rounding and say nothing of a device.
    (low, high), slack = model.predict_interval(X), FLOOR * y.std()
    error, *rest = scores(model.predict(X), low - slack, high + slack, y, fresh)
    return max(error, FLOOR), *rest, max(model.error_estimate_, FLOOR)


def measure(device, number, seed):
    case = SITUATIONS[device][number], device in OF_ENSEMBLE, seed
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        on = fitted_scores(*case)
        with switched_off(device):
            return device, number, seed, *on, *fitted_scores(*case)


def report(fits):
    """Print each device's fits without it over the same fits with it."""
    logs = pd.DataFrame({f: np.log(fits[f"{f}_off"] / fits[f"{f}_on"]) for f in FIGURES[:2]})
    logs, groups = logs.groupby(fits.device), fits.groupby("device")
    table = pd.DataFrame({"fits": groups.size()})
    for figure in FIGURES[:2]:
        table[figure], table[f"{figure} +-"] = np.exp(logs[figure].mean()), logs[figure].sem()
    for state in ("on", "off"):
        is_honest = fits[f"coverage_{state}"] >= HONEST_COVERAGE
        table[f"honest {state}"] = is_honest.groupby(fits.device).mean()
        log_ratios = np.log(fits[f"estimate_{state}"] / fits[f"error_{state}"])
        table[f"estimate {state}"] = np.exp(log_ratios.groupby(fits.device).mean())
    print("Error and interval score are ratios of off to on: above 1, the device pays.")
    print(table.to_string(float_format="{:.2f}".format))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", nargs="+", choices=DEVICES, default=list(DEVICES))
    parser.add_argument("--fits", type=int, default=12, help="per device, at least")
    parser.add_argument("--jobs", type=int, default=1, help="fits at a time, a thread each")
    args, path = parser.parse_args(), Path("ablation.csv")
    if not path.exists():
        path.write_text(",".join(COLUMNS) + "\n")
    done = set(pd.read_csv(path)[KEYS].itertuples(index=False, name=None))
    tasks = [
        task
        for device in args.devices
        for seed in range(-(-args.fits // len(SITUATIONS[device])))
        for number in range(len(SITUATIONS[device]))
        if (task := (device, number, seed)) not in done
    ]
    workers = Parallel(args.jobs, batch_size=1, return_as="generator_unordered")
    for row in workers(delayed(measure)(*task) for task in tasks):
        pd.DataFrame([row]).to_csv(path, mode="a", header=False, index=False)
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
