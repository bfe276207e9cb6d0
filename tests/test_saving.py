"""A saved fit is the same fit, for ever, and anything else is refused clearly."""

import json
import os
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import NOISE, plain, rms, season, series
from truths import released_columns

import seasonal_autogp as sa
from seasonal_autogp.calendars.candidates import choose_calendar
from seasonal_autogp.fitting.learning import learn
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.series.grid import prepare
from seasonal_autogp.storage.saving import digest, state_from_dict, state_to_dict

DATA = Path(__file__).with_name("data")


@pytest.fixture
def saved(tmp_path):
    plain().save(tmp_path / "fit.json")
    return tmp_path / "fit.json"


def test_a_loaded_fit_answers_and_updates_exactly_as_the_original(saved):
    fit, loaded = plain(), sa.load(saved)
    for ask in [
        lambda f: f.table(),
        lambda f: f.forecast(),
        lambda f: f.particles(),
        lambda f: f.paths(5, 3).forecast,
        lambda f: f.revision_risk(3, 20).draws,
        lambda f: f.update({"2018-12": 103.5, "2019-01": 107}, workers=1).table(),
    ]:
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)
    assert (loaded.summary(), loaded.log_evidence) == (fit.summary(), fit.log_evidence)


def test_the_file_is_strict_json_and_saving_again_changes_nothing(saved):
    content = json.loads(saved.read_text(), parse_constant=pytest.fail)
    assert (content["format"], content["version"]) == ("seasonal_autogp.fit", 6)
    sa.load(saved).save(saved.with_name("again.json"))
    assert saved.with_name("again.json").read_bytes() == saved.read_bytes()


def test_the_reference_page_names_every_field():
    def keys(value):
        items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
        return set(value if isinstance(value, dict) else []).union(*map(keys, items))

    page = (DATA.parents[1] / "nbs/reference/04_saved_fits.ipynb").read_text(encoding="utf-8")

    fields = keys(state_to_dict(sa.load(DATA / "fit_version_1.json").state)) - {"heat"}
    assert sorted(field for field in fields if f"`{field}`" not in page) == []


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    saved.write_text("the old fit")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(sa.InputError, match="No space left"):
        plain().save(saved)
    assert [(path, path.read_text()) for path in saved.parent.iterdir()] == [(saved, "the old fit")]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: b"", "cut short"),
        (lambda data: b"date,sales\n2020-01,3\n", "not a saved fit"),
        (lambda data: b'{"cells": []}', "not a saved fit"),
        (lambda data: pickle.dumps([1, 2]), "not a saved fit"),
        (lambda data: data.replace(b'"version":6', b'"version":99'), "version 99.* Upgrade"),
        (lambda data: data.replace(b'"sales"', b'"costs"'), "changed since it was saved"),
    ],
    ids=["truncated", "empty", "csv", "other json", "pickle", "newer", "edited"],
)
def test_a_bad_file_is_refused_by_name(saved, spoil, cause):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(sa.InputError, match=f"fit.json .*{cause}"):
        sa.load(saved)


@pytest.mark.parametrize("claimed", [0, 1, 2, 4, 5, True, 2.0, "2", None])
@pytest.mark.parametrize("version", [1, 2, 4, 5])
def test_a_file_that_claims_another_version_is_refused(version, claimed):
    old = DATA / ("version_4/closed.json" if version == 4 else f"fit_version_{version}.json")
    saved = state_to_dict(plain().state) if version == 5 else json.loads(old.read_text())
    if claimed is version:
        assert state_from_dict(saved).population.rows == saved["fit"]["population"]["rows"]
    else:
        with pytest.raises(sa.InputError, match="changed since it was saved"):
            state_from_dict(saved | {"version": claimed})


