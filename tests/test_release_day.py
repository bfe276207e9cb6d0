"""Checks, the causes of revisions, the policies of publication, workbooks, and a batch that goes on."""

import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from processes import changed, plain, quick, season, series

import seasonal_autogp as sa
from seasonal_autogp.cli import main
from seasonal_autogp.quality.spans import flagged
from seasonal_autogp.storage.writer import write_workbook
from seasonal_autogp.studies.benchmark.faults import FAULTS, planted, verdicts

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
CAUSES = ["raw_data", "new_observations", "model"]


def test_a_sound_fit_passes_every_check():
    checks = plain().checks()
    assert list(checks) == ["value", "p_value", "verdict", "advice"]
    assert set(checks["verdict"]) == {"pass"} and set(checks["advice"]) == {""}
    table = plain().table()
    years = table[["observed", "adjusted"]].groupby(table.index.year).sum()
    assert checks.loc["yearly totals", "value"] == pytest.approx(
        (years["adjusted"] / years["observed"] - 1).abs().max()
    )


@pytest.mark.parametrize(
    "fault", ["wrong period", "Easter", "noisy January", "over-adjusted", "stale season"]
)
def test_a_planted_fault_fails_its_own_check(fault):
    check, options = FAULTS[fault]
    options = {"transform": "none", "calendar": False, **options}
    assert verdicts(planted(fault, 156, 1), options, 1 if fault == "stale season" else None)[check] == "fail"


def test_what_cannot_be_tested_or_is_negative_is_a_warning():
    y = pd.Series(
        np.tile([0.1, 9, 9, 9], 4) + np.repeat([3, 2, 1, 0], 4),
        pd.period_range("2020Q1", periods=16, freq="Q"),
    )
    checks = quick(changed(y, 13, 0.2), shocks={"2023Q2": "ao"}).checks(refit=True)
    assert set(checks.loc[["heavy tails", "sliding spans"], "verdict"]) == {"warn"}
    unfloored = sa.load(Path(__file__).with_name("data") / "version_5/negative.json").checks()
    assert [one.loc["negative values", "verdict"] for one in (checks, unfloored)] == ["pass", "warn"]
    assert (
        "too few" in checks.loc["heavy tails", "advice"]
        and "5 cycles" in checks.loc["sliding spans", "advice"]
    )


def test_sliding_spans_are_fits_of_each_span():
    y = series(60) + np.random.default_rng(0).normal(0, 6, 60)
    options = {"calendar": False, "shocks": {"2015-03": "ao"}}
    found = quick(y, **options).checks(refit=True, workers=1)
    spans = [quick(y[:48], **options), quick(y[12:], calendar=False)]
    expected = flagged(pd.concat([fit.table()["adjusted"] for fit in spans], axis=1, sort=True))
    assert found["value"].iloc[-2:].tolist() == pytest.approx(expected, abs=0.1)
    assert (
        found["verdict"].iloc[-2:].tolist()
        == np.where(found["value"].iloc[-2:] >= [0.15, 0.35], "fail", "pass").tolist()
    )


@cache
def release():
    """Two more months, and a June that is 1 higher."""
    return plain().update(changed(series(50), 41, series(50).iloc[41] + 1.0), workers=1)


def dense_adjusted(fit, y):
    """The adjusted series that a fit's particles give for other data, by the textbook formula."""
    problem, posterior, times = fit.state.problem, fit.state.posterior, np.arange(len(y), dtype=float)
    values, removed = (y.to_numpy() - problem.offset) / problem.scale, 0
    for weight, particle, part in zip(posterior.weights, posterior.particles, posterior.parts, strict=True):
        kernel, noise = (
            problem.model.prior.kernel(particle.forest),
            problem.model.prior.noise_variance(particle.noise),
        )
        seasonal = part(times, times) @ np.linalg.solve(kernel(times) + noise * np.eye(len(y)), values)
        removed = removed + weight * (seasonal - seasonal.mean())
    return y - problem.scale * removed


