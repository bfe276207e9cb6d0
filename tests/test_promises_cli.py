"""What nbs/reference promises of the command line and of input files, through promised names alone.

A failure here is a broken promise: mend the package, not the test. Later releases may add flags and columns.
"""

import io
import os
import re
import shlex
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import seasonal_autogp as sa
from seasonal_autogp.cli import main
from seasonal_autogp.errors import InputError
from seasonal_autogp.series.reader import describe_reading, read_panel, read_series

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]
QUICK = "--effort quick --workers 1"
DATES = pd.date_range("2015", periods=20, freq="QS", name="date")
RANDOM = np.random.default_rng(0)
SALES = pd.Series(100 + np.tile([-6, 2, 8, -4], 5) + RANDOM.normal(0, 0.3, 20), DATES, name="SALES").round(2)
PRICE = pd.Series(RANDOM.normal(0, 1, 20), DATES, name="price").round(2)
COLUMNS = (
    "observed adjusted adjusted_lower adjusted_upper seasonal seasonal_lower seasonal_upper trend calendar"
)


@pytest.fixture(scope="module")
def fit():
    return sa.adjust(SALES[:16], transform="none", effort="quick", workers=1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, fit):
    monkeypatch.chdir(tmp_path)
    SALES.to_csv("sales.csv")
    fit.save("old.json")


class Fred(BaseHTTPRequestHandler):
    """Answers with the sales, after any `troubles`."""

    def do_GET(self):
        self.server.seen.append(self.path)
        trouble = self.server.troubles.pop(0) if self.server.troubles else 200
        if trouble == "silent":
            time.sleep(0.4)
            return
        self.send_response(trouble)
        self.end_headers()
        self.wfile.write(SALES.rename_axis("observation_date").to_csv().encode())

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Fred) as server:
        server.seen, server.troubles, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        monkeypatch.setenv("SEASONAL_AUTOGP_FRED_URL", server.url)
        monkeypatch.setenv("SEASONAL_AUTOGP_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("SEASONAL_AUTOGP_DATA", str(tmp_path / "own"))
        monkeypatch.setenv("no_proxy", "*")
        yield server
        server.shutdown()


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        found, printed = main(shlex.split(line)), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def table(source):
    return pd.read_csv(io.StringIO(source) if "\n" in source else source, index_col=0, parse_dates=True)


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-5, atol=1e-5)


def lists(text, flags):
    return {f"--{flag}" for flag in flags.split()} <= set(re.findall(r"--[\w-]+", text))


def test_the_command_and_the_documented_addresses():
    assert entry_points(group="console_scripts")["seasonal-autogp"].load() is main
    assert (InputError, read_series, read_panel) == (sa.InputError, sa.read_series, sa.read_panel)


def test_adjust_writes_every_output(run, fit):
    outputs = "--out new/t.csv --chart c.png --report r.html --save f.json --level 0.5"
    assert "SALES" in run(f"adjust sales.csv --until 2018 --transform none {QUICK} {outputs}").out
    assert {*COLUMNS.split(), "outlier", "irregular"} <= set(table("new/t.csv"))
    assert_same(table("new/t.csv"), fit.table(0.5))
    assert_same(sa.load("f.json").table(), fit.table())
    assert Path("c.png").read_bytes().startswith(b"\x89PNG") and "SALES" in Path("r.html").read_text("utf-8")


def test_with_a_dash_the_table_goes_to_standard_output(run):
    printed = run(f"adjust --example airline --since 1950-04-01 --until 1951Q2 {QUICK} --out -")
    assert list(table(printed.out)["observed"]) == list(sa.example("airline")["1950-04":"1951-06"])
    assert "airline" in printed.err


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--preset paper --calendar --shocks", {"preset": "paper", "calendar": True, "shocks": True}),
        (
            "--no-calendar --no-shocks --effort default",
            {"calendar": False, "shocks": False, "effort": "default"},
        ),
        ("--transform log --seed 3 --period 4 --period 3", {"transform": "log", "seed": 3, "period": [4, 3]}),
        (
            "--noise-prior inverse_gamma --regressors p.csv",
            {"noise_prior": "inverse_gamma", "regressors": PRICE},
        ),
        ("--shock 2016-04 --shock 2017-01=ls", {"shocks": {"2016-04": None, "2017-01": "ls"}}),
        (
            "--country FR --bounds 0, --match-totals yearly --shock-kinds ao,ls --regressors p.csv --keep price",
            {"country": "FR", "bounds": (0, None), "match_totals": "yearly", "shock_kinds": ["ao", "ls"]}
            | {"regressors": PRICE, "keep": "price"},
        ),
    ],
)
def test_the_models_flags_are_the_options_of_adjust(run, flags, options):
    PRICE.to_csv("p.csv")
    expected = sa.adjust(SALES[1:13], **{"effort": "quick", "workers": 1} | options).table()
    line = f"sales.csv --since 2015-04 --until 2018-01 {QUICK} {flags}"
    assert_same(table(run(f"adjust {line} --out -").out), expected)
    run(f"adjust-many {line} --out many")
    assert_same(table("many/adjusted.csv"), expected)


