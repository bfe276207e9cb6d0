"""Each move keeps the distribution that it should, and the same checks catch a wrong ratio.

Start from an exact draw and make a valid move: the result is an exact draw too. So the change in any statistic
has mean zero, and independent repetitions give that mean an honest standard error.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from truths import generator, shock_shape, z_scores

from seasonal_autogp.dense.engine import DENSE
from seasonal_autogp.grammar.kernels import Constant, GammaExponential, Linear, Periodic
from seasonal_autogp.grammar.prior import (
    Atom,
    Factor,
    Grammar,
    Node,
    Parameter,
    Prior,
    Rule,
    atoms,
    fixed,
    lognormal,
)
from seasonal_autogp.model.particles import Model, Switch
from seasonal_autogp.model.shocks import ANY_KIND, Shock, ShockPrior
from seasonal_autogp.sampler import steps, structure
from seasonal_autogp.sampler.indicators import ShockEncoder
from seasonal_autogp.sampler.parameters import newton_moves

pytestmark = pytest.mark.slow

LIMIT = 5  # standard errors


def make_grammar(informed, presence=1.0):
    size = replace(lognormal(1, 1), proposals=((1.5, 0.4), (-2.0, 1.0)) if informed else ())
    rules = (
        Rule(1, (Factor(Constant, (size,)),)),
        Rule(2, (Factor(Periodic, (size, lognormal(5, 0.7), size)),)),
    )
    pairs = ((1, 0), (1, 1)) if informed else ()
    return Grammar(rules, sums=0.3, products=0.12, presence=presence, max_leaves=5, max_terms=3, pairs=pairs)


def operators(tree):
    return tree.operator + operators(tree.left) + operators(tree.right) if isinstance(tree, Node) else ""


def describe(tree):
    """Statistics of a tree's shape and of its parameters."""
    leaves = list(atoms(tree))
    z, periods = [z for atom in leaves for z in atom.z], [atom.z[1] for atom in leaves if atom.rule == 1]
    shape = [tree is None, len(leaves), len(leaves) == 1, len(leaves) == 2, operators(tree).count("+")]
    informed = sum(abs(x - 1.5) < 0.5 or x < -1.5 for x in z) - 0.203 * len(z)
    return [*shape, len(periods), sum(periods), sum(z), sum(x * x - 1 for x in z), informed]


def drift(prior, propose, draws=5000):
    """How far one Metropolis step with no data moves the statistics, in standard errors; and its acceptance rate."""
    rng, changes, accepted = generator(1), [], 0.0
    for _ in range(draws):
        forest = prior.sample(rng)
        new, ratio = propose(prior, forest, rng) or (forest, -np.inf)
        chance = np.exp(min(ratio, 0))
        pairs = [
            zip(describe(a), describe(b), strict=True) for a, b in zip(forest, new, strict=True) if a != b
        ]
        changes.append([chance * (b - a) for a, b in pairs[0]] if pairs else [0] * len(describe(None)))
        accepted += chance
    return np.abs(z_scores(changes)).max(), accepted / draws


def proposing(moves, spoil=lambda ratio: ratio):
    """A proposal for a one-tree prior that picks evenly among `moves`."""

    def propose(prior, forest, rng):
        (grammar,), (tree,) = prior.grammars, forest
        proposal = moves[int(rng.random() * len(moves))](grammar, tree, rng)
        return ((proposal[0],), spoil(proposal[1])) if proposal and grammar.allows(proposal[0]) else None

    return propose


MOVES = {
    "replace": [structure.replace],
    "attach and detach": [structure.attach, structure.detach],
    "flip": [structure.flip],
    "redraw": [structure.redraw],
    "transpose": [structure.transpose],
}


@pytest.mark.parametrize("informed", [False, True], ids=["plain", "informed"])
@pytest.mark.parametrize("name", MOVES)
def test_each_structure_move_keeps_the_prior(name, informed):
    distance, rate = drift(Prior((make_grammar(informed),), fixed(1)), proposing(MOVES[name]))
    assert distance < LIMIT and rate > 0.1


@pytest.mark.parametrize("name", MOVES)
def test_the_check_catches_a_halved_ratio(name):
    distance, _ = drift(
        Prior((make_grammar(True),), fixed(1)), proposing(MOVES[name], lambda ratio: ratio / 2)
    )
    assert distance > LIMIT


