"""The job runner: isolation of failures, resuming, and never serving a stale result."""

import importlib
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest

from seasonal_autogp.errors import InputError
from seasonal_autogp.parallel.fingerprint import code_versions, fingerprint
from seasonal_autogp.parallel.jobs import run_jobs

MONTHS = pd.date_range("2000-01", periods=2000, freq="MS")


def numbered(*values):
    return {str(i): {"x": x} for i, x in enumerate(values)}


def values(outcomes):
    return [outcome.value for outcome in outcomes.values()]


def reciprocal(x):
    return 1 / x


@pytest.mark.parametrize("where", ["here", "processes", "threads"])
def test_a_failing_task_costs_no_other(where):
    with ThreadPoolExecutor(2) as pool:
        options = {"here": {"workers": 1}, "processes": {"workers": 2}, "threads": {"executor": pool}}[where]
        outcomes = run_jobs(lambda x: sys.exit(3) if x < 0 else 1 / x, numbered(2, 0, -1, 4), **options)
    assert values(outcomes) == [0.5, None, None, 0.25]
    assert [o.error for o in outcomes.values()] == [
        None,
        "ZeroDivisionError: division by zero",
        "SystemExit: 3",
        None,
    ]


@pytest.mark.slow
def test_a_dying_worker_or_an_unsendable_argument_costs_one_task(tmp_path):
    marker = str(tmp_path / "died")

    def task(x):
        from threadpoolctl import threadpool_info

        if x == "always" or (x == "once" and not os.path.exists(marker)):
            open(marker + ("" if x == "once" else "2"), "w").close()
            os._exit(1)
        return [x, max(pool["num_threads"] for pool in threadpool_info())]

    outcomes = run_jobs(task, numbered("a", "always", "once", threading.Lock(), "b"), workers=2)
    assert values(outcomes) == [["a", 1], None, ["once", 1], None, ["b", 1]]
    assert "died twice" in outcomes["1"].error and "pickle" in outcomes["3"].error


