"""Holidays and feasts, against the rules in pandas, published dates, and series with a known effect."""

import re

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter
from pandas.tseries import holiday

import seasonal_autogp as sa
from seasonal_autogp.calendars.calendar import calendar_regressors
from seasonal_autogp.calendars.candidates import choose_calendar
from seasonal_autogp.calendars.feasts import FEASTS, diwali_by_the_moon
from seasonal_autogp.calendars.holidays import check_country
from seasonal_autogp.calendars.tailoring import tailored
from seasonal_autogp.series.grid import prepare
from seasonal_autogp.series.spacing import find_clock

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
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
LUNAR_NEW_YEARS = pd.to_datetime(
    [
        f"{year}-{day}"
        for year, day in enumerate(("01-23", "02-10", "01-31", "02-19", "02-08", "01-28", "02-16"), 2012)
    ]
    + [
        f"{year}-{day}"
        for year, day in enumerate(("02-05", "01-25", "02-12", "02-01", "01-22", "02-10", "01-29"), 2019)
    ]
)
DATES = {feast.day: pd.to_datetime(feast.dates(), unit="D") for feast in FEASTS}


def groups_of(index, country=None, **options):
    clock = find_clock(index, **options)
    times = clock.times(index)
    found = calendar_regressors(clock, times, choose_calendar(clock, times, country))
    return {name: pd.DataFrame(columns, index) for name, columns in found.items()}


def marked(index, *names, **options):
    """For each column of these groups, the dates at which it is on."""
    groups = groups_of(index, **options)
    columns = pd.concat([groups[name] for name in names], axis=1)
    return {name: list(index[column.to_numpy() > 0.5]) for name, column in columns.items()}


def quick(y, **options):
    return sa.adjust(y, transform="none", effort="quick", workers=1, **options)


def noise(index, sd=0.5):
    return pd.Series(100 + np.random.default_rng(0).normal(0, sd, len(index)), index)


def spread(fit, truth):
    """The adjustment's largest error, apart from a constant: a holiday's yearly mean stays in the level."""
    errors = fit.table()["adjusted"] - truth
    return (errors - errors.median()).abs().max()


def test_daily_columns_mark_the_days():
    days = pd.date_range("1982-01-01", "1999-12-31")
    found = marked(days, "year end", "U.S. holidays")
    for name, rule in RULES.items():
        assert found[name] == list(rule.dates(days[0], days[-1])), name
    assert found["day after Thanksgiving"] == [day + pd.Timedelta(days=1) for day in found["Thanksgiving"]]
    assert found["day before New Year's Day"] == list(days[days.is_year_end])
    assert found["any federal day off"] == list(holiday.USFederalHolidayCalendar().holidays(*days[[0, -1]]))


@pytest.mark.parametrize(("weekday", "label"), [("SAT", "last"), ("WED", "last"), ("SUN", "first")])
def test_weekly_columns_mark_the_week_that_holds_the_day_and_the_next(weekday, label):
    weeks, back = pd.date_range("1979-01-01", "2024-12-31", freq=f"W-{weekday}"), 6 * (label == "first")
    labels = weeks - pd.Timedelta(days=back)
    found = marked(labels, "year end", "U.S. holidays", week_label=label)
    for name, rule in RULES.items():
        ends = rule.dates("1978", "2026").to_period(f"W-{weekday}").end_time.normalize()
        assert found[f"week of {name}"] == list(labels[weeks.isin(ends)]), name
        assert found.get(f"week after {name}", found["week of New Year's Day"]) == list(
            labels[weeks.isin(ends + pd.Timedelta(weeks=1))]
        ), name


