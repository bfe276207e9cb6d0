"""Seasonal shifts, early crashes and changing volatility, against the processes that made them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from processes import NOISE, quick, rms, season, series

import seasonal_autogp as sa
from seasonal_autogp.model.shocks import ANY_KIND, Shock, ShockPrior, chance_of_no_shift
from seasonal_autogp.studies.common.processes import airline_model

pytestmark = pytest.mark.slow

ROWS = np.arange(120)


@pytest.mark.parametrize("shocks", [True, {"2020-03": "so"}], ids=["found", "named"])
def test_a_month_that_changes_for_good_is_seasonal_from_then_on(shocks):
    shift = 15.0 * (ROWS >= 62) * ((ROWS % 12 == 2) - 1 / 12)
    fit = quick(series(120) + shift + 15 / 12 * (ROWS >= 62), shocks=shocks, effort="default")
    truth, table = season(ROWS) + shift, fit.table()

    assert fit.shocks().loc["2020-03-01", "seasonal shift"] > 0.9
    assert rms(table["seasonal"] - (truth - truth.mean())) < 0.6 * NOISE
    assert (
        table["trend"].diff().iloc[62] == pytest.approx(15 / 12, abs=0.4)
        and table["outlier"].abs().max() < 0.3
    )
    ahead = fit.forecast(12)["seasonal"]
    assert np.abs(ahead - (truth[-12:] - truth[-12:].mean())).max() < 2 * NOISE


def test_a_particle_with_an_undecided_shock_is_saved_as_it_is(tmp_path):
    fit = quick(series() - 20.0 * (ROWS[:48] == 45))
    last = fit.particle(len(fit.particles()) - 1)
    last.save(tmp_path / "fit.json")
    assert last.shocks()["seasonal shift"].max() == 1
    assert sa.load(tmp_path / "fit.json").table().equals(last.table())


def test_a_seasonal_shift_is_refused_where_a_season_is_no_whole_number_of_steps():
    y = pd.Series(np.sin(ROWS / 8), pd.date_range("2020-01-04", periods=120, freq="W-SAT"))
    with pytest.raises(sa.InputError, match="whole number of steps"):
        sa.adjust(y, shocks={"2021-01-02": "seasonal shift"})


@pytest.mark.parametrize("seed", range(4))
def test_a_crash_before_shocks_are_admitted_spares_the_seasonal(seed):
    y, size = airline_model(48, 0).observed[:47], 300.0
    calm, crashed = (quick(y - fall * (ROWS[:47] == 32), transform="none", seed=seed) for fall in (0, size))
    seasonal = calm.table()["seasonal"]
    assert rms(crashed.table()["seasonal"] - seasonal) < 0.1 * seasonal.std()


def test_forecast_bands_follow_the_recent_noise():
    noise = np.random.default_rng(0).standard_normal(120) * np.linspace(4, 0.5, 120)
    widths = []
    for errors in (noise, noise[::-1]):
        ahead = quick(series(120) + errors, transform="none", shocks=False).forecast(1).iloc[0]
        widths.append(ahead["upper"] - ahead["lower"])
    assert widths[1] > 1.3 * widths[0]


@pytest.mark.parametrize("learning", [0.0, 0.5])
@pytest.mark.parametrize("named", [(), ((1, ANY_KIND),), ((0, 1), (3, 0))], ids=str)
def test_the_chance_of_no_seasonal_shift_is_the_sum_over_every_history(learning, named):
    prior = ShockPrior((0.0, 1.0, 0.7), (0.5, 0.3, 0.2), (1.0, 9.0), (0.7, 0.3), (0.1, 0.4), (0.6, 0.4), 0.7)
    prior = replace(prior, named=named, learning=learning, period=2, returns=(0.9, 0.2))

    def spared(past, row, onset):
        if row == 4:
            return 1.0
        on, marks = prior.follow if past and past[-1].row == row - 1 else onset, prior.type_chances(past)
        if (kind := dict(named).get(row)) is not None:
            on, marks = (
                1.0,
                prior.type_chances() if kind == ANY_KIND else np.outer(np.eye(4)[kind], (0.7, 0.3)),
            )
        shocked = sum(
            marks[mark] * spared((*past, Shock(row, *mark)), row + 1, onset) for mark in np.ndindex(3, 2)
        )
        return (1 - on) * spared(past, row + 1, onset) + on * shocked

    expected = 0.6 * spared((), 0, 0.1) + 0.4 * spared((), 0, 0.4)
    assert chance_of_no_shift(prior, 4) == pytest.approx(expected, abs=0.008 if learning else 1e-12)


def test_the_prior_probability_of_seasonality_counts_seasonal_shifts():
    without, possible, named = (quick(series(), shocks=s) for s in (False, True, {"2016-03": "so"}))
    assert without.prior_prob_seasonal < possible.prior_prob_seasonal < named.prior_prob_seasonal == 1
