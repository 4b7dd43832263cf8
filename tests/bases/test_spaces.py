"""Index sets and prefix plans against brute force."""

from itertools import product
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwls.bases import Axis, FourierBasis, GradedSpace, WaveletBasis
from skwls.bases._prefixes import PrefixPlan
from skwls.bases._spaces import ListedSpace, ProductSpace
from tests.bases.contract import as_set


def mixed_axes():
    (tree,) = WaveletBasis([(0, 1)], order=2).prepare().space_.axes
    (waves,) = FourierBasis([(0, 1)]).prepare().space_.axes
    return [Axis(3), tree, Axis(1), waves, Axis(50)]


@pytest.mark.parametrize("q", [1.0, 0.75, 0.5, 0.3])
@pytest.mark.parametrize("degree", [0, 1, 4, 5])
def test_graded_space_against_enumeration(degree, q):
    space = GradedSpace(mixed_axes(), degree, q)
    box = np.array(list(product(range(4), range(40), range(2), range(13), range(7))))
    tree_grade = np.array([0, 1] + [(i // 2).bit_length() + 1 for i in range(2, 40)])
    grades = box.copy()
    grades[:, 1], grades[:, 3] = tree_grade[box[:, 1]], (box[:, 3] + 1) // 2
    inside = ((grades**q).sum(axis=1) <= degree**q + 1e-12) & (box[:, 0] < 3) & (box[:, 2] < 1)

    assert_array_equal(space.grades(box), grades)
    assert_array_equal(space.contains(box), inside)
    assert space.size == inside.sum()
    terms = space.leading(10_000)
    assert len(terms) == space.size
    assert as_set(terms) == as_set(box[inside])
    assert np.diff((space.grades(terms) ** q).sum(axis=1)).min(initial=0) > -1e-8
    for n in range(1, len(terms), 11):
        assert_array_equal(space.leading(n), terms[:n])


def test_size_is_counted_without_listing():
    assert GradedSpace([Axis(99)] * 100, 4).size == comb(104, 4)
    assert GradedSpace([Axis(99)] * 1000, 50).size == np.inf
    assert GradedSpace([Axis(3), Axis(5)]).size == 15


def test_product_space_against_enumeration():
    left, right = GradedSpace([Axis(9)] * 2, 2), ListedSpace([Axis(9)], np.array([[1], [5]]))
    space = ProductSpace([left, right])
    expected = {(a, b, c) for a in range(3) for b in range(3 - a) for c in (0, 1, 5)}
    terms = space.leading(100)
    assert space.size == len(terms) == len(expected)
    assert as_set(terms) == expected
    assert (np.diff(terms.sum(axis=1)) >= 0).all()
    box = np.array(list(product(range(7), repeat=3)))
    assert as_set(box[space.contains(box)]) == expected


def test_parents_and_neighbours_against_enumeration():
    space = GradedSpace([Axis(4), Axis(9), Axis(9)], 6)
    everything = space.leading(1000)
    terms = np.random.default_rng(0).permutation(everything)[:25]
    gaps = terms[:, None] - terms
    below = (gaps >= 0).all(axis=2) & (gaps.sum(axis=2) == 1)
    assert as_set(np.column_stack(space.parents(terms))) == as_set(np.argwhere(below))

    steps = everything[:, None] - terms
    near = ((steps != 0).sum(axis=2) == 1) & np.isin(steps.sum(axis=2), (1, 2, -1))
    expected = as_set(everything[near.any(axis=1)]) - as_set(terms)
    assert as_set(space.neighbours(terms, 1000)) == expected


def test_neighbours_of_the_most_important_term_come_first():
    terms = np.array([[9, 0], [0, 5], [0, 0]])
    assert GradedSpace([Axis(50)] * 2).neighbours(terms, 1).tolist() == [[10, 0]]


def test_the_last_free_term_is_found():
    space = GradedSpace([Axis(50)] * 12, 3)
    terms = space.leading(1000)
    assert_array_equal(space.neighbours(terms[:-1], 1), terms[-1:])
    assert space.neighbours(terms, 5).shape == (0, 12)


@pytest.mark.parametrize(("n_terms", "d", "density"), [(1, 3, 0), (40, 3, 0.8), (300, 40, 0.1)])
def test_prefix_plan_against_plain_products(n_terms, d, density):
    rng = np.random.default_rng(0)
    indices = np.unique(
        rng.integers(1, 6, (n_terms, d)) * (rng.random((n_terms, d)) < density), axis=0
    )
    values = rng.standard_normal((d, 6, 17))
    values[:, 0] = 1
    expected = values[np.arange(d), indices].prod(axis=1)

    plan = PrefixPlan(indices)
    table = np.vstack([np.ones(17), *(values[j, ids] for j, ids in plan.ids.items())])
    design = np.empty_like(expected)
    plan.multiply(table, design)
    assert_allclose(design, expected)
    coef = rng.standard_normal((2, len(indices)))
    assert_allclose(plan.contract(table, [plan.arrange(c) for c in coef]), (coef @ expected).T)
