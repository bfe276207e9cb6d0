"""A fit that has gone wrong works longer, and then says so."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from processes import plain, quick, season, seasonal_error, series

import seasonal_autogp as sa
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.fitting.state import State
from seasonal_autogp.grammar.prior import Atom, Node
from seasonal_autogp.model.particles import Particle
from seasonal_autogp.model.shocks import LEVEL_SHIFT, OUTLIER, Shock
from seasonal_autogp.sampler import smc
from seasonal_autogp.series.grid import prepare

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
DISAGREE, REMAINS = "runs of the sampler disagree", "Seasonality remains"


def says(fit, words):
    return any(words in text for text in fit.warnings)


def blinded(groups):
    """The population of `plain()`, with the season taken from the particles of these groups."""
    population = plain().state.population
    blind = np.concatenate([population.groups[group] for group in groups])
    particles = [
        p._replace(forest=(*p.forest[:3], None, None), shocks=(), noise=3.0) if i in blind else p
        for i, p in enumerate(population.particles)
    ]
    return replace(population, particles=tuple(particles))


def test_a_healthy_fit_has_no_warning_and_states_its_errors():
    report = plain().sampler_report()
    assert plain().warnings == () and "Monte Carlo error" in plain().summary()
    assert report["groups"] == 2 and report["probability error"] == pytest.approx(0, abs=1e-6)
    assert 0 < report["seasonal error"] < 0.3


def test_the_reported_error_is_the_spread_between_seeds():
    fits = [quick(series(), seed=seed) for seed in range(12)]
    seasonals = [fit.seasonal() for fit in fits]
    spread = np.var([each["mean"] for each in seasonals], axis=0, ddof=1).mean()
    spread /= np.mean([each["sd"] ** 2 for each in seasonals])
    reported = np.mean([fit.sampler_report()["seasonal error"] ** 2 for fit in fits])
    assert 0.5 < (reported / spread) ** 0.5 < 2


def test_a_group_that_missed_the_season_finds_it_by_working_longer(monkeypatch):
    start = blinded([0])
    monkeypatch.setattr(smc, "sample", lambda *_: iter([start]))
    fit = quick(series())
    assert len(fit.state.population.stages) > len(plain().state.population.stages)
    assert fit.prob_seasonal > 0.8 and not says(fit, DISAGREE)


def test_disagreement_that_outlasts_the_bound_is_a_warning_that_survives_saving(monkeypatch, tmp_path):
    stuck, asked = blinded([0]), []
    monkeypatch.setattr(smc, "sample", lambda *_: iter([stuck]))
    monkeypatch.setattr(smc, "settle", lambda _, same, sweeps, __: asked.append(sweeps) or iter([same]))
    with pytest.warns(sa.FitWarning, match=f"{DISAGREE}.* 0.00 and 1.00"):
        fit = sa.adjust(series(), effort="quick", transform="none", workers=1)
    assert asked == [8, 16] and fit.sampler_report()["probability error"] == pytest.approx(0.5)
    fit.save(tmp_path / "fit.json")
    assert sa.load(tmp_path / "fit.json").warnings == fit.warnings and DISAGREE in fit.summary()
    assert says(fit.update(series(49)[48:], workers=1), DISAGREE)


@pytest.mark.parametrize(("kinds", "warned"), [((OUTLIER, LEVEL_SHIFT), True), ((LEVEL_SHIFT,) * 2, False)])
def test_groups_that_share_a_seasonal_but_not_a_forecast_are_warned_of(kinds, warned):
    state, jump = plain().state, series()[-1:] + 30
    particles = [
        state.population.particles[i]._replace(shocks=(Shock(47, kind, 2),))
        for group, kind in zip(state.population.groups, kinds, strict=True)
        for i in group
    ]
    population = replace(state.population, particles=tuple(particles))
    fit = sa.Fit(State(state.problem.updated(jump), population, state.effort))
    assert says(fit, "not on the forecast") == warned and not says(fit, DISAGREE)


def test_a_season_that_every_group_missed_is_a_warning():
    fit = sa.Fit(replace(plain().state, population=blinded([0, 1])))
    assert fit.prob_seasonal == 0 and says(fit, REMAINS) and not says(fit, DISAGREE)


def test_a_series_with_no_season_gets_neither_warning():
    assert quick(series(96) - season(range(96))).warnings == ()


@pytest.mark.parametrize("seed", range(3))
def test_the_paper_preset_finds_the_season_in_ten_years_of_payrolls(seed):
    fit = quick(sa.example("payrolls")["2004":"2013"], preset="paper", seed=seed)
    assert fit.prob_seasonal > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_the_paper_preset_finds_an_obvious_season_in_three_years(seed):
    """The noise must fall by several prior sds at the moment when the season is added."""
    t = np.arange(36)
    y = 100 + 0.2 * t + 3 * np.cos(np.pi * t / 6) + 0.5 * np.random.default_rng(0).normal(size=36)
    assert quick(y, period=12, preset="paper", effort="default", seed=seed).prob_seasonal > 0.9


def test_one_particle_alone_is_not_blamed_for_being_alone():
    assert plain().particle(0).warnings == ()


def test_an_old_fit_that_is_fitted_afresh_gets_two_groups_and_a_tempered_start():
    old = sa.load(Path(__file__).with_name("data") / "released" / "paper.json")
    assert "not measured" in old.summary()
    last = old.observed.iloc[-1:]
    new = old.update(last, transform="none" if old.transform == "log" else "log", workers=1)
    assert new.sampler_report()["groups"] == 2 and new.state.population.stages[0].power < 1


def test_a_trend_inside_the_papers_seasonal_is_a_warning_and_the_harmonic_split_mends_it():
    t = np.arange(60.0)
    wave = 0.2 * np.sin(np.pi * t / 6)
    problem = set_up(prepare((10 + t) * (1 + wave), period=12), Options(preset="paper", transform="none"))
    line, cycle = Atom(0, (1.0, -3.0, 1.5)), Atom(2, (2.5, np.log(12 / 59) + 1.5, 1.5))
    particles = tuple(Particle((Node("*", line, cycle),), noise) for noise in (-8.0, -8.1))
    population = replace(plain().state.population, particles=particles, log_weights=np.zeros(2), rows=48)
    fit = sa.Fit(State(problem, population, plain().state.effort))
    truth, mended = (10 + t) * wave, fit.with_split("harmonic")
    assert seasonal_error(fit, truth) > 10 * seasonal_error(mended, truth)
    assert says(fit, "slow cycle") and not says(mended, "slow cycle")
    assert not says(plain().with_split("paper"), "slow cycle")
