"""Uneven steps, opening hours, clock changes and unknown periods, against pandas' offsets and known patterns."""

import json

import numpy as np
import pandas as pd
import pytest

import seasonal_autogp as sa
from seasonal_autogp.calendars.calendar import FORMULAS
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.series.cycles import strong_period
from seasonal_autogp.series.grid import merge, prepare
from seasonal_autogp.storage.records import clock_from_dict, clock_to_dict

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
DAYS = pd.date_range("2009-01-01", "2030-12-31")
HOURS = pd.date_range("2023-10-02", "2023-11-30", freq="h")


def on(index):
    return pd.Series(10 + np.random.default_rng(0).random(len(index)), index)


def fiscal(weeks, **year):
    """The periods' last days, with the 53rd week in the year's last period."""
    ends = pd.date_range("2009", "2032", freq=pd.offsets.FY5253(**year))
    inner = [end + pd.Timedelta(weeks=int(k)) for end in ends for k in np.cumsum(weeks[:-1])]
    return ends.union(inner)


RETAIL = fiscal((4, 4, 5) * 4, weekday=5, startingMonth=12, variation="nearest")
OPEN = HOURS[(HOURS.hour >= 7) & (HOURS.hour <= 16)]
STYLES = {  # the labels, how many of them the sample has, and the periods
    "ten-day, by first days": (DAYS[DAYS.day.isin([1, 11, 21])], 100, (36,)),
    "ten-day, by last days": (DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end], 100, (36,)),
    "1st and 16th": (DAYS[DAYS.day.isin([1, 16])], 60, (24,)),
    "SMS": (pd.date_range("2009", "2030", freq="SMS"), 60, (24,)),
    "SME": (pd.date_range("2009", "2030", freq="SME"), 60, (24,)),
    "half-yearly": (pd.date_range("2009", periods=60, freq="6MS"), 20, (2,)),
    "4-4-5": (RETAIL, 96, (12,)),
    "4-5-4": (fiscal((4, 5, 4) * 4, weekday=5, startingMonth=1, variation="nearest"), 96, (12,)),
    "5-4-4": (fiscal((5, 4, 4) * 4, weekday=6, startingMonth=9, variation="last"), 96, (12,)),
    "13 periods": (fiscal((4,) * 13, weekday=6, startingMonth=12, variation="last"), 100, (13,)),
    "13-week quarters": (fiscal((13,) * 4, weekday=5, startingMonth=9, variation="last"), 36, (4,)),
    "opening hours": (OPEN, 100, (24, 168)),
    "weekdays' hours": (OPEN[OPEN.day_of_week < 5], 160, (24, 168)),
    "short Saturdays": (
        OPEN[(OPEN.day_of_week < 5) | (OPEN.hour < 12) & (OPEN.day_of_week == 5)],
        230,
        (24, 168),
    ),
    "opening hours in Paris": (OPEN.tz_localize("Europe/Paris"), 200, (24, 168)),
    "six-hourly in Paris": (HOURS[::6].tz_localize("Europe/Paris"), 150, (4, 28)),
    "six-hourly from UTC": (HOURS[::6].tz_localize("UTC").tz_convert("Europe/Paris"), 150, (4, 28)),
    "autumn ahead": (pd.date_range("2023-10-26", periods=200, freq="h", tz="Europe/Dublin"), 60, (24, 168)),
    "spring ahead": (pd.date_range("2023-03-09", periods=200, freq="h", tz="America/Chicago"), 60, (24, 168)),
    "ends in the repeat": (
        pd.date_range("2023-10-28", periods=99, freq="30min", tz="Europe/London"),
        53,
        (48, 336),
    ),
}


@pytest.mark.parametrize("style", STYLES)
def test_the_future_dates_are_the_true_ones(style):
    index, count, periods = STYLES[style]
    whole = on(index)
    prepared = prepare(whole.iloc[:count].drop(index[13]))
    clock = clock_from_dict(json.loads(json.dumps(clock_to_dict(prepared.clock))))
    assert clock == prepared.clock and clock.regular and clock.periods == periods
    assert list(clock.labels(prepared.following(len(index) - count))) == list(index[count:])
    merged = merge(merge(prepared, whole.iloc[13:14]), whole.to_numpy()[count:])
    pd.testing.assert_series_equal(merged.series, whole, check_freq=False, check_exact=True)


