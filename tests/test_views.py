"""Charts, the report and the widgets, checked against the fit's own answers."""

import base64
import io
import json
import re
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import altair as alt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import vl_convert

import seasonal_autogp as sa
from seasonal_autogp import widgets
from seasonal_autogp.dense import belief
from seasonal_autogp.fitting.options import Options
from seasonal_autogp.sampler import smc
from seasonal_autogp.sampler.population import EFFORTS, Effort
from seasonal_autogp.views.charts import chart_svg, plot_fit, save_chart
from seasonal_autogp.widgets.histories import release_history, sampler_history
from seasonal_autogp.widgets.posterior_cache import Choice, PosteriorCache
from seasonal_autogp.widgets.teaching import check_answers

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
NAME = '</script><b>"it\'s" $1 & $2\\'
AIRLINE = sa.example("airline")["1957":]


def quick(y, **options):
    return sa.adjust(y, effort="quick", workers=1, **options)


@pytest.fixture(scope="module")
def fit():
    y = AIRLINE[:"1960-09"].rename(NAME)
    y["1958-03":"1958-04"] = np.nan
    y["1959-05"] *= 0.6
    return quick(y, transform="log", shocks={"1959-05": "ao"})


@pytest.fixture(scope="module")
def cache(fit):
    return PosteriorCache(fit.state)


def texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def tables(chart):
    return [pd.read_csv(io.StringIO(text)) for text in chart.to_dict()["datasets"].values()]


def test_the_chart_holds_the_table_and_marks_the_shock(fit):
    table, found = fit.table(0.8), tables(fit.plot(0.8))
    levels = next(each for each in found if "adjusted_lower" in each)
    seasonal = next(each for each in found if "seasonal" in each)
    rings = next(each for each in found if "line" in each)
    np.testing.assert_allclose(levels["adjusted_lower"], table["adjusted_lower"])
    np.testing.assert_allclose(seasonal["seasonal_upper"], 100 * (np.exp(table["seasonal_upper"]) - 1))
    assert pd.Timestamp("1959-05") in list(pd.to_datetime(rings["x"], unit="ms"))
    drawn = texts(chart_svg(fit.plot(0.8)))
    assert {NAME, "Date", "Seasonal (%)", "Level (data units)", "Adjusted, with its 80% band"} <= set(drawn)


def test_ten_thousand_rows_draw_and_leave_altair_as_it_was():
    def state():
        return (
            alt.theme.active,
            alt.renderers.active,
            alt.data_transformers.active,
            dict(alt.data_transformers.options),
        )

    names = [
        "observed",
        "adjusted",
        "adjusted_lower",
        "adjusted_upper",
        "seasonal",
        "seasonal_lower",
        "seasonal_upper",
    ]
    table = pd.DataFrame(
        dict.fromkeys(names, np.sin(np.arange(10_100))), pd.date_range("1990", periods=10_100)
    )
    table = table.drop(table.index[5000:5100])
    before, svg = state(), chart_svg(plot_fit(table, table.index[:0], "a\x00b", "none", 0.95))
    lines = re.findall(r'aria-roledescription="line mark" d="([^"]*)"', svg)
    assert [(path.count("M"), path.count("M") + path.count("L")) for path in lines] == [(2, 10_000)] * 3
    assert "a b" in texts(svg) and state() == before


def odd_fits():
    values = AIRLINE.to_numpy()[:30]
    hours = pd.date_range("2021-03-13", periods=60, freq="h", tz="America/New_York")
    regressor = pd.Series(np.arange(30) % 7 == 0, AIRLINE.index[:30], float, "promotion")
    times = np.arange(30) + np.random.default_rng(0).uniform(0, 0.6, 30)
    return {
        "quarters, with empty ends": (
            pd.Series(np.r_[np.nan, values[2:], np.nan], pd.period_range("2000Q3", periods=30, freq="Q")),
            {},
            "2004",
        ),
        "hours": (
            pd.Series(np.sin(np.arange(60) * np.pi / 12) + values[:3].repeat(20) / 99, hours),
            {},
            "Date (America/New_York)",
        ),
        "integers": (pd.Series(values, pd.RangeIndex(1990, 2020, name=NAME)), {"period": 12}, "2000"),
        "irregular": (values, {"period": 12, "times": times, "preset": "paper"}, "Time"),
        "regressors": (AIRLINE[:30], {"regressors": regressor}, "1958"),
    }


