"""The progress of a study, as a bar and for whoever watches."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from skwls._progress import announce
from skwls._study.study import Study
from skwls._typing import Array
from skwls.runs import Status


@contextmanager
def progress_bar(study: Study, budget: float, verbose: int) -> Iterator[Callable[[Array], None]]:
    """Yield a function that shows the runs, terms and error, given the rows under way."""
    if not verbose:
        yield partial(_announce, study)
        return
    with warnings.catch_warnings():
        # In a notebook without widgets the import warns, and then gives a text bar that works.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    total = None if np.isinf(budget) else int(budget)
    with tqdm(total=total, initial=study.runs.n_evals, unit="run", miniters=0) as bar:

        def redraw(under_way: Array) -> None:
            _announce(study, under_way)
            if (base := study.base) is not None:
                text = f"{base.n_certified} terms, error {base.model.error:.1e}"
                # Shown at once, since the next redraw may be a long run away.
                bar.set_postfix_str(text, refresh=text != bar.postfix)
            bar.update(study.runs.n_evals - bar.n)

        yield redraw
        redraw(np.empty(0, int))


def _announce(study: Study, under_way: Array) -> None:
    runs = study.runs
    announce(
        "running",
        under_way=runs.ids[under_way].tolist(),
        done=runs.count(Status.DONE),
        pending=runs.count(Status.PENDING),
        failed=runs.count(Status.FAILED),
        error=study.history[-1].error_estimate if study.history else np.inf,
        n_fitted=study.base.n_results if study.base else 0,
    )
