"""What nbs/reference promises of the Python interface, through promised names alone.

A failure here is a broken promise: mend the package, not the test. Later releases may add options and columns.
"""

import hashlib
import inspect
import json
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import seasonal_autogp as sa
from seasonal_autogp.widgets import explore, kernel_playground, real_time, smc_replay

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
QUICK = {"effort": "quick", "workers": 1}
AIRLINE = sa.example("airline")
Y, NEXT = AIRLINE["1955":"1958"], AIRLINE["1959-01":"1959-03"]
QUARTERS = pd.date_range("2015", periods=24, freq="QS")
RANDOM = np.random.default_rng(0)
WHOLE = pd.Series(100 + np.tile([-6, 2, 8, -4], 6) + RANDOM.normal(0, 0.3, 24), QUARTERS, name="sales")
SMALL = WHOLE[:16]
PRICE = pd.Series(RANDOM.normal(0, 1, 24), QUARTERS, name="price")


def quick(y=SMALL, **options):
    return sa.adjust(y, **QUICK | options)


def has(table, names):
    return set(names.split()) <= set(table)


def narrower(inner, outer, prefix=""):
    widths = [(each[f"{prefix}upper"] - each[f"{prefix}lower"]).sum() for each in (inner, outer)]
    return 0 < widths[0] < widths[1]


def saved(fit, folder):
    fit.save(folder / "fit.json")
    return json.loads((folder / "fit.json").read_text())


@pytest.fixture(scope="module")
def fit():
    return quick(Y, transform="log")


@pytest.fixture(scope="module")
def centred():
    return quick(Y, transform="log", match_totals=None)


@pytest.fixture(scope="module")
def small():
    return quick(transform="none")


@pytest.fixture(scope="module")
def risk(fit):
    return fit.revision_risk(3, 200, window="1958")


# For each function: the parameters that may be given by position, in order, and the defaults.
SIGNATURES = [
    (sa.adjust, "y", {"preset": "calendar", "transform": "auto", "effort": "default", "seed": 0}),
    (sa.adjust, "y", dict.fromkeys(["period", "times", "calendar", "regressors", "shocks", "workers"])),
    (sa.adjust, "y", {"leaves": (), "progress": None}),
    (
        sa.adjust,
        "y",
        dict.fromkeys(["country", "week_label", "bounds", "keep", "shock_kinds"]) | {"match_totals": "auto"},
    ),
    (sa.adjust_many, "panel", dict.fromkeys(["by", "executor", "workers", "folder", "progress"])),
    (sa.load, "path", {"leaves": ()}),
    (sa.read_series, "path", {"column": None}),
    (sa.read_panel, "path", {"column": None}),
    (sa.fred, "series_id", {"refresh": False, "timeout": 20, "retries": 2, "cache": None, "url": None}),
    (sa.example, "name", {}),
    (sa.custom_leaf, "name correlation", {"periodic": False}),
    (sa.Fit.table, "level", {"level": 0.95}),
    (sa.Fit.forecast, "horizon level", {"horizon": 12, "level": 0.95, "regressors": None}),
    (sa.Fit.seasonal, "window level", {"window": None, "level": 0.95}),
    (sa.Fit.paths, "draws horizon", {"draws": 1000, "horizon": 0, "seed": 0}),
    (sa.Fit.paths, "draws horizon", {"window": None, "regressors": None}),
    (sa.Fit.shocks, "least", {"least": 0.1}),
    (sa.Fit.calendar_effects, "level", {"level": 0.95}),
    (sa.Fit.strength, "window", {"window": None, "draws": 1000, "seed": 0}),
    (sa.Fit.sign, "window", {"window": None}),
    (sa.Fit.timing, "window", {"window": None, "by": None, "draws": 2000, "seed": 0}),
    (sa.Fit.disagreement, "window", {"window": None}),
    (sa.Fit.revision_risk, "horizon draws", {"horizon": 6, "draws": 1000, "seed": 0}),
    (sa.Fit.revision_risk, "horizon draws", {"window": None, "regressors": None}),
    (sa.Fit.particle, "number", {}),
    (sa.Fit.with_split, "rule", {}),
    (sa.Fit.jax_log_likelihood, "particle", {"particle": 0}),
    (sa.Fit.update, "new", dict.fromkeys(["regressors", "transform", "workers", "progress"])),
    (sa.Fit.save, "path", {}),
    (sa.Fit.plot, "level", {"level": 0.95}),
    (sa.Fit.plot_forecast, "horizon level", {"horizon": 12, "level": 0.95, "regressors": None}),
    (sa.Fit.report, "path", {}),
    (sa.Fit.growth, "lag level", {"lag": 1, "level": 0.95, "unit": None, "annualise": False}),
    (sa.Fit.checks, "", {"refit": False, "workers": None, "progress": None}),
    (sa.Fit.compare, "old level", {"level": 0.9}),
    (sa.Fit.publish, "previous since level", {"level": 0.95}),
    (sa.Fit.project, "new level", {"new": None, "level": 0.95, "regressors": None}),
    (sa.adjust_hierarchy, "panel sums", {"direct": True, "options_for": None, "by": None, "folder": None}),
    (sa.Hierarchy.contributions, "total date lag level", {"date": None, "lag": 1, "parts": False}),
    (sa.Hierarchy.update, "new", {"by": None, "regressors": None, "options_for": None}),
    (sa.Batch.update, "new", {"by": None, "regressors": None}),
    (explore, "fit", {}),
    (smc_replay, "fit", {"workers": None}),
    (real_time, "fit new horizon", {"horizon": 3, "regressors": None, "workers": None}),
]