@pytest.mark.slow
def test_a_fit_keeps_the_calendar_that_it_was_made_with(tmp_path):
    """The fit stands for one from a release whose table had Labor Day in another week."""
    weeks = pd.date_range("2021-01-02", periods=190, freq="W-SAT")
    prepared = prepare(np.random.default_rng(0).standard_normal(160), times=weeks[:160])
    rules = choose_calendar(prepared.clock, prepared.times)
    days = np.array(rules.events["Labor Day"]) - 21
    rules = replace(rules, events=rules.events | {"Labor Day": tuple(days.tolist())})
    dip = weeks.isin(pd.to_datetime(days + 5, unit="D"))
    y = pd.Series(100 + np.random.default_rng(0).standard_normal(190) - 20 * dip, weeks)
    problem = set_up(prepare(y[:160]), Options(transform="none", effort="quick"), rules=rules)
    fit = sa.Fit(learn(problem))
    fit.save(tmp_path / "fit.json")
    loaded = sa.load(tmp_path / "fit.json")
    assert loaded.table().equals(fit.table()) and loaded.forecast(30).equals(fit.forecast(30))
    for transform in (None, "log"):  # the second fits afresh
        assert loaded.state.problem.updated(y[160:], transform=transform).design.calendar == rules
    assert loaded.calendar_effects().loc[("U.S. holidays", "week of Labor Day"), "mean"] < -15


def test_a_file_too_large_to_be_a_fit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(10**10)  # a hole, which takes no room on the disk
    with pytest.raises(sa.InputError, match="too large to be a saved fit"):
        sa.load(tmp_path / "huge.json")


def test_a_missing_file_is_refused_by_name(tmp_path):
    with pytest.raises(sa.InputError, match=r"Cannot read .*absent\.json"):
        sa.load(tmp_path / "absent.json")


def test_version_1s_shock_of_any_kind_is_not_taken_for_a_seasonal_shift():
    saved = json.loads((DATA / "fit_version_1.json").read_text())
    row = saved["fit"]["shocks"]["named"][0][0]
    saved["fit"]["shocks"]["named"] = [[row, 3]]
    saved["sha256"] = digest(saved["fit"])
    new = series(49)[48:]
    later = sa.Fit(state_from_dict(saved)).update(new + 6, regressors=(0 * new).rename("heat"), workers=1)
    assert later.shocks().loc["2016-09-01", "level shift"] > 0.9


def test_a_fit_saved_in_format_version_2_opens_and_updates():
    """Never remake these two files. The series is 60 months of `series`, with 12 added to every March from 2017."""
    fit = sa.load(DATA / "fit_version_2.json")
    expected = pd.read_csv(DATA / "fit_version_2.csv", index_col=0, parse_dates=True)
    found = pd.concat([fit.table()[["seasonal", "seasonal_upper"]], fit.forecast(3)[["mean"]]])
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
    later = fit.update(series(63)[60:] + np.array([0, 0, 12]), workers=1)
    assert later.shocks(0.5)["seasonal shift"].to_dict() == {
        pd.Timestamp("2017-03-01"): pytest.approx(1, abs=0.3)
    }


def test_a_fit_saved_in_format_version_1_opens_and_updates():
    """Never remake these two files: they stand for the fits that users have saved.

    The series is 48 months of `series` plus twice the regressor `heat`, with no value for 2015-11, a named
    level shift of 6 from 2016-09, and an outlier of -20 in 2017-07 that the fit found for itself.
    """
    fit = sa.load(DATA / "fit_version_1.json")
    expected = pd.read_csv(DATA / "fit_version_1.csv", index_col=0, parse_dates=True)
    assert list(fit.table().index) == list(expected.index)  # pandas 2.2's `equals` minds the unit
    found, expected = released_columns(fit.table()), released_columns(expected)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-6, atol=1e-6)

    new = series(50)[48:]
    later = fit.update(new + 6 + 2 * 0.5, regressors=(0 * new + 0.5).rename("heat"), workers=1)
    assert rms(later.table()["seasonal"] - (season(range(50)) - season(range(50)).mean())) < NOISE
    assert later.shocks(0.5)["size"].to_dict() == pytest.approx(
        {pd.Timestamp("2016-09-01"): 6, pd.Timestamp("2017-07-01"): -20}, abs=1.5
    )
    assert later.calendar_effects().loc[("heat", "heat"), "mean"] == pytest.approx(2, abs=0.3)
