"""Labels, the clock and the grid, against pandas' own calendars."""

import datetime as dt
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from seasonal_autogp.errors import InputError
from seasonal_autogp.series.grid import MAX_LENGTH, merge, prepare, restore
from seasonal_autogp.storage.records import clock_from_dict, clock_to_dict, series_from_dict, series_to_dict

pytestmark = pytest.mark.filterwarnings("error")
YEAR = 365.2425


def on(index):
    return pd.Series(10 + np.random.default_rng(0).random(len(index)), index, name="y")


def dates(freq, start="2019-01-01", n=100, **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


def periods(freq):
    return pd.period_range("2019-01-01", periods=100, freq=freq)


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


MONTHLY = on(dates("MS", n=36))
STYLES = {
    **{f: (dates(f), "month", (12,)) for f in ("MS", "ME", "BMS", "BME")},
    **{f: (dates(f), "quarter", (4,)) for f in ("QS", "QE", "BQE", "BQS", "QS-DEC", "QS-FEB", "QE-JAN")},
    "mid-month": (dates("MS") + pd.Timedelta(days=14), "month", (12,)),
    "the 28th": (dates("MS") + pd.Timedelta(days=27), "month", (12,)),
    "mid-quarter": (dates("QS-FEB") + pd.Timedelta(days=14), "quarter", (4,)),
    "nanoseconds": (dates("MS", unit="ns", name="date"), "month", (12,)),
    "seconds": (dates("ME", unit="s"), "month", (12,)),
    "before 1970": (dates("QE", "1931-01-01"), "quarter", (4,)),
    "months in London": (dates("MS", tz="Europe/London"), "month", (12,)),
    "months at an offset": (dates("ME", tz=dt.timezone(dt.timedelta(hours=-3.5))), "month", (12,)),
    "two-monthly": (dates("2MS"), "2-month period", (6,)),
    "half-yearly": (dates("6MS"), "half-year", (2,)),
    "weekly": (dates("W-SAT"), "week", (YEAR / 7,)),
    "weekly in New York": (dates("W", tz="America/New_York"), "week", (YEAR / 7,)),
    "fortnightly": (dates("2W"), "fortnight", (YEAR / 14,)),
    "four-weekly": (dates("4W"), "4-week period", (YEAR / 28,)),
    "daily": (dates("D", "2019-01-01 09:30", tz="Europe/Paris"), "day", (7, YEAR)),
    "hourly in Paris": (dates("h", "2019-10-15", tz="Europe/Paris"), "hour", (24, 168)),
    "quarter-hourly": (dates("15min"), "15-minute period", (96, 672)),
    "period M": (periods("M"), "month", (12,)),
    "period 2M": (periods("2M"), "2-month period", (6,)),
    "period Q": (periods("Q"), "quarter", (4,)),
    "period Q-MAR": (periods("Q-MAR"), "quarter", (4,)),
    "period Q-NOV": (periods("Q-NOV"), "quarter", (4,)),
    "period W": (periods("W-SAT"), "week", (YEAR / 7,)),
    "period D": (periods("D"), "day", (7, YEAR)),
    "period h": (periods("h"), "hour", (24, 168)),
}


@pytest.mark.parametrize("style", STYLES)
def test_every_style_of_index_with_gaps_and_shuffled(style):
    index, unit, seasonal = STYLES[style]
    whole = on(index)
    y = whole.iloc[10:80].drop(index[[12, 40, 41]]).sample(frac=1, random_state=1)
    before = y.copy()
    prepared = prepare(y)
    clock = prepared.clock
    assert (clock.unit, clock.regular, clock.dated) == (unit, True, True)
    assert clock.periods == pytest.approx(seasonal)
    np.testing.assert_array_equal(prepared.times, np.arange(70))
    np.testing.assert_array_equal(prepared.values, y.reindex(index[10:80]))
    steps = np.arange(-10, 90)
    assert clock.labels(steps).equals(index) and clock.labels(steps).dtype == index.dtype
    np.testing.assert_array_equal(clock.times(index), steps)
    for step in -3, 0, 17, 85:
        assert clock.locate(clock.format(step)) == clock.locate(index[step + 10], end=True) == step
    assert clock_from_dict(through_json(clock_to_dict(clock))) == clock
    for series in whole, prepared.series:
        loaded = series_from_dict(through_json(series_to_dict(series)))
        pd.testing.assert_series_equal(loaded, series, check_exact=True)
    np.testing.assert_array_equal(restore(clock, loaded).values, prepared.values)
    merged = merge(merge(prepared, whole.iloc[:90]), whole.to_numpy()[90:])
    pd.testing.assert_series_equal(merged.series, whole, check_freq=False, check_exact=True)
    np.testing.assert_array_equal(merged.times, steps)
    prepared.series.iloc[:] = 0
    pd.testing.assert_series_equal(y, before)


@pytest.mark.parametrize(
    "labels",
    [
        MONTHLY.index.date,
        MONTHLY.index.to_pydatetime(),
        pd.CategoricalIndex(MONTHLY.index),
        MONTHLY.index.year * 100 + MONTHLY.index.month,
        MONTHLY.index.year * 100.0 + MONTHLY.index.month,
        [str(x) for x in MONTHLY.index.tz_localize("Europe/Paris")],
        *(
            MONTHLY.index.strftime(f)
            for f in ("%Y-%m-%d", "%Y-%m", "%b %Y", "%YM%m", "%Y%m", "%m/%Y", "%d %B %Y")
        ),
    ],
)
def test_other_spellings_of_months(labels):
    assert prepare(MONTHLY.set_axis(labels)).series.equals(MONTHLY)
    assert prepare(MONTHLY.tolist(), times=labels).series.equals(MONTHLY)


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "float32", "object", "category"])
def test_value_types(dtype):
    y = (MONTHLY * 100).round().where(MONTHLY.index != "2020-04-01")
    np.testing.assert_array_equal(prepare(y.astype(dtype).to_frame()).values, y)