def test_the_causes_of_a_revision_are_dense_conditioning_and_add_up():
    old, y = quick(series(), calendar=False, shocks=False), release().observed
    new = old.update(y, workers=1)
    found, revised, extended = new.compare(old), dense_adjusted(old, y[:48]), dense_adjusted(old, y)[:48]
    np.testing.assert_allclose(found["raw_data"], revised - old.table()["adjusted"], atol=1e-6)
    np.testing.assert_allclose(found["new_observations"], extended - revised, atol=1e-6)
    np.testing.assert_allclose(
        found[CAUSES].sum(axis=1), new.table()["adjusted"][:48] - old.table()["adjusted"], atol=1e-9
    )
    risk = old.revision_risk(2).interval(0.9)
    np.testing.assert_allclose(found[["risk_lower", "risk_upper"]], -risk[["upper", "lower"]], atol=1e-9)


def test_an_absent_cause_is_zero_and_a_surprise_is_outside_the_risk():
    same = plain().compare(plain())
    assert not same[["revision", *CAUSES]].any(axis=None) and same["inside"].isna().all()
    old = quick(series(), calendar=False, shocks=False)
    ahead = old.forecast(1, 0.9999).iloc[0]
    usual, odd = (old.update([ahead[name]], workers=1).compare(old) for name in ("median", "upper"))
    assert not usual["raw_data"].any() and usual["inside"].iloc[-12] and not odd["inside"].iloc[-12]
    crash = plain().update([40.0], workers=1).compare(plain())
    assert (crash["new_observations"] - crash["new_observations"].mean()).abs().max() < 0.5
    with pytest.raises(sa.InputError, match="by the month, and the new one by the quarter"):
        quick(series(16, "QS", 4), calendar=False).compare(plain())


def test_revising_from_a_date_keeps_what_was_published_and_can_be_chained():
    first = release().publish(plain(), "2018-11")
    assert first["source"].tolist() == ["kept"] * 46 + ["revised"] * 4
    for rows, fit in (slice(46), plain()), (slice(46, None), release()):
        np.testing.assert_array_equal(first.iloc[rows, :-1], fit.table().iloc[rows][first.columns[:-1]])
    assert release().publish(first["adjusted"], "2019-02")["adjusted"].equals(first["adjusted"])
    with pytest.raises(sa.InputError, match="previous ends before 2019-01"):
        release().publish(plain(), "2019-02")


def test_projected_factors_are_those_of_the_paths_and_last_a_year():
    fit = quick(series(), transform="log", calendar=False, match_totals="average")
    factors, found = fit.project(), fit.project(release().observed)
    assert len(factors) == 60 and factors["source"].tolist() == ["kept"] * 48 + ["projected"] * 12
    np.testing.assert_allclose(
        factors.iloc[:48, :-1], fit.table()[factors.columns[:-1]], rtol=1e-3, atol=1e-9
    )
    np.testing.assert_allclose(factors["seasonal"], fit.paths(4000, 12).seasonal.mean(), atol=5e-4)
    np.testing.assert_allclose(found["adjusted"], release().observed / np.exp(factors["seasonal"][:50]))
    with pytest.raises(sa.InputError, match="a year after 2018-12"):
        fit.project(series(61))


def test_a_workbook_keeps_text_as_text(tmp_path):
    names = ["=1+1", "+SUM(A1)", "007", "http://example.org", "a\x01b", "{=A1}"]
    table = pd.DataFrame(
        {"=x": names, "y": [1.5, np.nan, np.inf, 4, 5, 6]}, pd.date_range("2020", periods=6, freq="MS")
    )
    sheet = openpyxl.load_workbook(write_workbook({"t": table}, tmp_path / "a.xlsx"))["t"]
    assert [cell.data_type for cell in sheet["B"]] == ["s"] * 7 and not any(
        cell.hyperlink for cell in sheet["B"]
    )
    assert [cell.value for cell in sheet["B"]][:5] == ["=x", *names[:4]]
    assert [cell.value for cell in sheet["C"]][1:4] == [1.5, None, "inf"] and sheet[
        "A3"
    ].value == pd.Timestamp("2020-02")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plain().save("fit.json")
    release().observed.rename_axis("date").to_csv("new.csv")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_release_day_on_the_command_line(run):
    status, out, _ = run(
        "update fit.json new.csv --out a.xlsx --revise-from 2018-11 --save b.json --strict --workers 1"
    )
    assert status == 0 and re.match(r"Latest change +[+-]\d\.\d+ in February 2019 \([+-]", out)
    sheets = pd.read_excel("a.xlsx", None, index_col=0, engine="openpyxl")
    assert list(sheets) == ["table", "growth (units)", "checks", "published", "revisions", "summary"]
    np.testing.assert_allclose(
        sheets["published"]["adjusted"], release().publish(plain(), "2018-11")["adjusted"]
    )
    np.testing.assert_allclose(sheets["revisions"][CAUSES], release().compare(plain())[CAUSES], atol=1e-9)
    line = (
        "update b.json --value 110 --revise-from 2019-02 --published a.xlsx --out b.csv --revisions why.csv"
    )
    assert run(line)[0] == 0 and len(pd.read_csv("why.csv")) == 50
    np.testing.assert_allclose(pd.read_csv("b.csv")["adjusted"][:49], sheets["published"]["adjusted"][:49])
    assert run("update fit.json new.csv --projected --out c.csv")[0] == 0
    np.testing.assert_allclose(
        pd.read_csv("c.csv")["adjusted"], plain().project(release().observed)["adjusted"]
    )
    for flags, cause in ("--projected --save d.json", "makes none"), ("--published b.csv", "goes with"):
        status, _, err = run(f"update fit.json new.csv {flags}")
        assert status == 2 and cause in err


