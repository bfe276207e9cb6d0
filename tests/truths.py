"""Slow, plain versions of the mathematics, for the engine's tests to compare against."""

import numpy as np
from scipy.special import poch

from seasonal_autogp.grammar.kernels import (
    Constant,
    GammaExponential,
    Harmonics,
    Linear,
    Matern,
    Periodic,
    Product,
    Seasonal,
    Sum,
)
from seasonal_autogp.grammar.prior import Factor, Grammar, Rule, fixed

# The statistical tests have wide margins, and should pass with any seed.
SEED = 0


def generator(*stream):
    return np.random.default_rng([SEED, *stream])


def formula(kernel, a, b=None, theta=None):
    """The covariance matrix as the paper's appendix A writes it. A complex `theta` gives complex-step slopes."""
    a, b = np.asarray(a, float), np.asarray(a if b is None else b, float)
    theta = kernel.parameters if theta is None else theta
    if isinstance(kernel, Sum | Product):
        cut = len(kernel.left.parameters)
        left, right = formula(kernel.left, a, b, theta[:cut]), formula(kernel.right, a, b, theta[cut:])
        return left + right if isinstance(kernel, Sum) else left * right
    lag = np.abs(a[:, None] - b)
    if isinstance(kernel, Linear):
        return theta[1] * np.outer(a - theta[0], b - theta[0])
    if isinstance(kernel, GammaExponential):
        return theta[2] * np.exp(-((np.where(lag > 0, lag, 1) / theta[0]) ** theta[1]) * (lag > 0))
    if isinstance(kernel, Periodic):
        return theta[2] * np.exp(-2 * np.sin(np.pi * lag / theta[1]) ** 2 / theta[0] ** 2)
    if isinstance(kernel, Matern):
        return theta[1] * (1 + lag / theta[0]) * np.exp(-lag / theta[0])
    if isinstance(kernel, Harmonics):
        orders = [j for j in range(1, 184) if j == 1 or (j - 1 < theta[0] and 2 * j <= theta[2])]
        weights = {j: (1 - ((j - 1) / theta[0]) ** 2) ** 2 / j ** theta[1] for j in orders}
        waves = sum(weight * np.cos(2 * np.pi * j * lag / theta[2]) for j, weight in weights.items())
        return theta[3] * waves / sum(weights.values())
    assert isinstance(kernel, Constant)
    return theta[0] * np.ones(lag.shape)


def random_kernel(rng, leaves):
    if leaves > 1:
        cut = rng.integers(1, leaves)
        return (Sum, Product)[rng.integers(2)](random_kernel(rng, cut), random_kernel(rng, leaves - cut))
    variance, shape = rng.uniform(0.3, 2), rng.uniform(0.4, 2)
    options = [
        Constant(variance),
        Linear(rng.uniform(-20, 60), variance / 1000),
        GammaExponential(rng.uniform(3, 90), rng.uniform(0.4, 2), variance),
        Periodic(shape, rng.uniform(2.5, 30), variance),
        Seasonal(shape, float(rng.choice([4, 7, 12])), variance),
    ]
    return options[rng.integers(len(options))]


def certain(*leaves, presence=1.0):
    """A grammar whose one tree is this product of leaves, with nothing to learn."""
    factors = tuple(Factor(type(leaf), tuple(map(fixed, leaf.parameters))) for leaf in leaves)
    return Grammar((Rule(1, factors),), presence=presence)


def log_normal(covariances, values):
    """log N(values; 0, covariance) over the values that are not NaN, for a stack of covariances."""
    seen = np.flatnonzero(np.isfinite(values))
    covariances, values = covariances[..., seen[:, None], seen], values[seen]
    square = np.linalg.inv(covariances) @ values @ values
    return -(square + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2


def shock_shape(prior, row, kind, size, rows):
    """A shock's regressor at rows 0, 1, ..., times its prior sd."""
    ages = np.arange(rows) - row
    shape = ages % prior.period == 0 if kind == 3 else prior.decays[kind] ** ages.clip(0)
    return np.sqrt(prior.variances[size]) * shape * (ages >= 0)


def chance_of_marks(prior, marks):
    """The probability that unnamed shocks have these (kind, size), by the Dirichlet-multinomial formula."""
    counts, chance = np.zeros((3, len(prior.variances))), 1.0
    for kind, size in marks:
        counts[kind % 3, size] += 1
        if prior.period and kind % 3 == 0:
            chance *= prior.returns[size] if kind else 1 - prior.returns[size]
    for weights, seen in [(prior.kind_weights, counts.sum(axis=1)), (prior.size_weights, counts.sum(axis=0))]:
        if prior.learning:
            chance *= poch(np.divide(weights, prior.learning), seen).prod() / poch(
                1 / prior.learning, len(marks)
            )
        else:
            chance *= np.power(weights, seen).prod()
    return chance


def z_scores(samples):
    """For each column, how many standard errors its mean lies from zero."""
    samples = np.asarray(samples, float)
    return samples.mean(axis=0) / (samples.std(axis=0) / len(samples) ** 0.5 + 1e-12)


def released_columns(table):
    """A table in the terms that every release shares. Formats 1 to 5 were written when level shifts were outliers."""
    if "outlier" not in table:
        return table
    return table.assign(trend=table["trend"] + table["outlier"]).drop(columns="outlier")
