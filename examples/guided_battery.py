"""PyBaMM's single-particle model as the guide of its full model, which is far slower.

The output is the energy that a cell delivers, with the six uncertain inputs of battery.py. Needs
the extra `simulators`.
"""

import os
from functools import cache, partial

import numpy as np
from battery import INPUTS, PARAMETERS

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"


@cache
def simulation(kind):
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.update({key: "[input]" for key, _ in PARAMETERS.values()})
    solver = pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-9)
    return pybamm.Simulation(
        getattr(pybamm.lithium_ion, kind)(), parameter_values=values, solver=solver
    )


def watt_hours(kind, point):
    inputs = {key: float(point[name]) for name, (key, _) in PARAMETERS.items()}
    solution = simulation(kind).solve([0, 7200], inputs=inputs)
    seconds = np.linspace(0, solution.t[-1], 400)
    return point["amperes"] * np.trapezoid(solution["Voltage [V]"](seconds), seconds) / 3600


def study(kind, n, guide=None):
    sampler = ActiveSampler(partial(watt_hours, kind), vectorized=False, as_frame=True)
    settings = {"max_evals": n, "ensemble": True, "guide": guide, "random_state": 0}
    return SequentialWLSRegressor(PolynomialBasis(INPUTS), sampler=sampler, **settings).fit()


cheap = study("SPM", 100)
guided, plain = study("DFN", 15, guide=cheap), study("DFN", 30)
print(guided.summary())
new = guided.sample_inputs(40, random_state=1)
truth = np.array([watt_hours("DFN", point) for _, point in new.iterrows()])
models = {"The guide alone": cheap, "30 full runs": plain, "15 full runs and the guide": guided}
for name, model in models.items():
    print(f"{name}: off by {1000 * np.sqrt(np.mean((model.predict(new) - truth) ** 2)):.1f} mWh")
