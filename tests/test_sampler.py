"""The sampler's posteriors and evidence, against enumeration and quadrature."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from truths import SEED, certain, chance_of_marks, formula, generator, log_normal, shock_shape, z_scores

from seasonal_autogp.dense.engine import DENSE
from seasonal_autogp.errors import InputError
from seasonal_autogp.grammar.kernels import Constant, GammaExponential, Periodic, Seasonal
from seasonal_autogp.grammar.prior import Atom, Factor, Grammar, Parameter, Prior, Rule, fixed, lognormal
from seasonal_autogp.model.particles import Model, Particle, Switch
from seasonal_autogp.model.presets import PRESETS
from seasonal_autogp.model.shocks import ANY_KIND, Shock, ShockPrior
from seasonal_autogp.model.sizes import measure
from seasonal_autogp.sampler import smc
from seasonal_autogp.sampler.indicators import ShockEncoder
from seasonal_autogp.sampler.population import Effort, effective_size, normalise, resample
from seasonal_autogp.sampler.steps import marginal_likelihood, sweep
from seasonal_autogp.sampler.target import Target
from seasonal_autogp.statespace import kalman, regular_effects
from seasonal_autogp.statespace.engine import STATE_SPACE

pytestmark = pytest.mark.slow


def last(stages):
    return list(stages)[-1]


# A small grammar: at most two leaves, each a wander or a season with an unknown variance, and unknown noise.
LEAVES = (GammaExponential(6.0, 1.5), Periodic(1.0, 4.0))
VARIANCE = replace(lognormal(0.7, 0.8), proposals=((1.0, 0.5),))
RULES = tuple(
    Rule(weight, (Factor(type(leaf), (*map(fixed, leaf.parameters[:2]), VARIANCE)),))
    for weight, leaf in zip((0.6, 0.4), LEAVES, strict=True)
)
PRIOR = Prior((Grammar(RULES, sums=0.25, products=0.2, presence=0.7, max_leaves=2),), lognormal(0.4, 0.4))
VALUES = np.array([1.2, 0.5, -0.6, 0.4, 1.5, np.nan, 0.3, 0.9, 1.6, 1.4, -0.2, 0.1, 0.6, -0.4])
SMALL = Model(PRIOR, np.arange(14.0), VALUES, engine=DENSE)


def shape(tree):
    if tree is None or isinstance(tree, Atom):
        return "none" if tree is None else "WS"[tree.rule]
    return tree.operator.join(sorted([shape(tree.left), shape(tree.right)]))


def quadrature(model):
    """The log evidence, the probability of each shape, and the posterior mean and sd of the noise's z."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(15)
    z = np.array(list(product(nodes, repeat=3)))
    log_masses = np.log(list(product(masses / masses.sum(), repeat=3))).sum(axis=1)
    a, b, noise = (np.array([0.7, 0.7, 0.4]) * np.exp([0.8, 0.8, 0.4] * z)).T[:, :, None, None]
    matrices = dict(zip("WS", (formula(leaf, model.times) for leaf in LEAVES), strict=True))
    leaf = {"W": 0.55 * 0.6, "S": 0.55 * 0.4}
    trees = [("none", 0.3, 0 * a), *((x, 0.7 * leaf[x], a * matrices[x]) for x in "WS")]
    for x, y in product("WS", repeat=2):
        chance, left, right = 0.7 * leaf[x] * leaf[y], a * matrices[x], b * matrices[y]
        trees += [("+".join(sorted(x + y)), 0.25 * chance, left + right)]
        trees += [("*".join(sorted(x + y)), 0.2 * chance, left * right)]
    total, identity = sum(chance for _, chance, _ in trees), np.eye(len(model.times))
    logs = np.array(
        [np.log(p / total) + log_masses + log_normal(k + noise * identity, model.values) for _, p, k in trees]
    )
    weights, shapes = np.exp(logs - logsumexp(logs)), Counter()
    for (name, _, _), row in zip(trees, weights, strict=True):
        shapes[name] += row.sum()
    mean = weights.sum(axis=0) @ z[:, 2]
    return logsumexp(logs), shapes, mean, np.sqrt(weights.sum(axis=0) @ (z[:, 2] - mean) ** 2)