def test_plain_values():
    expected = np.r_[np.arange(20.0), np.nan, 3]
    masked = np.ma.masked_equal(np.nan_to_num(expected, nan=-99), -99)
    for y in expected, expected[:, None], masked, [*range(20), None, Decimal(3)]:
        prepared = prepare(y, period=[12, 4])
        np.testing.assert_array_equal(prepared.values, expected)
        assert (prepared.clock.periods, prepared.clock.unit, prepared.clock.dated) == ((4, 12), "step", False)
    assert merge(prepared, 7).series.index.tolist() == list(range(23))


def test_the_largest_floats_pass():
    assert prepare([1.7e308, -1.7e308] * 10, period=4).values[1] == -1.7e308


def test_period_is_in_the_units_of_the_times():
    y = MONTHLY.to_numpy()
    assert prepare(y, times=5 * np.arange(36), period=60).clock.periods == (12,)
    for period in 1, 12:
        prepared = prepare(y, times=(2019 + np.arange(36) / 12).round(3), period=period)
        assert prepared.clock.periods == (12,) and prepared.times.tolist() == list(range(36))
        assert merge(prepared, {2022.083: 1.0}).times[-1] == 37


def test_irregular_numbers_keep_their_phase():
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.2, 60))
    prepared = prepare(np.sin(times), times=times, period=1.5)
    assert not prepared.clock.regular
    np.testing.assert_allclose(prepared.times / prepared.clock.periods[0], (times - times[0]) / 1.5)
    merged = merge(prepared, {times[5]: 9.0, 20.0: 1.0})
    assert merged.values[5] == 9 and merged.series.index.tolist() == [*times, 20]


@pytest.mark.parametrize(("rounding", "zone"), [("D", None), ("s", None), ("s", "Europe/Paris")])
@pytest.mark.parametrize(("spacing", "unit"), [(9, "week"), (25, "month")])
def test_irregular_dates_keep_their_phase(rounding, zone, spacing, unit):
    days = np.cumsum(np.random.default_rng(0).uniform(0.2, 1.8, 80) * spacing)
    index = (pd.Timestamp("2019-01-01") + pd.to_timedelta(days, "D")).round(rounding)
    index = index.tz_localize("UTC").tz_convert(zone)
    prepared = prepare(on(index))
    assert (prepared.clock.unit, prepared.clock.regular) == (unit, False)
    years = (index - index[0]) / pd.Timedelta(days=1) / YEAR
    np.testing.assert_allclose(prepared.times / prepared.clock.periods[0], years)
    assert abs(prepared.clock.labels(prepared.times) - index).max() <= pd.Timedelta(microseconds=1)
    assert len(merge(prepared, [1.0, 2.0]).times) == 82


@pytest.mark.parametrize(
    "index",
    [
        dates("WOM-1FRI"),
        dates(pd.offsets.CustomBusinessMonthEnd(holidays=["2021-05-31", "2021-12-31"])),
        dates("MS") + pd.to_timedelta(np.random.default_rng(0).integers(0, 28, 100), "D"),
        dates("MS", n=50).append(dates("ME")[50:]),
    ],
)
def test_one_date_a_month_is_monthly(index):
    prepared = prepare(on(index))
    assert prepared.clock.unit == "month" and prepared.times.tolist() == list(range(100))
    assert prepared.clock.format(100) == "2027-05"


def test_business_days():
    index = dates("B")
    prepared = prepare(on(index[:90]))
    np.testing.assert_array_equal(prepared.times, (index[:90] - index[0]).days)
    assert merge(prepared, np.arange(10)).series.index.equals(index)
    with pytest.raises(InputError, match="working days"):
        prepare(on(index), period=5)


