"""The reference is made from the docstrings, so each public one is complete, and its example is true."""

import ast
import doctest
import inspect
import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from notebook_runner import code_cells

import seasonal_autogp as sa
from seasonal_autogp import kernels, widgets
from seasonal_autogp.fitting.forecasts import Paths
from seasonal_autogp.fitting.risk import RevisionRisk
from seasonal_autogp.fitting.seasonality import Disagreement
from seasonal_autogp.hierarchy.members import Member

REFERENCE = Path(__file__).resolve().parents[1] / "nbs" / "reference"
QUICK = {"effort": "quick", "workers": 1, "progress": False}
INTERNAL = {"report_with"}  # only the command line calls it


def public():
    """Every promised function and class, and the methods and properties of the four that hold results."""
    for module in (sa, kernels, widgets):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                yield name, thing
    yield from ((kind.__name__, kind) for kind in (Member, Paths, Disagreement, RevisionRisk))
    for kind in (sa.Fit, sa.Batch, sa.Hierarchy, Member):
        for name in sorted({*dir(kind)} - {*dir(Mapping)}):
            member = inspect.getattr_static(kind, name)
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if inspect.isfunction(function) and not name.startswith("_") and name not in INTERNAL:
                yield f"{kind.__name__}.{name}", function


PUBLIC = dict(public())
# Enough to take the quick tests through batches, hierarchies, views and widgets.
QUICK_EXAMPLES = {"Batch.summary", "Hierarchy.forecast", "Member.table", "Fit.plot", "Fit.explore"}


@pytest.fixture(scope="module")
def names():
    """What an example may take for granted. The reference defines the same."""
    y, (panel, _) = sa.example("airline"), sa.example_hierarchy()
    panel = panel.loc["2015":"2018", ["construction", "manufacturing"]]
    with warnings.catch_warnings(action="ignore", category=sa.FitWarning):
        fit, batch = sa.adjust(y[:"1954"], **QUICK), sa.adjust_many(panel, **QUICK)
        hierarchy = sa.adjust_hierarchy(panel, {"total": list(panel)}, **QUICK)
    results = {"fit": fit, "batch": batch, "hierarchy": hierarchy, "total": hierarchy["total"]}
    return {
        "np": np,
        "pd": pd,
        "sa": sa,
        "kernels": kernels,
        "widgets": widgets,
        "y": y,
        "panel": panel,
    } | results


@pytest.mark.parametrize("name", PUBLIC)
def test_it_is_typed_and_described(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    if inspect.isfunction(thing):
        assert not re.search(r"\bAny\b", str(inspect.signature(thing)))
        described = set(re.findall(r"^ +\**(\w+): ", thing.__doc__, re.MULTILINE))
        assert set(inspect.signature(thing).parameters) - {"self"} - described == set()


@pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK_EXAMPLES else pytest.mark.slow) for name in PUBLIC]
)
def test_its_example_is_true(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, dict(names), name, None, None)
    assert example.examples
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0


def test_the_reference_holds_every_docstring_as_it_stands():
    imports, *cells = code_cells(REFERENCE / "09_functions.ipynb")
    exec(imports["source"], names := {})
    stored = ["".join(cell["outputs"][0]["data"]["text/markdown"]) for cell in cells]
    assert stored == [eval(cell["source"], names).text for cell in cells], "Run the notebook, and save it."
    listed = re.findall(r"^### `(?:sa\.|kernels\.|widgets\.)?(.*)`", "\n".join(stored), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


def test_the_troubleshooting_page_quotes_real_messages():
    trees = [ast.parse(path.read_bytes()) for path in Path(sa.__file__).parent.rglob("*.py")]
    texts = [
        n.value for t in trees for n in ast.walk(t) if isinstance(n, ast.Constant) and type(n.value) is str
    ]
    page = json.loads((REFERENCE / "10_troubleshooting.ipynb").read_text(encoding="utf-8"))
    symptoms = [line.split("|")[1] for line in page["cells"][0]["source"] if line.startswith("| `")]
    quoted = [words for symptom in symptoms for words in re.findall("`(.*?)`", symptom)]
    assert len(quoted) > 30 and [words for words in quoted if not any(words in text for text in texts)] == []
