"""Fits saved in format version 3 open as the same fits. Never remake the files in data/version_3.

Each holds something that later releases would fit differently: U.S. holidays by rule on a six-day week, elapsed
hours across the end of summer time, the older set of monthly effects with a regressor, and a zero on levels.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seasonal_autogp as sa

DATA = Path(__file__).with_name("data") / "version_3"


@pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")
@pytest.mark.parametrize("name", ["six_days", "autumn_hours", "monthly", "one_zero"])
def test_it_gives_its_own_figures_and_can_be_saved_and_updated(name, tmp_path):
    table, ahead = (
        pd.read_csv(DATA / f"{name}_{kind}.csv", index_col="date") for kind in ("table", "forecast")
    )
    sa.load(DATA / f"{name}.json").save(tmp_path / "again.json")
    fit = sa.load(tmp_path / "again.json")
    for found, expected in (fit.table().iloc[table.pop("row")], table), (fit.forecast(len(ahead)), ahead):
        assert list(found.index.astype(str)) == list(expected.index)
        np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-8, atol=1e-6)
    later = fit.update(list(ahead["median"][:2]), workers=1).table()
    assert np.abs(later["adjusted"][:-2] - fit.table()["adjusted"]).max() < 1