def test_blank_rows_at_the_ends_stay_off_the_grid():
    y = MONTHLY.copy()
    y.iloc[[0, 1, -1]] = np.nan
    prepared = prepare(y)
    pd.testing.assert_series_equal(prepared.series, y)
    assert prepared.times.tolist() == list(range(33)) and prepared.row_times.tolist() == list(range(-2, 34))


def test_agreeing_duplicates_are_merged():
    y = pd.concat([MONTHLY.iloc[:3] * np.nan, MONTHLY, MONTHLY.iloc[5:9]])
    assert prepare(y).series.equals(MONTHLY)


@pytest.mark.parametrize(
    "y", [MONTHLY * 1e-300, MONTHLY * 1e300, MONTHLY + 1e12, MONTHLY[:19], on(dates("QS", n=8))]
)
def test_extreme_units_and_short_series_pass(y):
    np.testing.assert_array_equal(prepare(y).values, y)


def spoiled(value):
    y = MONTHLY.astype(object)
    y["2020-04-01"] = value
    return y


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (MONTHLY * 0, {}, "constant.*2019-01"),
        (MONTHLY * 0 + 1e300, {}, "constant"),
        (pd.concat([MONTHLY, MONTHLY[15:16] + 1]), {}, "2020-04.*duplicate"),
        (spoiled(-np.inf), {}, "infinite at 2020-04"),
        (spoiled(10**400), {}, "infinite at 2020-04"),
        (spoiled("n/a").astype(str), {}, "text 'n/a' at 2020-04"),
        (spoiled(1j), {}, "2020-04.*real number"),
        (MONTHLY[:11], {}, "too few values: 11"),
        (on(dates("QS", n=7)), {}, "too few values: 7"),
        (MONTHLY * np.nan, {}, "too few values: 0"),
        ([], {"period": 12}, "too few"),
        (MONTHLY.set_axis([*MONTHLY.index[:-1], pd.NaT]), {}, "Row 36.*NaT"),
        (MONTHLY.set_axis(MONTHLY.index.strftime("%d/%m/%Y")), {}, "day-first or month-first"),
        (MONTHLY.set_axis(MONTHLY.index.strftime("%b-%y")), {}, "'Jan-19' is not a date"),
        (MONTHLY.set_axis([*MONTHLY.index[:-1], "Total"]), {}, "'Total' is not a date"),
        (pd.concat({"a": MONTHLY}), {}, "several levels"),
        (MONTHLY.reset_index(), {}, "2 columns"),
        (np.ones((20, 2)), {"period": 4}, "shape"),
        ("sales.csv", {}, "not str"),
        (MONTHLY.to_numpy(), {}, "period=12"),
        (MONTHLY, {"times": range(5)}, "36 values but 5 times"),
        (on(dates("YS")), {}, "each year"),
        *(
            (MONTHLY, {"period": p}, "period")
            for p in (0, -12, 1, np.nan, np.inf, "12", [], True, [12, None])
        ),
        (np.arange(MAX_LENGTH + 1), {"period": 12}, "100,000"),
        (np.arange(10**6), {"period": 12}, "100,000"),
        (np.arange(21), {"period": 4, "times": [*range(20), 10**15]}, "too long"),
    ],
)
def test_bad_input_names_its_cause(y, options, message):
    with pytest.raises(InputError, match=message):
        prepare(y, **options)


def test_dates_beyond_a_nanosecond_index():
    with pytest.raises(InputError, match="2300-01-01"):
        merge(prepare(on(dates("MS", unit="ns"))), {"2300-01-01": 1})


def test_annual_data_with_a_stated_period():
    clock = prepare(on(dates("YE")), period=11).clock
    assert (clock.unit, clock.periods, clock.format(2)) == ("year", (11,), "2021")


@pytest.mark.parametrize(
    ("freq", "label"),
    [
        ("MS", "2020-04-17"),
        ("QS", "2020-05-01"),
        ("QS", pd.Period("2020-04", "M")),
        ("MS", "2020Q2"),
        ("W-SAT", "2020-04-15"),
        ("h", "2019-01-01 10:30"),
    ],
)
def test_dates_off_the_grid_are_named(freq, label):
    with pytest.raises(InputError, match=f"{label}.* is off"):
        prepare(on(dates(freq))).clock.times([label])