@pytest.mark.parametrize(
    ("feast", "known"),
    [
        ("lunar New Year", [*LUNAR_NEW_YEARS, "1950-02-17", "1985-02-20"]),
        ("Eid al-Fitr", ["2000-01-08", "2000-12-27", "2019-06-05", "2024-04-10"]),
        ("Eid al-Adha", ["2019-08-11", "2022-07-10"]),
        ("Diwali", ["2017-10-19", "2025-10-20", "1990-10-18", "1998-10-19", "2000-10-26"]),
        ("Passover", ["1967-04-25", "2016-04-23", "2024-04-23"]),
        ("Rosh Hashanah", ["2016-10-03", "2023-09-16"]),
        ("Shrove Tuesday", ["2019-03-05", "2024-02-13"]),
        ("Pentecost", ["2024-05-19"]),
        ("Orthodox Easter", ["2021-05-02", "2024-05-05"]),
    ],
)
def test_feasts_fall_on_their_published_dates_and_no_year_is_skipped(feast, known):
    slack = pd.Timedelta(days=int(feast == "Diwali"))
    assert all(abs(DATES[feast] - pd.Timestamp(day)).min() <= slack for day in known)
    gaps = np.diff(DATES[feast]).astype("timedelta64[D]").astype(int)
    assert gaps.min() >= 348 and gaps.max() <= 386
    assert DATES[feast][0].year <= 1950 and DATES[feast][-1].year == 2100


def test_diwali_by_the_moon_is_within_a_day_of_indias_table():
    reckoned = pd.to_datetime(diwali_by_the_moon(), unit="D")
    years = (reckoned.year >= 2001) & (reckoned.year <= 2035)
    assert abs(reckoned[years] - DATES["Diwali"][years]).max() <= pd.Timedelta(days=1)


def test_a_feasts_column_is_its_share_of_days_less_the_months_mean():
    months = pd.date_range("2012-01", "2025-12", freq="MS")
    days = pd.DatetimeIndex([day + pd.Timedelta(days=k) for day in LUNAR_NEW_YEARS for k in range(-7, 0)])
    counted = pd.Series(1 / 7, days).resample("MS").sum().reindex(months, fill_value=0)
    removed = counted - groups_of(months)["lunar New Year"]["days -7 to -1"]
    assert removed.groupby(months.month).std().max() < 1e-9
    assert (
        removed["2012"].sum() == pytest.approx(1, abs=1e-5)
        and removed["2012-03":"2012-12"].abs().max() < 1e-9
    )


def test_national_working_days_equal_a_count():
    days = pd.bdate_range("1995-01-01", "2019-12-31")
    months = pd.date_range("1995-01", "2019-12", freq="MS")
    off = days.isin(holiday.USFederalHolidayCalendar().holidays("1995", "2020"))
    counted = pd.Series(1.0 - off, days).resample("MS").sum() - months.days_in_month * 5 / 7
    difference = counted - groups_of(months, "US")["national working day"].iloc[:, 0]
    assert difference.groupby(months.month).std().max() < 1e-9


def test_bridge_days_observed_days_and_weekends_of_other_countries():
    days = pd.date_range("2021-01-01", "2021-12-31")

    def dates(country, group, column):
        return [f"{day:%m-%d}" for day in marked(days, group, country=country)[column]]

    assert dates("FR", "national holidays", "bridge day") == ["05-14", "11-12"]
    assert dates("US", "Independence Day", "Independence Day (observed)") == ["07-05"]
    assert dates("CN", "national holidays", "weekend day worked")[:2] == ["02-07", "02-20"]
    assert {"04-05", "08-30"} <= set(dates("GB", "national holidays", "day off"))
    assert "04-05" not in dates("GB-SCT", "national holidays", "day off")
    assert "10-11" in dates("CA", "national holidays", "day off")
    assert {"06-25", "12-24", "12-31"} <= set(dates("SE", "national holidays", "day off"))
    assert "02-15" in set(dates("CA-ON", "national holidays", "day off")) - set(
        dates("CA", "national holidays", "day off")
    )
    months = pd.date_range("2021-01", periods=24, freq="MS")  # April 2021 had five Thursdays and five Fridays
    assert groups_of(months, "IL")["working day"].iloc[3, 0] == pytest.approx(21 - 30 * 5 / 7)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("France", "FR .France"),
        ("FX", "FR .France"),
        ("CA-XX", "ON, PE"),
        ("JP-13", "has none"),
        (33, "such as"),
    ],
)
def test_an_unknown_country_is_refused_with_the_near_ones(given, said):
    with pytest.raises(sa.InputError, match=said):
        sa.adjust(sa.example("airline"), country=given)
    assert [check_country(code) for code in ("fr", "FRA", "uk", "ca-on")] == ["FR", "FR", "GB", "CA-ON"]


def test_a_country_that_can_have_no_effect_is_refused():
    with pytest.raises(sa.InputError, match="calendar=False"):
        sa.adjust(sa.example("airline"), country="FR", calendar=False)
    with pytest.raises(sa.InputError, match="country needs dates"):
        sa.adjust(np.arange(30.0) % 7, period=7, country="FR")


