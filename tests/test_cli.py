"""The command line gives the library's answers, and is careful with files."""

import io
import os
import shlex
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import plain, quick, series

import seasonal_autogp as sa
from seasonal_autogp import cli
from seasonal_autogp.cli import bulk, commands, main
from seasonal_autogp.cli.flags import STUDIES
from seasonal_autogp.fitting import learning
from seasonal_autogp.fitting.problem import set_up
from seasonal_autogp.series.grid import prepare

QUICK = "--effort quick --workers 1 --transform none"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with sales.csv and its fit, and gives the status and both streams."""
    monkeypatch.chdir(tmp_path)
    series().rename_axis("date").to_csv("sales.csv")
    plain().save("fit.json")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def read(source):
    return pd.read_csv(source, index_col=0, parse_dates=True, float_precision="round_trip")


def same(table, expected):
    assert table.index.equals(expected.index) and list(table) == list(expected)
    np.testing.assert_allclose(table, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_adjust_writes_everything_and_prints_the_summary(run):
    outputs = "--out new/a.csv --chart a.png --report a.html --save a.json"
    status, out, _ = run(f"adjust sales.csv {QUICK} --level 0.8 {outputs}")
    assert (status, out) == (0, f"{plain().summary()}\n")
    same(read("new/a.csv"), plain().table(0.8))
    same(sa.load("a.json").table(), plain().table())
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "Seasonal adjustment of sales" in Path("a.html").read_text(encoding="utf-8")


def test_the_flags_reach_the_reader_and_the_model(run):
    x = pd.DataFrame({"heat": np.random.default_rng(0).normal(size=48)}, series().index).rename_axis("date")
    x.to_csv("x.csv")
    series().to_frame().assign(costs=x["heat"]).rename_axis("date").to_csv("two.csv", sep=";", decimal=",")
    flags = "--since 2015Q2 --until 2018-06 --seed 3 --no-calendar --shock 2017-04=ls --shock 2016-01"
    status, out, err = run(f"adjust two.csv --column sales {QUICK} {flags} --regressors x.csv --out -")
    shocks = {"2017-04": "ls", "2016-01": None}
    expected = quick(series()["2015-04":"2018-06"], seed=3, calendar=False, shocks=shocks, regressors=x)
    assert status == 0 and "39 observations" in err
    same(read(io.StringIO(out)), expected.table())


@pytest.mark.slow
def test_update_and_forecast(run):
    history = pd.concat([pd.Series([90.0], [pd.Timestamp("2014-12")]), series(50)])
    history["2018-12-01"] += 0.1
    history.rename("sales").rename_axis("date").to_csv("new.csv")
    status, _, err = run("update fit.json --workers 1 new.csv --save later.json")
    expected = plain().update(history[1:], workers=1)
    assert status == 0 and "2 new, 1 revised" in err and "Left out 1 date" in err
    status, out, _ = run("forecast later.json --horizon 5 --level 0.5 --chart ahead.svg")
    same(read(io.StringIO(out)), expected.forecast(5, 0.5))
    assert Path("ahead.svg").read_text(encoding="utf-8").startswith("<svg")
    assert run("update fit.json --value 107 108.5 --workers 1 --out a.csv")[0] == 0
    assert read("a.csv")["observed"]["2019"].tolist() == [107, 108.5]


def test_read_shows_what_was_understood(run):
    status, out, _ = run("read sales.csv")
    assert status == 0 and "2015-01-01 to 2018-12-01, monthly" in out


@pytest.mark.slow
def test_fred_downloads_and_serves_as_a_source(run, monkeypatch):
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(series().rename("SALES").rename_axis("observation_date").to_csv().encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("SEASONAL_AUTOGP_FRED_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SEASONAL_AUTOGP_CACHE", "cache")
        monkeypatch.setenv("SEASONAL_AUTOGP_DATA", "own")
        try:
            assert read(io.StringIO(run("fred SALES")[1]))["SALES"].equals(series())
            assert run(f"adjust --fred SALES {QUICK} --out a.csv")[0] == 0 and len(requests) == 2
            assert run("fred SALES --refresh --out b.csv")[0] == 0 and len(requests) == 3
            assert "is an input" in run("adjust --fred SALES --out own/SALES.csv")[2]
        finally:
            server.shutdown()
    same(read("a.csv"), plain().table())


@pytest.mark.slow
def test_adjust_many_reports_bad_files_and_series_and_resumes(run):
    Path("in").mkdir()
    panel = pd.DataFrame({"=good": series(), "flat": 3.0, "typo": series().astype(object)}).rename_axis(
        "date"
    )
    panel.iloc[9, 2] = "1o2"
    panel.to_csv("in/panel.csv")
    Path("in/notes.txt").write_text("Nothing to see here.\n")
    status, out, err = run(f"adjust-many in --out done {QUICK}")
    summary, table = pd.read_csv("done/summary.csv", index_col=0), read("done/adjusted.csv")
    assert status == 1 and "1 of 4 series adjusted (0 from an earlier run" in out and err.count("Failed") == 3
    assert "constant" in summary.loc["panel.csv: flat", "error"]
    assert "'1o2' is not a number" in summary.loc["panel.csv: typo", "error"]
    assert summary.index[summary["error"].isna()].tolist() == ["panel.csv: =good"]
    same(table.drop(columns="series"), plain().table())
    assert "(1 from an earlier run" in run(f"adjust-many in --out done {QUICK}")[1]

    status, out, _ = run(f"adjust-many in/panel.csv --column =good --until 2016 --out done {QUICK}")
    assert status == 0 and "1 of 1 series adjusted (0 from an earlier run" in out
    assert read("done/adjusted.csv")["series"].tolist() == ["'=good"] * 24


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("adjust sales.csv --out sales.csv", "it is an input"),
        ("adjust sales.csv --report ./folder/../sales.csv", "it is an input"),
        ("adjust sales.csv --save link.csv", "it is an input"),
        ("adjust sales.csv --out twin.csv", "it is an input"),
        ("adjust --example airline --regressors sales.csv --out sales.csv", "it is an input"),
        ("update fit.json sales.csv --save fit.json", "it is an input"),
        ("forecast fit.json --out fit.json", "it is an input"),
        ("adjust-many . --out .", "the input folder"),
        ("adjust sales.csv --out a.csv --save a.csv", "another output"),
        ("adjust sales.csv --out folder", "it is a folder"),
        ("adjust sales.csv --out fit.json/a.csv", "Cannot write"),
        (f"adjust sales.csv --out {'a' * 300}.csv", "Cannot write"),
        ("adjust-many sales.csv --out fit.json", "Cannot write"),
        ("adjust sales.csv --chart a.gif", ".png, .svg or .html"),
        ("adjust sales.csv --save -", "name of a file"),
        ("adjust sales.csv --level 95", "between 0 and 1"),
        ("adjust sales.csv --effort fast", "invalid choice"),
        ("adjust sales.csv --since 03/04/2016", "such as 2020"),
        ("adjust sales.csv --shock 2016-01 --no-shocks", "one or the other"),
        ("adjust sales.csv --refresh", "goes with --fred"),
        ("adjust sales.csv --outt a.csv", "Cannot use --outt"),
        ("adjust sales.csv --example airline", "Give one of"),
        ("adjust --example airline --column x", "for reading a file"),
        ("adjust", "Give one of"),
        ("adjust absent.csv", "absent.csv"),
        ("adjust-many folder --out done", "has no .csv"),
        ("forecast sales.csv", "not a saved fit"),
        ("study guess", "invalid choice"),
    ],
    ids=lambda value: value[:50],
)
def test_a_mistake_is_one_line_and_is_found_before_any_fit(run, monkeypatch, line, cause):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    for module, name in ((commands, "adjust"), (bulk, "adjust_many")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("The fit was started."))
    Path("folder").mkdir()
    Path("link.csv").symlink_to("sales.csv")
    os.link("sales.csv", "twin.csv")
    before = files()
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert files() == before


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_each_study_gets_its_own_flags(run, name):
    assert find_spec(f"seasonal_autogp.studies.{name}")
    status, out, _ = run(f"study {name} --help")
    assert status == 0 and "--workers" in out
    assert name != "benchmark" or run("benchmark --help")[1] == out


@pytest.mark.slow
@pytest.mark.parametrize("line", ["read sales.csv", "forecast fit.json --out /dev/stdout"])
def test_a_closed_pipe_ends_quietly(run, line):
    reading, writing = os.pipe()
    os.close(reading)
    command = [Path(sys.executable).with_name("seasonal-autogp"), *line.split()]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.slow
def test_the_command_starts_workers_early_only_where_the_shortest_fit_would(monkeypatch):
    monkeypatch.setattr(learning, "_rows_swept", 0)
    monkeypatch.setattr(learning, "start_workers", lambda count: None)
    monkeypatch.setattr(learning, "check_workers", lambda workers: 2)
    problem = set_up(prepare(sa.example("airline")[:24]))
    effort = learning.choose_effort(problem)
    assert cli._surely_pays(["adjust", "sales.csv"]) and not cli._surely_pays(["adjust", "--effort=quick"])
    assert learning.choose_workers(None, problem, effort.particles * effort.final_sweeps) == 2
