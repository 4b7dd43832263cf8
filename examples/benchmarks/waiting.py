"""How long workers and users wait: rolling studies, opening a journal, the command and the report.

A *fit* is the mean time of one step of the same study without rolling, with a simulator that takes
no time. Run times are lognormal with σ = 1.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, sleep, time

import numpy as np
import pandas as pd
from harness import best_time, run_parts
from scipy import stats
from solvers import HELD_OUT

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

FITS_PER_RUN = 5
INPUTS = PolynomialBasis([(0, 1)] * 6)
# The report is compared with that of this commit, which needs a clone of the repository.
EARLIER = "f5b7c28"
STUDY = """\
runs = {n}
seed = 0
outputs = ["smooth", "kinked", "ratio"]
[inputs]
""" + "".join(f"x{j} = {{{{ range = [0, 1] }}}}\n" for j in range(6))


def three_outputs(X):
    a, b, c, d, e, f = np.asarray(X).T
    smooth = np.sin(2 * a + d) * b + c**2 / (1 + e) + f
    return np.stack(
        [smooth, np.abs(a + b - 1) + c * np.exp(d * e), (1 + a) / (0.3 + b * c + f)], -1
    )


def smooth(X):
    return three_outputs(X)[..., 0]


def kinked(X):
    return three_outputs(X)[..., 1]


def model_of(oracle, n, ensemble, seed=0, basis=INPUTS, **options):
    settings = {"max_evals": n, "ensemble": ensemble, "random_state": seed}
    return SequentialWLSRegressor(basis, sampler=ActiveSampler(oracle, **options), **settings)


def fitted_in_steps(function, n, ensemble, n_workers, seed=0, basis=INPUTS):
    """Return a study that went by batches, and the seconds of one fit."""
    waited = []

    def oracle(X):
        start = perf_counter()
        y = function(X)
        waited.append(perf_counter() - start)
        return y

    start = perf_counter()
    model = model_of(oracle, n, ensemble, seed, basis, batch_size=n_workers).fit()
    return model, (perf_counter() - start - sum(waited)) / len(model.history_)


def sleeping(function, seconds, log, X):
    """Take a random time that depends on the point alone, and log the start and the end."""
    start, rng = time(), np.random.default_rng(np.array(X, float).ravel().view(np.uint32))
    y = function(X)
    sleep(max(seconds * rng.lognormal(-0.5) - (time() - start), 0))
    with open(log, "a") as file:
        file.write(f"{start} {time()}\n")
    return y


def timed(function, n, ensemble, executor, n_workers, seconds, **options):
    """Return a study of slow runs, and the workers' busy share until the last run starts."""
    with TemporaryDirectory() as folder:
        oracle = partial(sleeping, function, seconds, log := Path(folder, "log"))
        options |= {"executor": executor, "batch_size": n_workers, "journal": Path(folder, "runs")}
        model = model_of(oracle, n, ensemble, **options).fit()
        starts, ends = np.loadtxt(log).T
    assert len(starts) == n
    return model, np.sum(ends.clip(max=starts.max()) - starts) / (n_workers * np.ptp(starts))


def busy():
    """The share of the time in which 8 workers are busy, in a study of 120 runs."""
    from dask.distributed import Client

    for ensemble in (False, True):
        seconds = FITS_PER_RUN * fitted_in_steps(smooth, 120, ensemble, 8)[1]
        share = partial(timed, smooth, 120, ensemble, n_workers=8, seconds=seconds)
        with ThreadPoolExecutor(8) as pool:
            shares = {"threads": share(pool, rolling=True)[1]}
            shares |= {} if ensemble else {"threads without rolling": share(pool)[1]}
        with Client(n_workers=2, threads_per_worker=4, dashboard_address=None) as client:
            shares["Dask"] = share(client.get_executor(), rolling=True)[1]
        print(f"  {ensemble=}:", *(f"{way} {value:.0%};" for way, value in shares.items()))


def many_workers():
    """The same for 64 threads and 1,000 runs, of an output that is never fitted exactly."""
    for ensemble in (False, True):
        seconds = FITS_PER_RUN * fitted_in_steps(kinked, 1000, ensemble, 64)[1]
        with ThreadPoolExecutor(64) as pool:
            share = timed(kinked, 1000, ensemble, pool, 64, seconds, rolling=True)[1]
        print(f"  {ensemble=}: {share:.0%}", flush=True)


def error_ratio(solver, ensemble, seed):
    options, (X, y) = {"seed": seed, "basis": solver.basis()}, solver.test_runs
    batches, seconds = fitted_in_steps(solver.function, 64, ensemble, 8, **options)
    with ThreadPoolExecutor(8) as pool:
        case = solver.function, 64, ensemble, pool, 8, FITS_PER_RUN * seconds
        model, share = timed(*case, rolling=True, **options)
    errors = [np.sqrt(np.mean((each.predict(X) - y) ** 2)) for each in (model, batches)]
    return errors[0] / errors[1], share


