"""A fit's answers agree with the known process, and the exact ones with the simulated ones."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from processes import NOISE, plain, quick, rms, season, series

import seasonal_autogp as sa

T = np.arange(48)


@pytest.fixture(scope="module")
def fit():
    return plain()


@pytest.fixture(scope="module")
def paths(fit):
    return fit.paths(8000, 6)


def test_existence_strength_and_timing(fit):
    assert 0.1 < fit.existence()["prior"] < 0.9 < fit.existence()["posterior"]
    assert fit.strength().mean() == pytest.approx(season(T).std(), abs=0.2)
    timing = fit.timing()
    assert np.allclose(timing.sum(), 1, atol=0.01)
    assert timing.loc["Oct", "trough"] > 0.99
    assert timing.loc["Feb":"Jun", "peak"].sum() > 0.99  # the truth is between 3 and 3.5 in all five


@pytest.mark.filterwarnings("error")
def test_daily_data_is_timed_by_weekday():
    timing = quick(series(70, "D", 7)).timing()
    lowest = series(7, "D").index[np.argmin(season(range(7), 7))]
    assert timing.loc[lowest.strftime("%a"), "trough"] > 0.99


def test_signs_and_rises_agree_with_the_truth_and_with_joint_paths(fit, paths):
    sign, clear = fit.sign(), np.abs(season(T)) > 1
    assert np.allclose(sign["positive"][clear], season(T)[clear] > 0, atol=0.01)
    assert np.allclose(sign["negative"], (paths.seasonal.iloc[:, :48] < 0).mean(), atol=0.03)
    rise = fit.prob_rise()
    assert np.isnan(rise.iloc[0]) and rise.between(0.1, 0.9).sum() > 5
    assert np.allclose(rise[1:], (paths.adjusted.diff(axis=1) > 0).mean()[1:], atol=0.03)


def test_intervals_hold_their_level_of_the_paths(fit, paths):
    table, forecast = fit.table(0.8), fit.forecast(6, 0.8)
    for draws, lower, upper in [
        (paths.seasonal.iloc[:, :48], table["seasonal_lower"], table["seasonal_upper"]),
        (paths.adjusted, table["adjusted_lower"], table["adjusted_upper"]),
        (paths.forecast, forecast["lower"], forecast["upper"]),
    ]:
        assert np.allclose([(draws < lower).mean(), (draws > upper).mean()], 0.1, atol=0.025)


def test_the_forecast_follows_the_process(fit):
    forecast, truth = fit.forecast(12), series(60)[48:]
    assert forecast.index.equals(truth.index)
    assert rms(forecast["mean"] - truth) < 2 * NOISE
    assert truth.between(forecast["lower"], forecast["upper"]).sum() >= 10
    assert rms(forecast["seasonal"] - season(range(12))) < NOISE


@pytest.mark.parametrize(
    ("window", "steps"),
    [("2016", range(12, 24)), (("2018-10", "2019-04"), range(45, 52)), (("2014-07", None), range(-6, 48))],
)
def test_the_seasonal_is_centred_on_any_window(fit, window, steps):
    seasonal, truth = fit.seasonal(window), season(steps)
    assert seasonal.index[0] == pd.Timestamp("2015") + pd.DateOffset(months=steps[0])
    assert seasonal["mean"].sum() == pytest.approx(0, abs=1e-8)
    assert rms(seasonal["mean"] - (truth - truth.mean())) < NOISE


def test_disagreement_is_the_spread_of_the_single_particles(fit):
    weights, parts = fit.particles()["weight"].to_numpy(), fit.disagreement("2018")
    singles = [fit.particle(i).seasonal("2018") for i in range(len(weights))]
    between = np.cov([one["mean"] for one in singles], rowvar=False, aweights=weights, bias=True)
    assert np.allclose(parts.between, between)
    assert parts.average == pytest.approx(np.trace(between) / 12)
    assert np.allclose(parts.by_date["within"], weights @ np.array([one["sd"] ** 2 for one in singles]))
    assert np.allclose(parts.by_date.sum(axis=1), fit.seasonal("2018")["sd"] ** 2)


def test_revisions_average_zero_and_are_smaller_than_the_uncertainty(fit):
    risk = fit.revision_risk(6, 4000)
    draws = risk.draws
    assert draws.shape == (4000, 48) and draws.columns.equals(fit.observed.index)
    assert (draws.mean().abs() < 5 * draws.std() / np.sqrt(4000)).all()
    assert (draws.std() < fit.seasonal()["sd"]).all()
    assert risk.expected_absolute.mean() > fit.revision_risk(1, 4000).expected_absolute.mean()


def test_a_high_january_raises_januarys_seasonal_and_ranks_high(fit):
    risk, high = fit.revision_risk(1), fit.forecast(1, 0.8)["upper"].item()
    assert risk.realised(high).idxmax().month == 1
    assert risk.rank(high)["2018-01-01"] == pytest.approx(0.9, abs=0.06)
    with pytest.raises(sa.InputError, match="2019-01"):
        risk.realised([high, high])


def test_structures_and_diagnostics(fit):
    structures, checks, spectrum = fit.structures(), fit.diagnostics().loc[12], fit.spectrum()
    assert (
        structures["probability"].sum() == pytest.approx(1)
        and structures["probability"].is_monotonic_decreasing
    )
    assert "repeats every 12 months" in structures["description"].iloc[0]
    assert checks["qs_p_value_before"] < 0.01 < checks["qs_p_value"] and checks["power_ratio"] < 0.1
    annual = spectrum.iloc[np.abs(spectrum.index - 1 / 12).argmin()]
    assert annual["adjusted"] < annual["observed"] / 20


def test_a_seed_repeats_the_draws_and_a_fit_pickles(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.paths(5, 2, seed=1).forecast.equals(fit.paths(5, 2, seed=1).forecast)
    assert not copy.paths(5, 2, seed=2).forecast.equals(fit.paths(5, 2, seed=1).forecast)


def test_the_jax_likelihood_has_the_gradient_of_its_values(fit):
    function, theta = fit.jax_log_likelihood()
    point = theta.to_numpy()
    step = 1e-5 * point * (theta.index == "noise variance")
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(function))
        slope = float(both(point + step)[0] - both(point - step)[0]) / (2 * step.sum())
        assert float(both(point)[1][-1]) == pytest.approx(slope, rel=1e-3, abs=1e-2)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("table", [95], "level must"),
        ("forecast", [0], "horizon must"),
        ("forecast", [10**6], "horizon must"),
        ("seasonal", [("2017", "2016")], "at least two dates"),
        ("seasonal", ["spring"], "not a date"),
        ("paths", [0], "draws must"),
        ("revision_risk", [-1], "horizon must"),
        ("particle", [99], "particle must"),
        ("with_split", ["stl"], "rule must"),
    ],
)
def test_a_bad_question_is_refused(fit, name, arguments, cause):
    with pytest.raises(sa.InputError, match=cause):
        getattr(fit, name)(*arguments)


def test_more_paths_than_memory_can_hold_are_refused_at_once(fit, monkeypatch):
    monkeypatch.setattr("seasonal_autogp.fitting.options._memory", lambda: 16 * 10**9)
    with pytest.raises(sa.InputError, match=r"GB of memory.*Ask for at most"):
        fit.paths(10**6, 2000)
