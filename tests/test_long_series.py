"""The state-space route against dense algebra on the same model, and long fits against the process that made them."""

import json
import tracemalloc
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from truths import formula, generator, log_normal, z_scores

import seasonal_autogp as sa
from seasonal_autogp.dense.engine import DENSE, DenseEngine
from seasonal_autogp.fitting import problem as problems
from seasonal_autogp.fitting.fit import Fit
from seasonal_autogp.fitting.learning import choose_effort, fresh_stages
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.state import State
from seasonal_autogp.gp.reference import jax_log_likelihood
from seasonal_autogp.grammar.kernels import GammaExponential, Harmonics, Linear, Matern, Seasonal
from seasonal_autogp.grammar.prior import Atom
from seasonal_autogp.model.shocks import LEVEL_SHIFT, Shock
from seasonal_autogp.parallel.progress import progress_bars
from seasonal_autogp.sampler.indicators import ShockEncoder
from seasonal_autogp.sampler.population import EFFORTS, Population, Stage
from seasonal_autogp.sampler.skeletons import unflatten
from seasonal_autogp.sampler.steps import look_ahead, sweep
from seasonal_autogp.seasonal import posterior
from seasonal_autogp.series.grid import prepare
from seasonal_autogp.statespace import kalman, regular_effects, smoother
from seasonal_autogp.statespace.convolution import Precision
from seasonal_autogp.statespace.effects import effects_by_filter
from seasonal_autogp.statespace.engine import STATE_SPACE
from seasonal_autogp.statespace.modes import modes_of
from seasonal_autogp.statespace.regular_effects import convolutions_pay, effects_by_convolutions

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
DAYS = pd.date_range("2021-02-01", periods=150)
HALF_HOURS = pd.date_range("2023-10-27", periods=170, freq="30min", tz="Europe/London")  # the clocks go back
INDEXES = {
    "daily": DAYS,
    "gaps": DAYS.delete([3, 24, 25, *range(70, 90)]),
    "weekdays": DAYS[DAYS.day_of_week < 5],
    "closed": DAYS,
    "weekly": pd.date_range("2019-01-05", periods=130, freq="W-SAT"),
    "wall clock": HALF_HOURS,
    "sparse": pd.date_range("2021", periods=900)[
        [0, 1, *np.sort(2 + generator(1).choice(898, 120, replace=False))]
    ],
    "irregular": pd.Index(np.cumsum(generator(2).uniform(0.2, 1.8, 110))),
}
each_case = pytest.mark.parametrize("name", INDEXES)


@pytest.fixture
def short_is_long(monkeypatch):
    """Short series take the long route, in blocks so short that everything crosses an edge."""
    monkeypatch.setattr(problems, "LONG_ROWS", 0)
    monkeypatch.setattr(kalman, "_SHORTEST", 11)
    monkeypatch.setattr(kalman, "_LONGEST", 11)
    monkeypatch.setattr(smoother, "_CHECKPOINT", 3)
    monkeypatch.setattr(regular_effects, "_WIDTH", 1.5)
    monkeypatch.setattr(regular_effects, "_LEAST_WIDTH", 11)


def made_up_state(name):
    """Three particles from the long prior, with every kind of tree, regressors, and shocks of every kind."""
    rng, index = generator(3, len(name)), INDEXES[name]
    y = pd.Series(10 + np.sin(np.arange(len(index))) + rng.standard_normal(len(index)), index)
    y = y * (index.day_of_week < 6) if name == "closed" else y
    dated = isinstance(index, pd.DatetimeIndex)
    problem = problems.set_up(prepare(y, period=None if dated else 12), Options(transform="none"))
    model, particles = problem.model, []
    for i in range(3):
        forest = tuple(g.grow(rng) if i < 2 or g.presence == 1 else None for g in model.prior.grammars)
        rows = np.sort(rng.choice(len(model.times), 12, replace=False)).tolist()
        kinds = len(model.shocks.recursions[0])
        shocks = tuple(
            Shock(row, k % kinds, 0) for k, row in enumerate(sorted({0, *rows, len(model.times) - 1}))
        )
        switches = tuple(rng.integers(2, size=len(model.switches)).tolist())
        particle = model.sample(rng)._replace(forest=forest, switches=switches, shocks=shocks * (i > 0))
        particles.append(particle)
    slow_cycle = Atom(0, (1.5, 0.0, 0.3, 0.0))  # its first harmonics are no season, and its later ones are
    particles[0] = particles[0]._replace(forest=(*particles[0].forest[:-1], slow_cycle))
    return State(
        problem,
        Population(tuple(particles), np.log([0.5, 0.3, 0.2]), 0, len(model.times), True),
        EFFORTS["quick"],
    )