def assert_matches_quadrature(population, model):
    evidence, shapes, mean, sd = quadrature(model)
    found, weights = Counter(), population.weights
    for weight, particle in zip(weights, population.particles, strict=True):
        found[shape(particle.forest[0])] += weight
    noise = np.array([particle.noise for particle in population.particles])
    assert population.rows == len(model.values)
    assert population.log_evidence == pytest.approx(evidence, abs=0.35)
    assert {name: found[name] for name in shapes} == pytest.approx(dict(shapes), abs=0.11)
    assert weights @ noise == pytest.approx(mean, abs=0.25 * sd)
    assert np.sqrt(weights @ (noise - weights @ noise) ** 2) == pytest.approx(sd, rel=0.2)


EFFORT = Effort(particles=800, sweeps=1, final_sweeps=1)


@cache
def small_fit():
    return last(smc.sample(SMALL, EFFORT, SEED))


def test_structures_noise_and_evidence_match_quadrature():
    assert sorted(quadrature(SMALL)[1].values())[-3] > 0.1  # the data leave real doubt about the structure
    assert_matches_quadrature(small_fit(), SMALL)


@pytest.mark.parametrize("tempering", [0, 1], ids=["in time order", "tempered"])
def test_two_groups_match_quadrature_from_either_start(tempering):
    population = last(smc.sample(SMALL, EFFORT._replace(tempering=tempering, groups=2), SEED))
    assert (population.stages[0].power < 1) == bool(tempering) and population.power == 1
    assert_matches_quadrature(population, SMALL)
    assert population.evidences == pytest.approx([quadrature(SMALL)[0]] * 2, abs=0.5)


def test_groups_exchange_no_particles_unless_one_dies():
    effort = Effort(41, 0, 0, groups=2)  # with no sweeps, a particle shows where it came from
    start = smc.from_prior(SMALL, 41, SEED, groups=2)
    end = last(smc.absorb_rows(SMALL, start, effort, 1))
    assert any(stage.resampled for stage in end.stages)
    for own in end.groups:
        assert {end.particles[i] for i in own} <= {start.particles[i] for i in own}
        assert end.weights[own].sum() == pytest.approx(0.5)

    model = replace(SMALL, prior=Prior((certain(Constant(-9.0), presence=0.5),), fixed(1)))
    doomed, sound = Particle((Atom(0, ()),), 0.0), Particle((None,), 0.0)
    start = replace(start, particles=(doomed,) * 21 + (sound,) * 20)
    end = last(smc.absorb_rows(model, replace(start, evidences=(0.0, -30.0)), effort, 1))
    assert set(end.particles) == {sound}
    assert end.log_evidence == pytest.approx(
        log_normal(np.eye(len(model.times)), model.values) - 30 - np.log(2)
    )


@pytest.mark.parametrize(
    "changes",
    [{14: -1.0, 15: -0.6, 16: np.nan, 17: 0.9}, {2: 1.0, 5: 1.2, 6: np.nan, 10: 0.9, 14: -0.5}],
    ids=["new rows", "revised, filled, withdrawn and new"],
)
def test_an_update_reaches_the_posterior_of_all_the_data(changes):
    values = np.resize(VALUES, max(changes) + 1)
    values[list(changes)] = list(changes.values())
    new = replace(SMALL, times=np.arange(float(len(values))), values=values)
    before, after = quadrature(SMALL)[1], quadrature(new)[1]
    assert max(abs(after[name] - before[name]) for name in before) > 0.15
    assert_matches_quadrature(last(smc.resume(SMALL, new, small_fit(), EFFORT)), new)