@pytest.mark.parametrize("label", ["last", "first", "reader"])
def test_a_thanksgiving_dip_is_found_and_removed(label):
    weeks = pd.date_range("2015-01-04", periods=210, freq="W-SUN")
    dip = -8.0 * weeks.isin(holiday.USThanksgivingDay.dates("2015", "2020") + pd.Timedelta(days=3))
    level = noise(weeks - pd.Timedelta(days=6 * (label != "last")))
    y = level + 5 * np.cos(2 * np.pi * np.arange(210) / 52.1775) + dip
    y.attrs = {"week_label": "first"} if label == "reader" else {}
    fit = quick(y, **{} if label == "reader" else {"week_label": label})

    effect = fit.calendar_effects().loc[("U.S. holidays", "week of Thanksgiving")]
    assert effect["probability"] > 0.9 and effect["mean"] == pytest.approx(-8, abs=1.5)
    assert spread(fit, level) < 1.2


def test_the_lunar_new_year_is_found_named_removed_and_forecast():
    months = pd.date_range("2012-01", "2025-12", freq="MS")
    days = pd.DatetimeIndex([day + pd.Timedelta(days=k) for day in LUNAR_NEW_YEARS for k in range(-5, 12)])
    dip = pd.Series(-1.5, days).resample("MS").sum().reindex(months, fill_value=0)
    level = noise(months) + 0.1 * np.arange(len(months))
    y = level + 4 * np.sin(np.pi * months.month / 6) + dip
    fit = quick(y[:"2024"])
    assert "lunar New Year (1.00)" in fit.summary() and not fit.warnings
    assert spread(fit, level[:"2024"]) < 2
    assert (fit.forecast(3)["median"] - y["2025-01":"2025-03"]).abs().max() < 3
    assert re.search("as much in (Jan|Feb|Mar) as usual", " ".join(quick(y, calendar=False).warnings))


def test_a_huge_holiday_is_no_outlier_and_is_forecast():
    days = pd.date_range("2020-12-01", "2022-12-20")
    level = noise(days)
    fit = quick(level + 3 * np.cos(days.day_of_week) - 40 * (days.strftime("%m-%d") == "12-25"))
    assert fit.shocks(0.5).empty and spread(fit, level) < 1.5
    assert fit.forecast(5)["median"]["2022-12-25"] == pytest.approx(60 + 3 * np.cos(6), abs=2)


def test_a_holiday_that_the_sample_never_saw_has_a_band_of_the_datas_size():
    days = pd.date_range("2023-06-01", "2023-11-20")
    y = noise(days) + 20 * (days.day_of_week == 0)
    fit = sa.adjust(y, effort="quick", workers=1)
    christmas = fit.forecast(40).loc["2023-12-25"]
    assert christmas["mean"] == pytest.approx(120, abs=3)
    assert 80 < christmas["lower"] < 119 and 121 < christmas["upper"] < 170
    assert "year end" not in fit.summary()


def test_a_countrys_holidays_are_removed_whether_it_is_given_or_found():
    days = pd.date_range("2022-07-01", "2023-11-20")
    off = days.strftime("%m-%d").isin(
        ["01-01", "05-01", "05-08", "07-14", "08-15", "11-01", "11-11", "12-25"]
    )
    off |= days.isin(pd.to_datetime(["2023-04-10", "2023-05-18", "2023-05-29"]))
    level = noise(days)
    y = level - 12 * ((days.day_of_week >= 5) | off)
    fit = quick(y, country="FR")
    assert spread(fit, level) < 1.5 and not any("country" in text for text in fit.warnings)
    assert fit.forecast(40)["median"]["2023-12-25"] == pytest.approx(88, abs=2)
    blind = quick(y)
    assert spread(blind, level) < 1.5 and "U.S. holidays" not in blind.calendar_effects().index
    assert "holidays of FR, found in the data" in blind.summary() and "found in" not in fit.summary()


def test_the_first_days_of_each_month_are_no_shocks():
    days = pd.date_range("2022-01-01", periods=330)
    level = noise(days)
    fit = quick(level + np.select([days.day == 1, days.day == 2, days.day == 3], [25, 12, 6]))
    assert fit.shocks(0.5).empty and spread(fit, level) < 1.2


