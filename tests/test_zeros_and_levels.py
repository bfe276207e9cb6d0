"""The level of the trend and of the adjusted series, zeros, and bands, against known processes and blank rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seasonal_autogp as sa
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.fitting.totals import open_means
from seasonal_autogp.series.grid import prepare

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
T = np.arange(96)
MONTHS = pd.date_range("2012-01", periods=96, freq="MS")
NOISE, WAVE = np.random.default_rng(3).standard_normal(96), np.sin(np.pi * T / 6)
LEVEL = pd.Series(100 * np.exp(0.01 * T + 0.01 * NOISE), MONTHS)
FACTORS = np.exp(1.1 * WAVE) / np.exp(1.1 * WAVE).mean()
ADDED = pd.Series(50 + 0.8 * T + 0.5 * NOISE, MONTHS)


def quick(y, **options):
    return sa.adjust(y, effort="quick", workers=1, **options)


def worst(found, truth):
    return (found / truth - 1).abs().max()


def test_the_trend_holds_a_level_shift_and_the_outlier_only_what_passes():
    lasting, passing = (
        50 + 0.2 * T - 15 * (T >= 55),
        12.0 * (T == 70) + 14 * (T >= 30) * 0.7 ** np.abs(T - 30),
    )
    y = pd.Series(lasting + passing + 5 * WAVE + 0.3 * NOISE, MONTHS)
    table = quick(y, transform="none").table()
    assert np.abs(table["trend"] - lasting).max() < 0.8 and np.abs(table["outlier"] - passing).max() < 1
    h = sa.adjust_hierarchy(
        {"a": y, "b": ADDED + 9 * WAVE},
        {"all": ["a", "b"]},
        effort="quick",
        transform="none",
        direct=False,
        workers=1,
    )
    assert np.abs(h["all"].table()["trend"] - (lasting + 50 + 0.8 * T)).max() < 1.2
    assert h["all"].diagnostics()["harmonic_r2"].max() < 0.1


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}])
def test_factors_average_one_by_default(options):
    fit = quick(LEVEL * FACTORS, **options)
    table = fit.table()
    assert worst(table["adjusted"], LEVEL) < 0.015 and not fit.warnings
    assert LEVEL.between(table["adjusted_lower"], table["adjusted_upper"]).mean() > 0.75
    assert worst(np.exp(table["trend"]), LEVEL) < 0.04
    assert worst(fit.paths(300).adjusted.mean(), table["adjusted"]) < 0.002
    np.testing.assert_allclose(np.exp(fit.forecast(3)["seasonal"]), FACTORS[:3], rtol=0.02)
    np.testing.assert_allclose(np.exp(fit.project()["seasonal"][-12:]), FACTORS[:12], rtol=0.02)


def test_the_papers_normalisation_is_kept_where_it_is_asked_for():
    y = (LEVEL * FACTORS)[:48]
    for fit in quick(y, match_totals=None), quick(y, preset="paper"), quick(y).with_split("paper"):
        assert fit.table()["seasonal"].mean() == pytest.approx(0, abs=1e-9)
    on_levels = quick(y, transform="none")
    assert worst(on_levels.update({}, transform="log", workers=1).table()["adjusted"], LEVEL[:48]) < 0.02


@pytest.mark.parametrize("absent", ["closed", "gaps", "irregular"])
def test_factors_average_one_over_the_open_dates_whatever_rows_there_are(absent):
    rng, level = np.random.default_rng(0), LEVEL
    if absent == "closed":
        is_open = T % 12 < 7
        y, level = LEVEL * FACTORS / FACTORS[is_open].mean() * is_open, LEVEL[is_open]
        fit = quick(y)
    elif absent == "gaps":
        fit = quick((LEVEL * FACTORS)[rng.random(96) < 0.65])
    else:
        times = np.sort(rng.uniform(0, 96, 96))
        level = pd.Series(100 * np.exp(0.01 * times + 0.01 * NOISE), times)
        fit = quick(level * np.exp(1.1 * np.sin(np.pi * times / 6)) / np.i0(1.1), period=12)
    assert worst(fit.table()["adjusted"], level) < 0.025


def test_the_mean_over_a_year_of_days_keeps_no_ripple_of_the_week():
    days = np.array([day for day in range(1100) if day % 7 < 5], float)
    np.testing.assert_allclose(open_means(1 + 0.2 * (days[None] % 7 - 2), days, [7, 365.2425]), 1, atol=1e-5)


def test_a_particle_with_no_season_has_no_sign():
    fit = quick(LEVEL[:48] * np.exp(0.006 * WAVE[:48]), transform="log")
    assert 0 < fit.prob_seasonal < 1
    np.testing.assert_allclose(fit.sign().sum(axis=1), fit.prob_seasonal, atol=1e-6)


@pytest.mark.parametrize(
    ("y", "zero", "transform"),
    [
        (LEVEL * FACTORS, T < 24, "log"),
        (LEVEL * FACTORS, (T >= 40) & (T < 60), "log"),
        (ADDED + 20 * WAVE, T < 30, "none"),
        (ADDED + 20 * WAVE, (T >= 40) & (T < 60), "none"),
        (ADDED + 20 * WAVE, T == 39, "none"),
        (ADDED - 90 + 20 * WAVE, (T >= 40) & (T < 60), "none"),
    ],
    ids=["launch", "shutdown", "launch on levels", "shutdown on levels", "strike", "balance"],
)
def test_zeros_stay_zero_and_the_rest_is_fitted_as_if_they_were_blank(y, zero, transform, tmp_path):
    quick(y.mask(zero, 0)).save(tmp_path / "fit.json")
    fit = sa.load(tmp_path / "fit.json")
    table = fit.table()
    assert fit.transform == transform and not any("zero" in text for text in fit.warnings)
    pd.testing.assert_frame_equal(table[~zero], quick(y.mask(zero)).table()[~zero])
    assert not table.filter(like="adjusted")[zero].any(axis=None) and table["adjusted"].notna().all()
    assert not fit.paths(5).adjusted.loc[:, zero].any(axis=None)
    if transform == "none":
        np.testing.assert_allclose(table.eval("adjusted + seasonal + calendar"), table["observed"], atol=1e-9)
    assert fit.update(list(fit.forecast(1)["median"]), workers=1).table()["adjusted"][:-1][zero].eq(0).all()


def test_a_season_that_opens_late_in_some_years():
    usual = (T % 12 < 7) * 1.0
    is_open = usual * ~(np.isin(T % 12, (0, 6)) & (np.random.default_rng(0).random(96) < 0.5))
    fit = quick(LEVEL * FACTORS / FACTORS[usual > 0].mean() * is_open)
    adjusted = fit.table()["adjusted"]
    assert worst(adjusted[is_open > 0], LEVEL) < 0.02 and not adjusted[is_open == 0].any()
    mostly_open = is_open[-48:].reshape(4, 12).sum(axis=0) >= 2
    assert list(fit.forecast(12)["median"] > 0) == list(mostly_open)


def test_weeks_that_are_shut_every_summer_are_forecast_as_shut():
    weeks, rng = pd.date_range("2019-01-05", periods=208, freq="7D"), np.random.default_rng(0)
    winter = np.cos(2 * np.pi * weeks.day_of_year.to_numpy() / 365)
    y = pd.Series(np.exp(5 + winter + rng.normal(0, 0.05, 208)) * (winter > rng.normal(0, 0.1, 208)), weeks)
    problem = set_up(prepare(y), Options(calendar=False))
    ahead = problem.prepared.following(52)
    months, closed = problem.labels(ahead).month, problem.closed(ahead)
    assert closed[months.isin([5, 6, 7, 8])].all() and not closed[months.isin([11, 12, 1, 2])].any()


def test_a_series_that_is_shut_for_a_year_is_forecast_as_shut_until_it_reopens():
    y = ADDED + 20 * WAVE
    shut = quick(y[:72]).update([0.0] * 13, workers=1, force=True)
    assert not shut.forecast(6).any(axis=None) and not shut.table()["adjusted"][72:].any()
    reopened = shut.update(y[85:88], workers=1, force=True)
    assert (reopened.table()["adjusted"] - ADDED)[85:88].abs().max() < 2
    assert (reopened.forecast(6)["median"] - y[88:94]).abs().max() < 4


@pytest.mark.parametrize(
    ("rows", "shut"), [(30, T % 12 < 4), (96, (T % 12 < 3) & (T >= 48))], ids=["twice", "lately"]
)
def test_months_that_have_been_shut_of_late_are_forecast_as_shut(rows, shut):
    y = (LEVEL * FACTORS).mask(shut, 0)[:rows]
    fit = quick(y)
    ahead = fit.forecast(12)["median"]
    assert list(ahead == 0) == list(y[-12:] == 0) and any("forecast as zero" in text for text in fit.warnings)
    assert rows < 96 or worst(fit.table()["adjusted"][~shut], LEVEL) < 0.02


def test_days_that_have_been_zero_for_weeks_are_forecast_as_zero_and_a_short_stop_is_not():
    days = pd.date_range("2020", periods=800)
    y = pd.Series(np.random.default_rng(0).uniform(90, 110, 800), days)
    for stop, shut in (40, True), (9, False):
        problem = set_up(prepare(y.mask(np.arange(800) >= 800 - stop, 0)), Options(calendar=False))
        assert list(problem.closed(problem.prepared.following(7))) == [shut] * 7


def test_a_first_zero_on_logs_goes_in_if_the_user_insists():
    fit = quick((LEVEL * FACTORS)[:48])
    with pytest.raises(sa.InputError, match="force=True"):
        fit.update(0)
    assert fit.update(0, force=True, workers=1).table()["adjusted"].iloc[-1] == 0
    assert fit.project(0, force=True)["adjusted"].iloc[-1] == 0


def test_zeros_that_are_only_low_values_are_data():
    rng = np.random.default_rng(0)
    rain = pd.Series(rng.gamma(1, 20, 96) * (rng.random(96) < 0.6), MONTHS)
    dry = pd.Series(rng.gamma(2, 20, 96) * ~((T % 12 // 3 == 2) & (T % 5 > 0)), MONTHS)
    for y in rain, dry, pd.Series((3 * WAVE + 2 * NOISE).round(), MONTHS):
        assert (y == 0).any() and np.isfinite(set_up(prepare(y)).model.values).all()


def test_a_part_that_is_launched_late_adds_nothing_before():
    parts = {"old": ADDED + 20 * WAVE, "new": (LEVEL * FACTORS).mask(T < 30, 0)}
    h = sa.adjust_hierarchy(parts, {"all": list(parts)}, effort="quick", direct=False, workers=1)
    table = h["all"].table()
    assert worst(table["adjusted"], ADDED + LEVEL * (T >= 30)) < 0.02
    assert (
        worst(h["all"].forecast(12)["median"], parts["old"][-12:].to_numpy() + parts["new"][-12:].to_numpy())
        < 0.2
    )


@pytest.mark.parametrize("match", ["auto", "yearly"])
def test_a_series_that_is_never_negative_has_no_negative_adjustment(match):
    y = (ADDED + 20 * WAVE).mask(T == 39, 4)
    fit = quick(y, transform="none", match_totals=match)
    table, drawn = fit.table(), fit.paths(400).adjusted
    assert table["adjusted"].iloc[39] == 0 == table["adjusted_lower"].min() == drawn.min(axis=None)
    assert fit.project()["adjusted"].min() == 0 and fit.checks().loc["negative values", "verdict"] == "pass"
    np.testing.assert_allclose(table.eval("adjusted + seasonal + calendar"), y)
    change = fit.growth().iloc[39:41]
    np.testing.assert_allclose(change["upper"], drawn.diff(axis=1).quantile(0.975).iloc[39:41], atol=1)
    if match == "yearly":
        assert table.loc["2015", "adjusted"].sum() == pytest.approx(y["2015"].sum())
    else:
        assert fit.update({"2015-04": -4}, workers=1, force=True).table()["adjusted"].iloc[39] < -20


def test_yearly_totals_hold_with_values_on_a_bound():
    y = pd.Series((12 - 0.07 * T + 3 * WAVE + 0.1 * NOISE).round(1).clip(6), MONTHS)
    adjusted = quick(y, bounds=(6, 20), match_totals="yearly").table()["adjusted"]
    assert (y == 6).sum() > 12 and adjusted.min() >= 6
    np.testing.assert_allclose(adjusted.resample("YS").sum(), y.resample("YS").sum(), rtol=1e-9)


@pytest.fixture(scope="module")
def lopsided():
    """A last value so wild that a remote chance of its returning moves the mean, and a season that is hardly there."""
    return quick((LEVEL * FACTORS).mask(T == 95, 1e5)), quick(LEVEL, transform="none")


@settings(max_examples=5, derandomize=True, deadline=None)
@given(level=st.floats(0.05, 0.99))
def test_no_estimate_lies_outside_its_band(lopsided, level):
    for fit in lopsided:
        table, ahead = fit.table(level), fit.project(level=level).dropna()
        found = [
            (t[f"{x}_lower"], t[x], t[f"{x}_upper"])
            for t, x in [(table, "adjusted"), (table, "seasonal"), (ahead, "adjusted")]
        ]
        others = (
            fit.growth(1, level),
            fit.growth(12, level),
            fit.seasonal(level=level),
            fit.calendar_effects(level),
        )
        for lower, estimate, upper in found + [(t["lower"], t["mean"], t["upper"]) for t in others]:
            assert not ((estimate < lower) | (estimate > upper)).any()
    wild = lopsided[0].state.parts.removed
    assert wild.mean[-1] > wild.interval(0.95)[1][-1]  # the central interval alone would fail