def test_update_takes_values_and_writes_every_output(run, fit):
    outputs = "--out t.csv --chart c.svg --report r.html --save f.json --level 0.5"
    assert "18 observations" in run(f"update old.json --value 94 102 --workers 1 {outputs}").out
    assert_same(table("t.csv"), fit.update([94, 102], workers=1).table(0.5))
    assert list(sa.load("f.json").observed[16:]) == [94, 102]
    assert "<svg" in Path("c.svg").read_text("utf-8") and "SALES" in Path("r.html").read_text("utf-8")


def test_update_takes_a_whole_revised_history_and_leaves_out_what_is_older(run):
    history = pd.concat([pd.Series({pd.Timestamp("2014-10"): 96.0}), SALES + 0.1 * (DATES == "2018-10")])
    pd.DataFrame({"other": 1.0, "mine": history}).to_csv("all.csv", index_label="date")
    found = table(run("update old.json all.csv --column mine --workers 1 --out -").out)
    assert_same(found, history[1:].to_frame("observed"))


def test_update_chooses_the_transform_again(run):
    for old, value, flag, new, expected in [
        ("old", 94, "--transform log", "logged", "log"),
        ("logged", 102, "", "kept", "log"),
        ("logged", 102, "--transform none", "levels", "none"),
        ("logged", -1, "--transform auto", "reviewed", "none"),
    ]:
        run(f"update {old}.json --value {value} {flag} --workers 1 --save {new}.json")
        updated = sa.load(f"{new}.json")
        assert (updated.transform, updated.observed.iloc[-1]) == (expected, value)


def test_forecast(run, fit):
    assert_same(table(run("forecast old.json").out), fit.forecast(12, 0.95))
    run("forecast old.json --horizon 3 --level 0.5 --out f.csv --chart c.html")
    assert_same(table("f.csv"), fit.forecast(3, 0.5))
    assert "<html" in Path("c.html").read_text("utf-8")


def test_update_and_forecast_take_later_regressors(run):
    y = SALES + 5 * PRICE
    sa.adjust(y[:16], regressors=PRICE[:16], effort="quick", workers=1).save("own.json")
    PRICE[16:].to_csv("later.csv")
    assert "price" in run("forecast own.json --horizon 4", 2).err
    ahead = table(run("forecast own.json --horizon 4 --regressors later.csv").out)
    np.testing.assert_allclose(ahead["median"], y[16:], atol=3)
    line = f"update own.json --value {y.iloc[16]} --regressors later.csv --workers 1 --out -"
    assert table(run(line).out)["adjusted"].iloc[-1] == pytest.approx(100, abs=3)


