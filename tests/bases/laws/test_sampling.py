import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skwls.bases._laws import _sampling
from skwls.bases._laws._reference import Flat, Gaussian, hermite_reach
from tests.bases.laws._cases import CONTINUOUS, DISCRETE, continuous_family, family_of, optimal_cdf

N_DRAWS = 4000
# By the Dvoretzky-Kiefer-Wolfowitz inequality, a true sample strays farther once in 10,000 times.
KS_BOUND = np.sqrt(np.log(2e4) / (2 * N_DRAWS))


def ks_distance(draws, points, cdf):
    return np.abs(np.searchsorted(np.sort(draws), points, side="right") / len(draws) - cdf).max()


def mixed_draws(family, degrees):
    rng = np.random.default_rng(0)
    ids = rng.permutation(np.repeat(degrees, N_DRAWS))
    draws = family.sample(ids, rng)
    return [(degree, draws[ids == degree]) for degree in degrees]


def tabulated_cdf(measure, degree, z):
    """Return the exact distribution function of the draws that the tables give."""
    band = _sampling.band_of(measure, degree)
    edges, cumulative, tilts = _sampling.table_of(measure, band)
    row = degree - band.start
    cumulative = np.append(0, cumulative.reshape(len(band), -1)[row] - row)
    at = (np.abs(z) if measure.symmetric else z).clip(edges[0], edges[-1])
    cell = np.searchsorted(edges[1:-1], at)
    t = (at - edges[cell]) / np.diff(edges)[cell]
    tilt = tilts.reshape(len(band), -1)[row, cell] / 2**15
    cdf = cumulative[cell] + np.diff(cumulative)[cell] * (t + tilt * t * (t - 1))
    return (1 + np.sign(z) * cdf) / 2 if measure.symmetric else cdf


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_draws_fit(name):
    for degree, draws in mixed_draws(continuous_family(name), [0, 3, 30]):
        assert ks_distance(draws, *optimal_cdf(name, degree)) < KS_BOUND


@pytest.mark.parametrize("name", CONTINUOUS)
def test_tables_are_within_the_tolerance(name):
    family = continuous_family(name)
    # The reference quadrature follows the highest degrees only on a bounded support.
    highest = (63, 100) if np.isfinite(family.support).all() else ()
    for degree in (0, 1, 7, 30, *highest):
        x, cdf = optimal_cdf(name, degree)
        z = family.variable.forward(x)
        expected = cdf if z[-1] > z[0] else 1 - cdf
        error = np.abs(tabulated_cdf(family.measure, degree, z) - expected).max()
        assert error < _sampling.TOLERANCE


@pytest.mark.parametrize(
    ("spec", "degrees"), [((-1, 1), [63, 64, 127, 255, 511, 1000]), (stats.norm(), [63, 255, 600])]
)
def test_high_degrees(spec, degrees):
    family = family_of(spec)
    normal = isinstance(family.measure, Gaussian)
    edges = np.linspace(-52, 52, 5002) if normal else -np.cos(np.linspace(0, np.pi, 5002))
    points, weights = special.roots_legendre(4)
    widths = np.diff(edges)[:, None] / 2
    z = edges[:-1, None] + widths * (1 + points)
    root_density = np.exp(-(z**2) / 4) / (2 * np.pi) ** 0.25 if normal else np.sqrt(0.5)
    values = family.evaluate(z.ravel(), np.array(degrees)).reshape(-1, *z.shape)
    cdfs = np.cumsum(((values * root_density) ** 2 * widths * weights).sum(axis=2), axis=1)
    for cdf, (degree, draws) in zip(cdfs, mixed_draws(family, degrees), strict=True):
        error = np.abs(tabulated_cdf(family.measure, degree, edges[1:]) - cdf).max()
        assert error < _sampling.TOLERANCE
        assert ks_distance(draws, edges[1:], cdf) < KS_BOUND


@pytest.mark.parametrize("degree", [0, 1, 30, 100, 600])
def test_hermite_reach_leaves_out_next_to_nothing(degree):
    z = hermite_reach(degree) + np.arange(0, 1.5, 0.001)
    values = family_of(stats.norm()).evaluate(z, np.array([degree]))[0] * np.exp(-(z**2) / 4)
    assert 2 * np.sum(values**2) * 0.001 / np.sqrt(2 * np.pi) < 1e-12


@pytest.mark.parametrize("tilt", [-0.75, 0.0, 0.5])
def test_draws_follow_the_slope_inside_a_cell(tilt):
    table = _sampling.Table(np.array([2.0, 4.0]), np.ones(1), np.array([tilt * 2**15], np.int16))
    offsets = np.linspace(0, 1, 9)
    t = _sampling._invert(table, np.zeros(9, int), offsets[::-1], offsets) - 3
    assert_allclose((t + 1) / 2 + tilt * (t**2 - 1) / 4, offsets, atol=1e-14)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_draws_fit_and_are_exact_values(name):
    law, atoms, size = DISCRETE[name]
    family = family_of(law)
    for degree, draws in mixed_draws(family, sorted({0, 1, size // 3, size - 1})):
        assert np.isin(draws, atoms).all()
        cdf = np.cumsum(family.evaluate(atoms, np.array([degree]))[0] ** 2 * law.pmf(atoms))
        assert ks_distance(draws, atoms, cdf) < KS_BOUND
        if hasattr(family, "measure"):
            error = np.abs(tabulated_cdf(family.measure, degree, atoms + 0.5) - cdf).max()
            assert error < _sampling.TOLERANCE


@pytest.mark.parametrize(
    "name", ["normal-tiny", "beta-singular", "gamma", "gumbel", "lognormal", "cauchy", "pareto"]
)
def test_draws_at_the_cap_are_in_the_support_and_have_finite_values(name):
    family = continuous_family(name)
    x = family.sample(np.full(500, family.size - 1), np.random.default_rng(0))
    assert family.support[0] <= x.min() < x.max() <= family.support[1]
    assert np.isfinite(family.evaluate(x, np.arange(family.size))).all()


def test_draws_do_not_depend_on_the_cache(monkeypatch):
    family, ids = family_of((0, 1)), np.array([3, 200, 70, 0])
    warm = family.sample(ids, np.random.default_rng(1))
    monkeypatch.setattr(_sampling, "_tables", type(_sampling._tables)())
    monkeypatch.setattr(_sampling, "_CACHE_BYTES", 1)
    assert_array_equal(family.sample(ids, np.random.default_rng(1)), warm)
    assert list(_sampling._tables) == [(Flat.key, range(128, 256))]


def test_inputs_that_differ_in_location_and_scale_share_a_table(monkeypatch):
    monkeypatch.setattr(_sampling, "_tables", type(_sampling._tables)())
    for law in (stats.gamma(2), stats.gamma(2, 5, 1e3), stats.gamma(3)):
        family_of(law).sample(np.arange(5), np.random.default_rng(0))
    assert len(_sampling._tables) == 2


@pytest.mark.parametrize("spec", [(0, 1), stats.cauchy(), stats.poisson(2), 1.5])
def test_no_draws(spec):
    assert family_of(spec).sample(np.zeros(0, int), np.random.default_rng(0)).shape == (0,)
