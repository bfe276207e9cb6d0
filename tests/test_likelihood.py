"""The fast likelihood and its derivatives, against dense matrices and JAX."""

import numpy as np
import pytest
from scipy import optimize, stats
from truths import formula, generator, log_normal, random_kernel

from seasonal_autogp.dense.derivatives import derivatives
from seasonal_autogp.dense.likelihood import log_likelihood, precision, predict_rows
from seasonal_autogp.dense.tables import make_grid, make_plan, make_tables
from seasonal_autogp.dense.woodbury import low_rank
from seasonal_autogp.gp.conditioning import condition, square_root
from seasonal_autogp.gp.mixture import Mixture
from seasonal_autogp.grammar.custom import custom_leaf
from seasonal_autogp.grammar.kernels import Constant, GammaExponential, Linear, Periodic, Seasonal
from seasonal_autogp.sampler.loops import correlate

pytestmark = pytest.mark.slow

GRIDS = {
    "regular": (np.arange(70.0), []),
    "offset": (np.arange(70.0) + 400, []),
    "few gaps": (np.arange(70.0), [0, 20, 21, 69]),
    "many gaps": (np.arange(70.0), list(range(1, 70, 3))),
    "whole steps": (np.delete(np.arange(60.0), [5, 6, 7, 30]), [9]),
    "uneven": (np.sort(np.random.default_rng(0).uniform(0, 70, 45)), [4]),
    "two rows": (np.arange(2.0), []),
    "one row": (np.zeros(1), []),
}


def assert_close(found, expected, tolerance=1e-7):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance * np.abs(expected).max())


def dense_derivatives(covariance, slopes, values):
    inverse = np.linalg.inv(covariance)
    pulled = slopes @ inverse @ values
    gradient = (pulled @ inverse @ values - np.einsum("ij,pji->p", inverse, slopes)) / 2
    return log_normal(covariance, values), gradient, pulled @ inverse @ pulled.T / 2


def check_against_dense(kernel, noise, times, missing, rng, tolerance=1e-7, held=()):
    """Compare all that the fast path computes. Returns whether it was the Toeplitz path.

    The parameters at `held` are never free.
    """
    plan, grid, theta = make_plan(kernel), make_grid(times, missing), np.array([*kernel.parameters, noise])
    seen = np.delete(np.arange(len(times)), missing)

    def covariance(theta):
        return formula(kernel, times[seen], theta=theta[:-1]) + theta[-1] * np.eye(len(seen))

    values = np.full(len(times), 3.0)  # whatever stands in a gap is ignored
    values[seen] = np.linalg.cholesky(covariance(theta)) @ rng.standard_normal(len(seen))
    slopes = np.array([covariance(theta + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(theta))])
    value, gradient, information = dense_derivatives(covariance(theta), slopes, values[seen])

    assert log_likelihood(plan, theta, grid, values) == pytest.approx(value, abs=100 * tolerance)
    some = np.flatnonzero(np.r_[rng.random(len(theta) - 1) < 0.5, True])
    for free in (np.setdiff1d(each, held) for each in (np.arange(len(theta)), some)):
        # In the logs of the parameters, the entries are of comparable size.
        fast, scale = derivatives(plan, theta, grid, values, free), theta[free]
        assert fast.value == pytest.approx(value, abs=100 * tolerance)
        assert_close(fast.gradient * scale, gradient[free] * scale, 10 * tolerance)
        scales = np.outer(scale, scale)
        assert_close(fast.information * scales, information[np.ix_(free, free)] * scales, 10 * tolerance)
    inverse = np.zeros((len(times), len(times)))
    inverse[np.ix_(seen, seen)] = np.linalg.inv(covariance(theta))
    assert_close(np.triu(precision(plan, theta, grid)), np.triu(inverse), tolerance)
    tables = make_tables(plan, theta, grid)
    return not len(grid.index) and len(low_rank(tables.u, tables.s, grid.missing, values)[1]) > 0