@pytest.mark.parametrize(
    ("style", "label"), [("SMS", None), ("SME", None), ("4-4-5", None), ("4-4-5", "first")]
)
def test_uneven_steps_cover_every_day_once(style, label):
    index = STYLES[style][0] + pd.Timedelta(days=int(label == "first"))
    clock = prepare(on(index), week_label=label).clock
    times = clock.times(index)
    starts, ends = clock.spans(times)
    assert list(starts if style == "SMS" or label else ends) == list(index)
    assert (starts[1:] - ends[:-1] == pd.Timedelta(days=1)).all()
    assert clock.locate(str((starts[7] + pd.Timedelta(days=3)).date())) == 7
    if style == "4-4-5":
        long = FORMULAS["53rd week"](clock, times)["53rd week"] > 0.5
        assert list(long) == list((ends - starts).days == 41) and long.any()


def test_gaps_at_random_are_not_taken_for_opening_hours():
    for seed in range(20):
        kept = np.random.default_rng(seed).random(340) > [0.03, 0.5][seed % 2]
        assert prepare(on(HOURS[:340][kept])).clock.hours == ()


@pytest.mark.parametrize(("option", "cause"), [("first", "need none"), ("start", "'first' or 'last'")])
def test_a_week_label_that_cannot_apply_is_refused(option, cause):
    with pytest.raises(sa.InputError, match=cause):
        sa.adjust(sa.example("airline"), week_label=option)


@pytest.mark.parametrize("start", ["2023-03-21", "2023-10-24"])
def test_a_daily_pattern_follows_the_wall_clock(start, tmp_path):
    hours = pd.date_range(start, periods=216, freq="h", tz="Europe/London")
    level = on(hours)
    y = level + 8 * np.isin(hours.hour, [8, 9, 17]) + 5 * np.sin(np.pi * hours.hour / 12)
    fit = sa.adjust(y[:-24], transform="none", effort="quick", workers=1)
    assert fit.table().index.equals(hours[:-24]) and fit.shocks(0.5).empty
    assert (fit.table()["adjusted"] - level[:-24]).std() < 0.15
    assert (fit.forecast(24)["median"] - y[-24:]).abs().max() < 1
    assert fit.seasonal().index.is_unique and "missing" not in fit.summary()
    fit.save(tmp_path / "fit.json")
    assert sa.load(tmp_path / "fit.json").table().equals(fit.table())
    assert fit.paths(2, 3).seasonal.columns.equals(hours[:-21])


def test_half_years_go_by_their_own_months():
    index = pd.date_range("2008-01", periods=30, freq="6MS")
    fit = sa.adjust(on(index) + 4 * (index.month == 7), effort="quick", workers=1)
    assert fit.timing()["peak"].to_dict() == {"Jan": 0, "Jul": 1}
    assert not any(
        "Eid" in group.name for group in fit.state.problem.design.groups
    )  # it would mimic the season


def test_a_period_is_found_when_the_calendars_cannot_be_seen():
    level = on(pd.date_range("2023-03-01", periods=300, freq="min"))
    fit = sa.adjust(level + 3 * np.sin(np.pi * np.arange(300) / 15) ** 3, effort="quick", workers=1)
    assert "a period of 30 minutes, found in the data" in fit.summary()
    assert list(fit.diagnostics().index) == [30] and (fit.table()["adjusted"] - level).std() < 0.2


def test_a_cycle_beside_the_calendars_is_named_with_an_option_that_removes_it():
    level = on(pd.date_range("2000-01", periods=180, freq="MS"))
    y = level + 3 * np.sin(np.pi * np.arange(180) / 6) + 2 * np.sin(2 * np.pi * np.arange(180) / 17)
    (told,) = sa.adjust(y, transform="none", effort="quick", workers=1).warnings
    assert "cycle of 17 months" in told and "period=(12, 17)" in told
    both = sa.adjust(y, period=(12, 17), transform="none", effort="quick", workers=1)
    assert not both.warnings and (both.table()["adjusted"] - level).std() < 0.2


def test_noise_and_business_cycles_have_no_strong_period():
    from scipy.signal import lfilter

    shocks = np.random.default_rng(0).standard_t(4, (300, 400))
    series = [*shocks[:100], *shocks[100:200].cumsum(axis=1), *lfilter([1], [1, -1.8, 0.9], shocks[200:])]
    assert sum(strong_period(y) is not None for y in series) <= 3


def test_hours_that_are_never_open_have_no_part_in_the_seasonal():
    hours = pd.date_range("2023-05-01", periods=144, freq="h")
    hours = hours[hours.hour >= 5]
    level, swing = on(hours), 10 * np.sin(np.pi * (hours.hour.to_numpy() - 5) / 18)
    fit = sa.adjust(level + swing - swing.mean(), transform="none", effort="quick", workers=1)
    assert abs((fit.table()["adjusted"] - level).mean()) < 0.05 and fit.seasonal().index.equals(hours)


