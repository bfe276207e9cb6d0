"""A kept result serves only the data, options and leaves that made it, and serves those in any session."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import pandas as pd
import pytest
from processes import series

import seasonal_autogp as sa
from seasonal_autogp.parallel.jobs import run_jobs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")]


def covariance(leaf):
    return leaf(2.0, 1.0)([0, 1])[0, 1]


def at_lag_one(leaf, folder):
    """The covariance of a leaf of length 2, and whether it came from the folder."""
    outcome = run_jobs(covariance, {"a": {"leaf": leaf}}, workers=1, folder=folder)["a"]
    return outcome.value, outcome.reused


def cauchy(power):
    return sa.custom_leaf("CAUCHY", lambda lag, length: (1 + (lag / length) ** 2) ** -power, length=(9, 1))


def test_a_batch_refits_what_changed_and_nothing_else(tmp_path):
    def run(y, **options):
        """Whether a further result was kept. The answer must be that of a fit with no folder."""
        before = set(tmp_path.iterdir())
        kept = sa.adjust_many({"y": y}, folder=tmp_path, effort="quick", workers=1, **options)["y"]
        pd.testing.assert_frame_equal(
            kept.table(), sa.adjust(y, effort="quick", workers=1, **options).table()
        )
        return set(tmp_path.iterdir()) != before

    y = series()[:30]
    assert [run(y), run(y.copy()), run(y, seed=1), run(y.mask(y == y.max(), y + 0.5))] == [
        True,
        False,
        True,
        True,
    ]
    assert [run(y, leaves=[cauchy(power)]) for power in (1, 1, 2)] == [True, False, True]


def test_a_leaf_made_by_a_closure(tmp_path):
    found = [at_lag_one(cauchy(power), tmp_path) for power in (1, 2, 1)]
    assert found == [(pytest.approx(0.8), False), (pytest.approx(0.64), False), (pytest.approx(0.8), True)]


def test_a_leaf_with_another_prior_is_another_leaf(tmp_path):
    leaves = [sa.custom_leaf("C", cauchy(1).correlation, length=(median, 1)) for median in (9, 10, 9)]
    assert [at_lag_one(leaf, tmp_path)[1] for leaf in leaves] == [False, False, True]


# Cells of a notebook that give `correlation` the value 0.8 ** POWER at lag 1.
BASE = "(1 + (lag / length) ** 2)"
CELLS = {
    "body": f"def correlation(lag, length): return {BASE} ** -POWER",
    "default": f"def correlation(lag, length, power=POWER): return {BASE} ** -power",
    "global": f"power = POWER\ndef correlation(lag, length): return {BASE} ** -power",
    "array": f"power = jnp.array([POWER])\ndef correlation(lag, length): return {BASE} ** -power[0]",
    "helper": f"def power(): return POWER\ndef correlation(lag, length): return {BASE} ** -power()",
    "cached helper": "from functools import cache\n@cache\ndef power(): return POWER\n"
    f"def correlation(lag, length): return {BASE} ** -power()",
    "class": f"class Shape: power = POWER\ndef correlation(lag, length): return {BASE} ** -Shape.power",
    "compiled": f"@jax.jit\ndef correlation(lag, length): return {BASE} ** -POWER",
    "imported name": "from jax.numpy import exp, log, power\n"
    f"def correlation(lag, length): return power(exp(log({BASE})), -POWER)",
}


@pytest.mark.parametrize("change", CELLS)
def test_a_leaf_edited_in_a_notebook(tmp_path, monkeypatch, change):
    notebook = type(sys)("__main__")
    vars(notebook).update(jax=jax, jnp=jnp)
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    for count, power in enumerate((1, 2)):
        exec(compile(CELLS[change].replace("POWER", str(power)), f"<cell {count}>", "exec"), vars(notebook))
        leaf = sa.custom_leaf("CAUCHY", notebook.correlation, length=(9, 1))
        for reused in False, True:
            assert at_lag_one(leaf, tmp_path) == (pytest.approx(0.8**power), reused)


SESSION = """
import pandas as pd, seasonal_autogp as sa, shapes
from seasonal_autogp.parallel.jobs import run_jobs

exec(compile('''
def typed(lag, length):
    from lazy import POWER
    assert "a" in {"a", "set", "of", "words"}  # whose order differs between sessions
    return (1 + (lag / length) ** 2) ** -POWER
''', input(), "exec"))
y = pd.Series(1.0, pd.date_range("2020", periods=3, freq="MS"))
tasks = {f.__name__: {"y": y, "leaf": sa.custom_leaf("C", f, length=(9, 1))} for f in (typed, shapes.filed)}
for one in run_jobs(lambda y, leaf: leaf(2.0, 1.0)([0, 1])[0, 1], tasks, workers=1, folder="kept").values():
    print(round(one.value, 6), one.reused)
"""


def test_a_new_session_resumes_until_a_file_behind_a_leaf_is_edited(tmp_path):
    def session(number, power):
        (tmp_path / "lazy.py").write_text(f"POWER = {power}")
        (tmp_path / "shapes.py").write_text(f"def filed(lag, length): return {BASE} ** -{power}")
        how = {"cwd": tmp_path, "env": os.environ | {"PYTHONHASHSEED": str(number)}, "text": True}
        return subprocess.check_output([sys.executable, "-Bc", SESSION], input=f"kernel {number}", **how)

    assert session(1, power=1) == "0.8 False\n" * 2
    assert session(2, power=1) == "0.8 True\n" * 2
    assert session(3, power=2) == "0.64 False\n" * 2
