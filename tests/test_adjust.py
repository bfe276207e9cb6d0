"""`adjust` recovers known seasonals, calendar effects and shocks, and behaves well as a process."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from processes import NOISE, changed, plain, quick, rms, season, seasonal_error, series

import seasonal_autogp as sa

pytestmark = pytest.mark.slow

T = np.arange(48)


def test_the_seasonal_and_trend_are_recovered():
    fit = plain()
    table = fit.table()
    assert seasonal_error(fit, season(T)) < 0.75 * NOISE
    assert rms(table["trend"] - (100 + 0.1 * T)) < NOISE
    assert (
        pd.Series(season(T), table.index).between(table["seasonal_lower"], table["seasonal_upper"]).mean()
        > 0.8
    )
    assert fit.prob_seasonal > 0.99
    assert fit.shocks(0.5).empty


def test_the_paper_preset_recovers_it_too():
    fit = quick(series(), preset="paper")
    assert seasonal_error(fit, season(T)) < 2 * NOISE
    assert (fit.table()[["calendar", "outlier"]] == 0).all(axis=None)


def test_growth_is_modelled_on_logs_and_the_parts_add_up():
    y = pd.Series(np.exp(0.04 * T + (series().to_numpy() - 100) / 20), series().index)
    fit = quick(y, transform="auto")
    table = fit.table()
    assert fit.transform == "log"
    assert seasonal_error(fit, season(T) / 20) < NOISE / 20
    assert np.allclose(
        table[["trend", "seasonal", "calendar", "outlier", "irregular"]].sum(axis=1), np.log(y)
    )
    assert np.allclose(np.log(table["adjusted"]), np.log(y) - table["seasonal"] - table["calendar"])


def test_random_walks_are_left_alone():
    walks = [
        pd.Series(steps.cumsum(), series(96).index) for steps in np.random.default_rng(0).normal(size=(4, 96))
    ]
    fits = [quick(y) for y in walks]
    assert np.mean([fit.prob_seasonal for fit in fits]) < 0.5  # one quick fit's has an error of about 0.2
    assert max(rms(fit.table()["adjusted"] - y) for fit, y in zip(fits, walks, strict=True)) < 0.2


@pytest.mark.parametrize(
    ("kind", "decay"), [("additive outlier", 0), ("level shift", 1), ("temporary change", 0.7)]
)
def test_a_shock_of_ten_seasonal_sds_is_named_and_stays_in_the_adjusted_series(kind, decay):
    shock = np.where(T >= 27, -38 * float(decay) ** np.abs(T - 27), 0)
    fit = quick(series() + shock)
    found, table, calm = fit.shocks(0.5), fit.table(), plain().table()
    assert list(found.index) == [pd.Timestamp("2017-04-01")]
    assert found[kind].item() > 0.9
    assert found["size"].item() == pytest.approx(-38, abs=2)
    assert rms(table["seasonal"] - calm["seasonal"]) < 0.1 * season(T).std()
    assert rms(table["adjusted"] - calm["adjusted"] - shock) < NOISE


def test_a_named_shock_is_certain_and_of_the_named_kind():
    found = quick(series() + 1.5 * (T >= 27), shocks={"2017-04": "ls"}).shocks().loc["2017-04-01"]
    assert found["level shift"] == pytest.approx(1)
    assert found["size"] == pytest.approx(1.5, abs=1)


def test_shocks_and_calendar_effects_can_be_switched_off():
    fit = quick(changed(series(), 27, 80), shocks=False, calendar=False)
    assert fit.shocks().empty and fit.calendar_effects().empty


def test_working_days_are_found_removed_and_forecast():
    y = series(84)
    days = pd.Series(1.0, pd.bdate_range("2015-01-01", "2021-12-31")).resample("MS").sum()
    y += 1.5 * (days - 5 / 7 * y.index.days_in_month.to_numpy())
    fit = quick(y[:72])
    assert rms(fit.table()["adjusted"] - (100 + 0.1 * np.arange(72))) < 1.3 * NOISE
    assert fit.calendar_effects()["probability"].max() > 0.5
    assert rms(fit.forecast(12)["median"] - y[72:]) < 2 * NOISE


def test_the_data_decide_which_regressors_belong():
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(54, 2)), series(54).index, ["heat", "idle"])
    y = series(54) + 2 * x["heat"]
    fit = quick(y[:48], regressors=x[:48])
    heat, idle = (fit.calendar_effects().loc[name, name] for name in x)
    assert heat["probability"] > 0.99 and idle["probability"] < 0.5
    assert heat["mean"] == pytest.approx(2, abs=0.25) and heat["lower"] < heat["mean"] < heat["upper"]
    assert rms(fit.forecast(6, regressors=x)["median"] - y[48:]) < 2 * NOISE
    with pytest.raises(sa.InputError, match=r"'heat' has no value for 2019-01"):
        fit.forecast(6)


def test_the_callers_data_is_never_changed_or_shared():
    y = changed(series(24), 5, np.nan).iloc[::-1].copy()
    before = y.copy()
    fit = quick(y)
    pd.testing.assert_series_equal(y, before)
    y.iloc[:] = 0
    for handed_out in (fit.observed, fit.table()):
        handed_out.iloc[:] = 0
    assert fit.table()["observed"].equals(before.sort_index())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "x13"}, "preset must be one of"),
        ({"transform": "sqrt"}, "transform must be one of"),
        ({"effort": "fast"}, "effort must be one of"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"period": 1}, "period"),
        ({"period": "12"}, "period must be"),
        ({"calendar": "yes"}, "calendar must be"),
        ({"calendar": np.ones(48)}, "calendar must be"),
        ({"noise_prior": "flat"}, "noise_prior must be"),
        ({"leaves": [3]}, "custom_leaf"),
        ({"times": series(5).index}, "48 values but 5 times"),
        ({"shocks": ["2030-01"]}, "2030-01 is not in the data"),
        ({"shocks": "spring"}, "not a date"),
        ({"shocks": {"2016-01": "dip"}}, "kind of the shock in 2016-01"),
        ({"regressors": series(40)}, "no value for 2018-05"),
        ({"regressors": 0 * series()}, "constant"),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_a_bad_option_is_refused_by_name(options, cause):
    with pytest.raises(sa.InputError, match=cause):
        quick(series(), **options)


def test_a_script_with_no_main_guard_gets_the_same_fit_from_two_workers(tmp_path):
    series().to_pickle(tmp_path / "y.pickle")
    (tmp_path / "script.py").write_text(
        "import pandas as pd, seasonal_autogp as sa\n"
        "print('started')\n"
        "sa.adjust(pd.read_pickle('y.pickle'), effort='quick', transform='none', workers=2).save('fit.json')\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert (done.returncode, done.stdout) == (0, "started\n"), done.stderr
    pd.testing.assert_frame_equal(sa.load(tmp_path / "fit.json").table(), plain().table(), check_exact=True)


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_stops_the_command_and_its_workers(tmp_path):
    # A shell's background job inherits a deaf ear to Ctrl-C, so the usual handler is put back.
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from seasonal_autogp.cli import main; sys.exit(main())"
    )
    words = ["adjust", "--example", "payrolls", "--effort", "thorough", "--workers", "2", "--out", "out.csv"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    child = psutil.Popen(
        [sys.executable, "-c", code, *words], cwd=tmp_path, start_new_session=True, **streams
    )
    family = []
    try:
        wait_for(lambda: sum(one.cpu_times().user > 1.5 for one in child.children()) == 1, 300)
        family = child.children(recursive=True)
        os.killpg(child.pid, signal.SIGINT)  # as a terminal does: to the command and its workers
        out, err = child.communicate(timeout=60)
        assert (child.returncode, out, err) == (130, "", "Stopped.\n")
        wait_for(lambda: not any(map(alive, family)), 30)
        assert list(tmp_path.iterdir()) == []
    finally:
        for process in filter(alive, [*family, *(child.children() if alive(child) else []), child]):
            process.kill()