def test_a_revision_can_be_realised_across_the_hour_that_comes_twice():
    hours = pd.date_range(end="2023-10-29 03:00", periods=80, freq="h", tz="UTC").tz_convert("Europe/London")
    y = on(hours) + np.sin(np.pi * hours.hour.to_numpy() / 12)
    risk = sa.adjust(y[:-3], transform="none", effort="quick", workers=1).revision_risk(2, 50)
    assert np.isfinite(risk.realised(y[-3:-1])).all() and risk.realised(y[-3:-2]).any()


def first_step(index, **options):
    clock = prepare(pd.Series(np.cos(np.arange(len(index))), index), **options).clock
    return [str(edge[0].date()) for edge in clock.spans([0])]


def test_a_week_dated_by_its_monday_starts_on_it():
    mondays = pd.date_range("2024-01-08", periods=30, freq="7D")
    assert first_step(mondays) == ["2024-01-08", "2024-01-14"]
    assert first_step(mondays, week_label="last") == ["2024-01-02", "2024-01-08"]
    assert first_step(mondays.to_period("W-MON")) == ["2024-01-02", "2024-01-08"]
    assert first_step(mondays - pd.Timedelta(days=2)) == ["2023-12-31", "2024-01-06"]


@pytest.mark.parametrize("month", ["JAN", "FEB", "MAR", "DEC"])
def test_quarter_starts_cover_the_months_that_pandas_adds_up(month):
    days = pd.Series(1, pd.date_range("2015", "2020"))
    counts = days.resample(f"QS-{month}").sum()[1:-1]
    for fitted in prepare(counts), set_up(prepare(counts[:-1])).updated(counts[-1:]).prepared:
        starts, ends = fitted.clock.spans(fitted.times)
        assert starts.equals(counts.index.as_unit(starts.unit)) and list((ends - starts).days + 1) == list(
            counts
        )


@pytest.mark.parametrize(("weeks", "label", "years"), [(53, "first", 3), (53, "last", 4), (52, "first", 4)])
def test_weeks_from_new_year_are_scaled_to_their_days(weeks, label, years):
    """Three years have seen no leap year, and must foresee its stub of two days."""
    days, rng = pd.date_range("2017", "2021-12-31"), np.random.default_rng(0)
    groups = pd.Series(days).groupby([days.year, np.minimum((days.day_of_year - 1) // 7, weeks - 1)])
    dates, lengths = pd.DatetimeIndex(groups.agg(label)), groups.size().to_numpy()
    level = pd.Series(700 * np.exp(0.001 * np.arange(len(dates)) + rng.normal(0, 0.01, len(dates))), dates)
    y = level * lengths / 7 * (1 + 0.1 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365))
    fit = sa.adjust(y[: years * weeks], effort="quick", workers=1)
    assert (fit.table()["adjusted"] / level - 1).abs().max() < 0.025
    ahead = fit.forecast(weeks)["median"]
    assert (
        ahead.index.equals(dates[years * weeks : (years + 1) * weeks]) and (ahead / y - 1).abs().max() < 0.08
    )


@pytest.mark.parametrize(("coarse", "fine"), [("MS", "D"), ("QS", "MS"), ("W", "D"), ("D", "h")])
@pytest.mark.parametrize("coarse_first", [True, False])
def test_totals_that_change_frequency_are_refused_and_means_are_not(coarse, fine, coarse_first):
    y = pd.Series(
        np.random.default_rng(0).uniform(90, 110, 720), pd.date_range("2000", periods=720, freq=fine)
    )
    one, other = (y[:360], y[370:]) if coarse_first else (y[370:], y[:350])
    with pytest.raises(sa.InputError, match="frequency changes near"):
        sa.adjust(pd.concat([one.resample(coarse).sum(), other]))
    means = pd.concat([one.resample(coarse).mean(), other])
    assert prepare(means).series.equals(means.sort_index())


@pytest.mark.parametrize(("heading", "start"), [("week", "2024-01-08"), ("Week ending", "2024-01-02")])
def test_a_heading_says_whether_a_monday_ends_its_week(heading, start, tmp_path):
    on(pd.date_range("2024-01-08", periods=30, freq="7D", name=heading)).rename("sales").to_csv(
        tmp_path / "w.csv"
    )
    assert prepare(sa.read_series(tmp_path / "w.csv")).clock.spans([0])[0][0] == pd.Timestamp(start)


def test_a_very_seasonal_stock_with_uneven_readings_is_not_taken_for_a_change_of_frequency():
    rng, t = np.random.default_rng(0), np.arange(120)
    y = pd.Series(
        100 * np.exp(np.sin(np.pi * t / 6) + rng.normal(0, 0.02, 120)),
        pd.date_range("2010", periods=120, freq="MS"),
    )
    readings = [y[rng.random(120) < 0.5] for _ in range(60)] + [
        y[(t % 3 == 0) | (t >= k)] for k in range(48, 60)
    ]
    assert all(prepare(one).series.equals(one) for one in readings)
