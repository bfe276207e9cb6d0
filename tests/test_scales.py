"""Zeros, bounds, totals, kept effects and kinds of shock, against known processes and a general optimiser."""

import holidays
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import seasonal_autogp as sa
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.fitting.totals import cycle_means, denton
from seasonal_autogp.series.grid import prepare
from seasonal_autogp.series.transform import Link, automatic_link, bounded_link, choose_transform

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
MONTHS = pd.date_range("2012-01", periods=78, freq="MS")
T, NOISE = np.arange(78), np.random.default_rng(0).standard_normal(78)
WAVE = np.sin(np.pi * T / 6)
LEVEL = pd.Series(100 * np.exp(0.015 * T + 0.01 * NOISE), MONTHS)
HOTELS = LEVEL * np.exp(0.6 * WAVE)


def quick(y, **options):
    return sa.adjust(y, effort="quick", workers=1, **options)


def told(fit, words):
    return any(words in text for text in fit.warnings)


def reopened(fit, folder):
    fit.save(folder / "fit.json")
    loaded = sa.load(folder / "fit.json")
    assert loaded.table().equals(fit.table()) and loaded.forecast(9).equals(fit.forecast(9))
    assert loaded.summary() == fit.summary()
    return loaded


def test_a_zero_is_fitted_as_a_gap_and_stays_zero(tmp_path):
    fit, blank = quick(HOTELS.mask(T == 40, 0)), quick(HOTELS.mask(T == 40))
    table = reopened(fit, tmp_path).table()
    assert fit.transform == "log" and "1 left out of the fit" in fit.summary()
    assert table.drop(MONTHS[40]).equals(blank.table().drop(MONTHS[40]))
    assert (table.filter(like="adjusted").iloc[40] == 0).all() and (
        fit.paths(5).adjusted.iloc[:, 40] == 0
    ).all()
    assert told(fit.update(0, workers=1), "latest value is zero")
    later = blank.update(0, transform="auto", workers=1)
    assert later.transform == "log" and later.table()["adjusted"].iloc[-1] == 0
    assert quick(HOTELS.mask(T == 40, 0)[:48], preset="paper").transform == "none"


def test_closed_days_stay_zero_everywhere(tmp_path):
    days = pd.date_range("2023-01-09", periods=140)
    is_open, factors = days.day_of_week < 6, 0.15 * (days.day_of_week - 2.5)
    level = pd.Series(
        100 * np.exp(0.01 * np.arange(140) + np.random.default_rng(1).normal(0, 0.01, 140)), days
    )
    fit = reopened(
        quick(
            level * np.exp(factors) / np.mean(np.exp(factors[is_open]).to_numpy()) * is_open, calendar=False
        ),
        tmp_path,
    )
    table, ahead, drawn = fit.table(), fit.forecast(14), fit.paths(20, 7)
    assert fit.transform == "log" and (table["adjusted"] / level - 1)[is_open].abs().max() < 0.015
    assert (table["adjusted_upper"] / table["adjusted_lower"])[is_open].max() < 1.03
    assert not table.filter(regex="adjusted|seasonal")[~is_open].any(axis=None)
    assert list(ahead["upper"] == 0) == list(ahead.index.day_of_week == 6) == list(ahead["mean"] == 0)
    assert list((drawn.forecast == 0).all()) == [False] * 6 + [True]
    assert "Sun" not in fit.timing().index and not told(fit, "no value")
    risk = fit.revision_risk(8, 50)
    assert risk.horizon == 8 and risk.realised(list(ahead["median"][:8])).abs().max() < 0.01
    assert told(fit.update([400.0] * 7, workers=1), "not zero at 2023-06-04")


@pytest.mark.parametrize("bounds", [(0, 100), (None, 100), (40, np.inf)])
def test_the_link_of_bounds(bounds):
    values = np.array([41.0, 70.0, 99.9])
    link = bounded_link(bounds, values)
    z = link.forward(values)
    np.testing.assert_allclose(link.back(z), values)
    np.testing.assert_allclose(
        np.exp(link.log_slope(z)), (link.back(z + 1e-6) - link.back(z - 1e-6)) / 2e-6, 1e-5
    )
    mean = integrate.quad(lambda x: link.back(x) * stats.norm.pdf(x, 1, 0.8), -12, 12)[0]
    assert link.mean(np.array([1.0]), np.array([0.8]))[0] == pytest.approx(mean)