def test_a_rerun_resumes_and_retries_failures(tmp_path):
    gate = str(tmp_path / "gate")

    def task(x):
        if x == 2 and not os.path.exists(gate):
            raise OSError("not yet")
        return {"pair": (x, np.float32(0.5)), 1: np.array([np.inf])}

    first = run_jobs(task, numbered(1, 2), workers=1, folder=tmp_path / "kept")
    open(gate, "w").close()
    second = run_jobs(task, numbered(1, 2), workers=1, folder=tmp_path / "kept")
    assert first["1"].error == "OSError: not yet" and second["1"].error is None
    assert [o.reused for o in second.values()] == [True, False]
    assert first["0"].value == second["0"].value == {"pair": [1, 0.5], "1": [np.inf]}
    assert first["0"].seconds == second["0"].seconds


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:-9],
        lambda b: b"[]",
        lambda b: b"\xff\x00",
        lambda b: b.replace(b": 0.25}", b": 0.35}"),
    ],
)
def test_a_damaged_file_is_recomputed(tmp_path, damage):
    run_jobs(reciprocal, numbered(4), workers=1, folder=tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    again, then = (run_jobs(reciprocal, numbered(4), workers=1, folder=tmp_path)["0"] for _ in range(2))
    assert (again.value, again.reused, then.reused) == (0.25, False, True)


@dataclass(frozen=True)
class Option:
    level: float


def noted(y, missing):
    (y := y.copy()).attrs["missing"] = missing
    return y


def distinct_values():
    y = pd.Series(np.arange(2000.0), MONTHS)
    return [
        *(
            1,
            1.0,
            True,
            "1",
            b"1",
            None,
            [1],
            (1,),
            {1},
            {1: 1},
            {1: 1, 2: 2},
            {2: 2, 1: 1},
            [[1], 2],
            [1, [2]],
            ["ab", "c"],
            ["a", "bc"],
        ),
        *(y, y.rename("y"), y.astype("float32"), y.astype("Float64"), y.mask(y == 1000), y.shift(freq="MS")),
        *(y.replace(1000.0, np.nextafter(1000.0, 0)), y.to_period(), y.tz_localize("UTC"), y.to_frame()),
        *(np.ma.array([1.0, 2.0], mask=[masked, False]) for masked in (True, False)),
        *(y.pipe(noted, text) for text in ("none", "-99")),
        *(y.to_frame("a"), y.to_numpy(), y.to_numpy().reshape(2, -1), y.astype(str), y.astype("category")),
        *(pd.Series([1, 2], pd.MultiIndex.from_tuples([(0, 1), (0, k)])) for k in (2, 3)),
        *(pd.Series([2**60 + k, None], dtype="Int64") for k in (0, 1)),
        *(
            pd.Timestamp("2000-01-01"),
            pd.Period("2000-01"),
            np.float64(2),
            np.float64(3),
            Option(0.9),
            Option(0.95),
        ),
        *(lambda: 1, lambda: 2, partial(reciprocal, 1), partial(reciprocal, 2), np.sin, np.cos),
    ]


def test_fingerprints_differ_exactly_when_values_do():
    first, second = ([fingerprint(value) for value in distinct_values()] for _ in range(2))
    assert first == second and len(set(first)) == len(first)


def test_a_file_argument_stands_for_its_contents(tmp_path):
    file, seen = tmp_path / "data.txt", []
    for text in "ab":
        file.write_text(text)
        seen += values(run_jobs(lambda x: x.read_text(), numbered(file), workers=1, folder=tmp_path / "kept"))
    assert seen == ["a", "b"]


def test_changed_code_is_not_served_stale(tmp_path, monkeypatch):
    package = tmp_path / "toy_study"
    package.mkdir()
    (package / "__init__.py").write_text("")
    (package / "task.py").write_text("def task(x):\n    from .engine import K\n    return K * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(engine, chart):
        (package / "engine.py").write_text(engine)
        (package / "chart.py").write_text(chart)
        importlib.invalidate_caches()
        sys.modules.pop("toy_study.engine", None)
        task = importlib.import_module("toy_study.task").task
        outcome = run_jobs(task, numbered(2), workers=1, folder=tmp_path / "kept")["0"]
        return outcome.value, outcome.reused

    assert run("K = 3", "a = 1") == (6, False)
    assert run('"""Reworded."""\nK  =  3  # a comment', "a = 2") == (6, True)
    assert run("K = 4", "a = 2") == (8, False)


def test_code_edited_after_its_import_is_not_kept_under_the_new_source(tmp_path):
    (tmp_path / "engine.py").write_text("def task(x):\n    return 3 * x\n")
    session = """
import pathlib, time, engine
from seasonal_autogp.parallel.jobs import run_jobs
source = pathlib.Path("engine.py")
if "40" not in source.read_text():
    time.sleep(0.05)  # File times come from a coarser clock.
    source.write_text("def task(x):\\n    return 40 * x\\n")
print(run_jobs(engine.task, {"a": {"x": 2}}, workers=1, folder="kept")["a"].value)
"""
    printed = [subprocess.check_output([sys.executable, "-Bc", session], cwd=tmp_path) for _ in range(2)]
    assert list(map(int, printed)) == [6, 80]


def test_only_our_own_methods_depend_on_the_engine():
    def parts(module):
        return {name.split(".")[1] for name in code_versions(module) if name.startswith("seasonal_autogp.")}

    ours, rivals = (
        parts("seasonal_autogp.studies.common.gp_forecast"),
        parts("seasonal_autogp.studies.common.baselines"),
    )
    assert {"sampler", "gp", "dense", "grammar", "fitting"} <= ours and not ours & {"views", "widgets", "cli"}
    assert "studies" in rivals and not rivals & {"sampler", "gp", "dense", "grammar", "fitting"}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_ends_the_workers_and_a_new_session_resumes(tmp_path):
    script = tmp_path / "no_main_guard.py"
    script.write_text(
        textwrap.dedent("""
        import os, signal, time
        from seasonal_autogp.parallel.jobs import run_jobs

        signal.signal(signal.SIGINT, signal.default_int_handler)

        def task(x):
            if x in {"c", "d"} and not os.path.exists("go"):
                open(f"{os.getpid()}.pid", "w").close()
                time.sleep(60)
            return x

        try:
            outcomes = run_jobs(task, {x: {"x": x} for x in "abcd"}, workers=2, folder="kept")
            print(*(name for name, outcome in outcomes.items() if outcome.reused))
        except KeyboardInterrupt:
            print("stopped")
        """)
    )
    pipes = {"cwd": tmp_path, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as child:
        deadline = time.monotonic() + 50
        while len(list(tmp_path.glob("*.pid"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        os.killpg(child.pid, signal.SIGINT)
        assert child.communicate(timeout=30) == ("stopped\n", "")
    assert [psutil.pid_exists(int(file.stem)) for file in tmp_path.glob("*.pid")] == [False, False]
    (tmp_path / "go").touch()
    assert subprocess.run([sys.executable, script], **pipes).stdout == "a b\n"


def test_progress_is_shown_on_request_or_on_a_terminal(capsys, monkeypatch):
    run_jobs(reciprocal, numbered(1, 0), workers=1)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run_jobs(reciprocal, numbered(1, 0), workers=1)
    shown = capsys.readouterr().err
    assert "2/2" in shown and "failed=1" in shown


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 1.5}, "whole number"),
        ({"executor": "dask"}, "Dask Client"),
        ({"executor": ThreadPoolExecutor}, "Dask Client"),
        ({"executor": ThreadPoolExecutor(), "workers": 2}, "not both"),
        ({"folder": __file__}, "cannot be kept"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        run_jobs(reciprocal, numbered(1), **options)