@pytest.mark.parametrize(("function", "order", "defaults"), SIGNATURES)
def test_parameters_keep_their_order_and_defaults(function, order, defaults):
    found = {name: p for name, p in inspect.signature(function).parameters.items() if name != "self"}
    positional = [name for name, p in found.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional[: len(order.split())] == order.split()
    assert {name: found[name].default for name in defaults} == defaults


def test_a_fit_says_what_was_fitted_and_leaves_the_data_alone(fit):
    assert isinstance(fit, sa.Fit) and fit.observed.equals(Y) and Y.equals(sa.example("airline")[Y.index])
    assert (fit.name, fit.preset, fit.transform) == ("airline", "calendar", "log")
    assert fit.prob_seasonal > 0.9 > fit.prior_prob_seasonal > 0 and np.isfinite(fit.log_evidence)
    assert list(fit.existence()[["prior", "posterior"]]) == [fit.prior_prob_seasonal, fit.prob_seasonal]


def test_the_paper_preset_has_no_calendar_or_shocks_unless_asked(tmp_path):
    paper, more = quick(preset="paper"), quick(preset="paper", calendar=True, shocks=True)
    assert paper.preset == "paper" and paper.calendar_effects().empty and not more.calendar_effects().empty
    assert [saved(each, tmp_path)["fit"]["shocks"] is None for each in (paper, more)] == [True, False]


def test_calendar_and_shocks_can_be_switched_off(small, tmp_path):
    y = SMALL + 30 * (SMALL.index == "2016-04")
    off = quick(y, calendar=False, shocks=False)
    assert off.calendar_effects().empty and off.shocks(0).empty
    assert not small.calendar_effects().empty and saved(small, tmp_path)["fit"]["shocks"] is not None


def test_a_series_with_a_negative_value_is_not_logged():
    assert quick(SMALL - 100).transform == "none"


def test_seed_and_noise_prior_are_obeyed(small):
    assert quick(transform="none", seed=0, noise_prior="lognormal").table().equals(small.table())
    assert not quick(transform="none", seed=1).table().equals(small.table())
    noisy = quick(transform="none", noise_prior="inverse_gamma")
    assert narrower(small.forecast(4), noisy.forecast(4))


def test_more_effort_means_more_particles():
    fits = [
        quick(SMALL[:8], effort=each, shocks=False, calendar=False)
        for each in ("quick", "default", "thorough")
    ]
    assert len(fits[0].particles()) < len(fits[1].particles()) < len(fits[2].particles())


def test_an_array_takes_periods_and_irregular_times():
    times = np.arange(24) + np.random.default_rng(1).uniform(0, 0.5, 24)
    wave = 5 * np.sin(2 * np.pi * times / 6)
    fit = quick(wave + PRICE.to_numpy() / 5, period=6, times=times)
    np.testing.assert_allclose(fit.table().index, times)
    np.testing.assert_allclose(fit.table()["seasonal"], wave, atol=1)
    assert list(quick(WHOLE.to_numpy(), period=[4, 6]).diagnostics().index) == [4, 6]


def test_gaps_and_periods_keep_their_labels():
    y = SMALL.to_period("Q").mask(np.arange(16) == 5).drop(pd.Period("2017Q2"))
    table = quick(y).table()
    assert y.index.isin(table.index).all()
    assert np.isnan(table.loc["2016Q2", "adjusted"]) and np.isfinite(table.loc["2016Q2", "seasonal"])


def test_shocks_can_be_named():
    kinds = {"ao": "additive outlier", "ls": "level shift", "tc": "temporary change", "so": "seasonal shift"}
    dates = dict(zip(QUARTERS[[3, 6, 9, 12]], kinds, strict=True))
    found = quick(WHOLE, shocks=dates).shocks(least=0.99)
    assert has(found, "probability size")
    assert [found.loc[date, kinds[kind]] for date, kind in dates.items()] == pytest.approx([1] * 4)
    assert quick(shocks=["2016-04"]).shocks().loc["2016-04-01", "probability"] == pytest.approx(1)


def test_regressors_are_removed_and_their_future_can_come_later():
    y, later = WHOLE + 5 * PRICE, PRICE[20:].to_frame()
    fit = quick(y[:20], regressors=PRICE[:20], transform="none")
    effects = fit.calendar_effects()
    price = effects.loc[("price", "price")]
    assert price["probability"] > 0.9 and price["lower"] < price["mean"] < price["upper"]
    assert price["mean"] == pytest.approx(5, abs=0.5) and fit.table()["adjusted"].std() < 1
    assert narrower(fit.calendar_effects(0.5), effects)
    with pytest.raises(sa.InputError, match="price"):
        fit.forecast(4)
    np.testing.assert_allclose(fit.forecast(4, regressors=later)["median"], y[20:], atol=2)
    np.testing.assert_allclose(fit.paths(50, 4, regressors=later).forecast.median(), y[20:], atol=2)
    assert len(fit.revision_risk(4, 20, regressors=later).draws) == 20
    assert fit.update(y[20:], regressors=later, workers=1).table()["adjusted"].std() < 1
    assert real_time(fit, y[20:21], 1, regressors=later, workers=1).controls["end"].value == 0


def test_progress_shows_only_when_asked(small, capsys):
    for progress in (False, True):
        for run in (
            lambda **options: quick(SMALL[:8], **options),
            lambda **options: small.update(94, workers=1, **options),
            lambda **options: sa.adjust_many({"a": SMALL[:8]}, **QUICK, **options),
        ):
            run(progress=progress)
            assert any(capsys.readouterr()) == progress


def test_the_table_adds_up(fit):
    table = fit.table()
    parts = table[["trend", "seasonal", "calendar", "outlier", "irregular"]]
    assert table["observed"].equals(Y)
    np.testing.assert_allclose(parts.sum(axis=1), np.log(Y))
    np.testing.assert_allclose(table["adjusted"], Y / np.exp(table["seasonal"] + table["calendar"]))
    assert narrower(fit.table(0.5), table, "adjusted_") and narrower(fit.table(0.5), table, "seasonal_")


def test_the_forecast_is_in_data_units_with_a_centred_seasonal(fit, centred):
    ahead = fit.forecast()
    assert (
        ahead.index.equals(AIRLINE["1959":"1959"].index) and abs(np.exp(ahead["seasonal"]).mean() - 1) < 0.002
    )
    assert abs(centred.forecast()["seasonal"].mean()) < 1e-6
    for column in ("mean", "median"):
        np.testing.assert_allclose(ahead[column], AIRLINE[ahead.index], rtol=0.25)
    assert narrower(fit.forecast(12, 0.5), ahead) and narrower(fit.forecast(12, 0.5), ahead, "seasonal_")


@pytest.mark.parametrize(
    ("window", "first", "last"),
    [
        (None, "1955", "1958"),
        ("1956", "1956", "1956"),
        (("1958-07", "1959-09"), "1958-07", "1959-09"),
        ((None, "1956"), "1955", "1956"),
        (("1957", None), "1957", "1958"),
    ],
)
def test_a_window_is_where_the_seasonal_averages_zero(centred, window, first, last):
    fit = centred
    seasonal, dates = fit.seasonal(window), AIRLINE[first:last].index
    assert seasonal.index.equals(dates) and abs(seasonal["mean"].mean()) < 1e-6 and seasonal["sd"].min() > 0
    assert narrower(fit.seasonal(window, 0.5), seasonal)
    assert fit.sign(window).index.equals(dates) and fit.disagreement(window).by_date.index.equals(dates)


def test_paths_have_a_row_a_draw_and_a_column_a_date(centred):
    fit = centred
    paths = fit.paths(7, 3, window="1958", seed=1)
    assert paths.adjusted.shape == (7, 48) and paths.forecast.columns.equals(NEXT.index)
    np.testing.assert_allclose(paths.seasonal[Y["1958":].index].mean(axis=1), 0, atol=1e-6)
    assert fit.paths(7, 3, window="1958", seed=1).forecast.equals(paths.forecast)
    assert not fit.paths(7, 3, window="1958", seed=2).forecast.equals(paths.forecast)


def test_strength_sign_and_rises(fit):
    strength = fit.strength("1958", draws=50, seed=1)
    assert len(strength) == 50 and 0.05 < strength.mean() < 0.25
    assert not strength.equals(fit.strength("1958", draws=50, seed=2))
    assert not strength.equals(fit.strength("1955", draws=50, seed=1))
    assert fit.sign().loc["1958-07-01", "positive"] > 0.9 and fit.sign().loc["1958-11-01", "negative"] > 0.9
    assert fit.prob_rise().index.equals(Y.index) and fit.prob_rise()[1:].between(0, 1).all()


def test_timing_by_each_kind_of_season(fit):
    assert fit.timing(by="month").loc[["Jul", "Aug"], "peak"].sum() > 0.9
    assert fit.timing(by="quarter")["peak"].idxmax() == "Q3"
    assert fit.timing(by="position").loc[[6, 7], "peak"].sum() > 0.9
    one = fit.timing(("1958-01", "1958-06"), draws=1, seed=1)
    assert sorted(one["trough"]) == [0, 0, 0, 0, 0, 1]
    days = pd.date_range("2024-01-01", periods=24)
    daily = quick(pd.Series(PRICE.to_numpy() + 20 * (days.day_of_week == 4), days), calendar=False)
    assert daily.timing(by="weekday")["peak"].idxmax() == "Fri"


def test_disagreement_splits_the_variance(centred):
    fit = centred
    split = fit.disagreement("1958")
    assert split.within.shape == split.between.shape == (12, 12)
    total = split.by_date["within"] + split.by_date["between"]
    np.testing.assert_allclose(total, fit.seasonal("1958")["sd"] ** 2, rtol=1e-4)
    assert split.average == pytest.approx(np.trace(split.between) / 12)


def test_revision_risk(fit, risk):
    assert risk.draws.shape == (200, 12) and risk.draws.columns.equals(Y["1958":].index)
    assert not fit.revision_risk(3, 200, window="1958", seed=1).draws.equals(risk.draws)
    assert risk.interval().equals(risk.interval(level=0.9)) and narrower(risk.interval(0.5), risk.interval())
    np.testing.assert_allclose(risk.expected_absolute, risk.draws.abs().mean(), rtol=0.3)
    realised = risk.realised(new=NEXT)
    assert 0 < realised.abs().max() < 0.1
    np.testing.assert_allclose(risk.rank(new=NEXT), (risk.draws <= realised).mean())


def test_the_checks(fit):
    assert "airline" in str(fit.summary())
    checks = fit.diagnostics().loc[12]
    assert has(checks.index, "qs qs_p_value qs_p_value_before power_ratio power_ratio_annual harmonic_r2")
    assert fit.spectrum()["adjusted"].sum() < fit.spectrum()["observed"].sum()
    report = fit.sampler_report()
    names = ["effective particles", "distinct particles", "structure acceptance", "parameter acceptance"]
    assert (report[names] > 0).all()


def test_kernels_and_particles(fit):
    structures, particles = fit.structures(), fit.particles()
    assert has(structures, "description") and has(particles, "kernel structure noise_sd")
    assert [structures["probability"].sum(), particles["weight"].sum()] == pytest.approx([1, 1])
    assert list(fit.particle(1).particles()["kernel"]) == [particles["kernel"][1]]
    assert fit.with_split("harmonic").table().equals(fit.table())
    paper = fit.with_split("paper")
    assert paper.particles()["kernel"].equals(particles["kernel"]) and not paper.table().equals(fit.table())


def test_the_likelihood_in_jax(small):
    function, theta = small.jax_log_likelihood(particle=1)
    assert not theta.equals(small.jax_log_likelihood()[1]) and not jax.config.jax_enable_x64
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(function))(theta.to_numpy()).tolist()
    assert len(gradient) == len(theta) and np.isfinite(gradient).all()


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (94, [SMALL.iloc[-1], 94]),
        ([94, 102], [SMALL.iloc[-1], 94, 102]),
        ({"2018-10": 96, "2019-01": 94}, [96, 94]),
        (pd.Series([np.nan, 94], QUARTERS[15:17]), [SMALL.iloc[-1], 94]),
    ],
)
def test_update_takes_new_and_revised_values(small, new, expected):
    updated = small.update(new, workers=1)
    assert list(updated.observed[15:]) == expected and updated.transform == "none"
    assert small.observed.equals(SMALL)