def test_adjust_many_reads_a_folder_reports_failures_and_resumes(run, fit):
    Path("in/deeper").mkdir(parents=True)
    SALES.to_csv("in/deeper/unread.csv")
    pd.DataFrame({"good": SALES, "flat": 1.0}).to_csv("in/two.csv")
    for name in ("a.tsv", "b.txt", "c.dat"):
        SALES[:3].to_csv(f"in/{name}", sep="\t")
    SALES[:3].to_excel("in/d.xlsx")
    line = f"adjust-many in --out many --until 2018 --transform none --level 0.5 {QUICK}"
    for reused in (False, True):
        run(line, 1)
        summary = pd.read_csv("many/summary.csv", index_col="series")
        assert set(summary["error"].dropna().index) == {"a.tsv", "b.txt", "c.dat", "d.xlsx", "two.csv: flat"}
        assert len(summary) == 6 and "warnings" in summary and summary["reused"]["two.csv: good"] == reused
    assert set(table("many/adjusted.csv")["series"]) == {"two.csv: good"}
    assert_same(table("many/adjusted.csv"), fit.table(0.5))
    assert any(Path("many/finished").iterdir())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("adjust absent.csv", "absent.csv"),
        ("adjust sales.csv --until 2015", "8"),
        ("adjust sales.csv --effort heroic", "--effort"),
        ("adjust sales.csv --bounds 100", "0,100"),
        ("adjust sales.csv --country Frans", "FR"),
        ("adjust sales.csv --week-label first", "week"),
        ("adjust sales.csv --out sales.csv", "sales.csv"),
        ("update old.json --value 94 --save old.json", "old.json"),
    ],
)
def test_what_cannot_be_used_ends_with_2_and_replaces_no_input(run, line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in run(line, 2).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_ctrl_c_ends_with_130(monkeypatch):
    class Interrupted(io.StringIO):
        def write(self, text):
            raise KeyboardInterrupt

    monkeypatch.setattr(sys, "stdout", Interrupted())
    assert main(["read", "sales.csv"]) == 130


def test_a_reader_that_left_ends_with_141():
    reading, writing = os.pipe()
    os.close(reading)
    program = "from seasonal_autogp.cli import main; raise SystemExit(main())"
    done = subprocess.run([sys.executable, "-c", program, "read", "sales.csv"], stdout=writing)
    os.close(writing)
    assert done.returncode == 141


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("study simulation", "methods workers out cache tiny tuning size effort x13 lengths"),
        ("study harder", "methods workers out cache tiny tuning size effort x13 processes"),
        ("study empirical", "methods workers out cache effort seed x13 series tiny"),
        ("study seeds", "methods seeds workers out cache"),
        ("study forecasting", "methods workers out cache tiny tuning size effort x13"),
        ("study benchmark", "parts workers out cache tiny"),
        ("benchmark", "parts workers out cache tiny"),
        ("forecast", "horizon out chart level regressors"),
        ("fred", "out refresh"),
        ("study", "help"),
    ],
)
def test_help_lists_the_released_flags(run, command, flags):
    assert lists(run(f"{command} --help").out, flags)


@pytest.mark.parametrize("command", ["adjust", "update", "adjust-many", "read"])
def test_each_command_that_reads_has_the_readers_flags(run, command):
    text = run(f"{command} --help").out
    assert lists(text, "column sheet date-column date-order date-format frequency start time-zone layout")
    assert lists(text, "decimal missing skip-rows separator encoding")


MONTHS = {"2024-01-01": 1.0, "2024-02-01": 2.0, "2024-03-01": 3.0}
TWO = "date,North,South\n2024-01,7,1\n2024-02,8,2\n2024-03,9,3\n"
SHIPPED = "ordered,shipped,x\n2023-01-01,2024-01-01,1\n2023-02-01,2024-02-01,2\n2023-03-01,2024-03-01,3\n"


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"column": "South"}, TWO),
        ({"column": "#2"}, TWO),
        ({"date_column": "shipped"}, SHIPPED),
        ({"date_column": "#2"}, SHIPPED),
        ({"date_order": "dmy"}, "d,x\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3\n"),
        ({"date_order": "mdy"}, "d,x\n01/01/2024,1\n02/01/2024,2\n03/01/2024,3\n"),
        ({"date_order": "ymd"}, "d,x\n24/01/01,1\n24/02/01,2\n24/03/01,3\n"),
        ({"date_format": "%d%m%Y"}, "d,x\n01012024,1\n01022024,2\n01032024,3\n"),
        ({"frequency": "monthly"}, "year,period,x\n2024,1,1\n2024,2,2\n2024,3,3\n"),
        ({"start": "2024-01"}, "1\n2\n3\n"),
        (
            {"time_zone": "Europe/Berlin"},
            "d,x\n2023-12-31T23:00Z,1\n2024-01-31T23:00Z,2\n2024-02-29T23:00Z,3\n",
        ),
        ({"layout": "down"}, "d,x\n2024-01,1\n2024-02,2\n2024-03,3\n"),
        ({"layout": "across"}, "d,2024-01,2024-02,2024-03\nx,1,2,3\n"),
        ({"layout": "years"}, "Year,Jan,Feb,Mar\n2024,1,2,3\n"),
        ({"decimal": ","}, "d;x\n2024-01;1,000\n2024-02;2,000\n2024-03;3,000\n"),
        ({"decimal": "."}, "d;x\n2024-01;1.000\n2024-02;2.000\n2024-03;3.000\n"),
        ({"missing": -999}, "d,x\n2024-01,1\n2024-02,2\n2024-03,3\n2024-04,-999\n"),
        (
            {"missing": ["closed", "tbc"]},
            "d,x\n2023-12,closed\n2024-01,1\n2024-02,2\n2024-03,3\n2024-04,tbc\n",
        ),
        ({"skip_rows": [2, 6]}, "d,x\n2023-12,9\n2024-01,1\n2024-02,2\n2024-03,3\n2024-04,9\n"),
        ({"separator": "~"}, "d~x\n2024-01~1\n2024-02~2\n2024-03~3\n"),
        ({"separator": "tab"}, "d\tx\n2024-01\t1\n2024-02\t2\n2024-03\t3\n"),
        ({"separator": "space"}, "d x\n2024-01 1\n2024-02 2\n2024-03 3\n"),
        ({"encoding": "cp1250", "column": "Łódź"}, TWO.replace("South", "Łódź")),
    ],
)
def test_each_option_of_the_reader_is_also_a_flag(run, options, text):
    Path("in.csv").write_text(text, options.get("encoding", "utf-8"))
    for y in (read_series("in.csv", **options), read_panel("in.csv", **options).iloc[:, 0]):
        assert y.dtype == float and dict(zip(y.index.strftime("%Y-%m-%d"), y, strict=True)) == MONTHS
    pairs = [(name.replace("_", "-"), each) for name, value in options.items() for each in np.ravel(value)]
    flags = shlex.join(f"--{name}={value}" for name, value in pairs)
    description = describe_reading("in.csv", **options)
    assert "2024-03-01" in description and description in run(f"read in.csv {flags}").out


