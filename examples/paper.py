"""Repeat the experiment of Arras, Bachmayr and Cohen on sequential sampling.

The space grows one term at a time to m = 50, for Hermite polynomials and for a random tree of
Haar wavelets. The figures show quantiles, over independent repetitions, of the condition number
of the Gramian and of C_m, the runs spent so far. The paper uses --runs 1000.

The paper's tree starts at the first wavelet. Here the constant comes before it.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from skwls import ActiveSampler, HaarBasis, HermiteBasis, SequentialWLSRegressor, StabilityWarning
from skwls.sampling import sample_size

M = np.arange(1, 51)

# File name: (title, family, strategy, whether the schedule is uniform in m).
EXPERIMENTS = {
    "hermite_1": ("Hermite, Algorithm 1", "Hermite", "resample", False),
    "hermite_1_uniform": ("Hermite, Algorithm 1, uniform", "Hermite", "resample", True),
    "hermite_2": ("Hermite, Algorithm 2", "Hermite", "queue", False),
    "hermite_3": ("Hermite, Algorithm 3", "Hermite", "guaranteed", False),
    "haar_1": ("Haar, Algorithm 1", "Haar", "resample", False),
    "haar_2": ("Haar, Algorithm 2", "Haar", "queue", False),
}


def random_tree(n_wavelets, rng):
    """Return pairs (level, shift) in which every wavelet comes after its parent."""
    tree, buds = [], [(0, 0)]
    while len(tree) < n_wavelets:
        level, shift = buds.pop(rng.integers(len(buds)))
        tree.append((level, shift))
        buds += [(level + 1, 2 * shift), (level + 1, 2 * shift + 1)]
    return tree


def repetition(basis, strategy, uniform, seed):
    """Return the condition number and the cost at each m, for one sequence of samples."""
    # Neither depends on the function, so any oracle will do.
    sampler = ActiveSampler(lambda X: np.abs(X[:, 0] - 0.3), strategy=strategy, uniform=uniform)
    model = SequentialWLSRegressor(
        basis,
        sampler=sampler,
        growth="ordered",
        step=1,
        tail=False,
        max_terms=len(M),
        on_unstable="warn",
        random_state=seed,
    )
    with warnings.catch_warnings():
        # Algorithms 1 and 2 may break the rule, and the figures are there to show how often.
        warnings.simplefilter("ignore", StabilityWarning)
        history = model.fit().history_.set_index("n_certified").loc[M]
    return history["condition_number"].to_numpy(), history["n_evals"].to_numpy()


def plot_densities(bases):
    figure, axes = plt.subplots(4, 2, figsize=(10, 7), sharex="col", layout="constrained")
    grids = {"Hermite": np.linspace(-16, 16, 2001), "Haar": (np.arange(2**14) + 0.5) / 2**14}
    laws = {"Hermite": stats.norm(), "Haar": stats.uniform()}
    for column, (family, basis) in zip(axes.T, bases.items(), strict=True):
        x = grids[family]
        for ax, m in zip(column, (5, 10, 25, 50), strict=True):
            space = basis.with_terms(basis.indices_[:m])
            ax.plot(x, space.christoffel(x[:, None]) / m * laws[family].pdf(x), linewidth=1)
            ax.set_ylabel(f"$\\mu_{{{m}}}$")
            if family == "Haar":
                ax.set(yscale="log", ylim=(0.05, 200))
        column[0].set_title(family)
        column[-1].set_xlabel("x")
    figure.savefig("paper_densities.png")


def plot_quantiles(name, title, panels):
    """Draw a panel for each label: a table with a row per repetition and a column per m."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        least, low, median, high, most = np.quantile(values, [0, 0.1, 0.5, 0.9, 1], axis=0)
        ax.plot(M, median, label="median")
        ax.fill_between(M, low, high, color="C0", alpha=0.35, linewidth=0, label="10% to 90%")
        ax.fill_between(M, least, most, color="C0", alpha=0.15, linewidth=0, label="all")
        ax.set(xlabel="m", ylabel=label)
    axes[0].legend()
    figure.suptitle(f"{title} ({len(values)} repetitions)")
    figure.savefig(f"paper_{name}.png")


def summary(values, digits):
    median, low, high = np.quantile(values, [0.5, 0.1, 0.9])
    return f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=3, help="repetitions of each experiment")
    parser.add_argument("--jobs", type=int, default=1, help="processes; -1 uses every core")
    args = parser.parse_args()
    if args.runs < 1 or args.jobs == 0:
        parser.error("--runs must be at least 1, and --jobs cannot be 0")

    tree = random_tree(len(M) - 1, np.random.default_rng(0))
    bases = {
        "Hermite": HermiteBasis(degree=len(M) - 1).fit(),
        "Haar": HaarBasis([(0, 1)], indices=tree).fit(),
    }
    plot_densities(bases)

    print(f"Median (10% to 90%) of {args.runs} repetitions at m = {M[-1]}")
    print(f"{'':31}{'n(m)':6}{'C_m / n(m)':24}{'cond(G)':21}largest cond(G), any m")
    for name, (title, family, strategy, uniform) in EXPERIMENTS.items():
        results = Parallel(args.jobs)(
            delayed(repetition)(bases[family], strategy, uniform, seed) for seed in range(args.runs)
        )
        condition, cost = np.stack(results, axis=1)
        n = np.array([sample_size(m, uniform=uniform) for m in M])
        if strategy == "guaranteed":
            growth = np.where(M > 1, M * np.log(M) ** 2, np.nan)
            panels = {"$C_m / n(m)$": cost / n, "$C_m / (m \\log^2 m)$": cost / growth}
        else:
            panels = {"$\\kappa(G_m)$": condition, "$C_m / n(m)$": cost / n}
        plot_quantiles(name, title, panels)
        print(
            f"{title:31}{n[-1]:<6}{summary(cost[:, -1] / n[-1], 3):24}"
            f"{summary(condition[:, -1], 2):21}{condition.max():.2f}",
            flush=True,
        )
    print("Wrote paper_*.png")


if __name__ == "__main__":
    main()