def test_update_can_choose_the_transform_again(small):
    logged = small.update(94, transform="log", workers=1)
    assert logged.transform == "log" and logged.update(102, transform="none", workers=1).transform == "none"
    assert logged.update(-1, transform="auto", workers=1).transform == "none"


def test_a_chart_is_altair(fit):
    assert "vega-lite" in fit.plot().to_dict()["$schema"]
    assert "50%" in fit.plot(0.5).to_json() and "50%" not in fit.plot().to_json()


def test_the_forecast_chart_and_the_report(fit, tmp_path):
    chart = fit.plot_forecast(3, 0.5).to_json()
    assert "50% band" in chart and f"{fit.forecast(3, 0.5)['upper'].iloc[-1]:.14g}" in chart
    assert fit.report(tmp_path / "report.html") == tmp_path / "report.html"
    assert "Latest adjusted" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_adjust_many_maps_names_to_fits_and_resumes(small, tmp_path):
    wide = pd.DataFrame({"sales": SMALL, "flat": 1.0})
    with pytest.warns(sa.FitWarning):
        batch = sa.adjust_many(wide, folder=tmp_path, transform="none", **QUICK)
    assert list(batch) == ["sales"] and "constant" in batch.errors["flat"]
    assert list(batch.summary().index) == ["sales", "flat"]
    np.testing.assert_allclose(batch.table(level=0.5)[small.table().columns], small.table(0.5))
    np.testing.assert_allclose(batch.forecast(horizon=2, level=0.5)["lower"], small.forecast(2, 0.5)["lower"])
    assert batch.table(0.5).equals(batch.table(level=0.5)) and set(batch.forecast(2, 0.5)["series"]) == {
        "sales"
    }
    again = sa.adjust_many({"sales": wide["sales"]}, folder=tmp_path, transform="none", **QUICK)
    assert again.summary().loc["sales", "reused"] and isinstance(again["sales"], sa.Fit)


