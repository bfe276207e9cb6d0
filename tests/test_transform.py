"""The choice between logs and levels, on series whose scale is known."""

import os
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from statsmodels.tsa.arima_process import arma_acovf

from seasonal_autogp.errors import InputError
from seasonal_autogp.series import transform
from seasonal_autogp.series.transform import Link, choose_transform, log_advantage
from seasonal_autogp.storage.datasets import example


def simulated(kind, seed, n=144, period=12):
    t = np.arange(n)
    trend = 100 + 400 * t / n
    swing = np.sin(2 * np.pi * t / period) + 0.15 * np.random.default_rng(seed).normal(size=n)
    return trend * np.exp(0.15 * swing) if kind == "log" else trend + 40 * swing


def test_banded_likelihood_equals_a_dense_one_across_gaps():
    y = simulated("log", 0, 60)
    y[[20, 33]] = np.nan
    y /= np.exp(np.nanmean(np.log(y)))

    def best(z):
        changes = pd.Series(z).diff().diff(12).dropna()
        scores = []
        for a, b in product(transform._THETAS, transform._SEASONAL_THETAS):
            covariance = linalg.toeplitz(arma_acovf([1], np.r_[1, -a, np.zeros(10), -b, a * b], 60))
            factor = np.linalg.cholesky(covariance[np.ix_(changes.index, changes.index)])
            errors = np.linalg.solve(factor, changes)
            fit = optimize.minimize_scalar(lambda s, e=errors: -stats.t.logpdf(e, 5, scale=np.exp(s)).sum())
            scores.append(-fit.fun - np.log(np.diag(factor)).sum())
        return max(scores), changes.index

    (in_logs, rows), (in_levels, _) = best(np.log(y)), best(y)
    assert log_advantage(y, 12) == pytest.approx(in_logs - np.log(y[rows]).sum() - in_levels, abs=1e-3)


@pytest.mark.parametrize("kind", ["log", "none"])
@pytest.mark.parametrize(("n", "period"), [(144, 12), (80, 4), (400, 365.2425 / 7), (400, 7)])
def test_finds_the_true_scale_despite_gaps_and_a_crash(kind, n, period):
    for seed in range(5):
        y = simulated(kind, seed, n, period)
        y[[9, 30, 31]] = np.nan
        y[-20] *= 0.4
        assert choose_transform(y, period) == kind
        times = np.flatnonzero(np.arange(n) % 7 < 5)
        assert period != 7 or choose_transform(y[times], period, times) == kind


@pytest.mark.parametrize("n", [12, 19, 144])
def test_units_do_not_matter(n):
    y = simulated("none", 0, n)
    for units in 1e-300, 1e-3, 1e300:
        assert log_advantage(y * units, 12) == pytest.approx(log_advantage(y, 12), abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_exact_and_degenerate_series():
    t = np.arange(1.0, 49)
    assert choose_transform(t, 12) == choose_transform(t - 1, 12) == choose_transform(-t, 12) == "none"
    assert choose_transform(1.05**t, 12) == choose_transform(10 ** (12 * t - 290), 12) == "log"
    assert choose_transform(np.where(t % 2, t, np.nan), 12) == "log"
    assert np.isfinite(log_advantage(1 + t // 12, 12))


def test_airline_passengers_are_multiplicative():
    assert choose_transform(example("airline"), 12) == "log"


def test_retail_sales_are_multiplicative():
    if "SEASONAL_AUTOGP_DATA" not in os.environ:
        pytest.skip("SEASONAL_AUTOGP_DATA is not set")
    sales = pd.read_csv(Path(os.environ["SEASONAL_AUTOGP_DATA"]) / "RSAFSNA.csv").iloc[:, 1]
    assert choose_transform(sales, 12) == "log"


def test_model_scale():
    y = pd.Series(simulated("log", 0), pd.date_range("2019-01", periods=144, freq="MS"))
    np.testing.assert_allclose(Link("log").forward(y), np.log(y))
    np.testing.assert_allclose(Link("log").back(np.log(y)), y)
    y["2020-04-01"] = 0
    np.testing.assert_array_equal(Link("none").forward(y), y)
    with pytest.raises(InputError, match="zero at 2020-04"):
        Link("log").check(y)