@pytest.mark.parametrize("freq", ["MS", "ME", "QE", "W-SAT", "D"])
@pytest.mark.parametrize("text", ["2020", "2020-06"])
def test_locate_agrees_with_partial_string_indexing(freq, text):
    y = on(dates(freq, n=800))
    clock, rows = prepare(y).clock, y.index.get_indexer(y.loc[text].index)
    assert (clock.locate(text), clock.locate(text, end=True)) == (rows[0], rows[-1])


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("20190430", "2019-04-30", "2019-04-30"),
        ("30.04.2019", "2019-04-30", "2019-04-30"),
        ("April 30, 2019", "2019-04-30", "2019-04-30"),
        ("201904", "2019-04-01", "2019-04-30"),
        ("2019M04", "2019-04-01", "2019-04-30"),
        ("März 2019", "2019-03-01", "2019-03-31"),
        ("2Q2019", "2019-04-01", "2019-06-30"),
    ],
)
def test_a_typed_date_covers_the_days_that_it_names(text, first, last):
    clock = prepare(on(dates("D", n=400))).clock
    assert [clock.format(clock.locate(text, end)) for end in (False, True)] == [first, last]


@pytest.mark.parametrize("text", ["2019:2", "2019-W09", "FY2019 Q1", "3/31/19", "2019-02-30", "201913"])
def test_a_typed_date_that_is_in_doubt_is_refused(text):
    with pytest.raises(InputError, match=f"{text!r} is not a date"):
        prepare(MONTHLY).clock.locate(text)


def test_locate_a_day_inside_a_step():
    weekly, monthly = prepare(on(dates("W-SAT"))).clock, prepare(MONTHLY).clock
    for end in False, True:
        assert weekly.format(weekly.locate("2020-04-07", end)) == "2020-04-11"
        assert monthly.locate(pd.Timestamp("2020-04-17"), end) == monthly.locate("April 2020", end) == 15
    assert monthly.locate(2020, end=True) == 23


@pytest.mark.parametrize(
    ("index", "first", "last"),
    [
        (dates("BME"), "2019-01-01", "2019-01-31"),
        (dates("QS-DEC"), "2019-03-01", "2019-05-31"),
        (pd.DatetimeIndex(dates("QS-DEC"), freq=None), "2019-01-01", "2019-03-31"),
        (dates("QE-JAN"), "2018-11-01", "2019-01-31"),
        (periods("Q-NOV"), "2018-12-01", "2019-02-28"),
        (dates("W-SAT", tz="Asia/Tokyo"), "2018-12-30", "2019-01-05"),
        (periods("W-SAT"), "2018-12-30", "2019-01-05"),
    ],
)
def test_spans(index, first, last):
    starts, ends = prepare(on(index)).clock.spans(np.arange(30))
    assert (starts[0], ends[0]) == (pd.Timestamp(first), pd.Timestamp(last))
    assert ((starts[1:] - ends[:-1]).days == 1).all()


def test_merge_takes_any_equivalent_style():
    prepared = prepare(MONTHLY[:30])
    new = MONTHLY[28:].copy()
    new.iloc[0] = np.nan
    ends = new.index + pd.offsets.MonthEnd()
    for index in (
        new.index.to_period(),
        ends,
        new.index.strftime("%Y-%m"),
        new.index.tz_localize("Asia/Tokyo"),
    ):
        pd.testing.assert_series_equal(merge(prepared, new.set_axis(index)).series, MONTHLY)
    assert merge(prepared, {"2019-02": 5}).values[1] == 5
    assert prepared.values[1] == prepared.series.iloc[1] == MONTHLY.iloc[1]
    for nothing in [], {}, MONTHLY[:0]:
        assert merge(prepared, nothing).series.equals(MONTHLY[:30])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"2022-01-01": 1, "2022-01-31": 2}, "conflicting"),
        (np.inf, "infinite at 2022-01"),
        ("many", "text"),
        (pd.Series([1.0]), "labelled with dates"),
        ({"2922-01-01": 1}, "2922-01-01"),
    ],
)
def test_bad_updates(new, message):
    with pytest.raises(InputError, match=message):
        merge(prepare(MONTHLY), new)


@pytest.mark.parametrize("name", [None, 3, ("sales", 2), "é"])
@pytest.mark.parametrize("index", [pd.RangeIndex(2, 8, 2), pd.Index([1, 5, 6]), pd.Index([0.1, 0.25, 1 / 3])])
def test_json_keeps_names_and_numbers(name, index):
    y = pd.Series([1e-300, np.nan, 1 / 3], index.rename(name), name=name)
    loaded = series_from_dict(through_json(series_to_dict(y)))
    pd.testing.assert_series_equal(loaded, y, check_exact=True, check_index_type=True)


def test_damaged_json_is_refused():
    with pytest.raises(InputError, match="damaged"):
        series_from_dict(series_to_dict(MONTHLY) | {"values": [1]})
    with pytest.raises(InputError, match="damaged"):
        clock_from_dict(clock_to_dict(prepare(MONTHLY).clock) | {"base": "?"})