def test_adjust_many_takes_a_long_table_and_an_executor():
    class Counting(ThreadPoolExecutor):
        jobs = 0

        def submit(self, *args, **kwargs):
            self.jobs += 1
            return super().submit(*args, **kwargs)

    long = pd.concat(pd.DataFrame({"date": QUARTERS[:8], "shop": n, "sold": n * SMALL[:8]}) for n in (1, 2))
    with Counting(1) as executor:
        batch = sa.adjust_many(long.reset_index(drop=True), by="shop", executor=executor, effort="quick")
    assert list(batch) == [1, 2] and executor.jobs >= 2
    np.testing.assert_allclose(batch[2].observed, 2 * SMALL[:8])


def test_your_own_leaf_joins_the_prior_and_is_needed_to_load(tmp_path):
    def wave(lag, period, length):
        return jnp.exp((jnp.cos(2 * jnp.pi * lag / period) - 1) / length)

    leaf = sa.custom_leaf("WAVE", wave, periodic=True, period=(4, 0), length=(1, 1))
    fit = quick(leaves=[leaf])
    assert '{"custom": "WAVE"}' in json.dumps(saved(fit, tmp_path)["fit"]["prior"])
    assert sa.load(tmp_path / "fit.json", leaves=[leaf]).table().equals(fit.table())
    with pytest.raises(sa.InputError, match="WAVE"):
        sa.load(tmp_path / "fit.json")


