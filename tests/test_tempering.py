"""The sampler against an independent one, and the independent one against the prior."""

from dataclasses import replace

import numpy as np
import pytest
from truths import generator, z_scores

from seasonal_autogp.dense.engine import DENSE
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.grammar.kernels import Constant, Linear
from seasonal_autogp.grammar.prior import Atom, Node, atoms
from seasonal_autogp.sampler import smc
from seasonal_autogp.sampler.population import Effort
from seasonal_autogp.sampler.structure import propose_motif
from seasonal_autogp.seasonal.posterior import Posterior
from seasonal_autogp.seasonal.prediction import forecast
from seasonal_autogp.series.grid import prepare
from seasonal_autogp.studies.benchmark.tempering import (
    Dense,
    forecast_mean,
    parallel_tempering,
    prob_seasonal,
)

pytestmark = pytest.mark.slow

LIMIT = 5  # standard errors
BOTH = pytest.mark.parametrize("preset", ["paper", "calendar"])


def problem(preset, swing=1.0, rows=30):
    t = np.arange(rows)
    values = 0.1 * t + swing * np.sin(np.pi * t / 6) + generator(0).standard_normal(rows)
    return set_up(
        prepare(values, period=12), Options(preset=preset, transform="none", calendar=False, shocks=False)
    )


def describe(particle):
    leaves = [atom for tree in particle.forest for atom in atoms(tree)]
    z, rules = [z for atom in leaves for z in atom.z], [atom.rule for atom in leaves]
    shape = [len(leaves), len(leaves) <= 3, rules.count(0), rules.count(2), particle.forest.count(None)]
    return [*shape, sum(z), sum(x * x - 1 for x in z), particle.noise, particle.noise**2]


def test_the_papers_line_has_a_bias_and_counts_as_two_terms():
    grammar, line = problem("paper").model.prior.grammars[0], Atom(0, (0.0, 0.0, 0.0))
    kernel = grammar.kernel(line)
    assert kernel == Constant(kernel.parameters[0]) + Linear(*kernel.parameters[1:])
    square = Node("*", line, line)
    fourth = Node("*", square, square)
    assert grammar.allows(Node("*", fourth, line)) and not grammar.allows(Node("*", fourth, square))


@BOTH
def test_the_two_likelihoods_agree(preset):
    model, rng = problem(preset).model, generator(1)
    dense, target = Dense(model), DENSE.target(model, 30)
    for particle in (model.sample(rng) for _ in range(100)):
        expected = dense.log_likelihood(particle) - 15 * np.log(2 * np.pi)
        assert target.log_likelihood(particle, model.values) == pytest.approx(expected, rel=1e-5)


@BOTH
def test_with_a_flat_likelihood_tempering_gives_the_prior(preset, monkeypatch):
    monkeypatch.setattr(Dense, "log_likelihood", lambda self, state: 0.0)
    model, rng = problem(preset).model, generator(2)
    ends = [describe(parallel_tempering(model, 150, seed, powers=(1.0,))[-1]) for seed in range(400)]
    assert np.abs(z_scores(np.subtract(ends, [describe(model.sample(rng)) for _ in ends]))).max() < LIMIT


@pytest.mark.parametrize("error", [0.0, 0.7], ids=["right", "wrong"])
def test_motif_moves_keep_the_prior(error):
    model, rng, changes = problem("paper").model, generator(3), []
    (grammar,) = model.prior.grammars
    # Wide proposals make the moves frequent enough under the prior for a wrong ratio to show.
    motifs = tuple(
        m._replace(proposals=tuple((mean / 5, 0.9) for mean, _ in m.proposals)) for m in grammar.motifs
    )
    prior = replace(model.prior, grammars=(replace(grammar, motifs=motifs),))
    for particle in (model.sample(rng) for _ in range(20_000)):
        new, ratio = propose_motif(prior, particle, rng) or (particle, 0.0)
        change = np.subtract(describe(new), describe(particle))
        changes.append(np.exp(min(ratio + error * np.sign(change[0]), 0)) * change)
    assert (np.abs(z_scores(changes)).max() > LIMIT) == bool(error)


@pytest.mark.parametrize(("preset", "swing"), [("paper", 1.4), ("calendar", 0.7)])
def test_the_sampler_agrees_with_tempering(preset, swing):
    case = problem(preset, swing)
    draws = parallel_tempering(case.model, 15_000, 0)
    *_, population = smc.sample(case.model, Effort(200, 1, 8, tempering=int(preset == "paper"), groups=2), 0)
    found = population.weights @ [prob_seasonal(case.model, case.rule, [p]) for p in population.particles]
    noise = population.weights @ [particle.noise for particle in population.particles]
    assert found == pytest.approx(prob_seasonal(case.model, case.rule, draws), abs=0.15)
    assert noise == pytest.approx(np.mean([draw.noise for draw in draws]), abs=0.2)
    future, posterior = (
        case.future(12),
        Posterior(case.model, population.particles, population.weights, case.rule),
    )
    ahead = forecast(posterior, future)[1]
    assert (
        np.abs((ahead.mean - forecast_mean(case.model, draws, future.times)) / ahead.variance**0.5).max()
        < 0.25
    )