def test_strict_fails_a_bad_fit_after_writing_it(run):
    status, _, err = run(
        "adjust new.csv --period 5 --effort quick --no-calendar --workers 1 --strict --out a.csv"
    )
    assert status == 3 and "Fails the check of seasonality left" in err and Path("a.csv").exists()


def test_a_batch_is_ranked_saved_and_updated(tmp_path):
    panel = {"good": series(), "bad": series(), "short": series()[:5]}
    options = {
        "effort": "quick",
        "transform": "none",
        "workers": 1,
        "options_for": {"bad": {"period": 5, "calendar": False}},
    }
    sa.adjust_many(panel, **options).save(tmp_path / "b.json")
    batch = sa.load(tmp_path / "b.json")
    summary = batch.summary()
    assert summary["rank"].tolist() == [3, 2, 1] and summary["verdict"].tolist() == ["pass", "fail", "fail"]
    assert "seasonality left" in summary.loc["bad", "failed_checks"]
    pd.testing.assert_frame_equal(
        batch.checks().query("series == 'good'").drop(columns="series"), plain().checks()
    )

    later = batch.update(
        {"good": release().observed, "short": series()[5:], "bad": {"2019-01-15": 1.0}}, workers=1
    )
    assert list(later.errors) == ["bad"] and list(batch.errors) == ["short"]
    np.testing.assert_allclose(later["good"].table(), release().table(), atol=1e-9)
    np.testing.assert_allclose(later["short"].table(), plain().table(), atol=1e-9)
    later.save(tmp_path / "b.json")
    assert (
        len(sa.load(tmp_path / "b.json").update({"bad": {"2019-01": 107.0}}, workers=1)["bad"].observed) == 49
    )


def test_the_command_line_updates_a_batch_and_reports_on_it(run):
    table = pd.DataFrame({"=1+1": series(49), "wave": series(49, period=7).astype(object)}).rename_axis(
        "date"
    )
    table[:48].to_csv("old.csv")
    table.iloc[-1, 1] = "1o5"
    table[40:].to_csv("new.csv")
    assert run("adjust-many old.csv --out out.xlsx --effort quick --no-calendar --workers 1")[0] == 0
    assert openpyxl.load_workbook("out.xlsx")["summary"]["A2"].value == "=1+1"
    status, out, err = run("update out/batch.json new.csv --save next.json --out next.csv --workers 1")
    assert (status, "1 of 2 series adjusted" in out, "Failed: wave" in err) == (1, True, True)
    assert [len(fit.observed) for fit in sa.load("next.json").values()] == [49, 48]
    page = sa.load("next.json").report("r.html", details=[]).read_text(encoding="utf-8")
    assert "Of 2 series" in page and "in January 2019" in page


def test_odd_series_and_names_do_not_cost_a_batch_its_fits():
    panel = {
        None: series(30, "YS", 5),
        "exact": pd.Series(np.tile([1.0, 2, 5, 3, 4], 6), series(30, "YS").index),
    }
    summary = sa.adjust_many(panel, period=5, effort="quick", workers=1).summary()
    assert summary["error"].isna().all() and summary["failed_checks"].isna().all()