@pytest.mark.parametrize("inverse_gamma", [False, True])
@pytest.mark.parametrize("preset", PRESETS)
def test_the_sampler_scores_the_kernel_that_the_answers_use(preset, inverse_gamma):
    """The sampler has its own compiled route from z to parameters, with a Jacobian."""
    rng, times = generator(6), np.arange(40.0)
    values = np.sin(times / 2) + 0.3 * rng.standard_normal(40)
    prior = PRESETS[preset].prior(measure(values, times[-1] - times[0], (12.0,)))
    prior = replace(prior, noise=Parameter(0.0, 1.0, "inverse_gamma")) if inverse_gamma else prior
    target = DENSE.target(Model(prior, times, values, engine=DENSE), 40)
    for _ in range(40):
        particle = target.model.sample(rng)
        kernel, noise = prior.kernel(particle.forest), prior.noise_variance(particle.noise)
        expected = log_normal(formula(kernel, times) + noise * np.eye(40), values)
        assert target.log_likelihood(particle, values) == pytest.approx(expected, rel=1e-5)
        skeleton, z = target.skeletons.locate(particle)
        theta, jacobian = skeleton.theta(z)
        np.testing.assert_allclose(theta, [*kernel.parameters, noise], rtol=1e-10)
        changes = np.array(
            [skeleton.theta(z + h)[0] - skeleton.theta(z - h)[0] for h in 1e-5 * np.eye(len(z))]
        )
        np.testing.assert_allclose(jacobian, changes.T[skeleton.free] / 2e-5, rtol=1e-4)


@pytest.mark.parametrize(("engine", "gamma", "count"), [(DENSE, 2, 8), (STATE_SPACE, 1, 3)])
def test_parameter_moves_keep_a_posterior_whose_curvature_varies(engine, gamma, count):
    """Wide priors and four values give a skewed posterior, on which the move's metric changes at every step."""
    times, values = np.array([0, 1, 2.5, 7]), np.array([3.0, 3.2, 2.6, -1.0])
    wander = Factor(GammaExponential, (lognormal(3, 3), fixed(gamma), lognormal(1, 4)))
    target = engine.target(
        Model(Prior((Grammar((Rule(1, (wander,)),)),), fixed(0.1)), times, values, engine=engine), 4
    )
    target.parameter_moves = count
    z = np.array(list(product(np.linspace(-4, 4, 321), repeat=2)))
    scale, variance = (np.array([3, 1]) * np.exp([3, 4] * z)).T[:, :, None, None]
    matrices = variance * np.exp(-((np.abs(times[:, None] - times) / scale) ** gamma)) + 0.1 * np.eye(4)
    weights = normalise(log_normal(matrices, values) - (z**2).sum(axis=1) / 2)

    rng = generator(1)
    before, after = rng.choice(z, 3000, p=weights) + rng.uniform(-0.0125, 0.0125, (3000, 2)), []
    for start in before.tolist():
        particle = Particle((Atom(0, tuple(start)),), rng.standard_normal())
        after.append(target.move_parameters(particle, values, 0.8, rng)[0].forest[0].z)
    changes = np.c_[after - before, np.square(after) - before**2]
    assert np.abs(z_scores(changes)).max() < 5
    assert (changes[:, :2].std(axis=0) > 0.5 * before.std(axis=0)).all()


