"""Inputs that a study's runs tie together, although its basis takes them to be independent."""

import numpy as np

from skwls._linalg.ties import linear_ties
from skwls._study.study import Study
from skwls._typing import Array
from skwls.runs import Source


def tied_inputs(study: Study) -> list[int]:
    """Return the inputs of a linear tie, such as fractions that sum to 1; none if there is no tie.

    Only the user's own points can show one, since a goal may choose points along a plane. It lasts
    while chosen runs are pending, and ends once their results have broken it. Where the laws were
    inferred from the user's points, it stays a fact about those laws.
    """
    runs, done = study.runs, study.runs.done
    own = done[(runs.source[done] != Source.ASKED) & (runs.weight[done] > 0)]
    if study.basis.inferred:
        return _tie(study, runs.X[own[runs.source[own] == Source.GIVEN]])
    tie = _tie(study, runs.X[own])
    return _tie(study, runs.X[done]) if tie and len(own) < len(done) else tie


def _tie(study: Study, X: Array) -> list[int]:
    basis, groups = study.basis, study.basis._independent_groups()
    if len(set(groups)) < 2:
        return []
    numeric = np.setdiff1d(np.arange(X.shape[1]), list(basis._coding.categories))
    ties = (numeric[tie] for tie in linear_ties(X[:, numeric]))
    return next((tie.tolist() for tie in ties if len(set(groups[tie])) > 1), [])
