"""Taking up an edited study file."""

from collections.abc import Iterable

from skwls import SequentialWLSRegressor
from skwls.cli._keys import suggestion
from skwls.cli._opening import new_model, whole_journal
from skwls.cli._session import lock_of
from skwls.cli._simulator import oracle_of
from skwls.cli._study import StudyFile


def revise_study(file: StudyFile, fill: Iterable[str]) -> SequentialWLSRegressor:
    """Record the changes in the journal, and return the model. ``fill`` has each NAME=VALUE."""
    values = dict(_pair(file, text) for text in fill)
    oracle = oracle_of(file) if file.simulator.get("command") else None
    model = new_model(file).set_params(sampler__oracle=oracle)
    with lock_of(file, "edit"), lock_of(file, "run", timeout=0), whole_journal(file, model):
        return model.revise(values, outputs=file.outputs)


def _pair(file: StudyFile, text: str) -> tuple[str, str]:
    """Split a text after the name of an input, since either side may hold an equals sign."""
    for end in (i for i, letter in enumerate(text) if letter == "="):
        if (name := text[:end].strip()) in file.inputs:
            return name, text[end + 1 :].strip()
    raise ValueError(
        f"--fill takes an input and its value, as in NAME=0.5, and got {text!r:.80}. "
        + suggestion(text.partition("=")[0], file.inputs)
    )
