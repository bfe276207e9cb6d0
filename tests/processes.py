"""Series whose parts are known, and quick fits of them, for the tests of the public face."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import seasonal_autogp as sa

NOISE = 0.4


def season(times, period=12):
    """The true seasonal. Its standard deviation is 3.8; in a year from January it is lowest in October."""
    angle = 2 * np.pi * np.asarray(times, float) / period
    return 5 * np.sin(angle) + 2 * np.cos(2 * angle)


def values(times, period=12, seed=0):
    times = np.asarray(times, float)
    return (
        100 + 0.1 * times + season(times, period) + np.random.default_rng(seed).normal(0, NOISE, len(times))
    )


def series(length=48, freq="MS", period=12):
    """A line, the seasonal and noise, from 2015. A longer series continues a shorter one."""
    return pd.Series(
        values(range(length), period), pd.date_range("2015", periods=length, freq=freq), name="sales"
    )


def changed(y, rows, value):
    y = y.copy()
    y.iloc[rows] = value
    return y


def quick(y, **options):
    with warnings.catch_warnings(action="ignore", category=sa.FitWarning):
        return sa.adjust(y, **{"effort": "quick", "workers": 1, "transform": "none", **options})


@cache
def plain():
    """The fit of `series()`. Fits never change, so tests can share it."""
    return quick(series())


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values, float)))))


def seasonal_error(fit, truth):
    """The root mean square error of the table's seasonal. The truth is centred as the seasonal is."""
    return rms(fit.table()["seasonal"] - (truth - np.mean(truth)))
