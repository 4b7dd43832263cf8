"""The model file.

Format 1
--------
An uncompressed zip archive, whose checksums reveal damage. ``model.json`` holds ``format`` ("skwls
model"), ``version``, the ``writer``'s release, and ``content`` as `codec` writes it:

``model``
    The regressor's parameters.
``project``
    The fields of `Project`, or null for a model that has not started. Its basis is given by
    parameters, and is prepared again on loading from the rows that prepared it at first.
``names``, ``stop_reason``, ``is_stable``
    What the model showed.
``probe``
    Some points and the values of the terms there, which the rebuilt basis must reproduce.

Every other member holds the little-endian bytes of one array, in C order.
"""

import json
import os
import shutil
import uuid
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skwls._io.codec import Decoder, Encoder
from skwls._limits import MAX_FILE_BYTES
from skwls._loop.project import Project, prepare_basis
from skwls._regressor import SequentialWLSRegressor
from skwls._typing import Array
from skwls._version import __version__

FORMAT_VERSION = 1
_FORMAT, _MANIFEST = "skwls model", "model.json"


def save(model: SequentialWLSRegressor, path: str | os.PathLike[str]) -> None:
    """Write a model, with all its runs, pending ones included, to one file.

    The oracle and the executor are left out. The file is replaced in one step, so a failure
    leaves an earlier one as it was.

    Parameters
    ----------
    model : SequentialWLSRegressor
        At any stage of a study.
    path : path-like
        The file to write.

    Raises
    ------
    TypeError
        If a part, such as a user's own law or basis, cannot be stored without pickle.
    """
    if type(model) is not SequentialWLSRegressor:
        raise TypeError(
            f"save stores a SequentialWLSRegressor; got {type(model).__name__}. Pass the regressor "
            "itself, such as pipeline[-1] or search.best_estimator_, or use joblib.dump."
        )
    # Parameters that were set wrongly after the fit would make a file that cannot be loaded.
    model._settings()
    encoder = Encoder()
    content = {name: encoder.encode(part, name) for name, part in _parts(model).items()}
    header = {"format": _FORMAT, "version": FORMAT_VERSION, "writer": __version__}
    members = {_MANIFEST: json.dumps(header | {"content": content}).encode(), **encoder.arrays}
    _check_size(sum(map(len, members.values())), "This model takes")
    path = Path(path).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist; create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the path of a file.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                for name, data in members.items():
                    archive.writestr(name, data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> SequentialWLSRegressor:
    """Read a model written by `save`. No code from the file is run.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    SequentialWLSRegressor
        It predicts as the saved model did, and can go on with ``ask`` and ``tell``. To go on with
        an oracle, call ``set_params(sampler__oracle=simulate)`` and then ``partial_fit()``.

    Raises
    ------
    ValueError
        If the file is damaged, is not a model, or comes from a newer release.
    """
    with open(Path(path).expanduser(), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                _check_size(sum(member.file_size for member in archive.infolist()), "It holds")
                return _read(archive.read)
        except _RefusedError as error:
            raise ValueError(f"{path}: {error}") from None
        # What a damaged archive raises depends on which byte was hit.
        except Exception as error:
            raise ValueError(
                f"{path} is damaged, or was not written by skwls.save ({error!r}). Restore it "
                "from a copy, or rerun the study from its journal."
            ) from error


class _RefusedError(ValueError):
    """An intact file that cannot be used."""


def _check_size(n_bytes: int, subject: str) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise _RefusedError(
            f"{subject} {n_bytes / 2**30:.1f} GiB, and the limit of a model file is "
            f"{MAX_FILE_BYTES / 2**30:g} GiB. Split the outputs between several models, or "
            "lower max_terms."
        )


def _parts(model: SequentialWLSRegressor) -> dict[str, Any]:
    project, params = getattr(model, "_project", None), model.get_params(deep=False)
    if isinstance(model.random_state, np.random.Generator | np.random.RandomState):
        # The study has drawn its own seed from the generator, and keeps that.
        params["random_state"] = None
    if project is None:
        return {"model": params, "project": None}
    terms = project.basis.space_.leading(20) if project.fit is None else project.fit.surrogate.terms
    points = project.basis.sample_terms(terms[[0] * 8], np.random.default_rng(0))
    return {
        "model": params,
        "project": project,
        "names": project.names,
        "stop_reason": getattr(model, "stop_reason_", None),
        "is_stable": getattr(model, "is_stable_", None),
        "probe": (points, terms, project.basis.evaluate(points, terms)),
    }


def _read(member: Callable[[str], bytes]) -> SequentialWLSRegressor:
    manifest = json.loads(member(_MANIFEST))
    if manifest["format"] != _FORMAT:
        raise ValueError("another format")
    if manifest["version"] > FORMAT_VERSION:
        raise _RefusedError(
            f"it has format {manifest['version']}, from the newer skwls {manifest.get('writer')}; "
            f"this release reads up to format {FORMAT_VERSION}. Upgrade skwls."
        )
    decoder = Decoder(member)
    parts = {name: decoder.decode(part) for name, part in manifest["content"].items()}
    model = SequentialWLSRegressor(**parts["model"])
    if parts["project"] is not None:
        project = _with_prepared_basis(parts["project"], parts["names"], *parts["probe"])
        model._show(project, model._settings(), parts["stop_reason"])
        if project.fit is not None:
            model.is_stable_ = parts["is_stable"]
    return model


def _with_prepared_basis(
    project: Project, names: list[str] | None, points: Array, terms: Array, values: Array
) -> Project:
    X, weight = points, np.ones(len(points))
    if project.basis.inferred:
        X, weight = project.state.ledger.X[: len(project.basis_weight)], project.basis_weight
    with warnings.catch_warnings():
        # Whoever fitted the model has seen these.
        warnings.simplefilter("ignore", UserWarning)
        basis = prepare_basis(project.basis, X, weight, names)
    scale = np.abs(values).max(axis=0).clip(1)
    if not (
        basis.space_.contains(terms).all()
        and (np.abs(basis.evaluate(points, terms) - values) <= 1e-5 * scale).all()
    ):
        raise _RefusedError(
            "its basis comes out differently here than where it was saved, so predictions would "
            "be wrong. Load it with the versions of scipy and scikit-learn that saved it."
        )
    return replace(project, basis=basis)