def both_routes(name):
    state = made_up_state(name)
    assert state.problem.model.engine == STATE_SPACE
    dense = replace(state.problem, model=replace(state.problem.model, engine=DENSE))
    return Fit(state), Fit(replace(state, problem=dense))


def covariance(model, particle):
    columns, noise = model.columns(particle, len(model.times)), model.prior.noise_variance(particle.noise)
    return (
        formula(model.prior.kernel(particle.forest), model.times)
        + columns.T @ columns
        + noise * np.eye(len(model.times))
    )


@each_case
@pytest.mark.parametrize("rule", ["harmonic", "paper"])
def test_every_exact_answer_is_the_dense_one(name, rule, short_is_long):
    fits = [fit.with_split(rule) for fit in both_routes(name)]
    dates, ahead = fits[0].observed.index, fits[0].forecast(20).index
    before = dates[0] - 9 * (dates[1] - dates[0])
    answers = [
        Fit.table,
        Fit.prob_rise,
        Fit.calendar_effects,
        lambda fit: fit.shocks(0),
        lambda fit: fit.forecast(30),
        lambda fit: fit.seasonal((before, dates[40])),
        lambda fit: fit.seasonal((dates[-30], ahead[-1])),
        lambda fit: fit.disagreement((dates[20], dates[60])).within,
        lambda fit: fit.disagreement((dates[-5], ahead[-1])).between,
        lambda fit: fit.disagreement().by_date,
        lambda fit: fit.revision_risk(8, 20).draws,
        lambda fit: fit.revision_risk(3, 20, window=(dates[-20], ahead[9])).draws,
    ]
    for answer in answers:
        np.testing.assert_allclose(*(answer(fit).to_numpy(float) for fit in fits), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("name", ["gaps", "weekdays", "irregular"])
def test_joint_paths_have_the_dense_law(name, short_is_long):
    draws = [
        np.hstack([paths.seasonal.iloc[:, ::9], paths.adjusted.iloc[:, ::11], paths.forecast])
        for fit in both_routes(name)
        for paths in [fit.particle(1).paths(20_000, 4)]
    ]
    # Ranks, since new shocks give the forecasts tails that are too heavy for plain moments.
    ranks = np.vstack(draws).argsort(axis=0).argsort(axis=0) / 40_000 - 0.5
    long, dense = (np.c_[r, r * np.roll(r, 1, axis=1), r * r[:, ::-1], r**2] for r in np.split(ranks, 2))
    assert np.abs(z_scores(long - dense)).max() < 4.5


@each_case
def test_the_density_of_later_rows_is_the_dense_one(name, short_is_long):
    state = made_up_state(name)
    model, particle = state.problem.model, state.population.particles[1]
    matrix, target = covariance(model, particle), STATE_SPACE.target(model, len(model.times))
    gains = look_ahead(target, None, particle, 37, generator())[1]
    for stop in 38, 60, len(model.times):
        expected = log_normal(matrix[:stop, :stop], model.values[:stop]) - log_normal(
            matrix[:37, :37], model.values[:37]
        )
        assert gains[: stop - 37].sum() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["daily", "sparse", "irregular"])
