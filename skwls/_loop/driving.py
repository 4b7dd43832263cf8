"""Opening a study, and driving it with an oracle."""

from skwls._loop.calling import Oracle, call_oracle
from skwls._loop.progress import progress_bar
from skwls._loop.project import Project
from skwls._loop.replay import catch_up
from skwls._loop.results import Bookkeeper
from skwls._loop.settings import Settings
from skwls._loop.study import Study
from skwls._rows import row_keys
from skwls.runs import CommandOracle, Journal, Source
from skwls.sampling import ActiveSampler


def open_books(
    project: Project, settings: Settings, sampler: ActiveSampler, *, seeded: bool
) -> Bookkeeper:
    """Return the books of a project's study, brought up to date with the journal.

    A study that the user has not ``seeded`` takes the journal's seed, so that it can resume.
    """
    if project.stream is not None:
        raise ValueError(
            "partial_fit has condensed its rows, so no points can be chosen to go with them. "
            "Use partial_fit(X, y) for more data, or start a study with fit."
        )
    basis, state, journal = project.basis, project.state, None
    settings.check_study(basis.space_)
    if sampler.journal is not None:
        given = row_keys(state.ledger.X[state.ledger.source == Source.GIVEN])
        journal = Journal(sampler.journal, basis.describe_inputs(), given, state.seed)
        if not (seeded or state.is_study):
            state.seed = journal.seed
        project.output_names = project.output_names or journal.output_names
    books = Bookkeeper(Study(basis, settings, state), journal)
    catch_up(books)
    return books


def checked_oracle(sampler: ActiveSampler, project: Project) -> Oracle:
    """Return the sampler's oracle, after whatever checks need no run."""
    oracle = sampler.oracle
    assert oracle is not None
    return oracle.check(project.basis.input_names_) if isinstance(oracle, CommandOracle) else oracle


def run_study(
    books: Bookkeeper, sampler: ActiveSampler, oracle: Oracle, verbose: int, *, one_step: bool
) -> None:
    """Run the oracle on each step's points, until a stop or for one step."""
    with progress_bar(books.study, verbose) as redraw:
        while len(runs := books.study.next_runs(one_step=one_step)):
            call_oracle(books, runs, sampler, oracle, redraw)
            if one_step:
                break
