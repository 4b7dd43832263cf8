"""What the benchmarks share."""

import argparse
import warnings
from importlib.util import find_spec
from time import perf_counter

from threadpoolctl import threadpool_limits

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor


def installed(name, module):
    """Say whether a peer can run, and name it if it is skipped."""
    if find_spec(module) is None:
        print(f"Skipping {name}: {module} is not installed.")
        return False
    return True


def study(laws, function, seed=0, **settings):
    """Return a fitted model, and the seconds that it took besides those of the oracle."""
    waited = 0.0

    def oracle(X):
        nonlocal waited
        start = perf_counter()
        y = function(X)
        waited += perf_counter() - start
        return y

    model = SequentialWLSRegressor(
        PolynomialBasis(laws), sampler=ActiveSampler(oracle), random_state=seed, **settings
    )
    start = perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ runs failed|The study stopped")
        model.fit()
    return model, perf_counter() - start - waited


def best_time(action, repeats=3):
    """Return the shortest of several timings; a slow action is timed once."""
    times = []
    while len(times) < repeats and sum(times) < 5:
        start = perf_counter()
        action()
        times.append(perf_counter() - start)
    return min(times)


def run_parts(description, parts):
    """Run the named parts of a benchmark, or all of them, on one thread."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(by_name)}; default: all")
    names = parser.parse_args().parts or list(by_name)
    if unknown := set(names) - set(by_name):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(by_name)}")
    for name in names:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        with threadpool_limits(1):
            by_name[name]()