@pytest.mark.parametrize("name", GRIDS)
def test_random_trees_match_dense_algebra(name):
    rng, paths = generator(len(name)), set()
    for i in range(36):
        kernel = random_kernel(rng, 1 + i % 6)
        # The noise keeps in step with the kernel, whose lines grow large far from their centres.
        noise = rng.uniform(0.01, 0.5) * formula(kernel, GRIDS[name][0]).max()
        paths.add(check_against_dense(kernel, noise, *GRIDS[name], rng))
    assert name not in ("regular", "few gaps") or paths == {True, False}


@pytest.mark.parametrize(
    ("kernel", "toeplitz"),
    [
        (Linear(30, 1e-3), True),
        (Linear(30, 1e-3) * Linear(-4, 1e-3) + Linear(5, 1e-3) + GammaExponential(9, 2.0), True),
        (Linear(-9, 1e-3) * Seasonal(0.6, 12.0) + Constant(), True),
        (Linear(-9, 1e-3) * Seasonal(0.6, 2.0) * Seasonal(1.1, 3.0), True),
        (Linear(-9, 1e-3) * (Seasonal(0.6, 7.0) + Constant()), True),
        (Linear(-9, 1e-3) * Periodic(0.6, 12.0001), False),
        (Linear(-9, 1e-3) * Seasonal(0.6, 12.0) * GammaExponential(1e4, 2.0), False),
        (Periodic(0.02, 12.0) + GammaExponential(0.01, 2.0), True),
    ],
    ids=lambda value: str(value),
)
@pytest.mark.parametrize("grid", ["regular", "few gaps"])
def test_the_edges_of_the_low_rank_path(kernel, toeplitz, grid):
    assert check_against_dense(kernel, 0.1, *GRIDS[grid], generator(1)) == toeplitz


def test_a_smooth_long_series_with_little_noise_stays_accurate():
    kernel = Constant() + Linear(150, 1e-4) + GammaExponential(90, 1.9) + Seasonal(0.7, 12.0, 1e-3)
    assert check_against_dense(kernel, 1e-6, np.arange(300.0), [100], generator(2), tolerance=1e-5)


@pytest.mark.parametrize(
    ("lengthscale", "noise", "tolerance"), [(0.4, 0.1, 1e-7), (6.0, 0.1, 1e-7), (0.8, 1e-6, 1e-5)]
)
@pytest.mark.parametrize("missing", [[], [0, 50, 149]], ids=["whole", "gaps"])
def test_growing_seasons_need_no_inverse_for_their_derivatives(
    monkeypatch, lengthscale, noise, tolerance, missing
):
    """A smooth season has waves whose weights are lost in rounding."""
    monkeypatch.delattr("seasonal_autogp.dense.derivatives.from_inverse")
    yearly = Seasonal(lengthscale, 12.0) * Linear(-40.5, 1e-5) * Constant(0.7)
    quarterly = (Seasonal(0.9, 3.0, 0.3) + Constant(0.5)) * Linear(200, 1e-5)
    kernel = yearly + quarterly + GammaExponential(30, 1.5) + Linear(75, 1e-4)
    periods = [i for i, value in enumerate(kernel.parameters) if value in (12.0, 3.0)]
    assert check_against_dense(kernel, noise, np.arange(150.0), missing, generator(7), tolerance, periods)


