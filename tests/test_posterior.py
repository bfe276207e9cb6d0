"""The decomposition, forecasts, paths and revisions, against brute-force conditioning of one joint Gaussian."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truths import certain, chance_of_marks, formula, generator, log_normal, shock_shape

from seasonal_autogp.fitting.fit import Fit
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.fitting.state import State
from seasonal_autogp.grammar.kernels import Constant, GammaExponential, Linear, Seasonal
from seasonal_autogp.grammar.prior import Atom, Prior, lognormal
from seasonal_autogp.model.particles import Particle, Switch
from seasonal_autogp.model.shocks import Shock, ShockPrior
from seasonal_autogp.sampler.population import EFFORTS, Population
from seasonal_autogp.seasonal.prediction import volatility
from seasonal_autogp.series.grid import prepare

pytestmark = pytest.mark.slow

N, H = 30, 3
DATES = pd.date_range("2001-01-01", periods=N + H, freq="MS")
TIMES = np.arange(float(N + H))
TREND, DRIFT, LINE = GammaExponential(15.0, 1.5, 0.8), GammaExponential(90.0, 1.2), Linear(-20.0, 5e-4)
SEASON = Seasonal(0.8, 12.0, 0.6)
TREES = (certain(Constant()), certain(TREND), certain(SEASON, DRIFT), certain(SEASON, LINE))
SHOCKS = ShockPrior((0.0, 1.0, 0.7), (0.5, 0.3, 0.2), (1.0, 9.0), (0.8, 0.2), (0.02, 0.1), (0.5, 0.5), 0.3)
SHOCKS = replace(SHOCKS, learning=0.3, period=12, returns=(0.1, 0.05))
SWITCHES = (Switch("a", 0, 1, (0.0, 0.5), (0.5, 0.5)), Switch("b", 1, 2, (0.0, 0.1, 2.0), (0.5, 0.3, 0.2)))
ON = Atom(0, ())
PARTICLES = (
    Particle((ON, ON, ON, None), 0.0, (1, 2), 0, (Shock(6, 3, 0), Shock(10, 1, 1), Shock(27, 2, 0))),
    Particle((ON, ON, ON, ON), -0.7, (0, 1), 1, (Shock(7, 0, 0), Shock(10, 1, 0), Shock(N - 1, 2, 1))),
    Particle((ON, None, None, ON), 0.8, (1, 0), 0),
    Particle((ON, ON, None, None), 1.0, (0, 0), 1, (Shock(10, 0, 1),)),
)
WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1])


class World:
    """A fit with chosen particles, and all its unknowns as rows that act on independent standard normals."""

    def __init__(self, transform, split, particles=PARTICLES, memory=0.0):
        rng = generator(len(transform))
        self.regressors = pd.DataFrame(rng.standard_normal((N + H, 2)), DATES, ["a", "b"])
        values = (
            np.sin(np.pi * TIMES / 6)
            + (TIMES >= 10)
            + 0.4 * (self.regressors["a"] + rng.standard_normal(N + H))
        )
        self.values = (2 + 0.2 * values).mask(np.isin(TIMES, [7, 20, 21]))
        self.units, self.split = np.exp if transform == "log" else lambda x: x, split
        problem = set_up(
            prepare(self.units(self.values[:N])),
            Options(transform=transform, calendar=False, match_totals=None),
            regressors=self.regressors,
        )
        model = replace(
            problem.model,
            prior=Prior(TREES, lognormal(0.2, 1)),
            switches=SWITCHES,
            shocks=SHOCKS,
            memory=memory,
        )
        problem = replace(problem, model=model, rule=replace(problem.rule, name=split))
        self.fit = Fit(State(problem, Population(particles, np.log(WEIGHTS), 0, N, True), EFFORTS["quick"]))
        self.offset, self.scale = problem.offset, problem.scale
        centred = self.regressors - self.regressors[:N][self.values[:N].notna()].mean()
        self.spreads = centred[:N][self.values[:N].notna()].abs().max().to_numpy()
        self.design = centred.to_numpy() / self.spreads
        self.data = np.where(TIMES < N, self.values - self.offset, np.nan)

    def parts(self, particle, new=()):
        """For each part of the series, the matrix that makes it from the standard normals."""
        _, trend, drifting, growing = (tree is not None for tree in particle.forest)
        envelope, season = (
            drifting * formula(DRIFT, TIMES) + growing * formula(LINE, TIMES),
            formula(SEASON, TIMES),
        )
        level = season[0, :12].mean() * (self.split == "harmonic")
        covariances = {
            "seasonal": (season - level) * envelope,
            "trend": 1 + trend * formula(TREND, TIMES) + level * envelope,
            "noise": 0.2 * np.exp(particle.noise) * np.eye(N + H),
        }
        roots = {
            name: v * np.sqrt(w.clip(0)) for name, c in covariances.items() for w, v in [np.linalg.eigh(c)]
        }
        sds = np.sqrt([switch.variances[i] for switch, i in zip(SWITCHES, particle.switches, strict=True)])
        roots["a"], roots["b"] = (self.design * sds).T[:, :, None]
        shapes = [shock_shape(SHOCKS, *shock, N + H) for shock in (*particle.shocks, *new)]
        roots["outlier"] = np.reshape(shapes, (-1, N + H)).T
        parts = {
            name: self.scale * np.hstack([root * (other == name) for other, root in roots.items()])
            for name in roots
        }
        # A seasonal shift is seasonal, except for the twelfth of it by which it raises the yearly mean.
        share = np.zeros((N + H, len(shapes)))
        for i, (row, kind, _) in enumerate(particle.shocks):
            share[:, i] = self.scale * (kind == 3) * (shapes[i] - shapes[i][row] / 12 * (row <= TIMES))
        moved = np.pad(share, ((0, 0), (parts["outlier"].shape[1] - len(shapes), 0)))
        parts["seasonal"], parts["outlier"] = parts["seasonal"] + moved, parts["outlier"] - moved
        # That twelfth lasts, as a level shift does.
        lasts = [kind in (1, 3) for _, kind, _ in (*particle.shocks, *new)]
        lasting = parts["outlier"] * np.pad(np.array(lasts, float), (moved.shape[1] - len(shapes), 0))
        parts["trend"], parts["outlier"] = parts["trend"] + lasting, parts["outlier"] - lasting
        return parts | {"y": sum(parts.values()), "calendar": parts["a"] + parts["b"]}

    def law(self, quantity, data=None, states=None):
        """The posterior means and covariances of `quantity(parts)`, for each (particle, new shocks)."""
        data, means, covariances = self.data if data is None else data, [], []
        for state in states or [(particle,) for particle in PARTICLES]:
            parts, seen = self.parts(*state), np.isfinite(data)
            rows, inverse = quantity(parts), np.linalg.pinv(parts["y"][seen])
            left = rows - rows @ inverse @ parts["y"][seen]
            means.append(rows @ inverse @ data[seen])
            covariances.append(left @ left.T)
        return np.array(means), np.array(covariances)


def seasonal(parts, window=slice(0, N)):
    return parts["seasonal"] - parts["seasonal"][window].mean(axis=0)


def removed(parts):
    return (seasonal(parts) + parts["calendar"])[:N]


def cdf(x, means, covariances, weights=WEIGHTS):
    sds = np.sqrt(np.einsum("mii->mi", covariances))
    return weights @ stats.norm.cdf(np.asarray(x), means, sds.clip(1e-30))


def assert_quantile(x, probability, *law):
    """The distribution function passes `probability` at x, perhaps by a jump."""
    known = np.isfinite(np.asarray(x))
    assert known.sum() >= len(known) - 3
    assert (cdf(x - 1e-7, *law)[known] < probability).all() and (
        cdf(x + 1e-7, *law)[known] > probability
    ).all()


def futures(horizon):
    """Every (particle, new shocks) over the next rows, and its probability."""
    states, chances = [], []
    for (weight, particle), marks in product(
        zip(WEIGHTS, PARTICLES, strict=True), product([None, *product(range(4), range(2))], repeat=horizon)
    ):
        before, chance = any(shock.row == N - 1 for shock in particle.shocks), weight
        for mark in marks:
            on = SHOCKS.follow if before else SHOCKS.onsets[particle.onset]
            past = [shock[1:] for shock in particle.shocks]
            chance *= (
                on * chance_of_marks(SHOCKS, [*past, mark]) / chance_of_marks(SHOCKS, past)
                if mark
                else 1 - on
            )
            before = bool(mark)
        states.append((particle, [Shock(N + i, *mark) for i, mark in enumerate(marks) if mark]))
        chances.append(chance)
    return states, np.array(chances)


@pytest.fixture(scope="module", params=[("log", "harmonic"), ("none", "paper")], ids=" ".join)
def world(request):
    return World(*request.param)


def test_the_columns_of_the_table_are_posterior_means(world):
    table = world.fit.table()
    quantities = {
        "seasonal": seasonal,
        "trend": lambda parts: parts["trend"] + parts["seasonal"] - seasonal(parts),
        "calendar": lambda parts: parts["calendar"],
        "outlier": lambda parts: parts["outlier"],
        "irregular": lambda parts: parts["noise"],
    }
    for name, quantity in quantities.items():
        expected = (WEIGHTS @ world.law(quantity)[0])[:N] + world.offset * (name == "trend")
        expected = np.where(world.values[:N].isna() & (name == "irregular"), np.nan, expected)
        np.testing.assert_allclose(table[name], expected, atol=1e-9, err_msg=name)
    adjusted = world.units(world.values[:N] - WEIGHTS @ world.law(removed)[0])
    np.testing.assert_allclose(table["adjusted"], adjusted)
    assert world.fit.prob_seasonal == pytest.approx(0.9)


def test_the_bands_are_mixture_quantiles_and_allow_for_the_calendar(world):
    table, back = world.fit.table(level=0.8), np.log if world.fit.transform == "log" else lambda x: x
    for side, opposite, probability in [("lower", "upper", 0.1), ("upper", "lower", 0.9)]:
        assert_quantile(table[f"seasonal_{side}"], probability, *world.law(lambda parts: seasonal(parts)[:N]))
        assert_quantile(
            world.values[:N] - back(table[f"adjusted_{opposite}"]), probability, *world.law(removed)
        )


@pytest.mark.parametrize("window", [slice(0, N), slice(5, 12), slice(N - 4, N + H), slice(N, N + H)], ids=str)
def test_the_seasonal_and_its_queries_on_any_window(world, window):
    dates = (DATES[window][0], DATES[window][-1])
    means, covariances = law = world.law(lambda parts: seasonal(parts, window)[window])
    mean, within = WEIGHTS @ means, np.tensordot(WEIGHTS, covariances, 1)
    between = (WEIGHTS * means.T) @ means - np.outer(mean, mean)
    found, disagreement, sign = (
        world.fit.seasonal(dates),
        world.fit.disagreement(dates),
        world.fit.sign(dates),
    )
    np.testing.assert_allclose(found["mean"], mean, atol=1e-9)
    np.testing.assert_allclose(found["sd"] ** 2, (within + between).diagonal(), atol=1e-9)
    assert_quantile(found["lower"], 0.025, *law)
    np.testing.assert_allclose(disagreement.within, within, atol=1e-9)
    np.testing.assert_allclose(disagreement.between, between, atol=1e-9)
    np.testing.assert_allclose(sign["positive"], 1 - cdf(1e-12, *law), atol=1e-7)
    np.testing.assert_allclose(sign["negative"], cdf(-1e-12, *law), atol=1e-7)
    squares = world.fit.strength(dates, draws=4000) ** 2
    expected = (within + between).trace() / len(mean) + (mean**2).mean()
    assert squares.mean() == pytest.approx(expected, abs=5 * squares.sem())


def test_the_probability_of_a_rise_steps_over_gaps(world):
    seen = np.flatnonzero(world.values[:N].notna())
    law = world.law(lambda parts: np.diff(removed(parts)[seen], axis=0))
    expected = np.full(N, np.nan)
    expected[seen[1:]] = cdf(np.diff(world.values.to_numpy()[seen]), *law)
    np.testing.assert_allclose(world.fit.prob_rise(), expected, atol=1e-7)


def test_calendar_coefficients_are_in_the_users_units(world):
    per_unit = (world.design[0] * world.spreads)[:, None]
    law = world.law(lambda parts: np.array([parts["a"][0], parts["b"][0]]) / per_unit)
    effects = world.fit.calendar_effects(level=0.9)
    np.testing.assert_allclose(effects["probability"], [0.6, 0.7])
    np.testing.assert_allclose(effects["mean"], WEIGHTS @ law[0], atol=1e-9)
    assert_quantile(effects["lower"], 0.05, *law)
    assert_quantile(effects["upper"], 0.95, *law)


def test_forecasts_allow_for_old_shocks_and_new_ones(world):
    forecast, log = world.fit.forecast(2, level=0.8), world.fit.transform == "log"
    means, covariances = world.law(lambda parts: parts["y"][N : N + 2])
    expected = WEIGHTS @ world.units(world.offset + means + log * np.einsum("mii->mi", covariances) / 2)
    np.testing.assert_allclose(forecast["mean"], expected)
    states, chances = futures(2)
    law = world.law(lambda parts: parts["y"][N : N + 2], states=states)
    for name, probability in [("lower", 0.1), ("median", 0.5), ("upper", 0.9)]:
        x = (np.log(forecast[name]) if log else forecast[name]) - world.offset
        # The forecast samples the new shocks, so it is close to the enumeration and not equal to it.
        np.testing.assert_allclose(cdf(x, *law, chances), probability, atol=0.02)


def test_joint_paths_have_the_joint_moments(world):
    def quantity(parts):
        return np.vstack([seasonal(parts), -removed(parts)[seen], parts["y"][N:]])

    seen, draws = np.flatnonzero(world.values[:N].notna()), 20_000
    paths, back = world.fit.paths(draws, H), np.log if world.fit.transform == "log" else lambda x: x
    adjustments = (back(paths.adjusted) - world.values[:N]).iloc[:, seen]
    joint = np.hstack([paths.seasonal, adjustments, back(paths.forecast) - world.offset])
    means, covariances = world.law(quantity)
    mean = WEIGHTS @ means
    covariance = np.tensordot(WEIGHTS, covariances, 1) + (WEIGHTS * means.T) @ means - np.outer(mean, mean)
    sd = joint.std(axis=0)
    assert (np.abs(joint.mean(axis=0) - mean) < 5 * sd / draws**0.5).all()
    # New shocks add to the variance of the forecasts alone, so that corner is checked by the forecast's quantiles.
    assert (np.abs(np.cov(joint.T) - covariance) / np.outer(sd, sd))[:-H].max() < 0.06
    np.testing.assert_allclose(
        (paths.forecast <= world.fit.forecast(H, 0.9)["upper"]).mean(), 0.95, atol=0.01
    )


@pytest.mark.parametrize(
    ("surprises", "tolerance"),
    [([0.0], 1e-9), ([2.0], 1e-9), ([0.0, 0.1], 0.1), ([np.nan, -0.2], 0.1), ([0.0, 1.5], 0.4)],
    ids=str,
)
def test_a_realised_revision_is_what_conditioning_afresh_gives(world, surprises, tolerance):
    """One step ahead, every future shock is listed and the answer is exact. Further ahead, some are sampled."""
    horizon = len(surprises)
    new = world.values[N : N + horizon] + surprises
    data = np.r_[world.data[:N], new - world.offset, [np.nan] * (H - horizon)]
    states, chances = futures(horizon)
    rows = [world.parts(*state)["y"] for state in states]
    covariances = np.array([y @ y.T for y in rows])
    weights = chances * np.exp(log_normal(covariances, data) - log_normal(covariances, world.data))
    later = weights @ world.law(seasonal, data, states)[0] / weights.sum()
    expected = (later - WEIGHTS @ world.law(seasonal)[0])[:N]
    found = world.fit.revision_risk(horizon, draws=10).realised(world.units(new).dropna())
    np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(expected).max())


def test_answers_do_not_depend_on_how_the_rows_are_cut_up(world, monkeypatch):
    def answers():
        fit = World(world.fit.transform, world.split).fit
        return [fit.table(), fit.prob_rise(), fit.seasonal(("2001-04", "2003-08"))]

    whole = answers()
    monkeypatch.setattr(
        "seasonal_autogp.dense.belief._chunks", lambda count: [slice(i, i + 7) for i in range(0, count, 7)]
    )
    for found, expected in zip(answers(), whole, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_recent_outlier_is_a_seasonal_shift_with_its_prior_odds():
    """Whichever way the sampler happened to read it, the answers are those of both readings together."""
    readings = [PARTICLES[2]._replace(shocks=(Shock(N - 2, kind, 1),)) for kind in (0, 3)]
    states, weights = [(p,) for p in (*PARTICLES[:2], *readings, PARTICLES[3])], [0.4, 0.3, 0.19, 0.01, 0.1]
    for reading in readings:
        world = World("none", "harmonic", (*PARTICLES[:2], reading, PARTICLES[3]))
        expected = weights @ world.law(seasonal, states=states)[0]
        np.testing.assert_allclose(world.fit.table()["seasonal"], expected[:N], atol=1e-9)
        assert world.fit.shocks().loc[DATES[N - 2], "seasonal shift"] == pytest.approx(0.01)


def test_forecast_variances_are_scaled_by_the_recent_one_step_errors():
    world = World("log", "harmonic", memory=6.0)
    seen, factors = np.flatnonzero(np.isfinite(world.data)), []
    for particle in PARTICLES:
        y, squares = world.parts(particle)["y"][seen], []
        for i in range(len(seen)):
            slopes = y[i] @ np.linalg.pinv(y[:i])
            error = world.data[seen[i]] - slopes @ world.data[seen[:i]]
            squares.append(error**2 / ((y[i] - slopes @ y[:i]) ** 2).sum())
        weights = np.exp((seen - seen[-1]) / 6)
        aftermath = 1 + sum(np.exp(8 * (shock.row - seen[-1]) / 6) for shock in particle.shocks)
        factors.append(aftermath * (4 + weights @ squares) / (4 + weights.sum()))
    means, covariances = world.law(lambda parts: parts["y"][N:])
    variances = np.array(factors)[:, None] * np.einsum("mii->mi", covariances)
    assert np.abs(np.log(factors)).max() > 0.2
    np.testing.assert_allclose(
        world.fit.forecast(H)["mean"], WEIGHTS @ np.exp(world.offset + means + variances / 2)
    )
    upper = world.fit.forecast(H, 0.6)["upper"]
    np.testing.assert_allclose((world.fit.paths(20_000, H).forecast <= upper).mean(), 0.8, atol=0.012)


def test_with_volatility_revisions_average_zero_and_are_those_of_the_scaled_model():
    world = World("none", "harmonic", memory=6.0)
    draws = world.fit.revision_risk(H, draws=40_000).draws
    assert (draws.mean().abs() < 4 * draws.sem()).all()

    factors = {belief.particle: volatility(belief) for belief, _ in world.fit.state.posterior}
    (states, chances), new = futures(1), world.values[N : N + 1] + 0.5
    means, covariances = world.law(lambda parts: parts["y"][N : N + 1], states=states)
    sds = np.sqrt([factors[state[0]] for state in states] * covariances[:, 0, 0])
    weights = chances * stats.norm.pdf(new.iloc[0] - world.offset, means[:, 0], sds)
    data = np.r_[world.data[:N], new - world.offset, [np.nan] * (H - 1)]
    later = (
        weights @ world.law(seasonal, data, states)[0] / weights.sum()
    )  # scaling leaves each gain as it was
    expected = (later - WEIGHTS @ world.law(seasonal)[0])[:N]
    np.testing.assert_allclose(world.fit.revision_risk(1, draws=10).realised(new), expected, atol=1e-9)


def test_revisions_average_zero_and_settle_only_part_of_the_variance(world):
    draws = world.fit.revision_risk(H, draws=5000).draws
    assert (draws.mean().abs() < 5 * draws.sem()).all()
    assert (draws.var() / world.fit.seasonal()["sd"] ** 2).between(1e-3, 1).all()
