"""Where speed needs a compiled copy of a formula, the copy equals the plain one."""

import numpy as np
import pytest

import seasonal_autogp as sa
from seasonal_autogp.dense.engine import DENSE
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.model.particles import Particle
from seasonal_autogp.model.shocks import Shock
from seasonal_autogp.sampler.indicators import ShockEncoder, log_type_chances
from seasonal_autogp.sampler.skeletons import unflatten
from seasonal_autogp.series.grid import prepare

pytestmark = pytest.mark.slow

PREPARED = prepare(sa.example("airline")[:48])


@pytest.mark.parametrize("noise_prior", ["lognormal", "inverse_gamma"])
@pytest.mark.parametrize("preset", ["calendar", "paper"])
def test_the_compiled_links_give_the_grammars_parameters_and_their_slopes(preset, noise_prior):
    model, rng = (
        set_up(PREPARED, Options(preset=preset, noise_prior=noise_prior)).model,
        np.random.default_rng(0),
    )

    def plain(particle, z):
        moved = unflatten(particle, z.tolist())
        return np.array(
            [*model.prior.kernel(moved.forest).parameters, model.prior.noise_variance(moved.noise)]
        )

    for particle in (model.sample(rng) for _ in range(60)):
        skeleton, z = DENSE.target(model, 48).skeletons.locate(particle)
        theta, jacobian = skeleton.theta(z)
        np.testing.assert_allclose(theta, plain(particle, z), rtol=1e-10)
        slopes = (
            np.array([plain(particle, z + h) - plain(particle, z - h) for h in 1e-6 * np.eye(len(z))]) / 2e-6
        )
        size = np.abs(theta[skeleton.free, None])
        np.testing.assert_allclose(jacobian / size, slopes.T[skeleton.free] / size, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("period", [12, 12.5], ids=["with seasonal shifts", "without"])
def test_the_compiled_urn_gives_the_priors_chances(period):
    prior = set_up(prepare(PREPARED.series, period=period), Options(shocks=["1950-03"])).model.shocks
    encoder, rng = ShockEncoder(prior, 48), np.random.default_rng(0)
    kinds, sizes = prior.type_chances().shape
    assert kinds == (4 if period == 12 else 3)
    for count in range(20):
        rows = sorted({14, *rng.choice(48, count)})  # row 14 is named, and stays out of the urn
        shocks = tuple(Shock(row, rng.integers(kinds), rng.integers(sizes)) for row in rows)
        indicators = encoder.encode(Particle((), 0.0, shocks=shocks))
        compiled = np.exp(log_type_chances(indicators.prior, indicators.codes)[-1, 1:])
        np.testing.assert_allclose(compiled, prior.type_chances(shocks).ravel(), rtol=1e-12)
