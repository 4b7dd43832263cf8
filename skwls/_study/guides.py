"""The user's ``guide``, as a function of a study's points."""

import copy
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from skwls._coding import find_category
from skwls._messages import Message
from skwls._models import Guide, Source, Surrogate, even_points
from skwls._study.error_bars import ErrorBars
from skwls._study.study import Study
from skwls._typing import Array
from skwls.runs._labelled import is_count
from skwls.runs._results import trim
from skwls.runs._returns import as_numbers, as_rows

# The members of a blend ask about the same points in turn, so this many answers are remembered.
_N_REMEMBERED = 8
# An answer is not remembered if it has more numbers than this.
_MOST_REMEMBERED = 2**20
# The range of each input is taken from this many evenly spread points.
_N_POINTS = 256
# Some of those show whether a regressor has been fitted again, and how many outputs a guide has.
_N_PROBES = 32
# A function is differentiated over this share of that range.
_DIFFERENCE = 1e-6


def unwrapped(guide: Any) -> Any:
    """Return the estimator inside a `FrozenEstimator`, and any other guide as it is."""
    return guide.estimator if isinstance(guide, FrozenEstimator) else guide


def check_guide(guide: Any, model: Any) -> None:
    """Raise unless a guide is a function, or a fitted regressor other than this ``model``."""
    if (guide := unwrapped(guide)) is model:
        raise ValueError("A model cannot be its own guide. Give it a copy, or another model.")
    if not (guide is None or hasattr(guide, "predict") or callable(guide)):
        raise TypeError(
            f"guide must be a fitted regressor, a function of the points, or None; got "
            f"{guide!r:.80}. To use a table of cheap runs, fit a model to it first."
        )
    if hasattr(guide, "predict") and hasattr(guide, "__sklearn_tags__"):
        try:
            check_is_fitted(guide)
        except NotFittedError:
            raise NotFittedError(
                "The guide is not fitted. Fit it to the cheap runs first. In a grid of parameters, "
                "which scikit-learn clones, wrap it in sklearn.frozen.FrozenEstimator."
            ) from None


def follow_guide(study: Study, guide: Any, as_frame: bool) -> None:
    """Give a study this guide. If it had another, what it has learned with that is dropped."""
    old = study.guide
    if old is guide or (isinstance(old, UserGuide) and old.stands_for(guide)):
        return
    new = source_of(guide, study, as_frame)
    if new is not None:
        # A guide that cannot be called is to be refused before any run is paid for.
        new.outputs  # noqa: B018
    study.forget_fits()
    study.guide, study.fit = new, None


def source_of(guide: Any, study: Study, as_frame: bool) -> "UserGuide | None":
    """Return the user's guide for the points of a study."""
    if (guide := unwrapped(guide)) is None:
        return None
    is_own = isinstance(getattr(guide, "_study", None), Study)
    return (ModelGuide if is_own else FunctionGuide)(guide, study, as_frame)


