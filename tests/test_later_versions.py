"""Fits saved in formats 3 and 4 open as the same fits. Never remake the files in data/version_3 or version_4.

Each holds something that later releases would fit differently. Version 4: a long series in blocks, bounds with
matched totals, and closed Sundays. Version 3: U.S. holidays by rule on a six-day week, elapsed
hours across the end of summer time, the older
set of monthly effects with a regressor, and a zero on levels.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seasonal_autogp as sa

DATA = Path(__file__).with_name("data")
FILES = [f"version_3/{name}" for name in ("six_days", "autumn_hours", "monthly", "one_zero")]
FILES += [f"version_4/{name}" for name in ("blocks", "bounded", "closed")]


@pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")
@pytest.mark.parametrize("name", FILES)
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


def test_a_fit_in_blocks_says_so_and_keeps_its_prior_when_updated():
    fit = sa.load(DATA / "version_4/blocks.json")
    assert "blocks of 366 rows" in " ".join(fit.summary().split())
    assert fit.state.problem.updated([100.0]).model.prior == fit.state.problem.model.prior