def test_a_revised_regressor_is_raw_data_and_a_rebasing_has_no_causes():
    x = pd.Series(np.random.default_rng(1).normal(size=36), series(36).index, name="x")
    y, options = series(36) + 2 * x, {"calendar": False, "shocks": False}
    old = quick(y, regressors=x, **options)
    found = quick(y, regressors=changed(x, 20, x.iloc[20] + 0.2), **options).compare(old)
    assert found["raw_data"].iloc[20] == pytest.approx(-0.3, abs=0.12)
    assert quick(1e4 * y, regressors=x, **options).compare(old)[CAUSES].isna().all(axis=None)


def test_kept_effects_on_another_scale_are_blank():
    logs = np.log(plain().table()[["observed", "adjusted"]])
    previous = plain().table().assign(seasonal=logs["observed"] - logs["adjusted"], calendar=0.0)
    assert release().publish(previous, "2018-12")["seasonal"].isna().tolist() == [True] * 47 + [False] * 3


def benchmarked(slope):
    """One more month, and a level that has been revised down by this much more each month of 2018."""
    return series(49) - slope * (np.arange(49) - 36).clip(0)


def test_no_policy_publishes_a_benchmark_revision_as_a_change():
    y = benchmarked(0.3)
    new = plain().update(y, workers=1)
    for previous in plain(), plain().table()["adjusted"]:
        with pytest.raises(sa.InputError, match=r"2018-11 has been revised by -[23]") as refusal:
            new.publish(previous, "2018-12")
        since = re.search(r"Revise from (\S+),", str(refusal.value))[1]
        assert since <= "2018-03"
        false = new.publish(previous, since)["adjusted"].diff() - new.table()["adjusted"].diff()
        assert false.abs().max() < 0.1
    true = (y - season(range(49))).diff()
    assert (plain().project(y)["adjusted"].diff() - true)[-3:].abs().max() < 1


def test_a_small_step_in_the_raw_data_is_refused_too():
    new = plain().update(benchmarked(0.03), workers=1)
    with pytest.raises(sa.InputError, match="change that never happened"):
        new.publish(plain(), "2019-01")


def test_the_published_table_must_be_of_this_series():
    table = plain().table()
    for previous, cause in (
        (10 * table, "another series"),
        (10 * table["adjusted"], "another series"),
        (table[::3], "frequency differs"),
    ):
        with pytest.raises(sa.InputError, match=cause):
            release().publish(previous, "2018-10")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("quarters.csv", "frequency differs"),
        ("other.csv", "another series"),
        ("--value 105000", "--force"),
        ("new.csv --revise-from 2031-01", "previous ends before"),
        ("new.csv --revise-from 2018-07 --published theirs.csv", "another series"),
        ("benchmark.csv --revise-from 2019-01", "Revise from 2018-0"),
    ],
)
def test_a_wrong_update_is_refused_before_any_work(run, monkeypatch, flags, cause):
    files = {
        "quarters": series(51).resample("QS").mean(),
        "other": 2 * series(49),
        "theirs": 10 * plain().table()[["adjusted", "seasonal"]],
        "benchmark": benchmarked(0.3),
    }
    for name, data in files.items():
        data.rename_axis("date").to_csv(f"{name}.csv")
    before = set(Path().iterdir())
    monkeypatch.setattr("seasonal_autogp.fitting.fit.taken_in", lambda *_: pytest.fail("It was fitted."))
    status, _, err = run(f"update fit.json {flags} --out o.csv --save o.json")
    assert status == 2 and cause in err and set(Path().iterdir()) == before


def test_force_on_the_command_line(run):
    for flags in "--workers 1", "--projected":
        assert run(f"update fit.json --value 10 --force --out o.csv {flags}")[0] == 0
        assert pd.read_csv("o.csv")["observed"].iloc[-1] == 10


def pair(length):
    return pd.DataFrame({"North": series(length), "South": 2 * series(length, period=6)})


@cache
def many(kind):
    options = {"effort": "quick", "calendar": False, "workers": 1}
    if kind == "batch":
        return sa.adjust_many(pair(36), **options)
    return sa.adjust_hierarchy(pair(36), {"all": ["North", "South"]}, **options)


