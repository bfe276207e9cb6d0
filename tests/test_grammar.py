"""Kernels, their prior and their splits, against formulas, scipy and enumeration."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import stats
from truths import certain, formula, generator, random_kernel, z_scores

from seasonal_autogp.errors import InputError
from seasonal_autogp.grammar.custom import custom_leaf
from seasonal_autogp.grammar.kernels import (
    Constant,
    GammaExponential,
    Linear,
    Periodic,
    Seasonal,
    Sum,
    terms,
)
from seasonal_autogp.grammar.prior import (
    Atom,
    Factor,
    Grammar,
    Node,
    Parameter,
    Prior,
    Rule,
    fixed,
    lognormal,
)
from seasonal_autogp.grammar.split import SplitRule, harmonic_split, spectral_lines, split
from seasonal_autogp.seasonal.queries import prior_prob_seasonal_kernel

MONTHS = np.arange(60.0)
UNEVEN = np.sort(np.random.default_rng(0).uniform(0, 60, 40))


def kernels(count):
    rng = generator(count)
    return [random_kernel(rng, 1 + i % 6) for i in range(count)]


def matrix(part, times):
    return np.zeros((len(times), len(times))) if part is None else part(times)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (MONTHS, None),
        (MONTHS[:7] + 70, MONTHS),
        (MONTHS[:5] - 0.5, MONTHS),
        (np.delete(MONTHS, [3, 4, 30]), MONTHS),
        (UNEVEN, MONTHS),
        ([5.0], [500.0]),
        ([], MONTHS),
    ],
    ids=["square", "future", "between", "gaps", "uneven", "one", "none"],
)
def test_matrices_follow_the_formulas(rows, columns):
    for kernel in kernels(40):
        np.testing.assert_allclose(
            kernel(rows, columns), formula(kernel, rows, columns), rtol=1e-9, atol=1e-13
        )


def test_squared_exponential():
    np.testing.assert_allclose(GammaExponential(7 * 2**0.5, 2, 3).at(MONTHS), 3 * np.exp(-(MONTHS**2) / 98))


def test_terms_add_up_to_the_kernel():
    for kernel in kernels(40):
        expanded = sum(np.prod([formula(leaf, UNEVEN) for leaf in term], axis=0) for term in terms(kernel))
        np.testing.assert_allclose(expanded, formula(kernel, UNEVEN), atol=1e-12)


@pytest.mark.parametrize(
    ("parameter", "quantile"),
    [
        (lognormal(3, 0.7), stats.lognorm(0.7, scale=3).ppf),
        (Parameter(2, 5, "identity"), stats.norm(2, 5).ppf),
        (Parameter(0.5, 1.3, "exponent"), lambda p: 2 * stats.logistic.cdf(stats.norm(0.5, 1.3).ppf(p))),
        (Parameter(np.log(2), 1, "inverse_gamma"), stats.invgamma(1, scale=2).ppf),
    ],
    ids=["log", "identity", "exponent", "inverse gamma"],
)
def test_links_give_their_distributions(parameter, quantile):
    for z in (-4, -1.2, 0, 0.4, 3):
        below, at, above = quantile(stats.norm.cdf(z + np.array([-1e-4, 0, 1e-4])))
        assert parameter.value_and_slope(z) == pytest.approx((at, (above - below) / 2e-4), rel=1e-6)
    assert np.isfinite([parameter.value_and_slope(z) for z in (-1e4, 1e4)]).all()


def test_informed_draws_have_the_density_that_their_ratio_states():
    parameter, rng = Parameter(0, 1, proposals=((2.0, 0.1), (-1.0, 1.5))), generator(1)
    parts = [(0.5, stats.norm()), (0.25, stats.norm(2, 0.1)), (0.25, stats.norm(-1, 1.5))]
    draws = np.array([parameter.draw(rng, informed=True) for _ in range(5000)])
    assert stats.kstest(draws, lambda z: sum(w * law.cdf(z) for w, law in parts)).pvalue > 1e-6
    ratios = sum(w * law.pdf(draws[:50]) for w, law in parts) / stats.norm.pdf(draws[:50])
    np.testing.assert_allclose(
        [parameter.log_proposal_ratio(z) for z in draws[:50]], np.log(ratios), atol=1e-12
    )


# Two rules with nothing to learn, and limits that cut off a good share of the trees.
SMALL = Grammar(
    (Rule(3, certain(Constant()).rules[0].factors), Rule(1, certain(Seasonal(1, 12)).rules[0].factors)),
    sums=0.3,
    products=0.15,
    presence=0.6,
    max_leaves=3,
    max_terms=2,
)


def small_trees(leaves):
    """Each tree with this many leaves, its chance of being grown, and its number of terms."""
    if leaves == 1:
        return [(Atom(0, ()), 0.55 * 0.75, 1), (Atom(1, ()), 0.55 * 0.25, 1)]
    return [
        (Node(operator, left, right), chance * p * q, m + n if operator == "+" else m * n)
        for cut, (operator, chance) in product(range(1, leaves), [("+", 0.3), ("*", 0.15)])
        for (left, p, m), (right, q, n) in product(small_trees(cut), small_trees(leaves - cut))
    ]


def small_prior():
    masses = {tree: 0.6 * p for leaves in (1, 2, 3) for tree, p, count in small_trees(leaves) if count <= 2}
    masses[None] = 0.4
    return {tree: mass / sum(masses.values()) for tree, mass in masses.items()}


def test_sampling_and_scoring_agree_with_enumeration():
    exact, rng = small_prior(), generator(2)
    counts = Counter(SMALL.sample(rng) for _ in range(30_000))
    assert set(counts) <= set(exact)
    assert (
        stats.chisquare([counts[tree] for tree in exact], [30_000 * p for p in exact.values()]).pvalue > 1e-6
    )
    assert np.ptp([SMALL.log_density(tree) - np.log(p) for tree, p in exact.items()]) < 1e-12
    assert all(SMALL.log_density(tree) == -np.inf for tree, _, _ in small_trees(4))


def test_parameters_are_standard_normal_in_draws_and_in_scores():
    factor = Factor(Periodic, (lognormal(2, 0.5), fixed(12), Parameter(0, 1, proposals=((3, 0.1),))))
    grammar, rng = Grammar((Rule(1, (factor,)),)), generator(3)
    z = np.array([grammar.sample(rng).z for _ in range(4000)])
    assert np.abs(z_scores(np.c_[z, z**2 - 1, z.prod(axis=1)])).max() < 5
    assert grammar.log_density(Atom(0, (1, -2))) == pytest.approx(stats.norm.logpdf([1, -2]).sum())
    assert grammar.kernel(Atom(0, (1, -2))).parameters == pytest.approx((2 * np.exp(0.5), 12, np.exp(-2)))


def test_prior_probability_of_seasonality_allows_for_the_size_limits():
    one = sum(p for tree, p in small_prior().items() if tree and "SEAS" in str(SMALL.kernel(tree)))
    found = prior_prob_seasonal_kernel(Prior((SMALL, SMALL), fixed(1)), SplitRule("paper"))
    assert found == pytest.approx(1 - (1 - one) ** 2, abs=0.03)
    sums = Grammar(certain(Seasonal(1, 12)).rules, sums=0.4, presence=0.5, max_leaves=1)
    found = prior_prob_seasonal_kernel(Prior((sums,), fixed(1)), SplitRule("harmonic"))
    assert found == pytest.approx(0.5 * 0.6 / (0.5 * 0.6 + 0.5), abs=0.05)


def without_periodic(kernel, times):
    """The kernel's matrix when every periodic leaf is set to zero."""
    if len(kernel.leaves) == 1:
        return formula(kernel, times) * (not isinstance(kernel, Periodic))
    left, right = without_periodic(kernel.left, times), without_periodic(kernel.right, times)
    return left + right if isinstance(kernel, Sum) else left * right