class UserGuide(Source):
    """Its values are those of the user's guide, and then a column of zeros for outputs it lacks.

    Attributes
    ----------
    origin : object
        The guide as it was when the study took it up, whatever has become of it since.
    as_frame : bool
        Whether a function gets a table.
    """

    origin: Any

    def __init__(self, guide: Any, study: Study, as_frame: bool) -> None:
        self._given, self._basis, self.as_frame = guide, study.basis, as_frame
        self._answers: deque[tuple[str, Array, Array]] = deque(maxlen=_N_REMEMBERED)

    def stands_for(self, guide: Any) -> bool:
        """Say whether the user still has the same guide."""
        return unwrapped(guide) is self._given

    def for_study(self, study: Study) -> "UserGuide":
        """Return the same guide for another study, whose inputs may have more categories."""
        return type(self)(self._given, study, self.as_frame)

    @property
    @abstractmethod
    def outputs(self) -> tuple[list[Any] | None, int]:
        """The names of the guide's outputs, if it has any, and their number."""

    @abstractmethod
    def _values(self, X: Array) -> Array: ...

    def _stds(self, X: Array) -> Array:
        return np.zeros((len(X), self.outputs[1]))

    @abstractmethod
    def _slopes(self, X: Array) -> Array: ...

    def _remembered(self, question: Callable[[Array], Array], X: Array) -> Array:
        for name, points, answer in list(self._answers):
            if name == question.__name__ and np.array_equal(points, X):
                return answer
        answer = question(X)
        answer = np.concatenate([answer, np.zeros_like(answer[:, :1])], axis=1)
        if X.size + answer.size <= _MOST_REMEMBERED:
            self._answers.appendleft((question.__name__, X.copy(), answer))
        return answer

    def predict(self, X: Array) -> Array:
        """Return the values."""
        return self._remembered(self._values, X)

    def std(self, X: Array) -> Array:
        """Return their standard deviations."""
        return self._remembered(self._stds, X)

    def gradient(self, X: Array) -> Array:
        """Return their derivatives."""
        return self._remembered(self._slopes, X)

    def guide_of(self, study: Study) -> Guide:
        """Return the guide of a study's outputs: by their names if both have some, or in order."""
        (names, count), labels = self.outputs, study.output_labels()
        if names and set(names) & set(labels):
            return Guide(self, np.array([names.index(n) if n in names else count for n in labels]))
        if count == len(labels) and (count == 1 or not (names and study.outputs.names)):
            return Guide(self, np.arange(count))
        text = (
            "The guide has {theirs}, and the study has the outputs {ours}. Give the guide the same "
            "outputs, or some of them by name. No run is lost."
        )
        theirs = f"the outputs {names[:8]}" if names else f"{count} output(s) without names"
        raise ValueError(Message("guide_outputs", text, theirs=theirs, ours=labels[:8]))


class ModelGuide(UserGuide):
    """A guide that is a model of this library. It may lack some of the study's inputs.

    Attributes
    ----------
    model : Surrogate
    inputs : ndarray
        The study's input for each of the guide's.
    codes : dict
        For each of the guide's inputs with categories: its number for each of the study's.
    """

    def __init__(self, guide: Any, study: Study, as_frame: bool) -> None:
        super().__init__(guide, study, as_frame)
        self.origin, self._fit = guide.assuming({}), guide._study.fit
        own: Study = self.origin._study
        self.model: Surrogate = self.origin._model
        self.inputs = _matched_inputs(own, study)
        self.codes = _matched_categories(own, study, self.inputs)
        self._bars = ErrorBars(own).model

    def stands_for(self, guide: Any) -> bool:
        """Say whether the user still has the same guide, and has not fitted it again."""
        return super().stands_for(guide) and self._given._study.fit is self._fit

    @property
    def outputs(self) -> tuple[list[Any] | None, int]:
        """The names of the guide's outputs, if it has any, and their number."""
        return self.origin._study.outputs.names, len(self.model.errors)

    def _points(self, X: Array) -> Array:
        points = X[:, self.inputs]
        for j, codes in self.codes.items():
            points[:, j] = codes[np.rint(points[:, j]).astype(int)]
        return points

    def _values(self, X: Array) -> Array:
        # An output without any result has NaN for its predictions.
        return np.nan_to_num(self.model.predict(self._points(X)))

    def _stds(self, X: Array) -> Array:
        return np.nan_to_num(self._bars.uncertainty(self._points(X))[0])

    def _slopes(self, X: Array) -> Array:
        slopes = np.zeros((len(X), self.outputs[1], X.shape[1]))
        slopes[..., self.inputs] = np.nan_to_num(self.model.gradient(self._points(X)))
        return slopes


def _matched_inputs(guide: Study, study: Study) -> Array:
    ours, theirs = study.basis.input_names_, guide.basis.input_names_
    if set(theirs) <= set(ours):
        return np.array([ours.index(name) for name in theirs])
    if len(theirs) == len(ours) and not (guide.input_names and study.input_names):
        return np.arange(len(ours))
    raise ValueError(
        f"The guide has the inputs {theirs[:8]}, and the study has {ours[:8]}. Give the guide the "
        "same inputs, or some of them by name."
    )