def full_summary(result):
    return result.summary(checks=True) if isinstance(result, sa.Hierarchy) else result.summary()


@pytest.mark.parametrize("kind", ["batch", "hierarchy"])
def test_many_series_refuse_the_wrong_file_and_keep_still_for_the_same_one(kind):
    for new, cause in (
        (pair(39).resample("QS").mean(), "frequency differs"),
        (pair(37).set_axis(["South", "North"], axis=1), "'South' cannot be used.*another series"),
    ):
        with pytest.raises(sa.InputError, match=cause):
            many(kind).update(new, workers=1)
    same = many(kind).update(pair(36), workers=1)
    pd.testing.assert_frame_equal(same.table(), many(kind).table(), check_exact=True)
    assert set(same.summary()["release"]) == {"unchanged"}


@pytest.mark.parametrize("kind", ["batch", "hierarchy"])
def test_a_series_that_is_left_behind_is_stale_until_its_value_comes(kind, tmp_path):
    with pytest.warns(sa.FitWarning, match="(?s)Took 'north ' for 'North'.*stale; the first is 'South'"):
        many(kind).update({"north ": pair(37)["North"]}, workers=1).save(tmp_path / "a.json")
    later = sa.load(tmp_path / "a.json")
    summary = full_summary(later)
    assert summary["release"][:2].to_dict() == {"North": "updated", "South": "missing"}
    assert summary["change_date"][:2].tolist() == ["2018-01", "2017-12"]
    blank = pair(37).assign(South=pair(36)["South"])
    for result in later, later.update(blank, workers=1):
        failed = result.checks().query("verdict == 'fail'").loc[["up to date"], "series"]
        assert set(failed) == set(result) - {"North"}
    assert "up to date" not in later.update(pair(37)[["South"]], workers=1).checks().index


def test_a_slip_stops_a_whole_hierarchy_and_one_series_of_a_batch():
    slipped = pair(37)[-1:] * [1, 0.1]
    with pytest.raises(sa.InputError, match=r"'South'.*slip"):
        many("hierarchy").update(slipped, workers=1)
    stopped = many("batch").update(slipped, workers=1)
    assert list(stopped.errors) == ["South"] and len(stopped["North"].observed) == 37
    assert stopped.update(pair(37), workers=1).errors == {}
    for result in stopped, many("hierarchy"):
        assert result.update(slipped, force=True, workers=1)["South"].observed.iloc[-1] == slipped.iloc[0, 1]


@pytest.mark.parametrize("kind", ["batch", "hierarchy"])
def test_the_summary_has_the_change_in_numbers(kind):
    row, growth = full_summary(many(kind)).loc["South"], many(kind)["South"].growth(unit="units")
    expected = growth[["mean", "lower", "upper"]].iloc[-1].tolist()
    assert row[["change", "change_lower", "change_upper"]].tolist() == pytest.approx(expected)
    percent = many(kind)["South"].growth(unit="percent")["mean"].iloc[-1]
    assert (row["change_percent"], row["change_date"]) == (pytest.approx(percent), "2017-12")


def test_a_batch_of_the_first_format_gains_the_change_in_numbers():
    batch = sa.load(Path(__file__).parent / "data" / "batch_1" / "jobs.json")
    changes = {name: fit.growth(unit="units")["mean"].iloc[-1] for name, fit in batch.items()}
    assert batch.summary()["change"].dropna().to_dict() == pytest.approx(changes)


def test_the_command_line_says_what_a_release_did(run):
    many("batch").save("batch.json")
    pair(37).set_axis(["north", "West"], axis=1).rename_axis("date").to_csv("release.csv")
    status, _, err = run("update batch.json release.csv --strict --workers 1")
    lines = ["Took 'north' for 'North'.", "Updated (1): North", "New (1): West", "Missing (1): South"]
    assert status == 3 and err.splitlines()[:4] == lines and "South: up to date" in err


def test_failing_to_save_a_batch_is_status_2(run, monkeypatch):
    monkeypatch.setattr("seasonal_autogp.storage.saving.MAX_BYTES", 1000)
    status, _, err = run("adjust-many new.csv --since 2017 --out many --effort quick --workers 1")
    assert status == 2 and "too large" in err and len(pd.read_csv("many/adjusted.csv")) == 26