@pytest.mark.parametrize(
    ("start", "frequency", "second"),
    [
        ("2020Q1", "quarterly", "2020-04-01"),
        ("2020-01-06", "weekly", "2020-01-13"),
        ("2020-01-06", "daily", "2020-01-07"),
    ],
)
def test_values_alone_take_a_start_and_a_frequency(start, frequency, second):
    Path("in.csv").write_text("1\n2\n3\n")
    assert read_series("in.csv", start=start, frequency=frequency)[second] == 2


def test_a_sheet_can_be_named(run):
    book = openpyxl.Workbook()
    for name, factor in (("Other", 10), ("Monthly", 1)):
        sheet = book.create_sheet(name)
        for row in [("date", "x"), *((date, factor * value) for date, value in MONTHS.items())]:
            sheet.append(row)
    book.save("in.xlsx")
    assert list(read_series("in.xlsx", sheet="Monthly")) == [1, 2, 3]
    assert describe_reading("in.xlsx", sheet="Other") in run("read in.xlsx --sheet Other").out


def test_several_series_are_listed_and_a_doubt_names_its_option(run):
    Path("in.csv").write_text("date;North;South\n01/02/2024;5,5;7\n01/03/2024;6,5;8\n")
    with pytest.raises(InputError, match="date_order"):
        read_panel("in.csv")
    assert read_panel("in.csv", date_order="dmy").to_dict("list") == {"North": [5.5, 6.5], "South": [7, 8]}
    assert re.search("North.*South", run("read in.csv --date-order dmy").out, re.DOTALL)


@pytest.mark.parametrize("name", ["airline", "core_cpi", "apparel_cpi", "payrolls"])
def test_the_examples(name):
    y = sa.example(name)
    assert y.name == name and len(y) >= 144 and isinstance(y.index, pd.DatetimeIndex)


def test_fred_looks_in_your_folder_then_downloads(run, server):
    assert list(sa.fred("SALES")) == list(table(run("fred SALES").out)["SALES"]) == list(SALES)
    assert len(server.seen) == 2 and Path("cache/fred/SALES.csv").exists()
    Path("own").mkdir()
    (2 * SALES).rename_axis("observation_date").to_csv("own/SALES.csv")
    assert list(sa.fred("SALES")) == list(2 * SALES) and list(sa.fred("SALES", refresh=True)) == list(SALES)
    run("fred SALES --refresh --out f.csv")
    assert list(table("f.csv")["SALES"]) == list(SALES) and len(server.seen) == 4


def test_fred_takes_a_cache_an_address_a_time_out_and_retries(server):
    server.troubles = ["silent", 503]
    with pytest.raises(InputError, match="timed out"):
        sa.fred("SALES", timeout=0.1, retries=0)
    assert len(sa.fred("SALES", retries=1, cache="mine", url=f"{server.url}/other")) == 20
    assert len(server.seen) == 3 and server.seen[-1].startswith("/other")
    assert list(Path("mine").rglob("SALES.csv"))


def test_fred_can_stand_for_the_file(run):
    for line in (f"adjust --fred SALES {QUICK}", "update old.json --fred SALES --workers 1"):
        assert list(table(run(f"{line} --out -").out)["observed"]) == list(SALES)


def test_the_readers_have_both_their_addresses():
    assert (describe_reading, read_panel, read_series) == (sa.describe_reading, sa.read_panel, sa.read_series)
    assert sa.series.reader.read_series is sa.read_series
