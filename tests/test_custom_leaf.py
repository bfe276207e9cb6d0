"""A user's own kernel takes part in a fit, in workers and in saved files."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from processes import NOISE, quick, rms, series

import seasonal_autogp as sa

WAVE = sa.custom_leaf(
    "WAVE", lambda lag, period: jnp.cos(2 * jnp.pi * lag / period), periodic=True, period=(5.3, 0)
)


def wave(times):
    return 3 * np.sin(2 * np.pi * np.asarray(times) / 5.3)


Y = pd.Series(wave(range(48)) + np.random.default_rng(0).normal(0, NOISE, 48), series().index)


@pytest.fixture(scope="module")
def fit():
    return quick(Y, leaves=[WAVE])


def test_the_leaf_is_used_where_it_fits(fit):
    particles = fit.particles()
    assert particles["weight"][particles["structure"].str.contains("WAVE")].sum() > 0.5
    assert rms(fit.forecast(12)["median"] - wave(range(48, 60))) < NOISE
    assert rms(fit.table()["seasonal"] - wave(range(48))) < NOISE
    assert "WAVE" in fit.summary()
    assert not jax.config.jax_enable_x64


def test_two_workers_give_the_same_fit(fit):
    pd.testing.assert_frame_equal(quick(Y, leaves=[WAVE], workers=2).table(), fit.table(), check_exact=True)


def test_it_works_at_irregular_times():
    times = np.sort(np.random.default_rng(1).uniform(0, 40, 40))
    y = wave(times) + np.random.default_rng(2).normal(0, NOISE, 40)
    fit = quick(y, times=times, period=12, leaves=[WAVE])
    assert np.std(fit.seasonal()["mean"] - wave(times)) < NOISE


def test_loading_asks_for_the_definition(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    with pytest.raises(sa.InputError, match="your own leaf 'WAVE'"):
        sa.load(path)
    with pytest.raises(sa.InputError, match="list"):
        sa.load(path, leaves=WAVE)
    tables = [one.update(wave(48), workers=1).table() for one in (fit, sa.load(path, leaves=[WAVE]))]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_two_leaves_cannot_share_a_name():
    """A saved fit knows a leaf by its name alone."""
    other = sa.custom_leaf("WAVE", lambda lag, length: jnp.exp(-lag / length), length=(5, 1))
    with pytest.raises(sa.InputError, match="name"):
        quick(Y, leaves=[WAVE, other])


@pytest.mark.parametrize(
    ("correlation", "options", "cause"),
    [
        (lambda lag, length: np.exp(-lag / length), {"length": (5, 1)}, "jax.numpy"),
        (lambda lag, length: 1.0 * (lag < length), {"length": (5, 1)}, "not positive semi-definite"),
        (lambda lag, length: jnp.exp(-lag / length), {"length": 5}, "prior of length"),
        (lambda lag, period: jnp.exp(-lag / period), {"period": (5, 1), "periodic": True}, "does not repeat"),
    ],
    ids=["numpy", "no covariance", "no prior", "not periodic"],
)
def test_a_bad_definition_is_refused(correlation, options, cause):
    with pytest.raises(sa.InputError, match=cause):
        sa.custom_leaf("MINE", correlation, **options)