def test_the_likelihood_and_its_gradient_are_those_of_jax(name, short_is_long):
    state = made_up_state(name)
    model, particle = state.problem.model, state.population.particles[1]
    target = STATE_SPACE.target(model, len(model.times))
    skeleton, z = target.skeletons.locate(particle)
    found = target.derivatives(skeleton, z, target.values)

    def theta(z):
        moved = unflatten(particle, z.tolist())
        return np.array(
            [*model.prior.kernel(moved.forest).parameters, model.prior.noise_variance(moved.noise)]
        )

    function = jax_log_likelihood(model.prior.kernel(particle.forest), model.times, model.values)
    with jax.enable_x64(True):
        value, gradient = jax.jit(jax.value_and_grad(function))(theta(z))
    slopes = np.array([(theta(z + step) - theta(z - step)) / 2e-6 for step in 1e-6 * np.eye(len(z))])
    assert (
        found.value == pytest.approx(float(value), abs=1e-7) == target.log_likelihood(particle, target.values)
    )
    np.testing.assert_allclose(found.gradient, slopes @ np.asarray(gradient), rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "move", "most_formed"),
    [
        ("gaps", effects_by_filter, 0),
        ("weekdays", effects_by_filter, 0),
        ("gaps", effects_by_convolutions, 1000),
        ("gaps", effects_by_convolutions, 0),
    ],
)
def test_clean_values_are_draws_of_the_kernel_and_noise_at_every_step(
    name, move, most_formed, short_is_long, monkeypatch
):
    """Named shocks of one size and switches with one option leave a Gaussian, which dense algebra gives."""
    monkeypatch.setattr(regular_effects, "_MOST_FORMED", most_formed)
    state = made_up_state(name)
    model, particle = state.problem.model, state.population.particles[1]
    if move is effects_by_convolutions:  # each regressor costs it a solve
        particle = particle._replace(switches=(1,))
        model = replace(
            model, switches=model.switches[:1], regressors=model.regressors[: model.switches[0].stop]
        )
    shocks = replace(
        model.shocks, named=tuple(s[:2] for s in particle.shocks), size_weights=(1, 1e-99, 1e-99)
    )
    switches = [
        replace(s, variances=(s.variances[i],), weights=(1.0,))
        for s, i in zip(model.switches, particle.switches, strict=True)
    ]
    model = replace(
        model, shocks=replace(shocks, onsets=(1e-99,) * 3, follow=1e-99), switches=tuple(switches)
    )
    particle, rng = particle._replace(switches=(0,) * len(switches)), generator(5)
    target, encoder = (
        STATE_SPACE.target(model, len(model.times)),
        ShockEncoder(model.shocks, len(model.times)),
    )
    draws = np.array([move(target, encoder, particle, rng)[1] for _ in range(300)])

    steps, seen = target.points, target.seen
    prior = formula(model.prior.kernel(particle.forest), steps) + model.prior.noise_variance(
        particle.noise
    ) * np.eye(len(steps))
    cross = prior[:, target.places[seen]]
    gain = cross @ np.linalg.inv(covariance(model, particle)[np.ix_(seen, seen)])
    sizes, directions = np.linalg.eigh(prior - gain @ cross.T)
    errors, free = (draws - gain @ model.values[seen]) @ directions, sizes > 1e-7
    white = errors[:, free] / sizes[free] ** 0.5
    assert free.sum() > 30 and np.abs(errors[:, ~free]).max() < 2e-3
    assert np.abs(z_scores(np.c_[white, white**2 - 1, white[:, 1:] * white[:, :-1]])).max() < 5


@pytest.mark.parametrize("length", [1, 2, 31, 32, 33, 1500])
@pytest.mark.parametrize(
    ("kernel", "noise"),
    [
        (Matern(5000, 10) + Matern(9, 0.1) + Harmonics(24, 3, 48) * GammaExponential(9000), 1e-6),
        (GammaExponential(0.05), 1.0),
    ],
    ids=["nearly singular", "nearly white"],
)
def test_the_inverse_by_convolutions_is_the_dense_one(kernel, noise, length):
    lower = np.linalg.cholesky(formula(kernel, np.arange(float(length))) + noise * np.eye(length))
    normals = generator(9).standard_normal(length)
    precision = Precision(modes_of(kernel), noise, normals)
    np.testing.assert_allclose(precision.draw @ lower, normals, atol=1e-5)
    np.testing.assert_allclose(precision.times(lower @ normals) @ lower, normals, atol=1e-5)