@pytest.mark.parametrize("kind", odd_fits())
def test_every_view_draws_every_kind_of_series(kind, monkeypatch, tmp_path):
    monkeypatch.setitem(EFFORTS, "quick", Effort(4, 1, 1))
    y, options, label = odd_fits()[kind]
    fit = quick(y, **options)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert label in texts(re.findall("<svg.*?</svg>", page, re.DOTALL)[2])  # the whole span
    assert not re.search(r"\bnan\b", " ".join(Page(page).text), re.IGNORECASE)
    explorer, replay = fit.explore(), widgets.smc_replay(fit, workers=1)
    assert ("Revision Risk" in explorer.controls["view"].options) == (kind != "regressors")
    replay.controls["stage"].value = replay.controls["stage"].max
    scenes = [replay.scene]
    for view in explorer.controls["view"].options:
        explorer.controls["view"].value = view
        scenes.append(explorer.scene)
    if kind != "regressors":
        scenes.append(widgets.real_time(fit, [fit.forecast(1)["median"].item()], 1, workers=1).scene)
    for scene in scenes:
        svg = vl_convert.vegalite_to_svg(scene.specification(), allowed_base_urls=[])
        assert re.search('aria-roledescription="(line|rect) mark" d="M', svg) and "NaN" not in "".join(
            re.findall(' d="[^"]*"', svg)
        )


def test_a_chart_shows_as_a_picture_unless_the_user_has_chosen_a_renderer(fit):
    chart = fit.plot().properties(title="changed")
    assert isinstance(chart, alt.VConcatChart) and chart._repr_mimebundle_()["image/png"].startswith(
        b"\x89PNG"
    )
    assert type(alt.Chart.from_dict(chart.to_dict())) is alt.VConcatChart
    with alt.renderers.enable("html"):
        assert list(chart._repr_mimebundle_()) == ["text/html"]


def test_charts_are_saved_by_suffix(fit, tmp_path):
    chart = fit.plot()
    assert save_chart(chart, tmp_path / "new" / "a.PNG").read_bytes().startswith(b"\x89PNG")
    assert NAME in texts(save_chart(chart, tmp_path / "a.svg").read_text(encoding="utf-8"))
    (tmp_path / "folder.png").mkdir()
    for name, cause in (("a.jpg", r"\.png, \.svg or \.html"), ("folder.png", "Cannot write")):
        with pytest.raises(sa.InputError, match=cause):
            save_chart(chart, tmp_path / name)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text.append(data)