@pytest.mark.parametrize("known", [0, 1, 70, 98, 99])
@pytest.mark.parametrize("missing", [[], [3, 69, 70, 99]], ids=["whole", "gaps"])
@pytest.mark.parametrize("period", [12.0, 12.3], ids=["Toeplitz", "dense"])
def test_new_rows_are_predicted_as_by_dense_conditioning(period, missing, known):
    kernel = Linear(-9, 1e-3) * Periodic(0.7, period) + GammaExponential(25, 1.6) + Constant()
    rng, times = generator(8), np.arange(100.0)
    seen = ~np.isin(times, missing)
    columns, values = (
        np.vstack([rng.standard_normal((2, 100)), 9.0 * (times >= 68)]),
        rng.standard_normal(100) * seen,
    )
    theta = np.array([*kernel.parameters, 0.01])
    upper, white = predict_rows(make_plan(kernel), theta, make_grid(times, missing), columns, values, known)

    covariance = formula(kernel, times) + columns.T @ columns + 0.01 * np.eye(100)
    old, new = seen & (times < known), seen & (times >= known)
    gain = np.linalg.solve(covariance[np.ix_(old, old)], covariance[np.ix_(old, new)]).T
    expected, errors = np.eye(100), np.zeros(100)
    expected[np.ix_(new, new)] = covariance[np.ix_(new, new)] - gain @ covariance[np.ix_(old, new)]
    errors[new] = values[new] - gain @ values[old]
    assert np.array_equal(upper, np.triu(upper))
    assert_close(upper.T @ upper, expected[known:, known:])
    assert_close(white @ upper, errors[known:])


@pytest.mark.parametrize("gamma", [0.05, 1.0, 1.7, 2.0])
@pytest.mark.parametrize("lengthscale", [1e-3, 0.7, 40.0, 1e7])
def test_the_compiled_exponential_is_as_good_as_rounding_allows(lengthscale, gamma):
    """The compiler may reorder the arithmetic, which could undo the care that it takes."""
    leaf, grid = GammaExponential(lengthscale, gamma), make_grid(np.arange(1000))
    table = make_tables(make_plan(leaf), np.array(leaf.parameters), grid).s[0]
    np.testing.assert_allclose(table, leaf.at(grid.lags.astype(np.longdouble)), rtol=0, atol=2e-15)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_cross_correlations_of_every_length_around_the_padding(count):
    rng = generator(9)
    for n in range(1, 35):
        fixed, vectors = rng.standard_normal(n), rng.standard_normal((count, n))
        assert_close(
            correlate(fixed, vectors), [np.correlate(v, fixed, "full")[n - 1 :] for v in vectors], 1e-12
        )


@pytest.mark.parametrize("name", ["few gaps", "uneven"])
def test_the_jax_reference_agrees_with_custom_leaves_in_the_tree(name):
    import jax
    import jax.numpy as jnp

    from seasonal_autogp.gp.reference import dense_covariance, jax_log_likelihood

    def correlation(lag, scale, tail):
        return (1 + (lag / scale) ** 2) ** -tail * jnp.cos(lag / 3)

    rng, (times, missing) = generator(3, len(name)), GRIDS[name]
    own = custom_leaf("Own", correlation, scale=(10, 1), tail=(1, 1))(8.0, 0.7, 1.3)
    other = Linear(20, 1e-3) if name == "uneven" else GammaExponential(30, 1.4)
    kernel = own * other + Linear(-3, 1e-3) * Seasonal(0.8, 4.0) + random_kernel(rng, 2)
    theta, values = np.array([*kernel.parameters, 0.3]), rng.standard_normal(len(times))
    seen = np.delete(np.arange(len(times)), missing)

    def covariance(theta):
        return dense_covariance(kernel, theta[:-1], times[seen]) + theta[-1] * jnp.eye(len(seen))

    reference = jax_log_likelihood(kernel, times[seen], values[seen])
    with jax.enable_x64(True):
        both = jax.jit(
            lambda x: (*jax.value_and_grad(reference)(x), covariance(x), jax.jacfwd(covariance)(x))
        )
        value, gradient, matrix, slopes = map(np.asarray, both(theta))
    fast = derivatives(make_plan(kernel), theta, make_grid(times, missing), values)
    assert_close(fast.value, value)
    assert_close(fast.gradient * theta, gradient * theta)
    information = dense_derivatives(matrix, slopes.transpose(2, 0, 1), values[seen])[2]
    assert_close(fast.information * np.outer(theta, theta), information * np.outer(theta, theta))
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="float64"):
        reference(theta)