def test_a_saved_fit_has_the_documented_fields_and_digest(fit, tmp_path):
    content = saved(fit, tmp_path)
    assert content["format"] == "seasonal_autogp.fit" and content["version"] >= 2
    text = json.dumps(content["fit"], sort_keys=True, separators=(",", ":"))
    assert content["sha256"] == hashlib.sha256(text.encode()).hexdigest()
    body = content["fit"]
    grammar = body["prior"]["grammars"][0]
    factor = grammar["rules"][0]["factors"][0]
    for part, names in [
        (body, "series clock preset transform offset scale split groups regressors prior switches shocks"),
        (body, "calm memory effort population"),
        (body["series"], "name values index"),
        (body["series"]["index"], "name kind labels freq zone unit"),
        (body["clock"], "unit periods regular base origin stride month day roll time_of_day weekdays"),
        (body["clock"], "first_row kind zone resolution freq name"),
        (body["split"], "name seasons on_grid"),
        (body["groups"][0], "name columns own centre scale"),
        (body["switches"][0], "name start stop variances weights"),
        (body["effort"], "particles sweeps final_sweeps"),
        (body["prior"], "grammars noise noise_floor"),
        (grammar, "rules sums products presence max_leaves max_terms pairs"),
        (grammar["rules"][0], "weight factors"),
        (factor, "kind parameters"),
        (factor["parameters"][0], "link location spread hints anchor"),
        (body["shocks"], "decays kind_weights variances size_weights onsets onset_weights follow named"),
        (body["shocks"], "learning period returns"),
        (body["population"], "particles log_weights seed rows shocks log_evidence step settled stages"),
        (body["population"]["particles"][0], "forest noise switches onset shocks"),
    ]:
        assert has(part, names), names
    assert sa.load(tmp_path / "fit.json").table().equals(fit.table())