def test_the_papers_nonseasonal_part_is_what_survives_without_periodic_leaves():
    for kernel in kernels(60):
        np.testing.assert_allclose(
            matrix(split(kernel)[1], UNEVEN), without_periodic(kernel, UNEVEN), atol=1e-12
        )


@pytest.mark.parametrize(
    ("rule", "times"),
    [
        (SplitRule("paper"), UNEVEN),
        (SplitRule("harmonic"), MONTHS),
        (SplitRule("harmonic", (4.0,)), MONTHS),
        (SplitRule("harmonic", (7.0, 30.4), on_grid=False), UNEVEN),
    ],
    ids=["paper", "monthly", "quarterly", "two seasons off the grid"],
)
def test_both_parts_are_covariances_and_add_up(rule, times):
    for kernel in kernels(40):
        whole, parts = formula(kernel, times), [matrix(part, times) for part in rule(kernel)]
        np.testing.assert_allclose(sum(parts), whole, atol=1e-10 * whole.max())
        assert min(np.linalg.eigvalsh(part)[0] for part in parts) > -1e-10 * whole.max()


@pytest.mark.parametrize("lengthscale", [0.05, 0.3, 1.0, 20.0])
@pytest.mark.parametrize("period", [4, 7, 12])
def test_a_fixed_season_loses_exactly_its_mean(lengthscale, period):
    kernel, cycle = Seasonal(lengthscale, period, 2.0), np.arange(period)
    seasonal, rest = harmonic_split(kernel, (period,))
    np.testing.assert_allclose(rest(cycle), formula(kernel, cycle).mean(), rtol=1e-10)
    np.testing.assert_allclose(seasonal(cycle).sum(axis=0), 0, atol=1e-10)