def test_a_rate_stays_within_its_bounds(tmp_path):
    logits = 0.5 + 0.05 * T + 0.03 * NOISE
    y = pd.Series(100 * special.expit(logits + WAVE), MONTHS)
    fit = reopened(quick(y, bounds=(0, 100)), tmp_path)
    assert fit.transform == "logit" and "log odds" in fit.summary()
    assert (fit.table()["adjusted"] - 100 * special.expit(logits + WAVE.mean())).abs().max() < 1
    ahead, drawn = fit.forecast(48), fit.paths(500, 48).forecast
    assert ahead["upper"].max() <= 100 and drawn.max(axis=None) <= 100
    np.testing.assert_allclose(ahead["mean"][:6], drawn.mean()[:6], atol=0.05)
    assert fit.update(100, transform="auto", workers=1).transform == "logit"
    with pytest.raises(sa.InputError, match=r"101 at 2018-07-01, outside bounds"):
        fit.update(101)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": (0, 100)}, "outside bounds"),
        ({"bounds": (9, 1)}, "lower one first"),
        ({"bounds": (None, None)}, "finite end"),
        ({"bounds": 100}, "pair of numbers"),
        ({"bounds": (0, 1e4), "transform": "log"}, "cannot go with"),
        ({"bounds": (0, 1e4), "match_totals": "average"}, "no factors"),
        ({"match_totals": True}, "'average', 'yearly'"),
        ({"keep": "trading day"}, "not one of your regressors"),
        ({"shock_kinds": ["ramp"]}, "Each of shock_kinds"),
        ({"shock_kinds": []}, "shocks=False"),
        ({"shock_kinds": "ao", "shocks": False}, "no effect"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(sa.InputError, match=cause):
        sa.adjust(HOTELS, **options)


@pytest.mark.parametrize(
    ("period", "weights"), [(12, [0.5, *[1] * 11, 0.5]), (7, [1] * 7), (4.5, [0.75, 1, 1, 1, 0.75])]
)
def test_cycle_means_are_a_centred_moving_average(period, weights):
    half, found = len(weights) // 2, cycle_means(NOISE, T + 3.0, period)
    np.testing.assert_allclose(found[half:-half], np.convolve(NOISE, weights, "valid") / period)


@pytest.mark.parametrize("link", [Link("log"), Link("none"), Link("logit", 0, 10)])
def test_denton_equals_a_constrained_optimiser(link):
    adjusted = 0.02 * T[:22] + 0.1 * NOISE[:22]
    values, years = (
        adjusted + np.sin(T[:22] * np.pi / 2) + 0.2 * NOISE[30:52],
        np.where(T[:22] < 20, T[:22] // 4, -1),
    )

    def short(curve):
        return np.bincount(years[:20], (link.back(adjusted + curve) - link.back(values))[:20])

    constraint = {"type": "eq", "fun": short}
    best = optimize.minimize(
        lambda d: (np.diff(d) ** 2).sum(), np.zeros(22), constraints=constraint, tol=1e-14
    )
    curve = denton(link, values, adjusted[None], years)[0]
    assert np.abs(short(curve)).max() < 1e-8 and np.abs(curve - best.x).max() < 0.03 * np.ptp(best.x)


@pytest.mark.parametrize("match", ["average", "yearly"])
def test_matched_totals_hold_in_the_table_and_in_every_draw(match, tmp_path):
    y = HOTELS.drop(MONTHS[30])
    fit = reopened(quick(y[:-1], match_totals=match), tmp_path).update(y[-1:], workers=1)
    table, drawn = fit.table(0.8), fit.paths(2000, seed=5).adjusted
    assert told(fit, "between 2014-01 and 2014-12") == bool(fit.warnings) == (match == "yearly")  # a gap
    np.testing.assert_allclose(
        np.log(y / table["adjusted"]), table["seasonal"] + table["calendar"], atol=1e-12
    )
    parts = table[["trend", "seasonal", "calendar", "outlier", "irregular"]]
    np.testing.assert_allclose(parts.sum(axis=1), np.log(y))
    assert (drawn < table["adjusted_lower"]).mean().between(0.07, 0.13).all()
    assert ((drawn.diff(axis=1) > 0).mean() - fit.prob_rise())[1:].abs().max() < 0.06
    assert (table["adjusted"] / LEVEL / np.exp(0.6 * WAVE[:12]).mean() - 1).abs().max() < 0.08
    for year in ["2012", "2013", "2015", "2017"]:
        if match == "yearly":
            np.testing.assert_allclose(table.loc[year, "adjusted"].sum(), y[year].sum())
            np.testing.assert_allclose(drawn.T.loc[year].sum(), y[year].sum())
        else:
            assert np.exp(table.loc[year, "seasonal"]).mean() == pytest.approx(1, abs=0.003)


def test_a_kept_regressor_stays_in_the_adjusted_series(tmp_path):
    step = pd.Series(1.0 * (np.arange(99) >= 50), pd.date_range("2012-01", periods=99, freq="MS"), name="tax")
    truth = 100 + 0.3 * NOISE + 9 * step[:78]
    fit = reopened(quick(truth + 5 * WAVE, transform="none", regressors=step, keep="tax"), tmp_path)
    assert (fit.table()["adjusted"] - truth).abs().max() < 0.7
    assert (fit.paths(200).adjusted.mean() - truth).abs().max() < 0.7
    assert fit.prob_rise().iloc[50] == pytest.approx(1) and "not removed: tax" in fit.summary()
    assert np.abs(fit.table()["trend"] - 100 - 9 * step[:78]).max() < 0.7
    assert "not removed: tax" in fit.update({}, transform="log", workers=1).summary()


@pytest.mark.parametrize("kinds", [["ao"], ["ls", "tc"], ["seasonal shift"]])
def test_only_the_kinds_of_shock_asked_for_are_found(kinds):
    y = pd.Series(100 + 0.3 * NOISE + 5 * WAVE + 8 * (T == 20) + 8 * (T >= 50), MONTHS)
    fit = quick(y, transform="none", shock_kinds=kinds)
    names = {"ao": "additive outlier", "ls": "level shift", "tc": "temporary change"}
    for found in fit, fit.update(y[-1:] + 0.1, transform="log", workers=1):
        chances = found.shocks(0).drop(columns=["probability", "size"]).sum()
        assert {name for name in chances.index if chances[name]} <= {names.get(kind, kind) for kind in kinds}
    assert len(fit.shocks(0.5)) and np.isfinite(fit.revision_risk(3, 20).draws).all(axis=None)
    assert 0.4 < fit.prior_prob_seasonal <= 1


def test_small_counts_are_warned_of_and_large_ones_are_not():
    rng = np.random.default_rng(0)
    for mean, warned in (3, True), (300, False):
        fit = quick(pd.Series(rng.poisson(mean * np.exp(WAVE)), MONTHS), match_totals="average")
        assert told(fit, "small counts") == warned


def test_a_collapse_below_the_season_rules_out_levels():
    calm = pd.Series(30 + 0.3 * T + 20 * WAVE + 0.3 * NOISE, MONTHS)
    locked = calm.mask((T >= 49) & (T < 55), calm / 8)
    assert choose_transform(locked, 12) == "none"
    fit = quick(locked)
    assert fit.transform == "log" and fit.table()["adjusted"].min() > 0
    assert automatic_link(calm.to_numpy(), 12, T, heed_extremes=True).name == "none"


@pytest.mark.parametrize(("bounds", "edge"), [((0, 100), 100), ((0, None), 0), ((None, 100), 100)])
def test_a_value_on_a_far_bound_stays_next_to_it_and_in_order(bounds, edge):
    link = bounded_link(bounds, 50 + 5 * WAVE + NOISE)
    values = np.sort(np.abs(edge - np.array([0, 1e-9, 0.1, 1, 5, 50])))
    assert (np.diff(link.forward(values)) >= 0).all()
    assert link.back(link.forward([edge])) == pytest.approx(edge, abs=0.3)


def test_a_closure_that_is_new_or_broken_is_named():
    assert told(quick(HOTELS.mask((T % 12 == 1) & (T > 40), 0)), "zero of late at the same point")
    days = pd.date_range("2023-01-02", periods=78)
    shop = pd.Series((100 + NOISE) * ((days.day_of_week < 6) | (T == 13)), days)
    assert told(quick(shop, calendar=False), "not zero at 2023-01-15")


def test_a_shop_that_keeps_every_holiday_keeps_one_that_falls_on_a_saturday():
    days = pd.date_range("2021-06", "2023-10")
    shut = (days.day_of_week == 6) | days.isin(
        pd.to_datetime(list(holidays.France(years=[2021, 2022, 2023])))
    )
    problem = set_up(
        prepare(pd.Series((100 + np.cos(np.arange(len(days)) ** 2)) * ~shut, days)), Options(country="FR")
    )
    assert problem.closed(problem.clock.times(pd.to_datetime(["2023-11-04", "2023-11-11"]))).tolist() == [
        False,
        True,
    ]


def test_every_view_of_the_seasonal_is_matched():
    fit = quick(HOTELS, match_totals="average")
    np.testing.assert_allclose(fit.seasonal()["mean"], fit.table()["seasonal"], atol=1e-9)
    assert np.exp(fit.forecast(12)["seasonal"]).mean() == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(fit.seasonal("2014"), fit.seasonal().loc["2014"], atol=1e-9)