# A tiny series with every discrete unknown: a tree that may be absent, two switches, the onset rate and shocks.
KERNEL = GammaExponential(3.0, 1.0, 1.5)
SHOCKS = ShockPrior((0.0, 1.0, 0.6), (0.5, 0.3, 0.2), (2.0, 30.0), (0.7, 0.3), (0.03, 0.3), (0.6, 0.4), 0.5)
TINY = Model(
    Prior((certain(KERNEL, presence=0.5),), fixed(0.3)),
    np.arange(4.0),
    np.array([0.4, 3.1, 2.2, -0.7]),
    np.array([[1.0, -1, 0.5, 0], [0, 1, 0.3, -1], [0.2, 1, 1, -0.5]]),
    (Switch("pair", 0, 2, (0.0, 0.3, 3.0), (0.5, 0.3, 0.2)), Switch("single", 2, 3, (0.0, 2.0), (0.8, 0.2))),
    SHOCKS,
    engine=DENSE,
)
CASES = {
    "plain": TINY,
    "gap": replace(TINY, values=np.array([0.4, np.nan, 4.2, 3.0])),
    "named": replace(TINY, shocks=replace(SHOCKS, named=((0, ANY_KIND), (2, 1)))),
    "warm-up": replace(TINY, shocks=replace(SHOCKS, named=((1, 2),)), warm_up=3),
    "warm-up throughout": replace(TINY, warm_up=10),
    "urn": replace(
        TINY,
        values=np.array([3.4, -0.1, 3.2, -2.7]),
        shocks=replace(SHOCKS, named=((3, ANY_KIND),), learning=2.0, period=2, returns=(0.2, 0.4)),
    ),
    "uneven": replace(TINY, times=np.array([0, 0.4, 3, 3.5])),
    "skipping": replace(TINY, times=np.array([0.0, 1, 4, 5]), values=np.array([0.4, np.nan, 4.2, 3.0])),
}
LONG = {f"{name}, by its state": replace(CASES[name], engine=STATE_SPACE) for name in ("urn", "skipping")}
CASES |= LONG


@pytest.fixture(autouse=True)
def blocks_of_two_points(monkeypatch):
    monkeypatch.setattr(kalman, "_SHORTEST", 2)
    monkeypatch.setattr(kalman, "_LONGEST", 2)


def tiny_target(model):
    target = model.engine.target(model, 4)
    target.structure_moves, target.parameter_moves = Target.structure_moves, 0  # it has no free parameter
    return target


def indicators(present, switches, onset, shocks):
    """Which tree, switches and onset rate; then for each row, each kind of shock and a large one."""
    marks = np.zeros((4, 5))
    for row, kind, size in shocks:
        marks[row, kind], marks[row, 4] = 1, size
    return np.r_[present, switches[0] == 1, switches[0] == 2, switches[1], onset, marks.ravel()]


def observe(particle):
    return indicators(particle.forest[0] is not None, particle.switches, particle.onset, particle.shocks)


def chance_of_shocks(prior, onset, marks):
    chance, named = 1.0, dict(prior.named)
    for row, mark in enumerate(marks):
        on = 1.0 if row in named else prior.follow if row and marks[row - 1] else prior.onsets[onset]
        chance *= on if mark else 1 - on
        if mark and named.get(row) == ANY_KIND:
            chance *= chance_of_marks(prior, [mark])
        elif mark and row in named:
            chance *= (mark[0] == named[row]) * prior.size_weights[mark[1]]
    return chance * chance_of_marks(
        prior, [mark for row, mark in enumerate(marks) if mark and row not in named]
    )


def tiny_covariance(model, present, switches, shock_part):
    variances = np.repeat([s.variances[i] for s, i in zip(model.switches, switches, strict=True)], [2, 1])
    matrix = present * formula(KERNEL, model.times) + (variances * model.regressors.T) @ model.regressors
    return matrix + shock_part + 0.3 * np.eye(4)


def shock_covariance(model, shocks):
    matrix = np.zeros((4, 4))
    for shock in shocks:
        column = shock_shape(model.shocks, *shock, 4)
        matrix += np.outer(column, column)
    return matrix


@cache
def enumeration(name):
    """The log evidence and the posterior mean of the indicators, summed over all states."""
    model = CASES[name]
    paths = list(product([None, *product(range(4 if model.shocks.period else 3), range(2))], repeat=4))
    shocks = [[Shock(row, *mark) for row, mark in enumerate(marks) if mark] for marks in paths]
    shock_parts = np.array([shock_covariance(model, s) for s in shocks])
    shock_marks = np.array([indicators(0, (0, 0), 0, s) for s in shocks])
    chances = [
        np.array([chance_of_shocks(model.shocks, onset, marks) for marks in paths]) for onset in (0, 1)
    ]
    total, sums = 0.0, 0.0
    for present, *switches in product(range(2), range(3), range(2)):
        density = np.exp(log_normal(tiny_covariance(model, present, switches, shock_parts), model.values))
        prior = 0.5 * np.prod([s.weights[i] for s, i in zip(model.switches, switches, strict=True)])
        for onset in (0, 1):
            masses = prior * model.shocks.onset_weights[onset] * chances[onset] * density
            total += masses.sum()
            sums += masses @ (shock_marks + indicators(present, switches, onset, ()))
    return np.log(total), sums / total