@pytest.mark.parametrize("informed", [False, True], ids=["plain", "informed"])
def test_the_mixture_of_moves_keeps_a_prior_whose_trees_come_and_go(informed):
    prior = Prior((make_grammar(informed, presence=0.7), make_grammar(informed, presence=0.1)), fixed(1))
    distance, rate = drift(prior, structure.propose_structure, draws=12_000)
    assert distance < LIMIT and rate > 0.1


def test_remodelling_keeps_a_prior_whose_rules_share_a_leaf():
    shape, wide = (
        Factor(Periodic, (lognormal(1, 1), lognormal(5, 1), fixed(1))),
        Factor(Constant, (lognormal(1, 1),)),
    )
    rules = (Rule(1, (shape,)), Rule(4, (shape, wide)), Rule(2, (shape, wide, wide)))
    prior = Prior((Grammar(rules, sums=0.3, max_leaves=4),), fixed(1))
    for propose in (proposing([structure.remodel]), structure.propose_structure):
        distance, rate = drift(prior, propose)
        assert distance < LIMIT and rate > 0.3
    tree = Atom(0, (0.3, -0.2))
    assert {structure.remodel(prior.grammars[0], tree, generator(i))[0].z[:2] for i in range(9)} == {tree.z}


def test_remodelling_keeps_the_leaf_and_the_prior_where_its_rules_expect_different_things():
    rules = tuple(
        Rule(weight, (Factor(Periodic, (lengthscale, period, fixed(1))),), added=added)
        for weight, lengthscale, period, added in (
            (1, lognormal(1, 1), lognormal(5, 1), ()),
            (2, lognormal(2, 0.6), lognormal(3, 0.8), (Factor(Constant, (lognormal(1, 1),)),)),
        )
    )
    grammar = Grammar(rules, sums=0.3, max_leaves=4, max_terms=5)
    prior = Prior((grammar,), fixed(1))
    for propose in (proposing([structure.remodel]), structure.propose_structure):
        distance, rate = drift(prior, propose)
        assert distance < LIMIT and rate > 0.3
    assert drift(prior, proposing([structure.remodel], lambda ratio: ratio / 2))[0] > LIMIT
    tree = Atom(0, (0.3, -0.2))
    moved = [structure.remodel(grammar, tree, generator(i))[0] for i in range(9)]
    assert grammar.family and {atom.rule for atom in moved} == {0, 1}
    for atom in moved:
        assert grammar.kernel(atom).parameters[:3] == pytest.approx(grammar.kernel(tree).parameters)


def test_the_check_catches_proposals_that_are_not_corrected_for(monkeypatch):
    monkeypatch.setattr(Parameter, "log_proposal_ratio", lambda self, z: 0.0)
    assert drift(Prior((make_grammar(True, presence=0.7),), fixed(1)), structure.propose_structure)[0] > LIMIT


def test_with_no_data_parameter_moves_keep_the_prior():
    model, rng = (
        Model(Prior((make_grammar(True),), lognormal(1, 1)), np.zeros(0), np.zeros(0), engine=DENSE),
        generator(2),
    )
    target, before, after = DENSE.target(model, 0), [], []
    for _ in range(1500):
        particle = model.sample(rng)
        moved, *_ = newton_moves(target, particle, target.values, 0.9, 6, rng)
        assert operators(moved.forest[0]) == operators(particle.forest[0])
        for record, p in ((before, particle), (after, moved)):
            record.append([*describe(p.forest[0]), p.noise, p.noise**2])
    assert np.abs(z_scores(np.subtract(after, before))).max() < LIMIT
    assert np.corrcoef(np.array(before)[:, -2], np.array(after)[:, -2])[0, 1] < 0.85


# With data: draw a particle from the prior and a series from the particle. The particle is then an exact draw
# from that series' posterior (Geweke, 2004).
ROWS = 12
SHOCKS = ShockPrior(
    (0.0, 1.0, 0.6),
    (0.5, 0.3, 0.2),
    (2.0, 30.0),
    (0.7, 0.3),
    (0.03, 0.25),
    (0.6, 0.4),
    0.4,
    ((4, ANY_KIND), (9, 1)),
    learning=0.8,
    period=3,
    returns=(0.4, 0.2),
)
WANDER = Factor(
    GammaExponential, (lognormal(5, 1), Parameter(0, 1, "exponent"), Parameter(-1.5, 1, reference_lag=2))
)
LINE = Factor(Linear, (Parameter(6, 4, "identity"), lognormal(0.03, 1)))
FULL = Model(
    Prior(
        (make_grammar(True, presence=0.8), Grammar((Rule(1, (WANDER,)), Rule(1, (LINE,))), presence=0.6)),
        lognormal(0.3, 1),
        noise_floor=0.02,
    ),
    np.arange(float(ROWS)),
    np.zeros(ROWS),
    np.random.default_rng(0).standard_normal((3, ROWS)),
    (Switch("pair", 0, 2, (0.0, 0.3, 3.0), (0.5, 0.3, 0.2)), Switch("single", 2, 3, (0.0, 1.0), (0.6, 0.4))),
    SHOCKS,
    engine=DENSE,
)


