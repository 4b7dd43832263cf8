"""Accuracy against runs, for skwls with its defaults and for the peers that are installed.

Writes accuracy.csv and accuracy.png to the current folder.
"""

import argparse
import signal
from contextlib import contextmanager
from time import perf_counter

import numpy as np
import pandas as pd
from harness import installed, study
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from peers import PATIENCE, PEERS
from problems import MAIN, OTHER, PROBLEMS, relative_error
from threadpoolctl import threadpool_limits

FLOOR = 1e-10
CELL = ["problem", "budget"]
LABELS = {
    "skwls": "skwls",
    "openturns_lars": "OpenTURNS, LARS",
    "chaospy_regression": "chaospy, regression",
    "sklearn_gp": "scikit-learn, Gaussian process",
    "pyapprox_sparse_grid": "PyApprox, sparse grid",
}


@contextmanager
def cut_off(seconds):
    """Raise TimeoutError after a while, unless it is 0: one step of a grid can take minutes."""

    def ring(*_):
        raise TimeoutError(f"no model after {seconds:g} s")

    if not (seconds and hasattr(signal, "SIGALRM")):
        yield
        return
    signal.signal(signal.SIGALRM, ring)
    signal.alarm(int(seconds))
    try:
        yield
    finally:
        signal.alarm(0)


def measure(method, name, budget, seed):
    problem = PROBLEMS[name]
    X = problem.test_points()
    y, row = problem.function(X), {"method": method, "problem": name, "budget": budget}
    with threadpool_limits(1):
        if method == "skwls":
            model, seconds = study(problem.laws, problem.function, seed, max_evals=budget)
            predicted, std = model.predict(X, return_std=True)
            row["estimate"], row["certified"] = model.error_estimate_, model.n_certified_
            row["coverage"] = np.mean(np.abs(predicted - y) <= 1.96 * std)
        else:
            start = perf_counter()
            try:
                with cut_off(1.5 * PATIENCE if method == "pyapprox_sparse_grid" else 0):
                    predict = PEERS[method][0](problem, budget, seed)
            except Exception as error:
                print(f"{method} failed on {name} at {budget} runs: {error!r}")
                return row
            seconds = perf_counter() - start
            predicted = predict(X)
    return row | {"seed": seed, "seconds": seconds, "error": relative_error(predicted, y)}


def compare(ours, best, title):
    ratios = (ours.clip(lower=FLOOR) / best.clip(lower=FLOOR)).dropna()
    mean = np.exp(np.log(ratios.clip(lower=0.1)).mean())
    print(
        f"Error over {title}, each ratio floored at 0.1: geometric mean {mean:.2f}, worst "
        f"{ratios.max():.2f}, best or tied in {(ratios <= 1).sum()} of {len(ratios)} cells."
    )


def report(results, reference):
    errors = results.pivot_table("error", CELL, "method", aggfunc="median", sort=False)
    print(errors.to_string(float_format="{:.1e}".format))
    if errors.shape[1] > 1:
        compare(errors["skwls"], errors.drop(columns="skwls").min(axis=1), "the best peer's")
    if reference is not None:
        compare(errors["skwls"], reference, "the reference")
    ours = results[results.method == "skwls"]
    honesty = ours.estimate.clip(lower=FLOOR) / ours.error.clip(lower=FLOOR)
    coverage = ours.groupby(CELL).coverage.median()
    print(f"Estimate within a factor 3 in {honesty.between(1 / 3, 3).sum()} of {len(ours)} fits.")
    print(
        f"95% intervals cover {coverage.median():.1%} in the median cell, and "
        f"{coverage.min():.1%} in the worst."
    )
    seconds = (
        results.groupby(["method", *CELL]).seconds.median().groupby(["method", "budget"]).sum()
    )
    print("Time summed over the problems, relative to skwls:")
    print((seconds.unstack() / seconds["skwls"]).round(2).to_string())


def draw(results, reference, path):
    names = list(dict.fromkeys(results.problem))
    n_rows = -(-len(names) // 3)
    figure = Figure(figsize=(10, 2.5 * n_rows + 0.6), layout="constrained")
    axes = figure.subplots(n_rows, 3, squeeze=False).ravel()
    for ax, name in zip(axes, names, strict=False):
        errors = results[results.problem == name].pivot_table(
            "error", "budget", "method", aggfunc="median"
        )
        for color, (method, label) in zip(
            ["k", "C0", "C1", "C2", "C4"], LABELS.items(), strict=True
        ):
            if method in errors:
                width = 2.5 if method == "skwls" else 1.2
                ax.loglog(
                    errors[method].clip(lower=FLOOR), "o-", c=color, lw=width, ms=4, label=label
                )
        if reference is not None and name in reference:
            best = reference[name].reindex(errors.index).clip(lower=FLOOR)
            ax.loglog(best, "x--", c="0.45", lw=1, label="best peer, reference run")
        ax.set_xticks(errors.index, map(str, errors.index))
        ax.set_xticks([], minor=True)
        ax.set_title(f"{name} (d = {len(PROBLEMS[name].laws)})", fontsize=10)
        ax.grid(alpha=0.25)
    for ax in axes[len(names) :]:
        ax.set_visible(False)
    figure.supxlabel("simulator runs")
    figure.supylabel("RMSE / std(y), floored at 1e-10")
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        fontsize=9,
        frameon=False,
    )
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(MAIN))
    parser.add_argument("--other", action="store_true", help="use the second set of problems")
    parser.add_argument("--budgets", nargs="+", type=int, default=[100, 300, 1000])
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--seeds", type=int, default=3, help="for skwls")
    parser.add_argument("--peer-seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="fits at a time, a thread each")
    parser.add_argument("--reference", help="a CSV of problem, budget and error to compare with")
    args = parser.parse_args()
    seeds = {"skwls": args.seeds}
    seeds |= {peer: args.peer_seeds for peer in args.peers if installed(peer, PEERS[peer][1])}
    fits = Parallel(args.jobs, batch_size=1, return_as="generator")(
        delayed(measure)(method, name, budget, seed)
        for name in (OTHER if args.other else args.problems)
        for budget in args.budgets
        for method, n_seeds in seeds.items()
        for seed in range(n_seeds)
    )
    rows = []
    for row in fits:
        rows.append(row)
        results = pd.DataFrame(rows)
        results.to_csv("accuracy.csv", index=False)
    reference = pd.read_csv(args.reference).groupby(CELL).error.min() if args.reference else None
    report(results, reference)
    draw(results, reference, "accuracy.png")


if __name__ == "__main__":
    main()