@pytest.mark.parametrize("name", CASES)
def test_a_particles_marginal_likelihood_is_the_dense_one(name):
    model, shocks = CASES[name], (Shock(0, 2, 1), Shock(1, 1, 0), Shock(3, 0, 1))
    found = marginal_likelihood(tiny_target(model), Particle((Atom(0, ()),), 0.0, (2, 1), 0, shocks))
    matrix = tiny_covariance(model, 1, (2, 1), shock_covariance(model, shocks))
    assert found == pytest.approx(log_normal(matrix, model.values))


def mean_of_chain(model):
    rng, chain = generator(2), []
    target, encoder, particle = tiny_target(model), ShockEncoder(model.shocks, 4), model.sample(rng)
    for _ in range(3000):
        particle, _, _ = sweep(target, encoder, particle, 0.5, rng)
        chain.append(observe(particle))
    return np.mean(chain, axis=0)


@pytest.mark.parametrize("name", ["plain", "gap", "named", "urn", *LONG])
def test_a_chain_of_sweeps_matches_enumeration(name):
    np.testing.assert_allclose(mean_of_chain(CASES[name]), enumeration(name)[1], atol=0.09)


@pytest.mark.parametrize("name", ["gap", "urn"])
def test_a_chain_by_convolutions_matches_enumeration(name, monkeypatch):
    monkeypatch.setattr("seasonal_autogp.statespace.target.convolutions_pay", lambda *_: True)
    monkeypatch.setattr("seasonal_autogp.statespace.target.effects_by_filter", None)
    monkeypatch.setattr(regular_effects, "_WIDTH", 0)
    monkeypatch.setattr(regular_effects, "_LEAST_WIDTH", 2)
    model = replace(CASES[name], engine=STATE_SPACE)
    np.testing.assert_allclose(mean_of_chain(model), enumeration(name)[1], atol=0.09)


@pytest.mark.parametrize("name", CASES)
def test_the_weights_alone_match_enumeration(name):
    """With no sweeps, nothing can hide a wrong weight in looking ahead or in admitting shocks."""
    model, effort = CASES[name], Effort(particles=2000, sweeps=0, final_sweeps=0)
    population = last(smc.absorb_rows(model, smc.from_prior(model, effort.particles, SEED), effort, 1))
    evidence, means = enumeration(name)
    assert population.shocks and population.log_evidence == pytest.approx(evidence, abs=0.25)
    np.testing.assert_allclose(
        population.weights @ list(map(observe, population.particles)), means, atol=0.11
    )


def test_an_update_with_shocks_and_switches_matches_enumeration():
    # The first fit has a gap, at which the regressors were not yet known either.
    regressors = TINY.regressors[:, :3] * [1, 0, 1]
    old = replace(
        TINY, times=TINY.times[:3], values=np.array([1.0, np.nan, 1.5]), regressors=regressors, warm_up=2
    )
    effort = Effort(particles=800, sweeps=1, final_sweeps=1)
    population = last(smc.resume(old, replace(TINY, warm_up=2), last(smc.sample(old, effort, SEED)), effort))
    evidence, means = enumeration("plain")
    assert population.log_evidence == pytest.approx(evidence, abs=0.25)
    np.testing.assert_allclose(
        population.weights @ list(map(observe, population.particles)), means, atol=0.13
    )