def errors():
    """The error after 64 rolling runs of the held-out solvers, over that of batches of 8."""
    for ensemble, n_seeds in ((False, 3), (True, 1)):
        found = [[error_ratio(s, ensemble, i) for i in range(n_seeds)] for s in HELD_OUT.values()]
        ratios = stats.gmean(np.array(found)[..., 0], axis=1)
        print(
            f"  {ensemble=}: mean {ratios.mean():.2f}, geometric {stats.gmean(ratios):.2f}, worst "
            f"{ratios.max():.2f}; workers busy {np.array(found)[..., 1].mean():.0%}",
            flush=True,
        )


def opening():
    """Time to open a finished study of 300 runs over its own time, and to tell a run over a fit."""
    for ensemble in (False, True):
        with TemporaryDirectory() as folder:
            new = partial(model_of, smooth, ensemble=ensemble, journal=Path(folder, "runs"))
            own = best_time(new(300).fit, 1)
            again = best_time(new(300).fit)
            X = new(400).ask()
            told = best_time(partial(new(400).tell, X, smooth(X)), 1)
            runs = new(400).tell([], []).sampler_.runs_
        table = SequentialWLSRegressor(INPUTS, ensemble=ensemble)
        fit = best_time(partial(table.fit, runs.iloc[:, :6].to_numpy(), runs.y), 1)
        print(f"  {ensemble=}: opening {again / own:.3f}; tell over a fit {told / fit:.2f}")


def python(*words, **options):
    subprocess.run([sys.executable, *words], check=True, capture_output=True, **options)


def starting():
    """Time of `skwls --help` over that of importing scikit-learn."""
    both = ("-m", "skwls", "--help"), ("-c", "import sklearn")
    times = [best_time(partial(python, *words), 5) for words in both]
    print(f"  {times[0] / times[1]:.2f}")


def report_seconds(n, source):
    """Do a study through sheets, and return the times of its first report and of a second."""
    with TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY.format(n=n))
        env = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
        here = partial(python, cwd=folder, env=env)
        here("-c", THROUGH_SHEETS, Path(__file__).parent)
        return [best_time(partial(here, "-m", "skwls", "report", "study.toml"), 1) for _ in "12"]


THROUGH_SHEETS = """
import sys
sys.path.append(sys.argv[1])
import pandas as pd
from skwls.cli import open_study
from waiting import three_outputs
model = open_study("study.toml")
while len(X := model.ask()):
    model.tell(X, pd.DataFrame(three_outputs(X), X.index, ["smooth", "kinked", "ratio"]))
"""


def report():
    """Time of the first report on three outputs, and of a second, over the time at f5b7c28."""
    root = Path(__file__).parents[2]
    with TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", EARLIER, "skwls"], cwd=root)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        for n in (60, 150):
            then, now = min(report_seconds(n, earlier)), report_seconds(n, root)
            print(f"  {n} runs: {now[0] / then:.2f}; {now[1] / then:.2f}", flush=True)


# The report allows no script but its own, so it is put in a frame of this page.
MOVING_SLIDERS = """<iframe src="report.html" width="900" height="900"></iframe>
<script>onload = () => {
  const page = frames[0].document;
  const times = [...page.querySelectorAll("input")].map((slider) => {
    const start = performance.now();
    slider.value = 300;
    slider.dispatchEvent(new Event("input"));
    page.body.offsetHeight;
    return performance.now() - start;
  });
  document.body.textContent = JSON.stringify(times);
}</script>"""


def explorer():
    """Milliseconds of a redraw in the report, with 10 inputs and 300 runs: the median; the most."""
    if (browser := shutil.which("chromium")) is None:
        print("Skipping it: Chromium is not installed.")
        return
    inputs = "".join(f"x{j} = {{ range = [0, 1] }}\n" for j in range(10))
    X = pd.DataFrame(np.random.default_rng(0).random((300, 10))).add_prefix("x")
    y = kinked(X.iloc[:, :6]) + np.sin(X.to_numpy()[:, 4:].sum(axis=1))
    with TemporaryDirectory() as folder, chdir(folder):
        X.assign(y=y).to_csv("runs.csv", index=False)
        Path("study.toml").write_text(f'outputs = ["y"]\ndata = "runs.csv"\n[inputs]\n{inputs}')
        python("-m", "skwls", "report", "study.toml")
        (outer := Path(folder, "outer.html")).write_text(MOVING_SLIDERS)
        flags = ["--headless", "--disable-gpu", "--allow-file-access-from-files", "--dump-dom"]
        flags += ["--disable-background-networking", *["--no-sandbox"] * (os.geteuid() == 0)]
        shown = subprocess.run([browser, *flags, outer.as_uri()], capture_output=True, text=True)
    times = json.loads(re.search("<body>(.*)</body>", shown.stdout)[1])
    print(f"  {np.median(times):.0f}; {max(times):.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_parts(__doc__, [busy, many_workers, errors, opening, starting, report, explorer])
