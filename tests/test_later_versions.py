"""Fits saved in formats 3 to 6 open as the same fits. Never remake the files in data/version_*.

Version 6: a named shock and a country, with stored results.
Version 5: a long series with Markov leaves, a gap and a level shift; factors with a geometric mean of one; factors
averaged across closed months; a launch on levels; a negative adjustment; yearly totals on a bound; and `QS-DEC`
quarters. Version 4: a long series in blocks, bounds with matched totals, and closed Sundays.
Version 3: U.S. holidays by rule on a six-day week, elapsed hours across the end of summer time, the
older set of monthly effects with a regressor, and a zero on levels.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from truths import released_columns

import seasonal_autogp as sa
from seasonal_autogp.dense.engine import DENSE, DenseEngine
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.series.grid import prepare
from seasonal_autogp.statespace.engine import STATE_SPACE
from seasonal_autogp.storage.legacy import marks_of

pytestmark = pytest.mark.slow

DATA = Path(__file__).with_name("data")
FILES = [f"version_3/{name}" for name in ("six_days", "autumn_hours", "monthly", "one_zero")]
FILES += [f"version_4/{name}" for name in ("blocks", "bounded", "closed")]
FILES += [
    f"version_5/{name}"
    for name in ("markov", "unmatched", "averaged", "launch", "negative", "on_bound", "quarter_starts")
]
FILES += ["version_6/named"]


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
        found, expected = released_columns(found), released_columns(expected)
        if fit.state.problem.options.match_totals and "adjusted_lower" in expected:
            # These bands are quantiles of draws, and rounding gives another processor other draws, in any release.
            for column in "adjusted", "seasonal":
                ends = expected[[f"{column}_lower", f"{column}_upper"]]
                error = 0.03 * ends.diff(axis=1).mean().iloc[1]
                np.testing.assert_allclose(found[ends.columns], ends, atol=error)
                expected = expected.drop(columns=ends.columns)
        np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-8, atol=1e-6)
    later = fit.update(list(ahead["median"][:2]), workers=1).table()
    if name.endswith(("launch", "negative")):  # an update leaves out the zeros, and stops at zero
        assert later["adjusted"].min() == 0 and not later["adjusted"][later["observed"] == 0].any()
    else:
        assert np.abs(later["adjusted"][:-2] - fit.table()["adjusted"]).max() < 1


def test_a_fit_in_blocks_says_so():
    assert "blocks of 366 rows" in " ".join(sa.load(DATA / "version_4/blocks.json").summary().split())


@pytest.mark.parametrize(
    ("name", "mark"), [("version_3/six_days", "whole_week"), ("version_5/averaged", "rough_match")]
)
def test_an_old_rule_outlasts_saving_and_only_that_of_the_level_outlasts_an_update(name, mark, tmp_path):
    sa.load(DATA / f"{name}.json").save(tmp_path / "again.json")
    old = sa.load(tmp_path / "again.json")
    assert marks_of(old.state)[mark] and marks_of(old.update(old.observed, workers=1).state)[mark]
    new, stages = old.update(list(old.forecast(1)["median"]), workers=1), old.state.population.stages
    assert new.state.population.stages[: len(stages)] == stages
    assert marks_of(new.state) == {"whole_week": mark == "whole_week", "rough_match": False}


def test_a_fit_that_outgrows_its_prior_keeps_its_link(monkeypatch):
    y = sa.example("airline")[:48].copy()
    y.iloc[20] = 0
    problem = set_up(prepare(y))
    monkeypatch.setattr("seasonal_autogp.fitting.problem.LONG_ROWS", 48)
    monkeypatch.setattr(DenseEngine, "slow_rows", 48)
    longer = problem.updated([200.0])
    assert problem.link.skips_zeros and longer.link == problem.link
    assert (problem.model.engine, longer.model.engine) == (DENSE, STATE_SPACE)


def test_hierarchies_and_batches_of_each_format_give_their_own_figures():
    for name in ("hierarchy_2/jobs", "batch_2/jobs", "hierarchy_1/jobs", "batch_1/jobs"):
        saved, expected = sa.load(DATA / f"{name}.json"), pd.read_csv(DATA / f"{name}_table.csv")
        np.testing.assert_allclose(saved.table()["adjusted"].iloc[::7], expected["adjusted"], rtol=1e-8)
    assert "too few values" in saved.errors["short"]