@pytest.mark.parametrize("name", ["regular", "many gaps", "uneven"])
@pytest.mark.parametrize(
    ("variance", "noise"),
    [(1.0, -5.0), (1e40, 1e-40), (np.inf, 1.0), (np.nan, 1.0), (1.0, np.nan), (0.0, 0.0)],
)
def test_a_failed_factorisation_is_minus_infinity_and_leaves_no_trace(name, variance, noise):
    kernel, (times, missing) = GammaExponential(500, 2.0, variance), GRIDS[name]
    arguments = make_plan(kernel), np.array([*kernel.parameters, noise]), make_grid(times, missing)
    values = np.sin(times)
    assert log_likelihood(*arguments, values) == derivatives(*arguments, values).value == -np.inf
    assert precision(*arguments) is None
    check_against_dense(GammaExponential(20, 1.2), 0.1, times, missing, generator(4))


@pytest.mark.parametrize(("period", "finite"), [(0.0, False), (-12.0, True), (1.0, True)])
def test_a_whole_period_with_no_cycle_to_copy_is_evaluated_lag_by_lag(period, finite):
    leaf, grid = Periodic(0.8, period), make_grid(np.arange(30))
    table = make_tables(make_plan(leaf), np.array(leaf.parameters), grid).s[0]
    assert np.allclose(table, leaf.at(grid.lags)) if finite else not np.isfinite(table).any()


def test_conditioning_mends_a_singular_matrix_and_refuses_a_negative_one():
    np.testing.assert_allclose(
        condition(np.ones((6, 6)), np.full(6, 2.0)).mean(np.ones((1, 6))), 2, rtol=1e-3
    )
    with pytest.raises(np.linalg.LinAlgError):
        condition(np.array([[1.0, 2.0], [2.0, 1.0]]), np.zeros(2))


@pytest.mark.parametrize("rank", [0, 3, 9])
def test_square_roots_of_singular_matrices(rank):
    factor = generator(5).standard_normal((9, rank))
    root = square_root(factor @ factor.T)
    assert root.shape == (9, rank)
    np.testing.assert_allclose(root @ root.T, factor @ factor.T, atol=1e-10)


def test_mixture_quantiles_invert_the_distribution_function():
    rng = generator(6)
    weights, means, sds = (
        rng.dirichlet(np.ones(5)),
        4 * rng.standard_normal((5, 8)),
        rng.uniform(0.01, 3, (5, 8)),
    )
    mixture = Mixture(weights, means, sds**2)
    for p in (0.001, 0.3, 0.5, 0.975):
        np.testing.assert_allclose(weights @ stats.norm.cdf(mixture.quantile(p), means, sds), p, atol=1e-8)
    np.testing.assert_allclose(mixture.variance, weights @ (sds**2 + means**2) - (weights @ means) ** 2)


def test_mixture_quantiles_land_on_a_point_mass():
    mixture = Mixture(np.array([0.6, 0.4]), np.zeros((2, 1)), np.array([[0.0], [1.0]]))
    found = [mixture.quantile(p)[0] for p in (0.1, 0.21, 0.5, 0.79, 0.9)]
    np.testing.assert_allclose(found, stats.norm.ppf([0.25, 0.5, 0.5, 0.5, 0.75]), atol=1e-9)


@pytest.mark.parametrize("spread", [0.0, 0.1, 3.0, 100.0])
@pytest.mark.parametrize("least", [0.0, 1e-6, 0.5])
def test_mixture_quantiles_agree_with_a_root_finder_however_the_particles_part(spread, least):
    rng = generator(10)
    weights, means = rng.dirichlet(np.ones(6)), spread * rng.standard_normal((6, 12))
    sds = np.vstack([np.full(12, least), rng.uniform(0.5, 1, (5, 12))])

    def excess(x, i, p):
        return weights @ stats.norm.cdf(x, means[:, i], sds[:, i] + 1e-300) - p

    for p in (1e-4, 0.05, 0.5, 0.975):
        with np.errstate(over="ignore"):
            roots = [optimize.brentq(excess, -1e3, 1e3, (i, p), xtol=1e-11, maxiter=500) for i in range(12)]
        np.testing.assert_allclose(Mixture(weights, means, sds**2).quantile(p), roots, rtol=0, atol=1e-8)
