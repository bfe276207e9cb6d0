"""adjust_many gives each series the fit that adjust gives it, wherever it runs."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest

from seasonal_autogp.batch import adjust_many
from seasonal_autogp.errors import FitWarning, InputError
from seasonal_autogp.fitting.adjustment import adjust

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.errors.FitWarning")]
OPTIONS = {"effort": "quick", "seed": 3}


@pytest.fixture(scope="module")
def panel():
    t = np.arange(36)[:, None]
    values = (
        100 + t + 8 * np.sin(np.pi * t / 6 + np.arange(4)) + np.random.default_rng(0).normal(size=(36, 4))
    )
    return pd.DataFrame(values, pd.date_range("2000-01", periods=36, freq="MS", name="date"), list("abcd"))


@pytest.fixture(scope="module")
def alone(panel):
    return {name: adjust(y, workers=1, **OPTIONS) for name, y in panel.items()}


def assert_same(batch, alone):
    for name, fit in batch.items():
        assert (fit.name, fit.log_evidence) == (name, alone[name].log_evidence)
        np.testing.assert_array_equal(fit.table(), alone[name].table())


def test_local_processes_match_adjust_and_report_bad_series(panel, alone):
    with pytest.warns(FitWarning, match="2 of 4 series failed"):
        batch = adjust_many(panel[["a", "b"]].assign(flat=1.0, empty=np.nan), workers=2, **OPTIONS)
    assert list(batch) == ["a", "b"] and "flat" not in batch and batch.get("flat") is None
    assert_same(batch, alone)
    assert "constant" in batch.errors["flat"] and "too few" in batch.errors["empty"]
    summary, table = batch.summary(), batch.table(level=0.5)
    assert summary["error"].notna().to_dict() == {"a": False, "b": False, "flat": True, "empty": True}
    assert summary.loc["b", "prob_seasonal"] == alone["b"].prob_seasonal
    np.testing.assert_array_equal(table[table["series"] == "b"].iloc[:, 1:], alone["b"].table(level=0.5))
    assert batch.forecast(2)["mean"].tolist() == [m for n in "ab" for m in alone[n].forecast(2)["mean"]]


def test_a_rerun_reuses_only_what_has_not_changed(panel, alone, tmp_path):
    def run(wide, **options):
        long = wide.reset_index().melt("date")
        return adjust_many(long, workers=1, folder=tmp_path, **OPTIONS | options)

    run(panel[["a"]])
    again = run(panel[["b", "a"]])
    assert again.summary()["reused"].tolist() == [False, True]
    assert_same(again, alone)
    revised = panel[["a", "b"]].copy()
    revised.iloc[20, 0] += 1e-9
    assert run(revised).summary()["reused"].tolist() == [False, True]
    assert not run(panel[["a"]], seed=4).summary()["reused"].any()


def test_threads_silence_only_the_panels_own_warnings_and_only_meanwhile(panel):
    short = {"a": panel["a"][:18], "b": panel["b"][:22]}

    class Pool(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            warnings.warn("Another fit's", FitWarning, stacklevel=1)
            return future

    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as heard, Pool(2) as pool:
        batch = adjust_many(short, executor=pool, **OPTIONS)
        adjust(short["a"], workers=1, **OPTIONS)
    assert [str(one.message) for one in heard] == [
        *["Another fit's"] * 2,
        f"2 of 2 series came with warnings; see .summary(). 'b': {' '.join(batch['b'].warnings)}",
        *batch["a"].warnings,
    ]


def test_a_panel_of_nothing_but_failures_still_reports():
    batch = adjust_many({"text": "abc", ("x", 1): [1.0, 2.0]}, workers=1)
    assert list(batch.errors) == list(batch.summary().index) == ["text", ("x", 1)]
    assert len(batch) == len(batch.table()) == 0
    with pytest.raises(KeyError, match="has no answer"):
        batch["text"]


def test_an_unknown_option_is_refused_before_any_work(panel):
    with pytest.raises(InputError, match="no option 'efort'"):
        adjust_many(panel, efort="quick")


def test_dask_gives_the_same_fits_also_when_a_worker_is_killed(panel, alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, killed = cluster.workers[0], []

        def kill_midway():
            deadline = time.monotonic() + 60
            while not client.processing().get(victim.worker_address) and time.monotonic() < deadline:
                time.sleep(0.01)
            killed.extend(client.processing()[victim.worker_address])
            psutil.Process(victim.pid).kill()

        killer = threading.Thread(target=kill_midway)
        killer.start()
        disturbed = adjust_many(panel, executor=client, **OPTIONS)
        killer.join()
        calm = adjust_many(panel[["a"]].assign(flat=1.0), executor=client.get_executor(), **OPTIONS)
    assert killed and list(disturbed) == list("abcd") and list(calm.errors) == ["flat"]
    assert_same(disturbed, alone)
    assert_same(calm, alone)
