"""What the command says, in the words of the study file."""

import click

from skwls.cli._waiting import without_status_line

# The command's words for each of `PYTHON_TERMS`.
_WORDS = {
    "BUDGET": "`runs` in the study file",
    "RUNS": "`skwls runs`",
    "PENDING": "`skwls ask --again`",
    "ROW": "Row {row} of the sheet",
    "FAILED": "`failed`",
    "REPLACE": "--replace",
    "TELL_REPLACE": "`skwls tell --replace`",
    "PARTIAL": "partial = true in the study file",
    "REPLICATE": "--replicate",
    "REPLICATES": " To add replicates, use `skwls tell --replicate`.",
    "NO_LINK": "Remove the link, to have a suitable one found",
    "GO_ON": "in the journal; once the study file is changed, it goes on from them",
    "NEW_CATEGORY": ", or add this one to the study file and use `skwls revise`",
    "REVISE": "`skwls revise`",
    "REVISE_OUTPUTS": "`skwls revise`",
    "PARSER": "`patterns`",
    "FILL": "--fill {name}=VALUE",
    "REVISE_LAWS": "move those laws to [inputs], and use `skwls revise`",
    "TERM_CAP": "",
    "LEVELS": "`levels`",
    "CHOICES": "`choices`",
    "DROP_RUNS": "correct them in the sheet or write `failed`, and use `skwls tell --replace`",
    "ENSEMBLE": "ensemble = true",
    "CONSTRAINTS": "`constraints` in the study file",
}
# Its own sentences for some kinds of message.
_TEMPLATES = {
    "constraint": "In the runs, {names} are tied together, as the parts of a mixture are, but the "
    "study takes them to be independent. New points do not keep to that tie, and the error, the "
    "spread and the shares may be far off. Write the tie into the study file, as in "
    'constraints = ["a + b + c = 1"], and use `skwls revise`.',
    "changed_inputs": "The journal {path} has runs of other inputs than the study file: {brief}. "
    "Undo that edit, or use `skwls revise` to keep the runs under the new inputs.",
    "changed_law": "Input {name!r} now has the values that the study file gives it.",
    "oracle_broken": "The simulator failed at {n} points in a row, so the study stops; earlier "
    "results are kept. The next `skwls run` goes on from them, and does not count the failures.\n"
    "One cause: {reason}\nThat run had {settings}.",
}
TERMS = _WORDS | _TEMPLATES


def say(text: str) -> None:
    """Tell the user something, apart from the results on the standard output."""
    with without_status_line():
        click.echo(text, err=True)


def show(text: str) -> None:
    """Write a command's result to the standard output."""
    with without_status_line():
        click.echo(text, nl=False)


def percent(share: float) -> str:
    """Return an error's share of the spread."""
    return "under 0.001%" if share < 1e-5 else f"{float(f'{100 * share:.2g}'):g}%"
