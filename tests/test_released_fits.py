"""Fits saved by the first release open as the same fits, for ever.

Never remake the files in data/released: only the release that wrote them can say what they meant. If a test
here fails, users' saved fits have changed. Each series is a slow random walk near 100 with noise of sd 0.5, plus:

- weekly: a yearly wave, and effects of 7 to 30 in the weeks of Easter, the year's end and each U.S. holiday.
- daily: a weekly pattern, and effects of 7 to 30 on the same holidays and some of their neighbours.
- weekdays: the like, recorded from Monday to Friday.
- hourly: a daily wave in New York's time, across the start of daylight saving.
- quarterly: a pattern on a PeriodIndex, with working-day and Easter effects.
- irregular: a wave of period 12 at irregular, undated times.
- long: a monthly pattern over 1,020 rows, so that the fit has seams.
- paper: a monthly wave, fitted on logs with the paper's preset.

NAME_table.csv has the fit's `table()` at the numbered rows. NAME_forecast.csv has its forecast, the values that
came next (`next_observed`) and their true adjustment (`next_adjusted`).
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from truths import released_columns

import seasonal_autogp as sa

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
DATA = Path(__file__).with_name("data") / "released"
NOISE = 0.5
INDEXES = {
    "weekly": pd.date_range("2019-01-05", "2022-11-19", freq="W-SAT"),
    "daily": pd.date_range("2020-04-06", "2022-12-21"),
    "weekdays": pd.bdate_range("2020-03-20", "2022-11-21"),
    "hourly": pd.date_range("2023-03-04", periods=240, freq="h", tz="America/New_York"),
    "quarterly": pd.period_range("2004Q1", "2023Q4", freq="Q"),
    "irregular": pd.Index(pd.read_csv(DATA / "irregular_table.csv")["date"]),
    "long": pd.date_range("1938-01", "2022-12", freq="MS"),
    "paper": pd.date_range("2015-01", "2019-12", freq="MS"),
}
each_fit = pytest.mark.parametrize("name", INDEXES)


@cache
def opened(name):
    return sa.load(DATA / f"{name}.json")


def figures(name, kind):
    return pd.read_csv(DATA / f"{name}_{kind}.csv", index_col="date")


def same_dates(found, expected):
    """Equal dates in one zone. Before pandas 3, `equals` also wants the same resolution."""
    if isinstance(expected, pd.DatetimeIndex):
        found, expected = found.as_unit("ns"), expected.as_unit("ns")
    return found.equals(expected)


def assert_same(found, expected, scale=1):
    """The same labels, and the same figures to a millionth of `scale`. The files keep nine digits."""
    if found.index.dtype == float:
        np.testing.assert_allclose(found.index, expected.index, rtol=1e-12)
    else:
        assert list(found.index.astype(str)) == list(expected.index)
    found, expected = released_columns(found), released_columns(expected)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-8, atol=1e-6 * scale)


def assert_released_table(fit, name):
    expected = figures(name, "table")
    rows = expected.pop("row").to_numpy()
    assert_same(fit.table().iloc[rows], expected, fit.observed.std())


def assert_released_forecast(fit, name):
    expected = figures(name, "forecast")[["median", "lower", "upper"]]
    assert_same(fit.forecast(len(expected)), expected, fit.observed.std())


@each_fit
def test_it_opens_with_the_same_index_and_table(name):
    fit = opened(name)
    index = fit.table().index
    assert same_dates(index, INDEXES[name]) and fit.observed.index.equals(index)
    assert type(index) is type(INDEXES[name])
    assert (fit.name, fit.preset) == (name, "paper" if name == "paper" else "calendar")
    assert_released_table(fit, name)


@each_fit
def test_it_gives_the_same_forecast(name):
    assert_released_forecast(opened(name), name)


@each_fit
def test_it_takes_new_values_and_removes_their_season_and_holidays(name):
    """The new weeks and weekdays include Thanksgiving, the new days Christmas, and the new quarters Easter."""
    fit, new = opened(name), figures(name, "forecast").head(5)
    before, after = fit.table(), fit.update(list(new["next_observed"]), workers=1).table()
    old, added = after.iloc[: len(before)], after.iloc[len(before) :]
    assert old["observed"].equals(before["observed"])
    assert_same(added, new[["next_observed"]].set_axis(["observed"], axis=1))
    assert (old["adjusted"] - before["adjusted"]).abs().max() < 2 * NOISE
    units = 100 if fit.transform == "log" else 1
    assert units * (old["seasonal"] - before["seasonal"]).abs().max() < 2 * NOISE
    truth = new["next_adjusted"].to_numpy()
    assert np.abs(added["observed"] - truth).max() > 10 * NOISE
    assert np.abs(added["adjusted"] - truth).max() < 3 * NOISE


@each_fit
def test_it_survives_being_saved_again(name, tmp_path):
    opened(name).save(tmp_path / "again.json")
    again = sa.load(tmp_path / "again.json")
    assert same_dates(again.observed.index, INDEXES[name])
    assert_released_table(again, name)
    assert_released_forecast(again, name)


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("weekly", ["Easter", "year end", "U.S. holidays"]),
        ("daily", ["Easter", "year end", "U.S. holidays"]),
        ("weekdays", ["Easter", "year end", "U.S. holidays"]),
        ("quarterly", ["working day", "Easter (8 days)"]),
    ],
)
def test_its_calendar_effects_are_active(name, groups):
    assert opened(name).calendar_effects().loc[groups, "probability"].min() > 0.99


def test_the_long_fit_has_seams():
    assert json.loads((DATA / "long.json").read_text())["fit"]["seams"] == [340, 680]