def _matched_categories(guide: Study, study: Study, inputs: Array) -> dict[int, Array]:
    codes = {}
    for j, place in enumerate(inputs.tolist()):
        theirs = guide.basis._coding.categories.get(j, ())
        ours = study.basis._coding.categories.get(place, ())
        found = [find_category(value, theirs) for value in ours]
        if -1 in found or bool(ours) != bool(theirs):
            raise ValueError(
                f"For {study.basis.input_names_[place]!r}, the guide has "
                f"{list(theirs) or 'numbers'} and the study has {list(ours) or 'numbers'}. Give "
                "the guide all of the study's values, or leave that input out of it."
            )
        if found:
            codes[j] = np.array(found, float)
    return codes


class FunctionGuide(UserGuide):
    """A guide that is a function of the points, or a regressor of another library."""

    def __init__(self, guide: Any, study: Study, as_frame: bool) -> None:
        super().__init__(guide, study, as_frame)
        self._is_estimator = hasattr(guide, "predict")
        self.origin = copy.deepcopy(guide) if self._is_estimator else guide

    def stands_for(self, guide: Any) -> bool:
        """Say whether the user still has the same guide, and has not fitted it again."""
        if not (super().stands_for(guide) and self._is_estimator):
            return super().stands_for(guide)
        points = self._argument(self._typical[:_N_PROBES])
        return np.array_equal(self._given.predict(points), self.origin.predict(points))

    @cached_property
    def _typical(self) -> Array:
        return even_points(self._basis, _N_POINTS)

    @cached_property
    def outputs(self) -> tuple[list[Any] | None, int]:
        """The names of the guide's outputs, if it has any, and their number."""
        # With as many points as inputs, a function of one point could pass for one of a batch.
        count = _N_PROBES + (self._basis.n_features_in_ == _N_PROBES)
        values, labels = self._called(self._typical[:count], 0)
        return None if is_count(labels) else [trim(label) for label in labels], values.shape[1]

    def _argument(self, X: Array) -> Any:
        basis, wanted = self._basis, list(getattr(self.origin, "feature_names_in_", ()))
        if not (basis._coding or (wanted if self._is_estimator else self.as_frame)):
            return X.copy()
        table = basis._coding.frame(X, basis.input_names_)
        if set(wanted) <= set(table):
            return table[wanted] if wanted else table
        return table.set_axis(wanted, axis=1) if not hasattr(basis, "feature_names_in_") else table

    def _called(self, X: Array, width: int) -> tuple[Array, Any]:
        """Return the guide's values, and their labels."""
        function = self.origin.predict if self._is_estimator else self.origin
        try:
            answer = function(self._argument(X))
        except Exception as error:
            error.add_note(
                f"The guide raised this for {len(X)} points at once. It gets a row per point: an "
                "array, or a DataFrame with ActiveSampler(as_frame=True)."
            )
            raise
        try:
            table = as_rows(as_numbers(answer), pd.DataFrame(X), True, width)
        except ValueError:
            raise ValueError(
                f"The guide got {len(X)} points at once, and returned {answer!r:.80}. It must take "
                "a row per point, and return a number or a row of numbers for each."
            ) from None
        for row in np.flatnonzero(~np.isfinite(table.cells).all(axis=1))[:1]:
            raise ValueError(
                f"The guide gives {table.cells[row].tolist()[:8]} at the point "
                f"({', '.join(self._basis._coding.shown(X[row])[:8])}). It must give finite "
                "numbers wherever the inputs can lie. No run is lost."
            )
        return table.cells, table.axes[1]

    def _values(self, X: Array) -> Array:
        return self._called(X, self.outputs[1])[0]

    def _slopes(self, X: Array) -> Array:
        """Return central differences, or one-sided ones where an input may end."""
        low, high = self._typical.min(axis=0), self._typical.max(axis=0)
        behind = np.maximum(X - _DIFFERENCE * (high - low), np.minimum(X, low))
        ahead = np.minimum(X + _DIFFERENCE * (high - low), np.maximum(X, high))
        slopes = np.zeros((len(X), self.outputs[1], X.shape[1]))
        for j in set(np.flatnonzero(high > low)) - set(self._basis._coding.categories):
            is_moved = np.arange(X.shape[1]) == j
            first, last = (self._values(np.where(is_moved, end, X)) for end in (behind, ahead))
            slopes[..., j] = (last - first) / (ahead - behind)[:, [j]]
        return slopes
