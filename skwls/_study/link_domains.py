"""Results that lie outside the domain of their link, and links that change during a study.

Such results are kept. Until the user has acted, nothing is fitted and no run is handed out.
"""

import numpy as np

from skwls._messages import Message
from skwls._models import DOMAINS, on_scale
from skwls._study.study import Study
from skwls._typing import Array
from skwls.runs import Source
from skwls.sampling._settings import Settings


def link_problem(study: Study, settings: Settings) -> Message | None:
    """Return why the study's results cannot be fitted under its links, if they cannot."""
    runs = study.runs
    if settings.link is None or not len(done := runs.done):
        return None
    ids = np.where(runs.source[done] == Source.GIVEN, -1, runs.ids[done])
    problem = outside_domain(study, settings, runs.X[done], runs.y[done], ids)
    if problem and study.is_active:
        return Message(
            problem.kind, problem.template + " All runs are kept $GO_ON.", **problem.facts
        )
    return problem


def outside_domain(
    study: Study, settings: Settings, X: Array, y: Array, ids: Array
) -> Message | None:
    """Describe the first result outside its link's domain. A row without a run has the id -1."""
    names = study.output_labels()
    if len(links := settings.links(len(names))) != len(names):
        return link_count(len(links), len(names))
    outside = np.argwhere(~np.isfinite(on_scale(y, links)) & np.isfinite(y))
    if not len(outside):
        return None
    row, k = outside[0]
    point = ", ".join(study.basis._coding.shown(X[row])[:6]) + ", ..." * (X.shape[1] > 6)
    run = "the row" if ids[row] < 0 else f"run {ids[row]}"
    return Message(
        "outside_link_domain",
        "link={link!r} needs results {domain}, but {result}"
        + ", and {n_more} more results are outside too" * (len(outside) > 1)
        + ". $NO_LINK; or correct a mistake with $TELL_REPLACE.",
        link=links[k],
        domain=DOMAINS[links[k]],
        result=f"{run} at ({point}) has {names[k]} = {y[row, k]:.6g}",
        n_more=len(outside) - 1,
    )


def link_count(n_links: int, n_outputs: int) -> Message:
    """Describe a list of links that does not match the outputs."""
    text = (
        "link lists {n_links} links, but there are {n_outputs} outputs. Give one per output, with "
        "None for an output that needs none."
    )
    return Message("link_count", text, n_links=n_links, n_outputs=n_outputs)


def check_links(study: Study, settings: Settings) -> None:
    """Raise if there is a `link_problem`."""
    if problem := link_problem(study, settings):
        raise ValueError(problem)


def follow_settings(study: Study, settings: Settings) -> None:
    """Forget what was learned under other links, or before ``ensemble`` was changed."""
    if (base := study.base) is None:
        return
    links = base.model.links
    if (settings.links(len(links)), settings.ensemble) != (links, base.starts is not None):
        study.forget_fits()
