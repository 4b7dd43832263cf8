"""Wavelets against polynomials on a function with a jump; needs matplotlib.

Polynomials ring on both sides of a jump. Adaptive wavelets split only the cells that hold it,
and the runs follow the terms there.
"""

import matplotlib.pyplot as plt
import numpy as np

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor, WaveletBasis
from skwls.inspection import SamplingDisplay

JUMP = 0.37


def shock(X):
    return np.sin(6 * X[:, 0]) + (X[:, 0] > JUMP)


def main():
    # The grid is fine, since nearly all the error of the wavelets lies in one narrow cell.
    grid = (np.arange(200_000)[:, None] + 0.5) / 200_000
    truth = shock(grid)
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), sharex=True, layout="constrained")
    for (top, bottom), family in zip(axes.T, (PolynomialBasis, WaveletBasis), strict=True):
        model = SequentialWLSRegressor(
            family({"x": (0, 1)}), sampler=ActiveSampler(shock), max_evals=400, random_state=0
        ).fit()
        predicted = model.predict(grid)
        error = np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std()
        n_near = (abs(model.sampler_.runs_["x"] - JUMP) < 0.01).sum()
        print(
            f"{family.__name__:16} RMSE / std {error:.1e} from {model.n_evals_} runs, "
            f"{n_near} of them within 0.01 of the jump"
        )
        top.plot(grid, truth, color="0.75", linewidth=4, label="function")
        top.plot(grid, predicted, linewidth=1, label="surrogate")
        top.set_title(f"{family.__name__}, error {error:.1e}")
        top.legend(loc="upper right")
        SamplingDisplay.from_estimator(model, ax=bottom)
    figure.savefig("jump.png")
    print("Wrote jump.png")


if __name__ == "__main__":
    main()