def test_a_solver_that_fails_leaves_the_effects_to_the_filter(monkeypatch):
    y = pd.Series(generator(10).standard_normal(1100), pd.date_range("2024", periods=1100, freq="h"))
    model = problems.set_up(prepare(y.mask(y > 2))).model
    forest = tuple(Atom(0, (0.0,) * len(g.rules[0].free)) for g in model.prior.grammars)
    particle = model.sample(generator())._replace(forest=forest)
    target, encoder = STATE_SPACE.target(model, len(y)), ShockEncoder(model.shocks, len(y))
    monkeypatch.setattr(regular_effects, "_MOST_FORMED", 0)
    monkeypatch.setattr(regular_effects, "_MOST_PRODUCTS", 1)
    assert convolutions_pay(target, particle)
    with pytest.raises(np.linalg.LinAlgError):
        effects_by_convolutions(target, encoder, particle, generator())
    assert np.isfinite(sweep(target, encoder, particle, 0.5, generator())[1])


@pytest.mark.parametrize(
    "kernel",
    [GammaExponential(9, 1.5), Seasonal(1, 12), Linear() * Matern(4), Matern(9) * Harmonics(3, 1, 12)],
    ids=str,
)
def test_a_kernel_without_modes_is_refused(kernel):
    with pytest.raises(ValueError, match="has no modes"):
        modes_of(Matern(3) + kernel)


def long_monthly(rows):
    rng, steps = generator(6), np.arange(rows)
    seasonal = 3 * np.sin(2 * np.pi * steps / 12)
    level = 15.0 * (steps >= 384) + np.cumsum(
        0.2 * rng.standard_normal(rows)
    )  # shifts on a window's first row
    return seasonal, seasonal + level + 0.3 * rng.standard_normal(rows)


def test_a_long_series_is_fitted_saved_and_updated(tmp_path):
    seasonal, y = long_monthly(1023)
    y[-2] += 9
    fit = sa.adjust(y[:1020], period=12, transform="none", effort="quick", workers=1)
    assert fit.warnings == () and "Approximation" not in fit.summary() and "HARM" in fit.structures().index[0]
    assert np.abs(fit.table()["seasonal"] - seasonal[:1020]).max() < 0.25
    assert fit.shocks().loc[384, "level shift"] > 0.8

    fit.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["fit"]["markov"] is True
    again = sa.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(again.table(), fit.table())
    later = again.update(pd.Series(y[1019:] + np.r_[0.5, 0, 0, 0], range(1019, 1023)), workers=1)
    assert later.shocks().loc[1021, "probability"] > 0.9
    assert np.abs(later.table()["seasonal"] - seasonal).max() < 0.25


def test_a_short_fit_that_outgrows_dense_algebra_starts_afresh_with_its_options(monkeypatch):
    monkeypatch.setattr(problems, "LONG_ROWS", 100)
    monkeypatch.setattr(DenseEngine, "slow_rows", 150)
    seasonal, y = long_monthly(200)
    short = sa.adjust(50 + y[:60], period=12, bounds=(0, 100), effort="quick", workers=1)
    grown = short.update(50 + y[60:], workers=1)
    assert (short.state.problem.model.engine, grown.state.problem.model.engine, grown.transform) == (
        DENSE,
        STATE_SPACE,
        "logit",
    )
    assert (
        grown.state.effort == choose_effort(grown.state.problem)
        and grown.state.problem.options.effort == "quick"
    )
    assert np.abs(grown.table()["adjusted"] - (50 + y - seasonal)).max() < 0.4


def test_the_dense_models_have_a_lower_limit_and_say_so():
    with pytest.raises(
        sa.InputError, match=r"10,001 rows, and the limit with this preset is 10,000.* 100,000"
    ):
        sa.adjust(long_monthly(10_001)[1], period=12, preset="paper")
    slow = problems.set_up(prepare(long_monthly(2001)[1], period=12), Options(preset="paper"))
    with pytest.warns(RuntimeWarning, match="2,001 rows may take hours"):
        fresh_stages(slow, 1)


