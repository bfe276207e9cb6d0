"""New and revised observations, in every form that they arrive in."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from processes import NOISE, changed, plain, quick, rms, season, seasonal_error, series

import seasonal_autogp as sa
from seasonal_autogp.fitting.vetting import check_release, check_values
from seasonal_autogp.series.grid import prepare
from seasonal_autogp.studies.common.sources import agency_table

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
NEXT = series(49).iloc[-1]


def update(new, fit=None, **options):
    return (fit or plain()).update(new, workers=1, **options)


@pytest.fixture(scope="module")
def longer():
    return update(series(49)[48:])


@pytest.mark.parametrize(
    "new",
    [
        NEXT,
        [NEXT],
        {"2019-01": NEXT},
        pd.Series(NEXT, [pd.Timestamp("2019-01-31")]),
        pd.Series(NEXT, pd.PeriodIndex(["2019-01"], freq="M")),
        series(49),
    ],
    ids=["number", "list", "dict", "month end", "period", "whole series"],
)
def test_every_form_of_one_new_month_gives_the_same_fit(longer, new):
    fit = update(new)
    pd.testing.assert_series_equal(fit.observed, series(49), check_freq=False)
    pd.testing.assert_frame_equal(fit.table(), longer.table(), check_exact=True)


def test_the_old_fit_is_unchanged(longer):
    pd.testing.assert_frame_equal(plain().table(), quick(series()).table(), check_exact=True)


def test_a_year_of_updates_agrees_with_a_fresh_fit():
    y, fit = series(60), plain()
    for value in y[48:]:
        fit = update(value, fit)
    fresh = quick(y)
    assert rms(fit.table()["seasonal"] - fresh.table()["seasonal"]) < 0.03 * season(range(12)).std()
    assert 0.7 < fit.seasonal()["sd"].mean() / fresh.seasonal()["sd"].mean() < 1.4


def test_a_revised_value_replaces_the_old_one_and_its_shock_goes():
    wrong = quick(changed(series(), 40, 70))
    assert list(wrong.shocks(0.5).index) == [pd.Timestamp("2018-05-01")]
    right = update(series()[40:41], wrong)
    assert right.observed.equals(series())
    assert right.shocks(0.5).empty
    assert seasonal_error(right, season(range(48))) < NOISE


def test_later_earlier_and_missing_dates_land_in_their_places():
    later = update({"2019-04": series(52).iloc[-1], "2018-12": np.nan}).observed
    assert later.dropna().equals(series(52).drop(series(52).index[48:51]))
    assert seasonal_error(update(series()[:6], quick(series()[6:])), season(range(48))) < NOISE


def test_a_crash_widens_the_forecast_and_spares_the_seasonal(longer):
    crashed = update(NEXT - 38)
    assert crashed.shocks().loc["2019-01-01", "probability"] > 0.95
    assert rms(crashed.table()["seasonal"] - longer.table()["seasonal"]) < 0.1 * season(range(12)).std()
    ahead = crashed.forecast(1).iloc[0]
    assert ahead["lower"] < NEXT - 30 and ahead["upper"] > NEXT - 10  # it may stay down, or bounce back


@pytest.mark.parametrize("fall", [4, 10, 38])
def test_a_surprise_of_any_size_widens_the_revision_risk(fall):
    def width(fit):
        risk = fit.revision_risk(draws=4000).interval().iloc[-1]
        return risk["upper"] - risk["lower"]

    expected = plain().forecast(1)["median"].iloc[0]
    assert width(update(expected - fall)) > 1.1 * width(update(expected))


def test_a_review_changes_the_transform_only_when_the_data_ask_for_it(longer):
    pd.testing.assert_frame_equal(
        update(NEXT, transform=longer.transform).table(), longer.table(), check_exact=True
    )

    rows = np.arange(84)
    x = pd.Series(np.random.default_rng(1).normal(size=84), series(84).index, name="heat")
    y = series(84) * 1.03 ** (rows - 24).clip(0) * np.exp(0.01 * x)
    options = {"regressors": x, "shocks": {"2016-02": "ao", "2016-07": None}, "calendar": False}
    first = quick(y[:24], transform="none", **options)
    assert update(y[24:], first).transform == "none"
    pd.testing.assert_frame_equal(
        update(y[24:], first, transform="auto").table(),
        quick(y, transform="log", **options).table(),
        check_exact=True,
    )
    with pytest.raises(sa.InputError, match="transform must be one of"):
        update(NEXT, transform="sqrt")


@pytest.mark.parametrize("factor", [10, 1000, 0.1, 0.001, -1])
def test_a_likely_slip_is_stopped_at_any_date(factor):
    for take in update, plain().project:
        for date in "2019-01", "2017-05", "2015-01":
            with pytest.raises(sa.InputError, match=f"{date} is on another scale.*force=True"):
                take({date: factor * NEXT})


@pytest.mark.parametrize("factor", [0.1, 1000])
def test_force_lets_a_wild_value_in(factor):
    assert update(factor * NEXT, force=True).observed.iloc[-1] == factor * NEXT
    adjusted = plain().project(factor * NEXT, force=True)["adjusted"].iloc[-1]
    assert adjusted == pytest.approx(factor * NEXT - season(48), abs=1)


def test_wild_series_are_not_taken_for_slips():
    rng, dates = np.random.default_rng(0), series(300).index
    steep = 1.02 ** np.arange(300) * np.exp(season(range(300)) / 4)
    for values in rng.poisson(0.7, 300), rng.normal(size=300), rng.lognormal(size=300), steep, -steep:
        y = pd.Series(values, dates, float)
        check_values(prepare(y).clock, y[:36], y)
        with pytest.raises(sa.InputError, match="slip"):
            check_values(prepare(y).clock, y[:36], changed(y, -1, 1000 * y.abs().max()))


QUARTERS = series(51).resample("QS").mean()


@pytest.mark.parametrize("new", [QUARTERS, QUARTERS[-3:], QUARTERS.asfreq("MS"), series(30, "D")])
def test_another_frequency_is_refused_even_with_force(new):
    for take in update, plain().project:
        with pytest.raises(sa.InputError, match="frequency differs"):
            take(new, force=True)


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (1.2 * series(49), "level differs"),
        (series(49, period=7), "rises and falls differently"),
        (series(49) - season(range(49)), "rises and falls differently"),
        (series(49)[-3:] - 3, "starts in 2018-11 with a step of -3"),
        ((1.5 * series(49)[-1:]).rename("costs"), "'costs', not 'sales'"),
    ],
    ids=["rebased", "sibling", "adjusted already", "end of a benchmark", "one row"],
)
def test_another_series_is_refused(new, cause):
    for take in update, plain().project:
        with pytest.raises(sa.InputError, match=cause):
            take(new)


def test_a_rebased_index_goes_in_by_force_as_a_fresh_fit():
    y = 0.5 * series(49)
    rebased = quick(series(), calendar=False).update(y, force=True, workers=1)  # a calendar would be kept
    pd.testing.assert_frame_equal(rebased.table(), quick(y, calendar=False).table(), check_freq=False)
    with pytest.raises(sa.InputError, match="Fit it with `update`"):
        plain().project(y, force=True)


def test_real_vintages_go_in_and_their_adjusted_twin_does_not():
    raw, adjusted = (agency_table(f"total_nonfarm_{kind}", "vintages")["2005":] for kind in ("nsa", "sa"))
    if raw.empty:
        pytest.skip("SEASONAL_AUTOGP_DATA does not lead to the vintages.")
    vintages = [raw[name].dropna() for name in raw if name >= "2009"]
    clock = prepare(vintages[0]).clock
    for old, new in pairwise(vintages):
        check_release(clock, old, new, force=False)
        check_values(clock, old, new)
    with pytest.raises(sa.InputError, match="another series"):
        check_release(clock, vintages[-1], adjusted.iloc[:, -1], force=False)


@pytest.mark.parametrize("new", [series(), series()[-2:].rename("file"), {"2016-03": np.nan}, {}])
def test_unchanged_values_change_nothing(new):
    pd.testing.assert_frame_equal(update(new).table(), plain().table(), check_exact=True)


def test_a_new_transform_keeps_the_options_and_takes_values_that_the_old_one_could_not():
    y = series(24).mask(np.arange(24) == 13)
    fit = quick(y, transform="log", shocks={"2016-03": "ls"}).with_split("paper")
    later = update(-1.0, fit, transform="auto")
    assert later.transform == "none" and later.shocks().loc["2016-03-01", "level shift"] == pytest.approx(1)
    assert later.table().equals(later.with_split("paper").table())


@pytest.mark.parametrize("frequency", ["B", "QS"])
def test_a_shock_keeps_its_date_when_an_update_leaves_many_steps_empty(frequency):
    dates, rng = pd.date_range("2001-01-01", periods=70, freq=frequency), np.random.default_rng(0)
    y = pd.Series(0.2 * rng.standard_normal(70) + 5 * (np.arange(70) == 60), dates)
    fit = update(y[25:] if frequency == "B" else y[50:], quick(y[:25]))
    assert fit.table().loc[dates[60], "outlier"] == pytest.approx(5, abs=0.7)


def test_regressors_are_asked_for_and_used():
    x = pd.Series(np.random.default_rng(1).normal(size=49), series(49).index, name="heat")
    fit, new = quick(series() + 2 * x[:48], regressors=x[:48]), NEXT + 2 * 3.0
    with pytest.raises(sa.InputError, match="'heat' has no value for 2019-01"):
        update(new, fit)
    table = update(new, fit, regressors=0 * x[48:] + 3.0).table()
    assert table["calendar"].iloc[-1] == pytest.approx(2 * (3 - x[:48].mean()), abs=1)


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (np.inf, "infinite at 2019-01"),
        ("many", "text 'many'"),
        (None, "None"),
        (1e12, "2019-01 is on another scale"),
        ({"2019-01-15": 104}, "off that grid"),
        ({"2019Q1": 104}, "off that grid"),
        (pd.Series([104.0]), "labelled with dates"),
        ({"2019-01-01": 104, "2019-01-31": 105}, "conflicting"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_news_is_refused(new, cause):
    with pytest.raises(sa.InputError, match=cause):
        update(new)


def test_a_fit_on_logs_refuses_a_zero():
    with pytest.raises(sa.InputError, match="zero at 2017-01"):
        update(0, quick(series(24), transform="log"))