def test_the_slow_beat_of_two_fast_periods_is_not_seasonal():
    kernel, lags = Periodic(0.7, 4) * Periodic(0.9, 5), np.arange(20.0)
    frequencies, weights = spectral_lines(kernel.leaves)
    np.testing.assert_allclose(np.cos(2 * np.pi * np.outer(lags, frequencies)) @ weights, kernel.at(lags))
    # The product repeats after 20 steps, so its spectrum is an FFT. Only lines 0 and 1 are slower than a year.
    spectrum = np.fft.rfft(formula(kernel, lags)[0]).real
    assert spectrum[1] > 0.1 * spectrum[0]
    found = np.fft.rfft(harmonic_split(kernel)[0].at(lags)).real
    np.testing.assert_allclose(found, np.r_[0, 0, spectrum[2:]], atol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "seasonal"),
    [
        (Periodic(1, 11.8), True),
        (Periodic(1, 3), True),
        (Seasonal(1, 12) * Linear(3, 0.1) * GammaExponential(200), True),
        (Periodic(1, 84), False),
        (Periodic(1, 1.001), False),
        (Seasonal(1, 12) * GammaExponential(4), False),
        (Linear() + GammaExponential(20) * Constant(), False),
    ],
    ids=["near a year", "quarters", "growing", "business cycle", "aliased", "forgotten", "no period"],
)
def test_what_the_harmonic_split_calls_seasonal(kernel, seasonal):
    assert (harmonic_split(kernel)[0] is not None) == seasonal


def test_a_custom_periodic_leaf_splits_and_centres_like_the_built_in_one():
    import jax.numpy as jnp

    def correlation(lag, lengthscale, period):
        return jnp.exp(-2 * jnp.sin(jnp.pi * lag / period) ** 2 / lengthscale**2)

    kind = custom_leaf("Own", correlation, periodic=True, lengthscale=(1, 1), period=(12, 0.1))
    own, built_in, times = kind(0.6, 12.0, 2.0), Periodic(0.6, 12, 2.0), UNEVEN[:20]
    for rule in (SplitRule("paper"), SplitRule("harmonic")):
        found, expected = (rule(kernel)[0](times) for kernel in (own, built_in))
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("correlation", "options", "message"),
    [
        (lambda lag, scale: 1.0 * (lag < scale), {"scale": (5, 1)}, "positive semi-definite"),
        (lambda lag, scale: np.exp(-lag / scale), {"scale": (5, 1)}, "jax.numpy"),
        (lambda lag, period: 0.5 ** (lag / period), {"periodic": True, "period": (5, 1)}, "does not repeat"),
        (lambda lag, scale: lag, {"periodic": True, "scale": (5, 1)}, "named period"),
        (lambda lag, scale: lag, {"scale": (-5, 1)}, "prior of scale"),
        (lambda lag, variance: lag, {"variance": (5, 1)}, "variance"),
    ],
)
def test_a_faulty_custom_leaf_is_refused(correlation, options, message):
    with pytest.raises(InputError, match=message):
        custom_leaf("Faulty", correlation, **options)