def test_a_damaged_file_is_refused(small, tmp_path):
    content = saved(small, tmp_path)
    edited = content | {"fit": content["fit"] | {"scale": 2.0}}
    damaged = {
        "cut short": json.dumps(content)[:-50],
        "changed since it was saved": json.dumps(edited),
        "not a saved fit": "{}",
        "format version 999": json.dumps(content | {"version": 999}),
    }
    for cause, text in damaged.items():
        (tmp_path / "fit.json").write_text(text)
        with pytest.raises(sa.InputError, match=cause):
            sa.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("refused", "cause"),
    [
        (lambda fit: quick(Y[:11]), "too few values: 11"),
        (lambda fit: quick(SMALL[:7]), "too few values: 7"),
        (lambda fit: quick(np.sin(np.arange(100_001)), period=12), "too long: 100,001"),
        (lambda fit: quick(SMALL * 0 + 1), "is constant"),
        (lambda fit: quick(SMALL.replace(SMALL.iloc[3], np.inf)), "is infinite"),
        (lambda fit: quick(pd.concat([SMALL, SMALL[:1] + 1])), "conflicting values"),
        (lambda fit: quick(SMALL - 100, transform="log"), "needs positive values"),
        (lambda fit: fit.forecast(2001), "to 2,000, not 2001"),
        (lambda fit: fit.revision_risk(367), "to 366, not 367"),
        (lambda fit: fit.paths(1_000_001), "to 1,000,000, not 1000001"),
        (lambda fit: fit.update(SMALL.mean() + 310 * SMALL.std(), workers=1), "on another scale"),
    ],
)
def test_what_is_beyond_the_limits_is_refused(small, refused, cause):
    with pytest.raises(sa.InputError, match=cause) as caught:
        refused(small)
    assert isinstance(caught.value, ValueError)