def test_shocks_are_found_in_a_fit_and_in_its_update():
    rng, times = generator(3), np.arange(123.0)
    values = (
        0.3 * rng.standard_normal(123) + np.sin(np.pi * times / 6) + 8 * (times >= 60) + 8 * (times == 120)
    )
    prior = Prior((certain(Constant(50.0)), certain(Seasonal(1.0, 12.0))), lognormal(0.1, 1))
    shocks = replace(SHOCKS, variances=(30.0, 100.0), onsets=(0.002, 0.01), follow=0.1)
    new = Model(prior, times, values, shocks=shocks, engine=DENSE)
    old, effort = replace(new, times=times[:120], values=values[:120]), Effort(16, 1, 4)
    first = last(smc.sample(old, effort, SEED))
    for population, expected in [
        (first, [(60, 1)]),
        (last(smc.resume(old, new, first, effort)), [(60, 1), (120, 0)]),
    ]:
        for row, kind in expected:
            found = [any(shock[:2] == (row, kind) for shock in p.shocks) for p in population.particles]
            assert population.weights @ found > 0.6


def test_one_worker_and_two_give_the_same_fit_and_another_seed_does_not():
    rng, times = generator(4), np.arange(60.0)
    values = np.sin(np.pi * times / 2) + 0.5 * rng.standard_normal(60) + 6 * (times == 40)
    model = Model(
        PRIOR, times, values, rng.standard_normal((3, 60)), TINY.switches, SHOCKS, warm_up=20, engine=DENSE
    )
    one, two, other = (last(smc.sample(model, Effort(9, 1, 3), *run)) for run in [(7, 1), (7, 2), (8, 1)])
    assert (one.particles, one.log_evidence, one.stages) == (two.particles, two.log_evidence, two.stages)
    assert np.array_equal(one.log_weights, two.log_weights)
    assert one.particles != other.particles


def test_an_update_does_not_clear_the_doubt_about_settling():
    effort = Effort(8, 1, 1)
    unsettled = replace(last(smc.sample(SMALL, effort, SEED)), settled=False)
    assert not last(smc.resume(SMALL, SMALL, unsettled, effort)).settled


def test_particles_that_cannot_be_factorised_die_and_a_prior_of_nothing_else_is_refused():
    broken = certain(Constant(-9.0), presence=0.5)
    population = last(smc.sample(replace(SMALL, prior=Prior((broken,), fixed(1))), Effort(60, 1, 3), SEED))
    assert {particle.forest for particle in population.particles} == {(None,)}
    with pytest.raises(InputError, match="finite likelihood"):
        last(
            smc.sample(
                replace(SMALL, prior=Prior((certain(Constant(-9.0)),), fixed(1))), Effort(4, 1, 1), SEED
            )
        )


class Always:
    """A random generator that is stuck at one value."""

    def __init__(self, value):
        self.random = lambda: value


@pytest.mark.parametrize("uniform", [0.0, 0.37, 1 - 2**-53])
@pytest.mark.parametrize(
    "weights",
    [[1.0], [0, 0, 1.0, 0], [0.0, 0.5, 0, 0.5, 0], [0.1] * 10, [1 - 1e-17, 1e-17, 0], [1 / 3] * 3 + [0] * 4],
    ids=str,
)
def test_resampling_never_picks_a_weightless_particle_and_stays_within_one_copy(weights, uniform):
    weights = np.array(weights)
    counts = np.bincount(resample(weights, Always(uniform)), minlength=len(weights))
    assert counts.sum() == len(weights) and not counts[weights == 0].any()
    assert (np.abs(counts - len(weights) * weights) <= 1).all()


def test_resampling_is_unbiased():
    weights = generator(5).dirichlet(np.full(7, 0.5))
    counts = [np.bincount(resample(weights, Always(u)), minlength=7) for u in (np.arange(1000) + 0.5) / 1000]
    np.testing.assert_allclose(np.mean(counts, axis=0), 7 * weights, atol=2e-3)


def test_weights_survive_huge_logs():
    weights = normalise(np.array([-1e6, -1e6 + np.log(3), -np.inf]))
    np.testing.assert_allclose(weights, [0.25, 0.75, 0])
    assert effective_size(weights) == pytest.approx(1.6)
