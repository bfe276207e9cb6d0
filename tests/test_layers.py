"""Imports point only down, and reach only the libraries that the package declares."""

import ast
import re
import subprocess
import sys
from configparser import ConfigParser
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["errors", "grammar", "gp", "sampler", "seasonal", "series", "public", "views", "studies"]
# A fit's `plot` and `explore`, and the command line, open these doors inside functions only.
DOORS = {("fit", "views"), ("commands", "views"), ("cli", "studies")}


def layer(module):
    part = module.partition(".")[0]
    if part == "widgets":  # the public address of the views' widgets
        return "views"
    return part if part in LAYERS or (ROOT / "seasonal_autogp" / part / "__init__.py").exists() else "public"


def read_imports():
    """(module, what it imports, whether inside a function), for the whole package."""
    for path in sorted(ROOT.glob("seasonal_autogp/**/*.py")):
        parts, tree = path.relative_to(ROOT).with_suffix("").parts, ast.parse(path.read_bytes())
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        lazy = {node for function in functions for node in ast.walk(function)}
        for node in ast.walk(tree):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                names = [f"{source}.{alias.name}" for alias in node.names]
            yield from ((".".join(parts[1:]), name, node in lazy) for name in names)


IMPORTS = list(read_imports())
OURS = [(m, name.partition(".")[2], lazy) for m, name, lazy in IMPORTS if name.startswith("seasonal_autogp")]
FOREIGN = {(m, name.partition(".")[0]) for m, name, _ in IMPORTS if not name.startswith("seasonal_autogp")}


def test_imports_point_only_down():
    assert {layer(module) for module, _, _ in IMPORTS} | {"errors"} == set(LAYERS)
    upward = [
        (module, name)
        for module, name, lazy in OURS
        if LAYERS.index(layer(name)) > LAYERS.index(layer(module))
        and not (lazy and (module, layer(name)) in DOORS)
    ]
    assert upward == []


def test_pandas_stops_at_series_and_charts_at_views():
    for library, lowest in {"pandas": "series", "altair": "views", "ipywidgets": "views"}.items():
        users = {layer(module) for module, name in FOREIGN if name == library}
        assert users <= set(LAYERS[LAYERS.index(lowest) :]), library


def test_every_library_is_declared():
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")

    def declared(*keys):
        return {re.split("[<>=]", one)[0] for key in keys for one in settings["DEFAULT"][key].split()}

    providers, undeclared = packages_distributions(), []
    for module, name in sorted(FOREIGN):
        extras = ["studies_requirements", "rivals_requirements"] * (layer(module) == "studies")
        extras += ["dask_requirements"] * (module == "jobs")
        allowed = declared("requirements", *extras)
        if name not in sys.stdlib_module_names and not allowed & {
            p.lower() for p in providers.get(name, [name])
        }:
            undeclared.append((module, name))
    assert undeclared == []


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, seasonal_autogp.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = {"altair", "distributed", "ipywidgets", "jax", "joblib", "numba", "openpyxl", "vl_convert"}
    heavy |= {
        "scipy.optimize",
        "scipy.signal",
        "scipy.stats",
        "seasonal_autogp.studies",
        "seasonal_autogp.views",
    }
    assert "seasonal_autogp.adjustment" in loaded
    assert loaded & heavy == set()
