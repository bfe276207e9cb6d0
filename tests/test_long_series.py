"""A series long enough to be cut into blocks, against the process that made it."""

import numpy as np

import seasonal_autogp as sa


def test_a_long_series_is_fitted_in_blocks_and_says_so():
    rng, rows = np.random.default_rng(0), np.arange(1020)
    seasonal = 3 * np.sin(2 * np.pi * rows / 12)
    shift = 15.0 * (rows >= 340)  # on the first row of the second block
    y = seasonal + shift + np.cumsum(0.2 * rng.standard_normal(1020)) + 0.3 * rng.standard_normal(1020)
    fit = sa.adjust(y, period=12, transform="none", effort="quick", workers=1)

    assert "blocks of 340 rows" in " ".join(fit.summary().split())
    assert np.abs(fit.table()["seasonal"] - seasonal).max() < 0.25
    assert fit.shocks().loc[340, "level shift"] > 0.8
