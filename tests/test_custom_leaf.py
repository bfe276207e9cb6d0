"""A user's own kernel takes part in a fit, in workers and in saved files."""

import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from processes import NOISE, quick, rms, series

import seasonal_autogp as sa

pytestmark = pytest.mark.slow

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


def test_the_fits_of_a_panel_open_with_the_leaf(fit):
    batch = sa.adjust_many({"y": Y}, leaves=[WAVE], effort="quick", transform="none", workers=1)
    np.testing.assert_array_equal(batch["y"].table(), fit.table())
    np.testing.assert_array_equal(batch.forecast(3)["mean"], fit.forecast(3)["mean"])


@pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")
def test_a_rerun_of_a_panel_knows_the_same_leaf_from_a_changed_one(tmp_path):
    def reused(power):
        leaf = sa.custom_leaf("MINE", lambda lag, length: jnp.exp(-lag / length) ** power, length=(5, 1))
        batch = sa.adjust_many({"y": Y[:24]}, leaves=[leaf], effort="quick", workers=1, folder=tmp_path)
        assert len(batch.table()) == 24
        return batch.summary()["reused"].item()

    assert [reused(power) for power in (1, 1, 2)] == [False, True, False]


def test_without_jax_a_fit_works_and_the_features_that_need_it_say_so():
    code = """
import sys
sys.modules["jax"] = None
import seasonal_autogp as sa
fit = sa.adjust(sa.example("airline")[:36], effort="quick", workers=1)
print(len(fit.table()), len(fit.forecast(2)))
for feature in (fit.jax_log_likelihood, lambda: sa.custom_leaf("MINE", abs)):
    try:
        feature()
    except sa.InputError as error:
        print(str(error).partition(",")[0])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines() == [
        "36 2",
        "jax_log_likelihood needs JAX 0.8 or later",
        "custom_leaf needs JAX 0.8 or later",
    ]


def test_an_old_jax_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", SimpleNamespace(__version__="0.4.38"))
    with pytest.raises(sa.InputError, match=r"this is JAX 0\.4\.38"):
        WAVE(5.3, 1.0)([0, 1])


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
