"""Fit a surrogate of the borehole model, the flow of water between two aquifers."""

import numpy as np
from scipy import stats

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import sobol_indices

# Any scipy.stats law will do; a pair is a uniform range.
INPUTS = {
    "rw": stats.norm(0.1, 0.0161812),  # radius of the borehole, m
    "r": stats.lognorm(1.0056, scale=np.exp(7.71)),  # radius of influence, m
    "Tu": (63070, 115600),  # transmissivity of the upper aquifer, m^2/year
    "Hu": (990, 1100),  # head of the upper aquifer, m
    "Tl": (63.1, 116),  # transmissivity of the lower aquifer, m^2/year
    "Hl": (700, 820),  # head of the lower aquifer, m
    "L": (1120, 1680),  # length of the borehole, m
    "Kw": (9985, 12045),  # hydraulic conductivity of the borehole, m/year
}


def borehole(X):
    """Return the flow in m^3/year for each row of X."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = np.asarray(X).T
    # Far in its normal tail the radius is negative. The NaN that results marks a failed run.
    with np.errstate(invalid="ignore"):
        log_ratio = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log_ratio * (1 + Tu / Tl) + 2 * L * Tu / (rw**2 * Kw))


def main():
    model = SequentialWLSRegressor(
        PolynomialBasis(INPUTS), sampler=ActiveSampler(borehole), max_evals=200, random_state=0
    ).fit()

    fresh = model.sample_inputs(10_000, random_state=1)
    flow = borehole(fresh)
    error = np.sqrt(np.mean((model.predict(fresh) - flow) ** 2)) / flow.std()

    print(f"runs used              {model.n_evals_}")
    print(f"terms                  {len(model.coef_)}, of which {model.n_certified_} certified")
    print(f"||G - I||              {model.gramian_deviation_:.3f} (at most {model.delta})")
    print(f"error estimate         {model.error_estimate_:.1e} (RMSE / std)")
    print(f"error on fresh points  {error:.1e}")
    print(f"flow                   mean {model.mean_:.2f}, std {np.sqrt(model.var_):.2f} m^3/year")
    print(f"\nSobol indices\n{sobol_indices(model).round(3)}")


if __name__ == "__main__":
    main()
