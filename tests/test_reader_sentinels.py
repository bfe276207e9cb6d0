"""A code such as -999 is a gap by one rule, in a file and in memory, and a true value never is."""

import numpy as np
import pandas as pd
import pytest

import seasonal_autogp as sa
from seasonal_autogp.series.reader.frames import without_sentinels

T = np.arange(60)
MONTHS = pd.date_range("2015-01", periods=60, freq="MS")
NOISE = np.random.default_rng(0).uniform(-1, 1, 60).round(2)
# The other values, the number that is put among them, its rows, and whether it is a code.
CASES = {
    "twice, and last": (100 + 5 * NOISE, -99.99, [7, 59], True),
    "far above": (100 + 5 * NOISE, 9999, [7], True),
    "among temperatures": (20 * NOISE, -999, [7], True),
    "in rainfall": (150 + 150 * NOISE, -99, [7, 30], True),
    "in a series that grows from nothing": (500.0 * T, -99, [40], True),
    "a fill value": (100 + 5 * NOISE, 1e20, [7], True),
    "an index": (90 + T / 7, 99.9, [59], False),
    "a count": (np.round(600 + 200 * NOISE), 999, [7], False),
    "a balance": (np.round(60 * NOISE), -99, [7], False),
    "a balance that was always in credit": (np.round(200 + 180 * NOISE), -99, [7], False),
    "a rate of growth in a slump": (0.5 + NOISE, -9.9, [7], False),
    "a list price between offers": (25 + NOISE, 99.99, T[T % 6 > 0], False),
    "hyperinflation": (3.0**T, 3.0**59, [59], False),
}


@pytest.mark.parametrize("kind", CASES)
def test_a_file_and_a_series_follow_one_rule(tmp_path, kind):
    others, number, rows, code = CASES[kind]
    y = pd.Series(others, MONTHS).mask(np.isin(T, rows), number)
    before, truth = y.copy(), y.mask(np.isin(T, rows) & code)
    y.to_csv(path := tmp_path / "y.csv")
    read = sa.read_series(path)
    for found in (read, *map(without_sentinels, (y, y.to_frame(), y.to_dict()))):
        found = pd.DataFrame(pd.Series(found) if isinstance(found, dict) else found).iloc[:, 0]
        np.testing.assert_array_equal(found.reindex(MONTHS), truth)
    np.testing.assert_array_equal(without_sentinels(y.tolist()), truth)
    assert ("taken as missing" in str(without_sentinels(y).attrs)) == code
    assert without_sentinels(read) is read  # and so nothing is said twice
    assert y.equals(before) and not y.attrs


def test_a_code_can_be_kept(tmp_path):
    y = pd.Series(100 + NOISE, MONTHS, name="y").mask(T == 7, -999)
    y.to_csv(path := tmp_path / "y.csv")
    y.attrs["missing"] = "none"
    for kept in (y, sa.read_series(path, missing="none"), sa.read_panel(path, missing="none")["y"]):
        assert without_sentinels(kept).iloc[7] == -999


def test_a_release_is_judged_beside_the_old_data():
    assert without_sentinels(-999, 100 + NOISE).isna().all()
    assert without_sentinels(-999, 2000 * NOISE) == -999
    assert without_sentinels(-999, [*100 + NOISE, -999]) == -999  # The fit was told to keep it.


def test_any_other_value_that_recurs_far_out_is_kept_and_named():
    y = pd.Series(100 + NOISE, MONTHS).mask(T % 20 == 3, -1234.5)
    found = without_sentinels(y)
    assert found.equals(y) and "-1234.5 (2015-04-01, 2016-12-01, 2018-08-01)" in found.attrs["reading"][0]