def test_years_of_hours_have_a_yearly_season_and_no_question_forms_a_large_matrix():
    hours = pd.date_range("2020", periods=20_000, freq="h")
    y = pd.Series(np.sin(np.pi * hours.hour / 12) + generator(7).standard_normal(len(hours)), hours)
    assert prepare(y[:9000]).clock.periods == (24, 168)
    problem = problems.set_up(prepare(y))
    assert problem.rule.seasons == pytest.approx((24, 168, 24 * 365.2425))
    trees = [Atom(0, (-0.5,) * len(g.rules[0].free)) for g in problem.model.prior.grammars[:-1]]
    particle = problem.model.sample(generator())._replace(forest=(*trees, None), shocks=(Shock(50, 3, 0),))
    population = Population(
        (particle,), np.zeros(1), 0, len(y), True, stages=(Stage(len(y), 1, False, 1, 2, 1, 2),)
    )
    fit = Fit(State(problem, population, EFFORTS["quick"]))

    tracemalloc.start()
    try:
        assert "8766 hours" in " ".join(fit.summary().split())
        assert fit.paths(5, 2000).forecast.shape == (5, 2000) and len(fit.disagreement().by_date) == len(y)
        assert fit.revision_risk(24, 100).draws.shape == (100, len(y)) and len(fit.strength(draws=50)) == 50
        assert tracemalloc.get_traced_memory()[1] < len(y) ** 2  # an eighth of one dense matrix
    finally:
        tracemalloc.stop()
    with pytest.raises(sa.InputError, match="Use `by_date`"):
        _ = fit.disagreement().within
    with pytest.raises(sa.InputError, match="dense, and takes 10,000 rows"):
        fit.jax_log_likelihood()


def test_level_shifts_stay_rare_in_years_of_hours():
    """Hundreds of them make a staircase, which bends the yearly season."""

    def a_year(rows, step, seen=0):
        y = pd.Series(long_monthly(rows)[1], dates := pd.date_range("1950", periods=rows, freq=step))
        shocks = problems.set_up(prepare(y)).model.shocks
        chances = shocks.type_chances([Shock(row, LEVEL_SHIFT, 0) for row in range(seen)])
        return chances[LEVEL_SHIFT].sum() * (dates.year == 1950).sum()

    assert a_year(20_000, "h", seen=500) < 3 * a_year(240, "MS")


def test_a_long_query_shows_its_progress(short_is_long, monkeypatch, capsys):
    monkeypatch.setattr(posterior, "_LARGE_ROWS", 100)
    monkeypatch.setattr(posterior, "_PATIENCE", 0)
    for shown in (True, False):
        with progress_bars(shown):
            Fit(made_up_state("daily")).forecast(3)
        assert ("Asking the particles" in capsys.readouterr().err) == shown


def test_a_long_season_has_seasonal_shifts_only_on_request():
    def period(step, **options):
        dates = pd.date_range("2024", periods=3000, freq=step)
        return problems.set_up(
            prepare(pd.Series(long_monthly(3000)[1], dates)), Options(**options)
        ).model.shocks.period

    named = {"shocks": {"2024-01-02 12:00:00": "so"}}
    assert (period("h"), period("30min"), period("30min", **named)) == (24, 0, 48)
    with pytest.raises(sa.InputError, match="at most 400 steps, not 1,440"):
        period("min", **named)


def test_a_missed_harmonic_is_named_as_one_and_not_as_another_cycle():
    steps = np.arange(2500.0)
    y = (
        np.sin(2 * np.pi * steps / 100)
        + np.sin(2 * np.pi * 0.23 * steps)
        + generator(8).standard_normal(2500)
    )
    problem = problems.set_up(prepare(y, period=100))
    *wandering, season, _ = (Atom(0, (0.0,) * len(g.rules[0].free)) for g in problem.model.prior.grammars)
    blunt = season._replace(z=(-2.0, *season.z[1:]))  # a cutoff of 7
    particle = problem.model.sample(generator())._replace(forest=(*wandering, blunt, None))
    population = Population(
        (particle,), np.zeros(1), 0, 2500, True, stages=(Stage(2500, 1, False, 1, 2, 1, 2),)
    )
    found = " ".join(Fit(State(problem, population, EFFORTS["quick"])).warnings)
    assert "harmonic 23 of the season of 100" in found and "A strong cycle" not in found
