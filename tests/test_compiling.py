"""The cache of compiled code follows every source that went into it, and a fit can do without it."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

HEAD = "from seasonal_autogp.sampler.loops import compiled\n"
SOURCES = {
    "__init__": "",
    "numbers": "SCALES = (2, 3)\n",
    "inner": HEAD + "from .numbers import SCALES\n@compiled\ndef scale(x):\n    return SCALES[0] * x\n",
    "middle": HEAD + "from . import inner\n@compiled\ndef relay(x):\n    return inner.scale(x)\n",
    "outer": HEAD + "from .middle import relay\n@compiled\ndef total(x):\n    return relay(x) + 1\n",
}
# The answer, and whether it came from the cache.
CALL = "from toy.outer import total; print(total(10), bool(total.stats.cache_hits))"


@pytest.fixture
def toy(tmp_path):
    (package := tmp_path / "toy").mkdir()
    for name, source in SOURCES.items():
        (package / f"{name}.py").write_text(source)
    return package


def session(toy, code=CALL, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(
        [sys.executable, "-Bc", code], cwd=toy.parent, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_an_edit_reaches_the_callers_in_other_files(toy):
    assert session(toy) == "21 False"
    files = len(list(toy.glob("__pycache__/*")))
    assert session(toy) == "21 True"
    (toy / "numbers.py").write_text("SCALES = (4, 3)\n")
    assert session(toy) == "41 False"

    # This session has the old code when the edit arrives, and must not cache it as the new.
    edit = f"open('toy/inner.py', 'w').write({SOURCES['inner'].replace('* x', '+ x')!r})"
    assert session(toy, f"import toy.inner; _ = {edit}; {CALL}") == "41 True"
    assert session(toy) == "15 False"
    assert len(list(toy.glob("__pycache__/*"))) == files


def test_with_nowhere_to_write_it_compiles_without_the_cache(toy):
    (blocked := toy / "__pycache__").write_text("A file in the way stops root too.")
    assert session(toy, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "21 False"


SOLVE = """
import numpy as np
from seasonal_autogp.statespace.innovations import schur_backward as solve
from seasonal_autogp.statespace.modes import modes_of
from seasonal_autogp.grammar.kernels import GammaExponential, Harmonics, Matern
modes = modes_of(Matern(80) + Harmonics(20, 1, 52) * GammaExponential(900))
print(solve(modes, 0.1, np.sin(np.arange(200.0))[None]).tobytes().hex(), bool(solve.stats.cache_hits))
"""


def test_code_just_compiled_and_code_from_the_cache_agree_in_every_bit(toy):
    """This loop calls others that are too large for the compiler to write out of its own accord."""
    first, later = (session(toy, SOLVE, NUMBA_CACHE_DIR=str(toy / "cache")).split() for _ in range(2))
    assert first == [later[0], "False"] and later[1] == "True"