def draw_shocks(onset, rng):
    """The urns are the same as drawing the series' own weights from Dirichlet distributions."""
    shocks, named, base = [], dict(SHOCKS.named), np.outer(SHOCKS.kind_weights, SHOCKS.size_weights).ravel()
    own = [rng.dirichlet(np.divide(w, SHOCKS.learning)) for w in (SHOCKS.kind_weights, SHOCKS.size_weights)]
    habits = np.outer(*own).ravel()
    for row in range(ROWS):
        chance = SHOCKS.follow if shocks and shocks[-1].row == row - 1 else SHOCKS.onsets[onset]
        if row in named or rng.random() < chance:
            kind, size = divmod(int(rng.choice(6, p=base if row in named else habits)), 2)
            kind = 3 if kind == 0 and rng.random() < SHOCKS.returns[size] else kind
            shocks.append(Shock(row, kind if named.get(row, ANY_KIND) == ANY_KIND else named[row], size))
    return tuple(shocks)


def covariance(particle):
    variances = np.repeat(
        [s.variances[i] for s, i in zip(FULL.switches, particle.switches, strict=True)], [2, 1]
    )
    shapes = np.array([shock_shape(SHOCKS, *shock, ROWS) for shock in particle.shocks])
    noise = FULL.prior.noise_variance(particle.noise) * np.eye(ROWS)
    regression = (variances * FULL.regressors.T) @ FULL.regressors + shapes.T @ shapes
    return FULL.prior.kernel(particle.forest)(FULL.times) + noise + regression


def describe_fit(particle, values):
    """Statistics of a particle, and of how well it fits."""
    seen = np.isfinite(values)
    matrix = covariance(particle)[np.ix_(seen, seen)]
    square, log_det = values[seen] @ np.linalg.solve(matrix, values[seen]), np.linalg.slogdet(matrix)[1]
    kinds, sizes = [s.kind for s in particle.shocks], sum(s.size for s in particle.shocks)
    effects = [
        *particle.switches,
        particle.onset,
        *map(kinds.count, range(4)),
        len(kinds),
        len(set(kinds)),
        sizes,
    ]
    trees = [*describe(particle.forest[0]), particle.forest[1] is None]
    return [*trees, particle.noise, particle.noise**2, *effects, square, log_det, square + log_det]


@cache
def simulations():
    rng, cases = generator(3), []
    for _ in range(1200):
        particle = FULL.sample(rng)
        particle = particle._replace(shocks=draw_shocks(particle.onset, rng))
        values = np.linalg.cholesky(covariance(particle)) @ rng.standard_normal(ROWS)
        values[rng.integers(ROWS)] = np.nan
        cases.append((particle, values, describe_fit(particle, values)))
    return cases


def drift_with_data(draws):
    rng, encoder, changes, counts = generator(4), ShockEncoder(SHOCKS, ROWS), [], 0
    for particle, values, before in simulations()[:draws]:
        target = DENSE.target(replace(FULL, values=values), ROWS)
        with np.errstate(all="ignore"):
            for _ in range(2):
                particle, _, more = steps.sweep(target, encoder, particle, 0.7, rng)
        changes.append(np.subtract(describe_fit(particle, values), before))
        counts += more
    return np.abs(z_scores(changes)).max(), counts


def test_whole_sweeps_keep_the_joint_law_of_particle_and_data():
    distance, counts = drift_with_data(1200)
    assert distance < LIMIT
    assert counts[0] / counts[1] > 0.1 and counts[2] / counts[3] > 0.3


def test_the_joint_check_catches_a_sweep_that_ignores_the_ratio(monkeypatch):
    def no_ratio(prior, forest, rng):
        proposal = structure.propose_structure(prior, forest, rng)
        return proposal and (proposal[0], 0.0)

    monkeypatch.setattr(steps, "propose_structure", no_ratio)
    assert drift_with_data(500)[0] > LIMIT