@pytest.mark.parametrize("group", ["stock trading day", "survey week"])
def test_effects_of_one_day_in_the_month_are_found(group):
    months = pd.date_range("2005-01-31", periods=192, freq="ME")
    saturdays = (months - pd.to_timedelta(months.day - 12, "D")).to_period("W-SAT").end_time.day
    effects = {
        "stock trading day": 3.0 * (months.day_of_week == 4),
        "survey week": (saturdays - 15) * np.cos(np.pi * months.month / 6),
    }
    level = noise(months, 0.3)
    fit = quick(level + effects[group])
    assert f"{group} (1.00)" in fit.summary() and spread(fit, level) < 0.7


def test_years_before_a_countrys_calendar_are_warned_of():
    fit = quick(noise(pd.date_range("1989-01", periods=40, freq="MS")), country="DE")
    assert any("known for 1991 to 2100 only" in text for text in fit.warnings)


def test_a_day_off_loses_its_working_hours_and_keeps_its_night():
    hours = pd.date_range("2024-04-29", "2024-05-19 22:00", freq="2h")
    off = (hours.day_of_week > 4) | hours.day.isin([1, 8, 9])
    level = 50 + np.random.default_rng(0).normal(0, 0.3, len(hours))
    y = pd.Series(level + 20 * np.exp(-(((hours.hour - 13) / 4) ** 2)) * ~off, hours)
    fit = sa.adjust(y, country="FR", transform="none", effort="quick", workers=1)
    assert (fit.table()["adjusted"] - level).std() < 0.5
    assert "hours of a day off" in fit.summary() and "Christmas" not in fit.summary()
    assert fit.forecast(12)["median"]["2024-05-20 12:00"] == pytest.approx(50, abs=2)  # Whit Monday


def days_off(days, code, part=None):
    table = holidays.country_holidays(code, part)
    return np.array([day in table or table.is_weekend(day) for day in days.date])


def looked_at(y, country=None, regressors=None):
    """The calendar after a look at the values, and the groups that the look added to its country's."""
    prepared = prepare(y)
    found = tailored(choose_calendar(prepared.clock, prepared.times, country), prepared, regressors)
    plain = choose_calendar(prepared.clock, prepared.times, found.country)
    return found, set(found.chances) - set(plain.chances)


@pytest.mark.parametrize(("code", "part"), [("GB", "ENG"), ("GB", "SCT"), ("CA", "ON")])
def test_a_regions_days_off_are_removed_when_only_the_country_is_given(code, part):
    days = pd.date_range("2023-01-01", "2024-02-10")
    level = noise(days)
    assert spread(quick(level - 30 * days_off(days, code, part), country=code, period=7), level) < 3


def test_a_weekend_that_moved_is_followed_in_fits_and_in_saved_ones(tmp_path):
    days = pd.date_range("2021-09-01", "2022-04-20")
    weekend = np.where(days.year < 2022, days.day_of_week.isin([4, 5]), days.day_of_week > 4)
    level = noise(days)
    fit = quick(level - 20 * weekend, country="AE")
    assert spread(fit, level) < 1.5
    fit.save(tmp_path / "fit.json")
    ahead = sa.load(tmp_path / "fit.json").forecast(4)["median"]  # from Thursday
    np.testing.assert_allclose(ahead, [100, 100, 80, 80], atol=1.5)

    days = pd.date_range("2011-01-01", "2015-12-31")
    rest = np.where(days < "2013-06-29", days.day_of_week.isin([3, 4]), days.day_of_week.isin([4, 5]))
    counted = pd.Series(5 / 7 - 1 + rest, days).resample("MS").sum().drop("2013-06-01")
    column = groups_of(pd.date_range("2011-01", periods=60, freq="MS"), "SA")["working day"].iloc[:, 0]
    np.testing.assert_allclose(column[counted.index], -counted, atol=1e-9)


@pytest.mark.parametrize(("code", "part"), [("US", None), ("DE", "NW"), ("GB", "ENG"), ("VN", None)])
def test_the_country_is_found_in_the_values(code, part):
    days = pd.date_range("2016-03-01", "2018-08-31")
    found, own = looked_at(noise(days) - 5 * days_off(days, code, part))
    assert (found.country, own) == (code, set())


