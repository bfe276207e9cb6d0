"""Installed from a wheel or from a git address, the command works far from the checkout.

The dependencies are those of this environment, so nothing is downloaded; test_layers.py checks that they
are all declared.
"""

import os
import shutil
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout"),
]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]
    return done


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A new repository with the files that git would keep, so that building leaves the checkout alone."""
    folder = tmp_path_factory.mktemp("source")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout
    for name in listed.split("\0"):
        if (ROOT / name).is_file() and not name.startswith("nbs/"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Snapshot"]):
        run(*git, *words, cwd=folder)
    return folder


def contents(top):
    files = [path for path in top.glob("seasonal_autogp/**/*") if path.is_file()]
    return {path.relative_to(top): path.read_bytes() for path in files if "__pycache__" not in path.parts}


def lend_compiled_loops(site):
    """Save a second compilation of identical source. numba checks the loan, and compiles if it does not fit."""
    for compiled in ROOT.glob("seasonal_autogp/**/__pycache__/*.nb[ic]"):
        copy, module = site / compiled.relative_to(ROOT), compiled.name.partition(".")[0] + ".py"
        original, installed = compiled.parents[1] / module, copy.parents[1] / module
        if installed.exists() and original.read_bytes() == installed.read_bytes():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(compiled, copy)
            shutil.copystat(original, installed)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_command_adjusts_a_series(source, tmp_path, route):
    site, wanted = tmp_path / "site", f"git+{source.as_uri()}"
    if route == "wheel":  # built by way of the source distribution, as a release is
        build = [sys.executable, "-m", "build", "--no-isolation", "--skip-dependency-check"]
        run(*build, "--outdir", tmp_path / "dist", source)
        (wanted,) = tmp_path.glob("dist/*.whl")
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, wanted)
    assert contents(site) == contents(source)
    lend_compiled_loops(site)

    # With -S no editable install is in sight, and -v lists every module that is loaded.
    libraries = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
    command = [sys.executable, "-S", "-v", site / "bin" / "seasonal-autogp", "adjust", "--example", "airline"]
    options = ["--until", "1953", "--effort", "quick", "--workers", "1", "--out", "a.csv", "--chart", "a.png"]
    options += ["--report", "a.html"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])}
    done = run(*command, *options, cwd=tmp_path, env=environment)

    loaded = {line.split("'")[1] for line in done.stderr.splitlines() if line.startswith("import '")}
    assert "seasonal_autogp.sampler.smc" in loaded
    assert not loaded & {"nbdev", "fastcore", "execnb", "pytest"}
    assert str(site / "seasonal_autogp" / "cli" / "__init__.py") in done.stderr
    assert "60 observations" in done.stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "<h1>Seasonal adjustment of airline</h1>" in (tmp_path / "a.html").read_text(encoding="utf-8")
    table = pd.read_csv(tmp_path / "a.csv", index_col=0, parse_dates=True)
    assert table["observed"].iloc[:3].tolist() == [112, 118, 132]
    assert np.isfinite(table.to_numpy()).all()
    assert table["seasonal"].idxmax().month in (7, 8)


@pytest.mark.parametrize(
    ("system", "machine"),
    [("darwin", "x86_64"), ("darwin", "arm64"), ("linux", "x86_64"), ("win32", "AMD64")],
)
def test_only_an_intel_mac_is_spared_the_releases_that_have_no_wheel_for_it(system, machine):
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    listed = map(Requirement, settings["DEFAULT"]["requirements"].strip().splitlines())
    platform = {"sys_platform": system, "platform_machine": machine}
    wanted = [one for one in listed if one.marker is None or one.marker.evaluate(platform)]
    jax = any(one.name == "jax" for one in wanted)
    new_numba = all("0.63" in one.specifier for one in wanted if one.name == "numba")
    assert jax == new_numba == ((system, machine) != ("darwin", "x86_64"))
