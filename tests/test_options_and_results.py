"""A fit keeps the options that made it and the figures that it gave, through refits, files and pickles."""

import base64
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import plain

import seasonal_autogp as sa
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.state import State
from seasonal_autogp.quality.report_tables import fit_options
from seasonal_autogp.storage.saving import digest, state_from_dict, state_to_dict

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
DATA = Path(__file__).with_name("data")
AIRLINE = sa.example("airline")[:49].astype(float)
STEP = pd.Series(np.arange(80) >= 30, pd.date_range("1949-01", periods=80, freq="MS"), float, "step")
HOURS = pd.date_range(
    "2023-10-26", periods=121, freq="h", tz="Europe/Paris"
)  # rows 74 and 75 share a step, 02:00
WAVE = 100 + 10 * np.sin(np.arange(121) * np.pi / 12) + np.random.default_rng(0).standard_normal(121)
# A series, options as a user may type them, and those of them that the fit spells otherwise.
CASES = {
    "numpy": (
        AIRLINE,
        {"seed": np.int64(3), "period": np.array([12]), "calendar": np.False_, "bounds": [0, np.inf]},
        {"seed": 3, "period": (12.0,), "calendar": False, "bounds": (0.0, None)},
    ),
    "names": (
        AIRLINE,
        {"shocks": {"1950-05": "AO", "1951-02": None}, "shock_kinds": "ls", "keep": "step", "country": "FR"},
        {
            "shocks": {pd.Timestamp("1950-05"): "additive outlier", pd.Timestamp("1951-02"): None},
            "shock_kinds": ("ls",),
            "keep": ("step",),
        },
    ),
    "paper": (AIRLINE, {"preset": "paper", "noise_prior": "inverse_gamma", "match_totals": "yearly"}, {}),
    "repeated hour": (pd.Series(WAVE, HOURS), {"shocks": [HOURS[75]]}, {"shocks": {HOURS[74]: None}}),
    "undated": (
        pd.Series(WAVE, 5 * np.arange(121)),
        {"period": 120, "shocks": 50},
        {"period": (120.0,), "shocks": {50: None}},
    ),
}


def through_text(fit):
    return sa.Fit(state_from_dict(json.loads(json.dumps(state_to_dict(fit.state)))))


@pytest.mark.parametrize("name", CASES)
def test_a_saved_fit_has_its_options_and_a_refit_is_the_fit_that_they_give(name):
    y, typed, spelt = CASES[name]
    run = {"regressors": STEP if "keep" in typed else None, "effort": "quick", "workers": 1}
    loaded = through_text(sa.adjust(y.iloc[:-1], **typed, **run))
    assert loaded.state.problem.options == Options(effort="quick", **typed | spelt)

    # Nothing is passed again, and the release changes the transform, so the sampler starts afresh.
    if "bounds" not in typed:
        other = "none" if loaded.transform == "log" else "log"
        refit = loaded.update(y.iloc[-1:], transform=other, workers=1)
        fresh = sa.adjust(y, **typed, transform=other, **run)
        assert refit.state.problem.options == fresh.state.problem.options
        pd.testing.assert_frame_equal(refit.table(), fresh.table(), check_freq=False)

    # The report's call makes the fit again.
    code = {key: eval(text) for key, text in fit_options(loaded.state).items() if key != "regressors"}
    again = sa.adjust(y.iloc[:-1], **code, regressors=run["regressors"], workers=1)
    pd.testing.assert_frame_equal(again.table(), loaded.table(), check_freq=False)


def test_changing_a_list_afterwards_does_not_change_the_fit():
    kinds = ["ao"]
    options = Options(shock_kinds=kinds)
    kinds.append("ls")
    assert options.shock_kinds == ("ao",)


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("released/paper", {"preset": "paper", "transform": "log", "calendar": False, "shocks": False}),
        ("released/irregular", {"period": (12.0,), "calendar": False, "match_totals": None}),
        ("released/weekly", {"week_label": "last", "calendar": True, "shocks": True, "shock_kinds": None}),
        ("version_5/averaged", {"match_totals": "average"}),
        ("version_5/on_bound", {"match_totals": "yearly", "transform": "auto"}),
    ],
)
def test_an_old_file_gets_the_options_that_made_it(file, expected):
    options = vars(sa.load(DATA / f"{file}.json").state.problem.options)
    assert {name: options[name] for name in expected} == expected


@pytest.mark.parametrize("copy", [through_text, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_a_loaded_fit_gives_its_results_without_the_particles(copy, monkeypatch):
    def asked(fit):
        return [fit.table(), fit.forecast(12), fit.checks(), pd.Series(fit.warnings, dtype=str).to_frame()]

    expected, loaded = asked(plain()), copy(plain())
    anew = asked(sa.Fit(replace(loaded.state)))  # worked out from the particles
    monkeypatch.setattr(State, "posterior", property(lambda _: pytest.fail("The posterior was used.")))
    for found, again, truth in zip(asked(loaded), anew, expected, strict=True):
        pd.testing.assert_frame_equal(found, truth, check_exact=True)
        pd.testing.assert_frame_equal(again, truth, rtol=1e-9)


def test_the_stored_figures_outrank_todays_formulas():
    """The file stands for one from a release whose formulas gave one more."""
    fit = plain()
    saved = state_to_dict(fit.state)
    for table, column in ("table", "adjusted"), ("forecast", "median"):
        pair = next(pair for pair in saved["fit"]["results"][table] if pair[0] == column)
        pair[1] = base64.b64encode((np.frombuffer(base64.b64decode(pair[1]), "<f8") + 1).tobytes()).decode()
    loaded = sa.Fit(state_from_dict(saved | {"sha256": digest(saved["fit"])}))
    unchanged = loaded.update(fit.observed, workers=1)
    for one in loaded, unchanged, through_text(loaded):
        for level in 0.95, 0.8:
            assert one.table(level)["adjusted"].equals(fit.table()["adjusted"] + 1)
            for horizon in 3, 12, 20:
                more = one.forecast(horizon, level)["median"] - fit.forecast(horizon, level)["median"]
                np.testing.assert_allclose(more, np.arange(horizon) < 12, atol=1e-9)
    assert loaded.with_split("harmonic").table()["adjusted"].equals(fit.table()["adjusted"])


def test_changing_a_table_does_not_change_the_fit():
    fit = through_text(plain())
    for ask in fit.table, fit.forecast:
        before, spoilt = ask().copy(), ask()
        spoilt.iloc[:, :] = 0.0
        spoilt.index.name = "spoilt"
        pd.testing.assert_frame_equal(ask(), before)
        assert ask().index.name != "spoilt"


def test_a_fit_whose_regressors_stop_is_saved_with_no_forecast():
    fit = through_text(sa.adjust(AIRLINE, regressors=STEP[:52], effort="quick", workers=1))
    assert fit.state.results["forecast"] is None and len(fit.forecast(3)) == 3
    pd.testing.assert_frame_equal(
        fit.forecast(12, regressors=STEP)[:3].iloc[:, :4], fit.forecast(3).iloc[:, :4]
    )
    with pytest.raises(sa.InputError, match="no value for 1953-05"):
        fit.forecast(12)


def test_the_old_rules_are_named_in_one_module():
    package = Path(sa.__file__).parent
    old = re.compile(r"whole_week|rough_match|seams|block_edges|groups == 1")
    assert [p.name for p in package.rglob("*.py") if old.search(p.read_text(encoding="utf-8"))] == [
        "legacy.py"
    ]