def test_what_is_at_the_limits_is_answered(small):
    with pytest.warns(sa.FitWarning, match="fewer than three"):
        short = quick(Y[:12])
    assert any("fewer than three" in text and text[:20] in str(short.summary()) for text in short.warnings)
    one = small.particle(0)
    assert len(one.revision_risk(366, 2).draws) == 2
    if one.observed.index.unit == "ns":  # the default before pandas 3; it ends in 2262
        with pytest.raises(sa.InputError, match="overflow a nanosecond index"):
            one.forecast(2000)
    else:
        assert len(one.forecast(2000)) == 2000
    for unit in (1e-300, 1e300):
        assert np.isfinite(quick(SMALL[:8] * unit, transform="none").table()).all(axis=None)


def assert_picture_follows(widget, **values):
    before = widget.picture()
    for name, value in values.items():
        widget.controls[name].value = value
    assert before.startswith(b"\x89PNG") and widget.picture() != before


def test_the_explorer(small):
    widget = explore(small)
    assert has(small.explore().controls, "view particle rule window date horizon")
    for view in ("Components", "Sign", "Uncertainty", "Seasonal"):
        widget.controls["view"].value = view
    assert_picture_follows(
        widget, view="Revision Risk", particle=0, rule="paper", window=(4, 15), date=14, horizon=2
    )


def test_the_playground():
    widget = kernel_playground()
    names = ["join", "kind", "memory", "gamma", "smoothness", "period", "centre", "size"]
    assert {f"{name} {row}" for name in names for row in (1, 2, 3, 4)} <= set(widget.controls)
    assert_picture_follows(widget, rule="paper", seed=1, **{"kind 1": "SEAS", "join 2": "+", "size 3": 2})


def test_the_replay(small):
    assert_picture_follows(smc_replay(small, workers=1), stage=2)


def test_real_time(small):
    assert_picture_follows(real_time(small, WHOLE[16:18], 2, workers=1), end=1)
