"""`save` and `load`; docs/formats.md describes the file."""

import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from skwls._archive import Reader, RefusedError, check_size, write_archive
from skwls._coding import Coding
from skwls._io import format1
from skwls._io.codec import Decoder, Encoder, array_names
from skwls._regressor import SequentialWLSRegressor
from skwls._study.attributes import fitted_attributes
from skwls._study.guides import unwrapped
from skwls._study.stored import FORMAT_VERSION, Stored, restore, store
from skwls._study.study import Study, prepare_basis
from skwls._validation import refuse_wrapper
from skwls._version import __version__
from skwls.bases import Basis

_FORMAT, _MANIFEST = "skwls model", "model.json"
# The probe's points, and its terms before there is a model: another basis would differ at any.
_PROBE_POINTS, _PROBE_TERMS = 8, 20
# Bases that are built numerically agree between versions of scipy to far better than this.
_PROBE_TOLERANCE = 1e-5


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
        If a part, such as a user's own law or basis, or a guide that is no model of this library,
        cannot be stored without pickle.
    """
    if type(model) is not SequentialWLSRegressor:
        raise TypeError(f"{refuse_wrapper(model)} To store all of it, use joblib.dump.")
    # Parameters that were set wrongly after the fit would make a file that cannot be loaded.
    model._settings()
    encoder = _ModelEncoder()
    # The parameters come first, so that a refusal names what the user wrote: model.basis, say.
    content = {name: encoder.encode(part, "model") for name, part in _sections(model).items()}
    header = {"format": _FORMAT, "version": FORMAT_VERSION, "writer": __version__}
    manifest = json.dumps(header | {"content": content}).encode()
    check_size(len(manifest) + encoder.n_bytes, "This model takes")
    write_archive(Path(path).expanduser().resolve(), {_MANIFEST: manifest, **encoder.arrays})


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
                return _model_of(_decoded(Reader(archive)))
        except RefusedError as error:
            raise ValueError(f"{path}: {error}") from None
        # What a damaged archive raises depends on which byte was hit.
        except Exception as error:
            raise ValueError(
                f"{path} is damaged, or was not written by skwls.save ({error!r}). Restore it "
                "from a copy, or rerun the study from its journal."
            ) from error


class _ModelEncoder(Encoder):
    """Also encodes a model that is the guide of another."""

    def _object(self, value: Any, where: str) -> Any:
        if type(guide := unwrapped(value)) is SequentialWLSRegressor:
            return ["model", {k: self.encode(v, where) for k, v in _sections(guide).items()}]
        return super()._object(value, where)


class _ModelDecoder(Decoder):
    def _object(self, data: Any) -> Any:
        match data:
            case ["model", dict() as sections]:
                return _model_of(self.decode(sections))
        return super()._object(data)


def _sections(model: SequentialWLSRegressor) -> Stored:
    parameters = model.get_params(deep=False)
    if isinstance(model.random_state, np.random.Generator | np.random.RandomState):
        # The study has drawn its own seed from the generator, and keeps that.
        parameters["random_state"] = None
    if not hasattr(model, "_study"):
        return {"parameters": parameters}
    sections = store(model._study, model.guide)
    sections["inputs"]["probe"] = _probe(model._study)
    return {"parameters": parameters, **sections}


def _probe(study: Study) -> Stored:
    """Return values of the terms, which the basis must reproduce when it is built again."""
    basis, fit = study.basis, study.fit
    terms = basis.space_.leading(_PROBE_TERMS) if fit is None else fit.model.linear.basis.indices_
    points = basis.sample_terms(terms[[0] * _PROBE_POINTS], np.random.default_rng(0))
    return {"points": points, "terms": terms, "values": basis.evaluate(points, terms)}


def _model_of(sections: Stored) -> SequentialWLSRegressor:
    model = SequentialWLSRegressor(**sections["parameters"])
    if "runs" in sections:
        sections["inputs"]["basis"] = _prepared_basis(sections["inputs"], sections["runs"])
        study = restore(sections, model.guide)
        model.__dict__.update(fitted_attributes(study, model._sampler()), _study=study)
    return model


def _decoded(reader: Reader) -> Stored:
    """Return the sections of a file of any format, as those of the latest."""
    manifest = json.loads(reader.read(_MANIFEST))
    version = manifest["version"]
    if manifest["format"] != _FORMAT:
        raise ValueError("another format")
    if version > FORMAT_VERSION:
        raise RefusedError(
            f"it has format {version}, from the newer skwls {manifest.get('writer')}; "
            f"this release reads up to format {FORMAT_VERSION}. Upgrade skwls."
        )
    reader.check_uses(array_names(manifest["content"]))
    if version == 1:
        content = Decoder(reader.read, format1.FILE_CLASSES).decode(manifest["content"])
        return format1.upgrade_file(content)
    return _ModelDecoder(reader.read, {}).decode(manifest["content"])


def _prepared_basis(inputs: dict[str, Any], runs: dict[str, Any]) -> Basis:
    points, terms, values = (inputs["probe"][name] for name in ("points", "terms", "values"))
    X, weight = points, np.ones(len(points))
    if inputs["basis"].inferred:
        X, weight = runs["points"][: len(inputs["weights"])], inputs["weights"]
    coding = Coding(dict(inputs.get("categories", ())))
    with warnings.catch_warnings():
        # Whoever fitted the model has seen these.
        warnings.simplefilter("ignore", UserWarning)
        basis = prepare_basis(inputs["basis"], X, weight, inputs["names"], coding)
    allowed = _PROBE_TOLERANCE * np.abs(values).max(axis=0).clip(1)
    if not (
        basis.space_.contains(terms).all()
        and (np.abs(basis.evaluate(points, terms) - values) <= allowed).all()
    ):
        raise RefusedError(
            "its basis comes out differently here than where it was saved, so predictions would "
            "be wrong. Load it with the versions of scipy and scikit-learn that saved it."
        )
    return basis
