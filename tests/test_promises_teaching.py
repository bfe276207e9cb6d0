"""What nbs/reference promises of `seasonal_autogp.kernels`. A failure here is a broken promise."""

import numpy as np
import pytest

from seasonal_autogp import kernels

pytestmark = pytest.mark.slow

TIMES = np.array([0.0, 1, 5, 12])
LAGS = np.abs(TIMES[:, None] - TIMES)
REPEATING = np.exp(-2 * np.sin(np.pi * LAGS / 12) ** 2 / 4)


@pytest.mark.parametrize(
    ("name", "symbol", "needed", "optional", "plain", "full"),
    [
        ("Constant", "C", {}, {"variance": 3}, 1, 3),
        (
            "Linear",
            "LIN",
            {},
            {"centre": 2, "variance": 3},
            np.outer(TIMES, TIMES),
            3 * np.outer(TIMES - 2, TIMES - 2),
        ),
        (
            "GammaExponential",
            "GE",
            {"lengthscale": 4},
            {"gamma": 2, "variance": 3},
            np.exp(-LAGS / 4),
            3 * np.exp(-((LAGS / 4) ** 2)),
        ),
        ("Periodic", "PER", {"lengthscale": 2, "period": 12}, {"variance": 3}, REPEATING, 3 * REPEATING),
        ("Seasonal", "SEAS", {"lengthscale": 2, "period": 12}, {"variance": 3}, REPEATING, 3 * REPEATING),
    ],
)
def test_each_kernel_has_its_formula(name, symbol, needed, optional, plain, full):
    make = getattr(kernels, name)
    kernel = make(*needed.values(), *optional.values())
    assert (
        kernel == make(**needed, **optional) and isinstance(kernel, kernels.Kernel) and str(kernel) == symbol
    )
    assert np.allclose(make(**needed)(TIMES), plain) and np.allclose(kernel(TIMES), full)


def test_kernels_combine_split_and_speak():
    wander, season = kernels.GammaExponential(400), kernels.Periodic(2, 12)
    kernel, cycle = wander * season + wander, kernels.Periodic(9, 80)
    assert np.allclose(kernel.at(LAGS), np.exp(-LAGS / 400) * (REPEATING + 1))
    assert np.allclose(kernel(TIMES[:2], TIMES), kernel(TIMES)[:2])
    assert kernels.split(kernel) == kernels.SplitRule("paper")(kernel) == (wander * season, wander)
    assert kernels.split(wander) == (None, wander)
    assert kernels.SplitRule("harmonic")(cycle)[0] is None
    assert kernels.SplitRule("harmonic", seasons=(80,))(cycle)[0] is not None
    assert kernels.structure(kernel) == "GE + PER × GE"
    assert "steps" in kernels.sentence(kernel) and "months" in kernels.sentence(kernel, unit="month")


def test_draws_and_their_split():
    kernel = kernels.Linear(0, 0.01) + kernels.Seasonal(1, 12)
    draws = kernels.prior_draws(kernel)
    assert draws.shape == (72, 3) and draws.equals(kernels.prior_draws(kernel, length=72, draws=3, seed=0))
    assert not draws.equals(kernels.prior_draws(kernel, 72, 3, 1))
    parts = kernels.split_draw(kernel, draw=draws.iloc[:, 0], rule=kernels.SplitRule("harmonic"))
    assert np.allclose(parts["seasonal"] + parts["rest"], draws.iloc[:, 0])
    assert np.allclose(parts["seasonal"].diff(12).dropna(), 0, atol=0.02) and parts["seasonal"].std() > 0.1
