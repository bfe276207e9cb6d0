"""Every notebook runs, is committed in a state fit to read, and equals the package that it exports."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from notebook_runner import run_notebook

ROOT = Path(__file__).resolve().parents[1]
NBS = ROOT / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
MACHINE_PATH = re.compile(
    r"(?<![\w.~/])/(work|root|tmp|home|Users|private|var)/|[A-Z]:\\+Users|site-packages"
)
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(NBS).as_posix())


def faults(path):
    """What is wrong with a notebook as it is stored."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", [])]
    for output in outputs:
        output.get("data", {}).pop("image/png", None)  # base64 can spell anything
    checks = {
        "error output": any(output["output_type"] == "error" for output in outputs),
        "machine path": MACHINE_PATH.search(json.dumps(notebook).replace("\\n", " ")),
        "widget state": "widgets" in notebook["metadata"],
        "too large": path.stat().st_size >= 1_400_000,
    }
    return [name for name, found in checks.items() if found]


@pytest.mark.parametrize(
    "path",
    # The quick tests fit no long series, so one chapter stands in for their engine.
    [
        pytest.param(path, marks=() if path.stem.endswith("_kalman") else pytest.mark.slow)
        for path in NOTEBOOKS
    ],
    ids=lambda path: path.relative_to(NBS).as_posix(),
)
def test_the_notebook_runs(path, tmp_path):
    if failure := run_notebook(path, tmp_path):
        pytest.fail(failure, pytrace=False)


@every_notebook
def test_the_stored_notebook_is_fit_to_read(path):
    assert faults(path) == []


@every_notebook
def test_links_lead_somewhere(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    text = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    links = re.findall(r"\]\(([\w./-]+\.(?:ipynb|md|png|py))(?:#[^)]*)?\)", text)
    assert [link for link in links if not (path.parent / link).exists()] == []


def test_the_package_equals_the_export_of_the_notebooks(tmp_path):
    """Exported afresh in a copy, so that a module whose notebook has gone is noticed too."""
    shutil.copytree(NBS, tmp_path / "nbs", ignore=shutil.ignore_patterns("results", ".*"))
    shutil.copy(ROOT / "settings.ini", tmp_path)
    subprocess.run([Path(sys.executable).with_name("nbdev_export")], cwd=tmp_path, check=True)
    exported, stored = (
        {path.relative_to(top).as_posix(): path.read_bytes() for path in top.glob("seasonal_autogp/**/*.py")}
        for top in (tmp_path, ROOT)
    )
    for modules in (exported, stored):
        modules.pop("seasonal_autogp/_modidx.py", None)  # only nbdev's own tools read it, and git ignores it
    differing = sorted(name for name in exported | stored if exported.get(name) != stored.get(name))
    assert differing == [], "Run nbdev_export, and delete any module that has no notebook."


@pytest.mark.slow
def test_nbdev_clean_changes_nothing(tmp_path):
    shutil.copytree(NBS, tmp_path / "nbs", ignore=shutil.ignore_patterns("results", ".*"))
    shutil.copy(ROOT / "settings.ini", tmp_path)
    subprocess.run([Path(sys.executable).with_name("nbdev_clean")], cwd=tmp_path, check=True)
    names = [path.relative_to(ROOT) for path in NOTEBOOKS]
    changed = [str(name) for name in names if (tmp_path / name).read_bytes() != (ROOT / name).read_bytes()]
    assert changed == [], "Run nbdev_clean."


def write(folder, *sources, metadata=None, **fields):
    cells = [nbformat.v4.new_code_cell(source, **fields) for source in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata or {}), folder / "trial.ipynb")
    return folder / "trial.ipynb"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("assert x == 2", "AssertionError"),
        ("def broken(:", "SyntaxError"),
        ("class Shown:\n    def _repr_html_(self): return 1 / 0\nShown()", "ZeroDivisionError"),
        ("import ipywidgets as w\nb = w.Button()\nb.on_click(lambda _: [][0])\nb.click()", "IndexError"),
        ("import os\nos._exit(0)", "ended with status 0"),
        ("x + 1", "stored without its output"),
        ("print(x)", "stored without its output"),
    ],
    ids=["assertion", "syntax", "rendering", "callback", "exit", "result not stored", "print not stored"],
)
def test_the_runner_notices_a_failure(tmp_path, source, cause):
    assert cause in run_notebook(write(tmp_path, "x = 1", source), tmp_path)


@pytest.mark.slow
def test_the_runner_starts_each_notebook_afresh(tmp_path):
    source = (
        "import jax, seasonal_autogp as sa\n"
        "assert not hasattr(sa, 'mark') and not jax.config.jax_enable_x64\n"
        "sa.mark = 1\n"
        "jax.config.update('jax_enable_x64', True)"
    )
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        assert run_notebook(write(tmp_path, source), tmp_path / name) is None


def test_faults_in_a_stored_notebook_are_noticed(tmp_path):
    error = nbformat.v4.new_output("error", ename="E", evalue="", traceback=[])
    warning = nbformat.v4.new_output("stream", text="Careful\n/home/someone/x.py:3")
    assert faults(write(tmp_path, "x = 'https://example.org/home/'")) == []
    assert faults(write(tmp_path, "x = 1", outputs=[error, warning])) == ["error output", "machine path"]
    assert faults(write(tmp_path, "#" * 1_400_000, metadata={"widgets": {}})) == ["widget state", "too large"]