def test_no_country_and_no_holiday_is_found_where_there_is_none():
    days, rng = pd.date_range("2016-01-01", "2019-12-31"), np.random.default_rng(1)
    month_ends = days.isin(pd.date_range("2016", "2020", freq="BME"))
    for extra in (
        rng.standard_t(2, len(days)),
        -15 * (rng.random(len(days)) < 0.03),
        rng.normal(0, 4, len(days)) * days.month.isin([12, 1, 2]),
        10 * (days.day == 1) + 10 * month_ends,
        -20 * days.strftime("%m-%d").isin(["12-24", "12-25", "12-26", "01-01", "05-01"]),
    ):
        found, own = looked_at(noise(days) + 5 * (days.day_of_week > 4) + extra)
        assert (found.country, own) == (None, set())


@pytest.mark.parametrize("country", [None, "FR"])
def test_days_that_no_calendar_has_are_removed_and_forecast(country):
    days = pd.date_range("2021-03-01", "2023-09-30")
    fair = (days.month == 6) & (days.day_of_week == 2) & (days.day <= 7)
    level = noise(days)
    y = level + 3 * np.cos(days.day_of_week) + 15 * fair - 20 * (days.strftime("%m-%d") == "10-05")
    fit = quick(y, country=country, period=7)
    assert spread(fit, level) < 2 and "the first Wednesday of June" in fit.summary()
    assert fit.forecast(5)["median"]["2023-10-05"] == pytest.approx(80 + 3 * np.cos(3), abs=2)


def test_days_that_the_user_has_marked_are_left_to_the_regressor():
    days = pd.date_range("2021-01-01", "2023-12-31")
    marks = pd.Series(1.0 * (days_off(days, "FR") & (days.day_of_week < 5)), days, name="holiday")
    y = noise(days) - 10 * marks
    found, own = looked_at(y, regressors=marks)
    assert looked_at(y)[0].country == "FR" and (found.country, own) == (None, set())


@pytest.mark.parametrize(
    ("country", "kept", "foreign"),
    [
        ("AU", "weeks around Easter", ["Passover", "Orthodox Easter"]),
        ("NZ", "weeks around Easter", ["Passover", "Orthodox Easter"]),
        ("ES", "weeks around Easter", ["Passover", "Orthodox Easter", "Ramadan and Eid al-Fitr"]),
        ("BG", "Orthodox Easter", ["Passover", "weeks around Easter", "Easter (8 days)"]),
        ("IL", "Passover", ["Orthodox Easter", "weeks around Easter"]),
        ("IN", "Diwali", ["lunar New Year"]),
        ("KR", "lunar New Year", ["Diwali"]),
    ],
)
def test_a_feast_that_a_country_does_not_keep_needs_overwhelming_evidence(country, kept, foreign):
    chances = looked_at(noise(pd.date_range("2010-01", periods=60, freq="MS")), country)[0].chances
    assert chances[kept] == 0.5 and max(chances[name] for name in foreign) < 1e-3


@pytest.mark.parametrize(("method", "country"), [(EASTER_WESTERN, "AU"), (EASTER_ORTHODOX, None)])
def test_each_easter_gets_its_own_name(method, country):
    months = pd.date_range("1990-01", "2019-12", freq="MS")
    sundays = pd.to_datetime([easter(year, method) for year in range(1990, 2020)])
    days = pd.DatetimeIndex([day + pd.Timedelta(days=k) for day in sundays for k in range(-3, 2)])
    y = noise(months) + pd.Series(1.0, days).resample("MS").sum().reindex(months, fill_value=0)
    chances = quick(y, country=country).calendar_effects()["probability"].groupby("group").first()
    assert chances["Passover"] < 0.1 and chances["Orthodox Easter"].round() == (method == EASTER_ORTHODOX)


def test_trading_days_that_differ_by_month_are_no_survey_week():
    days = pd.date_range("2000-01-01", "2019-12-31")
    weekends = pd.Series((days.day_of_week > 4) - 2 / 7, days).resample("MS").sum()
    y = noise(weekends.index) + weekends * (1 + 0.5 * np.cos(np.pi * weekends.index.month / 3))
    chances = quick(y).calendar_effects()["probability"].groupby("group").first()
    assert chances["survey week"] < 0.1 < chances[["trading day", "working day"]].max()
