"""Which rows of a table are worth measuring? Needs matplotlib.

The table lists 2,000 steel plates whose sizes are dependent, and there is a budget to measure 60.
EmpiricalBasis takes the table as the input law, so the model asks only for its rows.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skwls import EmpiricalBasis, SequentialWLSRegressor

BUDGET = 60


def catalogue(n, rng):
    length = rng.lognormal(0, 0.25, n)
    width = 0.6 * length * rng.lognormal(0, 0.15, n)
    thickness = 8 * np.sqrt(width) * rng.lognormal(0, 0.1, n)
    return pd.DataFrame({"length": length, "width": width, "thickness": thickness})


def measure(plates):
    """Return the lowest natural frequency in Hz, from sides in m and a thickness in mm."""
    return 2.46 * plates["thickness"] * (plates["length"] ** -2 + plates["width"] ** -2)


def main():
    table = catalogue(2000, np.random.default_rng(0))
    model = SequentialWLSRegressor(EmpiricalBasis(table), max_evals=BUDGET, random_state=0)
    chosen = []
    while len(plates := model.ask()):
        # The points are indexed by run; a merge finds their row numbers in the table.
        chosen += plates.merge(table.reset_index())["index"].tolist()
        model.tell(plates, measure(plates))

    truth = measure(table)

    def error(fitted):
        return np.sqrt(np.mean((fitted.predict(table) - truth) ** 2)) / truth.std()

    by_chance = []
    for seed in range(5):
        plates = table.sample(BUDGET, random_state=seed)
        passive = SequentialWLSRegressor(EmpiricalBasis(table)).fit(plates, measure(plates))
        by_chance.append(error(passive))
    print(f"measured the rows {chosen[:6]} and {len(chosen) - 6} more")
    print(f"RMSE / std on the whole table, chosen rows: {error(model):.1e}")
    print(f"the same with random rows, median of five:  {np.median(by_chance):.1e}")

    figure, ax = plt.subplots(layout="constrained")
    ax.scatter("length", "width", data=table, s=6, color="0.75", label="table")
    ax.scatter("length", "width", data=table.loc[chosen], s=20, label="measured")
    ax.set(xlabel="length, m", ylabel="width, m")
    ax.legend()
    figure.savefig("pool.png")
    print("Wrote pool.png")


if __name__ == "__main__":
    main()
