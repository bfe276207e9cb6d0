"""Holiday regressors, against the rules in pandas and a series with a known effect."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries import holiday

import seasonal_autogp as sa
from seasonal_autogp.series.calendar import calendar_regressors
from seasonal_autogp.series.clock import find_clock

RULES = {
    "Martin Luther King Day": holiday.USMartinLutherKingJr,
    "Presidents' Day": holiday.USPresidentsDay,
    "Memorial Day": holiday.USMemorialDay,
    "Independence Day": holiday.Holiday("", month=7, day=4),
    "Labor Day": holiday.USLaborDay,
    "Columbus Day": holiday.USColumbusDay,
    "Veterans Day": holiday.Holiday("", month=11, day=11),
    "Thanksgiving": holiday.USThanksgivingDay,
    "Christmas Day": holiday.Holiday("", month=12, day=25),
    "New Year's Day": holiday.Holiday("", month=1, day=1),
}


def marked(index):
    """For each holiday column, the dates at which it is on."""
    clock = find_clock(index)
    groups = calendar_regressors(clock, clock.times(index))
    columns = pd.concat([groups["year end"], groups["U.S. holidays"]], axis=1)
    return {name: list(index[column.to_numpy() > 0.5]) for name, column in columns.items()}


def test_daily_columns_mark_the_days():
    days = pd.date_range("1982-01-01", "1999-12-31")
    found = marked(days)
    for name, rule in RULES.items():
        assert found[name] == list(rule.dates(days[0], days[-1])), name
    assert found["day after Thanksgiving"] == [day + pd.Timedelta(days=1) for day in found["Thanksgiving"]]
    assert found["day before New Year's Day"] == list(days[days.is_year_end])


@pytest.mark.parametrize("weekday", ["SAT", "WED"])
def test_weekly_columns_mark_the_week_that_holds_the_day_and_the_next(weekday):
    weeks = pd.date_range("1975-01-01", "2024-12-31", freq=f"W-{weekday}")
    found = marked(weeks)
    for name, rule in RULES.items():
        ends = rule.dates("1974", "2026").to_period(f"W-{weekday}").end_time.normalize()
        assert found[f"week of {name}"] == list(weeks[weeks.isin(ends)]), name
        assert found.get(f"week after {name}", found["week of New Year's Day"]) == list(
            weeks[weeks.isin(ends + pd.Timedelta(weeks=1))]
        ), name


def test_a_thanksgiving_dip_is_found_and_removed():
    weeks, rng = pd.date_range("2015-01-03", periods=260, freq="W-SAT"), np.random.default_rng(0)
    dip = -8.0 * weeks.isin(holiday.USThanksgivingDay.dates("2015", "2020") + pd.Timedelta(days=2))
    level = 50 + rng.standard_normal(260)
    y = pd.Series(level + 5 * np.cos(2 * np.pi * np.arange(260) / 52.1775) + dip, weeks)
    fit = sa.adjust(y, transform="none", effort="quick", workers=1)

    effect = fit.calendar_effects().loc[("U.S. holidays", "week of Thanksgiving")]
    assert effect["probability"] > 0.9 and effect["mean"] == pytest.approx(-8, abs=1.5)
    assert np.abs(fit.table()["adjusted"] - level).max() < 2
