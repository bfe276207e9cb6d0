"""Tables of other libraries, and what the reader knows of a file, arrive in `adjust` and `adjust_many`."""

from functools import wraps

import numpy as np
import pandas as pd
import pytest
from processes import plain, quick, series

import seasonal_autogp as sa
from seasonal_autogp.batch import tasks
from seasonal_autogp.batch.panel import split_panel
from seasonal_autogp.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.errors.FitWarning")]
QUICK = {"effort": "quick", "workers": 1}


def foreign(library, y):
    columns = {"date": list(y.index.date), y.name: y.tolist()}
    module = pytest.importorskip(library)
    return module.DataFrame(columns) if library == "polars" else module.table(columns)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_polars_and_arrow_tables_are_series_on_their_dates(library):
    y = series(50)
    fit, new = quick(foreign(library, y[:48])), foreign(library, y[48:])
    assert (fit.name, fit.log_evidence) == ("sales", plain().log_evidence)
    for later in (new, new["sales"]):  # A column has no dates, so it holds the next values.
        assert fit.update(later, workers=1).observed.to_dict() == y.to_dict()
    assert split_panel(foreign(library, y))["sales"].to_dict() == y.to_dict()


def test_regressors_may_be_polars_tables():
    price = (series(26) * 0 + np.arange(26) % 5).rename("price")
    fit = quick(series(24), regressors=foreign("polars", price[:24]))
    assert fit.forecast(2, regressors=foreign("polars", price)).equals(fit.forecast(2, regressors=price))


def test_what_the_reader_assumed_is_a_warning_of_that_series_alone(tmp_path, capsys):
    y, path = series(24).round(2), tmp_path / "sales.csv"
    pd.DataFrame({"North": y.mask(y.index == y.index[5], -99.99), "South": y}).to_csv(path)
    with pytest.warns(sa.FitWarning, match=r"-99\.99 \(row 7\)"):
        sa.adjust(sa.read_series(path, column="North"), **QUICK)
    warned = sa.adjust_many(sa.read_panel(path), **QUICK).summary()["warnings"]
    assert warned.str.contains("-99.99").tolist() == [True, False]
    assert main(["adjust", str(path), "--column", "North", "--effort", "quick", "--workers", "1"]) == 0
    assert "-99.99 (row 7)" in capsys.readouterr().out


def test_numbered_weeks_start_on_their_dates_also_in_a_folder_of_other_fits(tmp_path):
    y, path = series(20, "W-MON"), tmp_path / "weeks.csv"
    y.set_axis(y.index.strftime("%G-W%V")).to_csv(path)
    panel = sa.read_panel(path)
    bare = panel.copy()
    bare.attrs = {"week_label": "last"}
    fits = [sa.adjust_many(one, folder=tmp_path, **QUICK)["sales"] for one in (bare, panel)]
    assert [fit.state.problem.clock.leads for fit in fits] == [False, True]


def test_every_option_reaches_each_fit_and_tells_kept_fits_apart(tmp_path, monkeypatch):
    given = []
    monkeypatch.setattr(
        tasks, "adjust", wraps(sa.adjust)(lambda y, **options: given.append(options) or plain())
    )

    def reused(**options):
        return (
            sa.adjust_many({"a": series()}, workers=1, folder=tmp_path, **options).summary()["reused"].item()
        )

    for name, values in {
        "country": ["FR", "DE"],
        "week_label": ["first", "last"],
        "bounds": [(0, 200), (0, None)],
        "match_totals": ["average", "yearly"],
        "keep": ["price", ["price", "Easter"]],
        "shock_kinds": [["ao"], ["ao", "ls"]],
    }.items():
        assert [reused(**{name: value}) for value in (*values, values[0])] == [False, False, True]
        assert [options[name] for options in given[-2:]] == values


def test_arrow_dates_in_milliseconds_are_dates():
    arrow, y = pytest.importorskip("pyarrow"), series()
    table = arrow.table({"when": arrow.array(y.index.date, arrow.date64()), "sales": y.tolist()})
    assert split_panel(table)["sales"].to_dict() == y.to_dict()


def test_a_code_is_a_gap_in_a_fit_and_in_a_release():
    y = series(48)
    odd = y.index == y.index[5]
    fit, gapped = quick(y.mask(odd, -999)), quick(y.mask(odd))
    assert fit.table().equals(gapped.table()) and any("-999" in text for text in fit.warnings)
    later = fit.update([9999, y.iloc[-11]], workers=1)
    np.testing.assert_array_equal(later.observed[-3:], [y.iloc[-1], np.nan, y.iloc[-11]])
    assert any("9999" in text for text in later.warnings)
    for release in (-999, {y.index[-1]: -999}):  # Like NaN, a code erases nothing.
        assert fit.update(release, workers=1).observed.dropna().equals(fit.observed.dropna())


def test_a_code_in_a_part_does_not_enter_its_total():
    y = series(36)
    parts = {"a": y.mask(y.index == y.index[5], -999), "b": 2 * y}
    found = sa.adjust_hierarchy(parts, {"all": ["a", "b"]}, direct=False, **QUICK)
    np.testing.assert_allclose(found["all"].observed, (3 * y).mask(y.index == y.index[5]))
