"""The basis that the user has declared, and the one on which a study's model is fitted.

They differ only after a revision has fixed an input or dropped a category. The runs at its other
values still tell of the remaining inputs, so the model is fitted on a wider basis that has those
values. New runs and all answers keep to the declared law.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skwls._exceptions import warn
from skwls._messages import Message
from skwls._study.study import Study
from skwls.bases import Basis, Categorical, Levels
from skwls.bases._assumed import with_laws
from skwls.bases._laws import is_law, law_summary
from skwls.sampling._settings import Settings


def widened(
    declared: Basis, wider: Mapping[str, dict[str, list[Any]]]
) -> tuple[Basis, dict[str, Any]]:
    """Return the prepared basis for `Revised.wider`, and the declared laws of those inputs."""
    if not wider:
        return declared, {}
    names = declared.input_names_
    laws = {
        names.index(name): Categorical(cover["categories"])
        if "categories" in cover
        else tuple(cover["range"])
        for name, cover in wider.items()
    }
    basis, replaced = declared._swapped(laws)
    narrower = {names[j]: law for j, law in replaced.items()}
    return with_laws(named_like(basis.prepare(), declared), narrower), narrower


def named_like(basis: Basis, other: Basis) -> Basis:
    """Give a basis without names those that another of its width has got from a table."""
    is_alike = basis.n_features_in_ == other.n_features_in_ and not other.declared_names()
    if is_alike and hasattr(other, "feature_names_in_") and not basis.declared_names():
        basis.feature_names_in_ = other.feature_names_in_
    return basis


def declared_basis(study: Study) -> Basis:
    """Return the study's basis as it was declared. It need not be prepared."""
    if not study.narrower:
        return study.basis
    names = study.basis.input_names_
    return study.basis._swapped({names.index(n): law for n, law in study.narrower.items()})[0]


def declared_inputs(study: Study) -> dict[str, str]:
    """Return a text for the declared law of each input, as a journal has it."""
    basis = declared_basis(study).prepare() if study.narrower else study.basis
    return dict(zip(study.basis.input_names_, basis.describe_inputs().values(), strict=True))


def check_narrower(study: Study, settings: Settings) -> None:
    """Raise if the settings need points from all of a basis that is wider than the declared law."""
    if study.narrower and (settings.strategy.draws_sample or not settings.tail):
        raise ValueError(
            f"Some runs have values of {next(iter(study.narrower))!r} that it no longer takes. "
            "Only strategy='greedy' with tail=True can fit those runs and keep new ones to the "
            "declared values. Set those, or leave the input as it was and use `assuming`."
        )


def changed_parameters(study: Study, template: Basis) -> dict[str, tuple[Any, Any]]:
    """Return the parameters in which a basis differs from the study's, with both values."""
    old, new = (
        {"class": type(basis).__name__, **basis.get_params()}
        for basis in (declared_basis(study), template)
    )
    pairs = {name: (old[name], new[name]) for name in old if name in new}
    return {name: pair for name, pair in pairs.items() if _content(pair[0]) != _content(pair[1])}


def check_basis(study: Study, template: Basis) -> bool:
    """Point out a basis that was set in mid-study. Return False if it is to start a new study.

    That is so if the study has no runs yet. Other laws get only a warning, since programs that
    were written for earlier releases may set them and go on.
    """
    if not (changed := changed_parameters(study, template)):
        return True
    if not (study.condensed or len(study.runs.shown()) or len(study.runs.awaited())):
        return False
    for name, (old, new) in changed.items():
        if isinstance(old, Real | str | None) and isinstance(new, Real | str | None):
            raise ValueError(
                f"The basis's {name} was {old!r} when this model began, and is now {new!r}. Set "
                "it back, or call revise() to keep the runs and go on with the new basis."
            )
    warn(
        Message(
            "changed_basis",
            "The basis has other {name} than when this model began, and the study goes on with "
            "the old ones. To take up the change and keep the runs, call $REVISE first.",
            name=next(iter(changed)),
        )
    )
    return True


def _content(value: Any) -> Any:
    """Return what a parameter says, in a form that can be compared."""
    if is_law(value) or isinstance(value, Categorical | Levels):
        return law_summary(value)
    if isinstance(value, BaseEstimator):
        return type(value).__name__, _content(value.get_params(deep=False))
    if isinstance(value, pd.DataFrame):
        return list(value.columns), _content(value.to_numpy())
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.shape, value.astype(float).tobytes()
    if isinstance(value, Mapping):
        return [(key, _content(part)) for key, part in value.items()]
    if isinstance(value, list | tuple | np.ndarray):
        return [_content(part) for part in value]
    # NaN would differ from itself, and any other object from its own copy.
    is_plain = isinstance(value, Real | str | None) and value == value
    return value if is_plain else type(value).__name__
