"""A member takes what a fit takes, and a hierarchy what a batch takes. Each refuses the same, in the same words."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import seasonal_autogp as sa
from seasonal_autogp.hierarchy.members import Member

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
DATES = pd.date_range("2015", periods=24, freq="QS", name="date")
RANDOM = np.random.default_rng(0)
PRICE = pd.Series(RANDOM.normal(size=24), DATES, name="price")
WHOLE = pd.DataFrame(
    {name: 100 + np.tile([-6, 2, 8, -4], 6) + 2 * PRICE + RANDOM.normal(0, 0.3, 24) for name in "ab"}
)
PANEL, NEW, LATER = WHOLE[:20], WHOLE[20:21], PRICE[20:]
OPTIONS = {"effort": "quick", "workers": 1, "calendar": False, "shocks": False, "transform": "none"}
FORMS = {
    "polars": lambda x: pl.DataFrame({name: column.to_numpy() for name, column in x.reset_index().items()}),
    "arrow": lambda x: pa.Table.from_pandas(x.reset_index()),
    "frame": pd.DataFrame,
}


@pytest.fixture(scope="module")
def panels():
    options = OPTIONS | {"regressors": PRICE[:20]}
    hierarchy = sa.adjust_hierarchy(PANEL, {"total": ["a", "b"]}, direct=False, **options)
    return {"batch": sa.adjust_many(PANEL, **options), "hierarchy": hierarchy}


@pytest.fixture(scope="module")
def updated(panels):
    return {kind: panel.update(NEW, regressors=LATER, workers=1) for kind, panel in panels.items()}


@pytest.fixture(params=["batch", "hierarchy"])
def kind(request):
    return request.param


@pytest.mark.parametrize(("one", "other"), [(sa.Fit, Member), (sa.Batch, sa.Hierarchy)])
def test_what_both_offer_is_one_function(one, other):
    both = [n for n in dir(one) if n in dir(other) and not n.startswith("_") and n != "always_checked"]
    assert len(both) >= 8
    assert [n for n in both if inspect.getattr_static(one, n) is not inspect.getattr_static(other, n)] == []


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_series_takes_any_table(panels, updated, kind, form):
    old, new = panels[kind]["a"], updated[kind]["a"]
    for ask in (
        lambda given: old.forecast(2, regressors=given(LATER)),
        lambda given: old.paths(5, 2, regressors=given(LATER)).forecast,
        lambda given: old.revision_risk(1, 5, regressors=given(LATER)).realised(
            given(NEW["a"].rename("value"))
        ),
        lambda given: new.compare(old, regressors=given(LATER)),
        lambda given: new.publish(given(new.table().round(2)), since="2019-10"),
    ):
        assert ask(form).equals(ask(lambda pandas: pandas))


def test_the_next_value_may_be_a_number_an_array_or_a_dict(panels, kind):
    risk, value = panels[kind]["a"].revision_risk(1, 5, regressors=LATER), NEW["a"].item()
    expected = risk.realised(NEW["a"])
    assert expected.abs().max() > 0
    for new in (value, [value], np.array([value]), pl.Series([value]), {"2020-01": value}):
        assert risk.realised(new).equals(expected)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_panel_takes_any_table(panels, updated, kind, form):
    panel = panels[kind]
    assert panel.forecast(2, regressors=form(LATER)).equals(panel.forecast(2, regressors=LATER))
    assert panel.update(form(NEW), regressors=form(LATER), workers=1).table().equals(updated[kind].table())


def test_the_only_regressor_needs_no_name(panels, updated, kind):
    panel, unnamed = panels[kind], LATER.rename(None)
    assert panel["a"].forecast(2, regressors=unnamed).equals(panel["a"].forecast(2, regressors=LATER))
    assert panel.forecast(2, regressors=unnamed).equals(panel.forecast(2, regressors=LATER))
    assert panel.update(NEW, regressors=unnamed, workers=1).table().equals(updated[kind].table())


def test_options_in_an_update_start_one_series_afresh_and_keep_its_others(panels, updated, kind):
    later = panels[kind].update(NEW, regressors=LATER, options_for={"a": {"transform": "log"}}, workers=1)
    options = OPTIONS | {"transform": "log"} | ({"match_totals": "average"} if kind == "hierarchy" else {})
    alone = sa.adjust(WHOLE["a"][:21], regressors=PRICE, **options)
    np.testing.assert_allclose(later["a"].table()["adjusted"], alone.table()["adjusted"])
    np.testing.assert_allclose(later["b"].table()["adjusted"], updated[kind]["b"].table()["adjusted"])


def test_options_need_no_new_data_and_a_bad_one_costs_only_its_series(panels, kind):
    bad = panels[kind].update(PANEL[["b"]], options_for={"a": {"effort": "none"}}, workers=1)
    assert "effort must" in bad.errors["a"]
    assert bad["b"].table()["adjusted"].equals(panels[kind]["b"].table()["adjusted"])
    mended = bad.update(PANEL[["b"]], options_for={"a": {"effort": "quick"}}, workers=1)
    np.testing.assert_allclose(mended["a"].table()["adjusted"], panels[kind]["a"].table()["adjusted"])


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda panel: panel["a"].table(95), "level must"),
        (lambda panel: panel["a"].growth(0), "lag must"),
        (lambda panel: panel["a"].growth(level=0), "level must"),
        (lambda panel: panel["a"].growth(unit="points"), "unit must"),
        (lambda panel: panel["a"].forecast(0), "horizon must"),
        (lambda panel: panel["a"].forecast(2), "has no value for"),
        (lambda panel: panel["a"].paths(0), "draws must"),
        (lambda panel: panel["a"].paths(5, -1), "horizon must"),
        (lambda panel: panel["a"].paths(5, seed=-1), "seed must"),
        (lambda panel: panel["a"].revision_risk(367), "horizon must"),
        (lambda panel: panel["a"].compare(panel["a"], 2), "level must"),
        (lambda panel: panel["a"].publish([1, 2], "2019"), "previous must"),
        (lambda panel: panel.forecast(1.5), "horizon must"),
        (lambda panel: panel.update([1, 2]), "Expected a DataFrame"),
        (lambda panel: panel.update(NEW, options_for={"z": {}}), "not one of the series"),
        (lambda panel: panel.update(NEW, options_for={"a": {"sead": 1}}), "no option 'sead'"),
        (lambda panel: panel.report("unwritten.html", details=["z"]), "details names 'z'"),
    ],
)
def test_both_refuse_in_the_same_words(panels, ask, cause):
    messages = set()
    for panel in panels.values():
        with pytest.raises(sa.InputError, match=cause) as refusal:
            ask(panel)
        messages.add(str(refusal.value))
    assert len(messages) == 1


def test_a_part_with_no_direct_total_has_the_warnings_of_its_fit_and_its_total_names_it():
    h = sa.adjust_hierarchy(PANEL[:10], {"total": ["a", "b"]}, direct=False, **OPTIONS)
    assert h["a"].warnings == h.fits["a"].warnings and h["a"].warnings[0].endswith("few-cycles]")
    assert h["total"].warnings[-1].endswith("doubtful-parts]")
    for member in h.values():  # each warning is in one row of the checks, once
        advice = " ".join(member.checks()["advice"])
        assert [advice.count(text) for text in member.warnings] == [1] * len(member.warnings)


def test_a_member_refuses_what_only_a_fit_can_answer(panels):
    member, fit = panels["hierarchy"]["a"], panels["batch"]["a"]
    for ask in (
        lambda: member.paths(window="2019"),
        lambda: member.revision_risk(window="2019"),
        lambda: member.checks(refit=True),
    ):
        with pytest.raises(sa.InputError, match=r"h\.fits\['a'\]"):
            ask()
    with pytest.raises(sa.InputError, match="the earlier member, not Fit"):
        member.compare(fit)
    with pytest.raises(sa.InputError, match="the earlier fit, not Member"):
        fit.compare(member)
    with pytest.raises(sa.InputError, match="needs the next values"):
        member.revision_risk(1, 5, regressors=LATER).realised(NEW[["b"]])
