"""Every kind of series that people have gets the right seasonal and a working fit, or a clear refusal."""

import numpy as np
import pandas as pd
import pytest
from processes import NOISE, changed, plain, quick, season, seasonal_error, series, values

import seasonal_autogp as sa

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning"),
]
T, Y = np.arange(48), series()
GAPS = [5, 6, 20, 46]
UNEVEN = np.sort(np.random.default_rng(1).uniform(0, 60, 50))
DAYS = np.unique((30.4 * UNEVEN).round())
WEEKDAYS = np.flatnonzero(series(84, "D").index.day_of_week < 5)


def ask_everything(fit, tmp_path):
    """Each query gives finite numbers on the user's own labels, and the fit can be saved and continued."""
    y, table, future = fit.observed, fit.table(), fit.forecast(3)
    risk, paths, last = fit.revision_risk(2, 20), fit.paths(10, 2), y.dropna().iloc[-1]
    answers = [
        *(
            table[y.notna()],
            table[["seasonal", "trend"]],
            future,
            fit.seasonal(),
            fit.existence(),
            fit.sign(),
        ),
        *(fit.seasonal(tuple(future.index[[0, -1]])), fit.strength(draws=10), fit.timing(draws=10)),
        *(fit.disagreement().by_date, fit.prob_rise().dropna(), fit.spectrum(), fit.sampler_report()),
        *(risk.interval(), risk.expected_absolute, risk.rank(last), paths.seasonal, paths.forecast),
        *(fit.particles()["weight"], fit.structures()["probability"], fit.shocks(), fit.calendar_effects()),
        fit.log_evidence,
    ]
    assert [i for i, answer in enumerate(answers) if not np.isfinite(np.asarray(answer, float)).all()] == []
    assert table.index.equals(y.index) and future.index[0] > y.last_valid_index()
    assert len(fit.diagnostics()) >= 1
    assert f"{y.count()} observations" in fit.summary() and " nan" not in fit.summary()
    fit.save(tmp_path / "fit.json")
    loaded = sa.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.forecast(3), future, check_exact=True)
    longer = loaded.update(future["median"].iloc[0], workers=1).observed
    assert longer.last_valid_index() == future.index[0] and longer.index.dtype == y.index.dtype


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (Y.index + pd.offsets.MonthEnd(), pd.Timestamp("2019-01-31")),
        (Y.index.to_period(), pd.Period("2019-01")),
        (Y.index.tz_localize("America/New_York"), pd.Timestamp("2019-01-01", tz="America/New_York")),
        (pd.DatetimeIndex(list(Y.index)), pd.Timestamp("2019-01-01")),
    ],
    ids=["month ends", "periods", "time zone", "no freq"],
)
def test_the_style_and_order_of_the_labels_change_nothing_but_the_labels(index, following):
    fit = quick(Y.set_axis(index).sample(frac=1, random_state=0))
    assert fit.table().index.equals(index)
    assert np.array_equal(fit.table(), plain().table())
    assert fit.forecast(1).index[0] == following


KINDS = {
    "quarterly": (series(32, "QE", 4).to_period(), {}, season(range(32), 4)),
    "weekly": (series(160, "W-SAT", 365.2425 / 7), {}, season(range(160), 365.2425 / 7)),
    "daily": (series(70, "D", 7), {}, season(range(70), 7)),
    "weekdays": (series(84, "D", 7).iloc[WEEKDAYS], {}, season(WEEKDAYS, 7)),
    "array": (values(range(35), 7), {"period": 7}, season(range(35), 7)),
    "irregular times": (values(UNEVEN), {"period": 12, "times": UNEVEN}, season(UNEVEN)),
    "irregular dates": (
        pd.Series(values(DAYS / 30.437), pd.Timestamp("2015") + pd.to_timedelta(DAYS, "D")),
        {},
        season(DAYS / 30.437),
    ),
    "absent rows": (Y.drop(Y.index[GAPS]), {}, np.delete(season(T), GAPS)),
    "zeros and negatives": (Y.round(1) - Y.round(1).iloc[7], {"transform": "auto"}, season(T)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_series_gets_its_seasonal(kind, tmp_path):
    y, options, truth = KINDS[kind]
    fit = quick(y, **options)
    assert fit.transform == "none"
    assert np.std(fit.table()["seasonal"].to_numpy() - truth) < NOISE
    ask_everything(fit, tmp_path)


def test_the_seasonal_is_estimated_across_gaps_and_at_empty_ends(tmp_path):
    y = changed(Y, [0, 1, *GAPS, 47], np.nan)
    fit = quick(y)
    table = fit.table()
    assert table["adjusted"].isna().equals(y.isna())
    assert np.std(table["seasonal"] - season(T)) < NOISE
    ask_everything(fit, tmp_path)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_units_do_not_matter(unit):
    fit = quick((Y - 102) * unit, transform="auto")
    assert np.std(fit.table()["seasonal"] / unit - season(T)) < NOISE
    assert np.abs(fit.forecast(3)["median"] / unit + 102 - series(51)[48:]).max() < 4 * NOISE
    assert 0 < fit.revision_risk(2, 20).expected_absolute.max() / unit < NOISE
    assert fit.strength(draws=20).mean() / unit == pytest.approx(season(T).std(), rel=0.1)
    assert "inf" not in fit.summary()


@pytest.mark.parametrize(
    ("y", "warning"),
    [(Y[:19], "only 1.6 cycles"), (0 * Y + T // 10, "staircase"), (0 * Y + 2 * T, "exact pattern")],
    ids=["19 points", "staircase", "line"],
)
def test_a_thin_series_gets_a_finite_answer_and_a_warning(y, warning, tmp_path):
    with pytest.warns(sa.FitWarning) as caught:
        fit = sa.adjust(y, effort="quick", workers=1)
    assert tuple(str(one.message) for one in caught) == fit.warnings
    assert warning in " ".join(fit.warnings) and warning in " ".join(fit.summary().split())
    assert caught[0].filename == __file__
    ask_everything(fit, tmp_path)


def test_an_exact_pattern_is_recovered_exactly():
    assert seasonal_error(quick(0 * Y + 2 * T + season(T)), season(T)) < 0.01


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (0 * Y + 3, "constant"),
        (changed(Y, 4, np.inf), "infinite at 2015-05"),
        (changed(Y, 4, 0), "zero at 2015-05"),
        (changed(Y.astype(object), 4, "n/a?"), "text .* at 2015-05"),
        (pd.concat([Y, Y[3:4] + 1]), "2015-04-01 is duplicated with conflicting"),
        (Y[:7], "too few values: 7"),
        (np.nan * Y, "too few values: 0"),
        (Y.to_numpy(), "period=12"),
        (series(24, "YS"), "no seasons within a year"),
        (series(100_001, "h"), "limit is 100,000"),
        (Y.to_frame().assign(other=1), "2 columns"),
        ("sales.csv", "not str"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_series_is_refused_with_the_cause(y, cause):
    with pytest.raises(sa.InputError, match=cause):
        quick(y, transform="log")
