"""Draw solvers.png from the few_runs.csv in the current folder: the held-out solvers at 30 runs."""

import numpy as np
import pandas as pd
from few_runs import with_ratios
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

STYLES = {
    "averaged_gp": ("Gaussian process, averaged over its settings", "x", "0.35"),
    "default": ("skwls, default", "s", "C1"),
    "ensemble": ("skwls, ensemble=True", "o", "C0"),
}
TITLES = {"30 clean": "30 runs", "30 noisy": "30 runs with 10% noise"}


def draw(fits, path):
    """Draw each solver's mean error over the peer's, with the mean coverage beside it."""
    pairs = with_ratios(fits).query("set == 'held-out' and setting in @TITLES")
    means = pairs.groupby(["setting", "method", "problem"])[["log_error", "coverage"]].mean()
    names = means.log_error.xs("ensemble", level="method").groupby("problem").mean().sort_values()
    names = names.index[::-1]
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.subplots(1, 4, sharey=True, width_ratios=[3, 2, 3, 2]).reshape(2, 2)
    for (setting, title), (errors, coverage) in zip(TITLES.items(), axes, strict=True):
        errors.axvspan(1, 3, color="#fbeceb")
        coverage.axvline(0.95, color="k", lw=1)
        for method, (label, marker, color) in STYLES.items():
            own, labels = means.loc[setting, method].loc[names], names.str.replace("_", " ")
            errors.semilogx(np.exp(own.log_error), labels, marker, c=color, ms=5, label=label)
            coverage.plot(own.coverage, labels, marker, c=color, ms=5)
        errors.set(title=title, xlabel="Error over the process's", xlim=(0.12, 3))
        errors.set_xticks([0.25, 0.5, 1, 2], ["0.25", "0.5", "1", "2"])
        errors.minorticks_off()
        coverage.set(xlabel="Inside the 95% interval", xlim=(0.76, 1.02), xticks=[0.8, 0.9, 1])
        coverage.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for ax in (errors, coverage):
            ax.grid(alpha=0.25)
    entries = axes[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(pd.read_csv("few_runs.csv"), "solvers.png")