def test_the_report_is_self_contained_and_the_name_stays_text(fit, tmp_path):
    page = Page(fit.report(tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "b", "link", "img"} and "svg" in page.tags
    assert {f"Seasonal adjustment of {NAME}", NAME, "1959-05", "additive outlier"} <= set(page.text)
    assert f"{fit.table()['adjusted'].iloc[-1]:.2f}" in page.text
    assert len(page.links) == 1
    cell = Page(fit._repr_html_())
    assert cell.tags == {"table", "tr", "th", "td"} and any(text.startswith(NAME) for text in cell.text)


def report_of(subject, folder, **options):
    return subject.report(folder / "report.html", **options).read_text(encoding="utf-8")


def rows_under(head, page):
    """The cells of the page's table that has this head, by the names of its rows and columns."""
    table = next(text for text in re.findall("<table>.*?</table>", page, re.DOTALL) if f">{head}<" in text)
    heads, *rows = ([cell.text or "" for cell in row] for row in ElementTree.fromstring(table).iter("tr"))
    return pd.DataFrame(rows, columns=heads).set_index(heads[0])


def figures(text):
    return [float(x.replace(",", "")) for x in re.findall(r"[+-][\d,]+\.?\d*", text)]


def test_the_reports_csv_holds_what_its_table_shows(fit, tmp_path):
    page, table = report_of(fit, tmp_path), fit.table()
    carried = pd.read_csv(io.BytesIO(base64.b64decode(Page(page).links[0].partition(",")[2])), index_col=0)
    shown = rows_under("P(rise)", page)
    for name in ("Observed", "Seasonal", "Calendar", "Adjusted", "Change"):
        np.testing.assert_allclose(shown[name].astype(float), carried[name.lower()][-13:], atol=0.5)
    np.testing.assert_allclose(carried.eval("observed - seasonal - calendar"), table["adjusted"])
    np.testing.assert_allclose(carried["trend"], np.exp(table["trend"]))
    np.testing.assert_allclose(carried["change"], table["adjusted"].diff())
    np.testing.assert_allclose(
        carried["change_percent"], 100 * (table["adjusted"] / table["adjusted"].shift() - 1)
    )


def made_up(level, seed=0):
    """Three years with a season, and a last month that is 10% higher."""
    wave, noise = np.sin(np.arange(36) * np.pi / 6), np.random.default_rng(seed).normal(0, 0.002, 36)
    values = level * (1 + 0.1 * wave + noise) * np.r_[np.ones(35), 1.1]
    return pd.Series(values, pd.date_range("2020", periods=36, freq="MS"))


@pytest.mark.parametrize(
    ("level", "options"),
    [
        (4, {"transform": "log"}),
        (4, {"bounds": (0, 100)}),
        (4e7, {"transform": "none"}),
        (4e-6, {}),
        (-4e5, {}),
    ],
)
def test_a_change_is_in_data_units_then_per_cent_and_no_number_has_an_exponent(level, options, tmp_path):
    fit = quick(made_up(level), **options)
    page, explorer = report_of(fit, tmp_path), fit.explore()
    lead = re.search('class="lead">(.*?)<', page)[1]
    change, lower, upper, *percent = figures(lead)
    assert change == pytest.approx(0.1 * level, rel=0.15) and lower <= change <= upper
    assert percent == pytest.approx([10] * (level > 0), rel=0.15)
    explorer.controls["view"].value = "Revision Risk"
    words = " ".join([*Page(re.sub("<pre>.*</pre>", "", page, flags=re.DOTALL)).text, fit.summary()])
    assert lead in " ".join(fit.summary().split())
    assert not re.search(r"\de[+−-]\d", words + explorer.scene.caption)
    assert rows_under("Shock", page)["Size"].str.endswith("log odds").all() == ("bounds" in options)
    now, low, high = (
        float(x.replace(",", ""))
        for x in re.search(r"adjusted (\S+) of \S+ between (\S+) and (\S+)\.<", page).groups()
    )
    assert low < now < high and now == pytest.approx(fit.table()["adjusted"].iloc[-1], rel=0.01)


def test_a_holiday_is_shown_with_the_effect_that_it_shares(tmp_path):
    y, rng = made_up(100), np.random.default_rng(1)
    any_day = pd.Series(rng.random(36) < 0.4, y.index, float)
    minor = any_day * (np.arange(36) % 2)
    regressors = pd.DataFrame({"any": any_day, "minor": minor})
    fit = quick(y - 60 * any_day + 20 * minor, regressors=regressors, transform="none", calendar=False)
    rows = rows_under("Regressor", report_of(fit, tmp_path))
    row = rows[rows.index.str.endswith("minor")].iloc[0]
    together, date = row["With all others"].split(" at ")
    ordinary = fit.table()["calendar"][any_day == 0].mean()
    assert date == f"{minor[minor == 1].index[-1]:%Y-%m}"
    assert [float(row["Its own part"]), float(together) - ordinary] == pytest.approx([20, -40], abs=2)


@pytest.fixture(scope="module")
def wide():
    """A top total with a part that has no answer, over a sound total of 17 parts on two scales."""
    parts = {f"p{i}": made_up(100 * (i + 1), i) for i in range(17)}
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setitem(EFFORTS, "quick", Effort(4, 1, 1))
        return sa.adjust_hierarchy(
            parts | {"broken": made_up(1).where(np.arange(36) % 12 == 0)},
            {"top": ["sound", "broken"], "sound": list(parts)},
            options_for={name: {"transform": ("log", "none")[i % 2]} for i, name in enumerate(parts)},
            **{"direct": False, "calendar": False, "effort": "quick", "workers": 1},
        )


def test_a_hierarchy_opens_with_its_failure_and_its_series_read_alike(wide, tmp_path):
    page = report_of(wide, tmp_path)
    opening = page[page.index("<body>") : page.index("<table>")]
    assert "top" not in wide and re.findall('class="(lead|verdict \\w+)"', opening) == ["verdict fail"]
    assert "top (fail)" in opening
    changes = rows_under("Because of", page).iloc[:, 0]
    for i in range(17):
        change, *_, percent = figures(changes[f"p{i}"])
        assert [change, percent] == pytest.approx([10 * (i + 1), 10], rel=0.25)
    terms = rows_under("Contribution", page)["Contribution"].astype(float)
    assert len(terms) == 17 and terms.sum() == pytest.approx(figures(changes["sound"])[0], rel=0.01)


def test_the_bars_of_many_terms_add_up_to_the_total(wide):
    bars, every = wide.explore().scene.tables["terms"], wide.contributions("sound")
    assert bars["change"].sum() == pytest.approx(wide["sound"].table()["adjusted"].diff().iloc[-1])
    assert bars["variance_share"].sum() == pytest.approx(1) and len(bars) == 15
    rest = every.index.difference(bars["term"])
    drawn = sum(wide[name].paths(2000).adjusted.diff(axis=1).iloc[:, -1] for name in rest)
    last, ends = bars.iloc[-1], drawn.quantile([0.05, 0.95]).to_numpy()
    assert last["term"] == "The other 3"
    assert [last["lower"], last["upper"]] == pytest.approx(ends, abs=0.15 * np.ptp(ends))


@pytest.mark.parametrize("rule", ["harmonic", "paper"])
@pytest.mark.parametrize("particle", [None, 3])
def test_the_explorer_gives_the_fits_own_answers(fit, cache, rule, particle):
    whole = Choice("harmonic", None, 0, cache.known - 1)
    np.testing.assert_allclose(cache.components(whole), fit.table()[list(cache.components(whole))], atol=1e-7)

    fit = sa.Fit(
        replace(fit.state, problem=replace(fit.state.problem, options=Options(match_totals=None)))
    )  # centred on the window
    cache = PosteriorCache(fit.state)
    view = (fit if particle is None else fit.particle(particle)).with_split(rule)
    window = ("1958-02", "1961-03")
    choice = Choice(rule, particle, *map(cache.names.index, window))
    seasonal = view.seasonal(window)
    pd.testing.assert_frame_equal(cache.seasonal(choice), seasonal.drop(columns="sd"), atol=1e-7)
    signs = cache.sign(choice)
    np.testing.assert_allclose(signs[["positive", "negative"]], view.sign(window), atol=1e-6)
    assert list(signs.iloc[0][["Year", "Month"]]) == [1958, "Feb"]
    variances = cache.uncertainty(choice)[["within", "between"]] ** 2
    np.testing.assert_allclose(variances, view.disagreement(window).by_date, atol=1e-10)
    levels, table = cache.series(choice).dropna(), view.table().loc[window[0] :].dropna()
    np.testing.assert_allclose(
        levels, table[["observed", "adjusted", "adjusted_lower", "adjusted_upper"]], rtol=1e-7
    )
    scores = cache.paths(choice).sub(seasonal["mean"], axis=0).div(seasonal["sd"], axis=0)
    assert 0.6 < scores.to_numpy().std() < 1.5

    parts = cache.components(choice._replace(first=0, last=cache.known - 1))
    np.testing.assert_allclose(parts, view.table()[parts.columns], atol=1e-7)

    ours = cache.revisions(choice, cache.names.index("1960-08"), 2)
    theirs = view.revision_risk(2, 4000, window=window).draws["1960-08-01"]
    assert np.abs(ours).mean() == pytest.approx(theirs.abs().mean(), rel=0.2)


def test_the_replay_ends_at_the_fit(fit):
    history = sampler_history(fit, workers=1)
    np.testing.assert_allclose(history[-1].particles["weight"], fit.particles()["weight"])
    np.testing.assert_allclose(
        np.exp(history[-1].forecast), fit.forecast(24, 0.9)[["lower", "upper"]], rtol=1e-6
    )
    assert history[0].rows < 12 and all(each.forecast.index[0] > each.last for each in history)


def test_a_vintage_knows_nothing_of_its_future(fit):
    new = AIRLINE["1960-10":"1960-11"]
    first, second, third = release_history(
        fit, pl.DataFrame({"month": new.index.to_numpy(), "y": new.to_numpy()}), 1, workers=1
    )
    updated = fit.update(new[:1], workers=1)
    pd.testing.assert_frame_equal(first.table, fit.table())
    pd.testing.assert_frame_equal(second.table, updated.table())
    came = updated.seasonal((None, "1960-09"))["mean"] - fit.seasonal()["mean"]
    np.testing.assert_allclose(first.risk["realised"], came - came.mean(), atol=1e-9)
    assert third.risk["realised"].isna().all()
    for wrong in (AIRLINE["1960-08":"1960-09"], {"1960-01": 400.0, "1960-10": 461.0}):
        with pytest.raises(sa.InputError, match="after the fit's last"):
            release_history(fit, wrong)


def moves(control):
    if hasattr(control, "max"):
        return [control.min, control.max]
    values = [option[1] if isinstance(option, tuple) else option for option in control.options]
    if isinstance(control.value, tuple):
        return [(values[0],) * 2, (values[-1],) * 2, (values[0], values[-1])]
    return [values[-1], *values[:6]]


def test_no_control_fits_or_factorises_and_every_widget_has_a_picture(fit, monkeypatch):
    panels = [
        widgets.explore(fit),
        widgets.kernel_playground(),
        widgets.smc_replay(fit, workers=1),
        widgets.real_time(fit, AIRLINE["1960-10":"1960-11"], workers=1),
    ]
    for module, name in ((smc, "run_task"), (belief, "condition")):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("A control refitted."))
    for panel in panels:
        bundle = panel._repr_mimebundle_()
        assert base64.b64decode(bundle["image/png"]).startswith(b"\x89PNG")
        assert "application/vnd.jupyter.widget-view+json" in bundle
        for name, control in panel.controls.items():
            seen = set()
            for value in moves(control):
                control.value = value
                seen.add(panel._canvas.chart)
            # A hidden slider has no effect, and for some kernels nor has a join or the rule.
            assert len(seen) > 1 or control.layout.display == "none" or name.startswith(("join", "rule")), (
                name
            )


@pytest.mark.parametrize(
    ("code", "error"), [("assert months == 11", AssertionError), ("print(months)", sa.InputError)]
)
def test_a_wrong_or_unchecked_answer_fails_its_lesson(tmp_path, code, error):
    source = f"<details>\n\n~~~python\nassert months\n~~~\n</details><details>\n\n```python\n{code}\n```\n</details>"
    (tmp_path / "a.ipynb").write_text(json.dumps({"cells": [{"cell_type": "markdown", "source": source}]}))
    with pytest.raises(error, match="asserts nothing" if error is sa.InputError else None):
        check_answers(tmp_path / "a.ipynb", {"months": 12})
