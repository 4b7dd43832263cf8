"""Quadrature rules built from numpy and scipy alone, against which the bases are checked."""

from itertools import product
from typing import NamedTuple

import numpy as np


class Rule(NamedTuple):
    """Points and weights of a law, and for each input some cuts at which it gets the CDF right."""

    points: np.ndarray
    weights: np.ndarray
    cuts: list


def uniform(low, high, panels=8, order=12):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges = np.linspace(low, high, panels + 1)
    points = edges[:-1, None] + (nodes + 1) / 2 * np.diff(edges)[:, None]
    return Rule(points.reshape(-1, 1), np.tile(weights, panels) / (2 * panels), [edges[1:-1]])


def by_density(law, low, high, panels=12, order=12):
    points, weights, cuts = uniform(low, high, panels, order)
    return Rule(points, weights * (high - low) * law.pdf(points[:, 0]), cuts)


def by_quantiles(law, panels=8, order=12):
    points, weights, cuts = uniform(0, 1, panels, order)
    return Rule(law.ppf(points), weights, [law.ppf(cuts[0])])


def atoms(points, weights=None):
    points = np.asarray(points, float).reshape(len(points), -1)
    weights = np.ones(len(points)) if weights is None else np.asarray(weights)
    cuts = [np.quantile(column, np.arange(1, 8) / 8, method="lower") for column in points.T]
    return Rule(points, weights / weights.sum(), cuts)


def tensor(*rules):
    picks = np.array(list(product(*(range(len(rule.weights)) for rule in rules)))).T
    return Rule(
        np.hstack([rule.points[pick] for rule, pick in zip(rules, picks, strict=True)]),
        np.prod([rule.weights[pick] for rule, pick in zip(rules, picks, strict=True)], axis=0),
        [cuts for rule in rules for cuts in rule.cuts],
    )


def gramian_error(design, weights=None):
    weights = np.full(len(design), 1 / len(design)) if weights is None else weights
    return np.abs((design.T * weights) @ design - np.eye(design.shape[1])).max()
