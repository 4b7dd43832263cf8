"""What each heuristic device of the fit is worth: the same fits, with one switched off at a time.

Each fit is added to ablation.csv in the current folder, and fits that are there already are not
made again. Only the tuning half of the wide set is used, since the results guide choices.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from devices import DEVICES, OF_DEFAULT, switched_off
from joblib import Parallel, delayed
from problems import relative_error
from report import FLOOR
from threadpoolctl import threadpool_limits
from wide import TUNING

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

# Whether the study chooses the points, how many runs there are, and the noise over std(y).
SETTINGS = {
    "clean": (True, 60, 0.0),
    "noisy": (True, 30, 0.1),
    "table": (False, 50, 0.1),
}
KEYS = ["device", "model", "setting", "problem", "seed"]
COLUMNS = [*KEYS, "error", "score", "coverage"]
# A fit counts as honest if its 95% intervals cover at least this share of new results.
HONEST_COVERAGE = 0.85


def interval_score(low, high, y):
    """Return the mean width of 95% intervals, plus 40 times the mean distance outside them."""
    return np.mean(high - low + 40 * (np.maximum(low - y, 0) + np.maximum(y - high, 0)))


def measure(device, model, setting, name, seed):
    problem, (is_chosen, n, noise) = TUNING[name], SETTINGS[setting]
    X = problem.test_points(2000)
    y, rng = problem.function(X), np.random.default_rng(seed)
    spread = y.std()

    def run(points):
        return problem.function(points) + noise * spread * rng.standard_normal(len(points))

    fresh, fit = run(X), SequentialWLSRegressor(ensemble=model == "ensemble", random_state=seed)
    with switched_off(device), threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if is_chosen:
            basis, sampler = PolynomialBasis(problem.laws), ActiveSampler(run)
            fit.set_params(basis=basis, sampler=sampler, max_evals=n).fit()
        else:
            rows = problem.quantiles(rng.random((n, len(problem.laws))))
            fit.fit(rows, run(rows))
        predicted, (low, high) = fit.predict(X), fit.predict_interval(X)
    # Below the floor, differences are rounding and say nothing of a device.
    low, high = low - FLOOR * spread, high + FLOOR * spread
    error, score = (
        max(relative_error(predicted, y), FLOOR),
        interval_score(low, high, fresh) / spread,
    )
    return (
        device,
        model,
        setting,
        name,
        seed,
        error,
        score,
        np.mean((low <= fresh) & (fresh <= high)),
    )


def report(fits):
    """Print each device's fits over the same fits with nothing switched off."""
    whole = fits[fits.device == "none"].drop(columns="device")
    pairs = fits.merge(whole, on=KEYS[1:], suffixes=("", "_whole"))
    for figure in ("error", "score"):
        pairs[f"log_{figure}"] = np.log(pairs[figure] / pairs[f"{figure}_whole"])
    pairs["changed"] = (pairs.log_error != 0) | (pairs.log_score != 0)
    pairs["honest"] = pairs.coverage >= HONEST_COVERAGE
    groups = pairs.groupby(["model", "setting", "device"])
    table = pd.DataFrame(
        {
            "fits": groups.size(),
            "changed": groups.changed.sum(),
            "error": np.exp(groups.log_error.mean()),
            "+-": groups.log_error.sem(),
            "score": np.exp(groups.log_score.mean()),
            "+- ": groups.log_score.sem(),
            "coverage": groups.coverage.mean(),
            "least": groups.coverage.min(),
            "honest": groups.honest.mean(),
        }
    )
    print("Error and interval score are ratios of off to on: above 1, the device pays.")
    print(table.to_string(float_format="{:.2f}".format))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", nargs="+", choices=DEVICES, default=list(DEVICES))
    parser.add_argument("--problems", nargs="+", choices=TUNING, default=list(TUNING))
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1, help="fits at a time, a thread each")
    args, path = parser.parse_args(), Path("ablation.csv")
    if not path.exists():
        path.write_text(",".join(COLUMNS) + "\n")
    done = set(pd.read_csv(path)[KEYS].itertuples(index=False, name=None))
    # Each device is measured on the model that it belongs to.
    cases = [(name, "default" if name in OF_DEFAULT else "ensemble") for name in args.devices]
    cases = [("none", model) for model in dict.fromkeys(model for _, model in cases)] + cases
    tasks = [
        task
        for seed in range(args.seeds)
        for name in args.problems
        for setting in args.settings
        for case in cases
        if (task := (*case, setting, name, seed)) not in done
    ]
    workers = Parallel(args.jobs, batch_size=1, return_as="generator_unordered")
    for row in workers(delayed(measure)(*task) for task in tasks):
        pd.DataFrame([row]).to_csv(path, mode="a", header=False, index=False)
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
