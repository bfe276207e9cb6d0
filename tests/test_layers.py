"""Every part has one room: imports point only up the table, and reach only the libraries that are declared."""

import ast
import re
import subprocess
import sys
from collections import Counter
from configparser import ConfigParser
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PARTS = ["grammar", "gp", "model", "sampler", "seasonal", "dense", "statespace", "series", "calendars"]
PARTS += [
    "parallel",
    "fitting",
    "quality",
    "storage",
    "batch",
    "hierarchy",
    "views",
    "widgets",
    "studies",
    "cli",
]
# Any part may import `parallel`, wherever it is read. The last layer is the package's own `__init__`.
LAYERS = ["errors", "parallel", PARTS[0], "kernels", *(part for part in PARTS[1:] if part != "parallel"), ""]
# The public classes' checks, files, charts, reports and widgets open these doors, inside functions only.
DOORS = {
    "fitting.adjusted_series": ["quality.checks", "quality.verdicts", "views.charts"],
    "fitting.fit": [
        *[f"quality.{name}" for name in ("findings", "measurements", "report_tables", "spans", "summary")],
        *["storage.saving", "views.report", "widgets.explorer"],
    ],
    "storage.loading": ["batch.__init__", "hierarchy.__init__", "hierarchy.hierarchy_files"],
    "batch.adjusted_panel": ["views.report"],
    "hierarchy.__init__": ["widgets.opening"],
}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts[1:]): ast.parse(path.read_bytes())
    for path in sorted(ROOT.glob("seasonal_autogp/**/*.py"))
    if path.stem != "_modidx"
}


def layer(module):
    return module.partition(".")[0].removesuffix("__init__")


def module_of(name):
    """The module that an import of this name reads."""
    parent = name.rpartition(".")[0]
    return next(one for one in (name, f"{name}.__init__", parent, f"{parent}.__init__") if one in TREES)


def read_imports():
    """(module, what it imports, whether inside a function), for the whole package."""
    for module, tree in TREES.items():
        package = f"seasonal_autogp.{module}".rpartition(".")[0]
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        lazy = {node for function in functions for node in ast.walk(function)}
        guards = [n for n in tree.body if isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING"]
        for_types = {node for guard in guards for node in ast.walk(guard)}  # these are never imported
        for node in (node for node in ast.walk(tree) if node not in for_types):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{source}.{alias.name}" for alias in node.names]
            yield from ((module, name, node in lazy) for name in names)


IMPORTS = list(read_imports())
OURS = [(m, name.partition(".")[2], lazy) for m, name, lazy in IMPORTS if name.startswith("seasonal_autogp")]
FOREIGN = {(m, name.partition(".")[0]) for m, name, _ in IMPORTS if not name.startswith("seasonal_autogp")}


EDGES = {(m, module_of(name)) for m, name, lazy in OURS if not (lazy and module_of(name) in DOORS.get(m, ()))}


def test_imports_point_only_up_the_table():
    assert {layer(module) for module in TREES} == set(LAYERS)
    assert sorted((a, b) for a, b in EDGES if LAYERS.index(layer(b)) > LAYERS.index(layer(a))) == []


def test_every_door_is_used():
    opened = {(module, module_of(name)) for module, name, lazy in OURS if lazy}
    assert {(module, name) for module, names in DOORS.items() for name in names} - opened == set()


def test_no_modules_import_each_other():
    graph = {module: [b for a, b in EDGES if a == module] for module in TREES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)  # a cycle raises, and is named


ENGINES = {"dense", "statespace"}


def test_the_method_imports_no_engine_and_no_engine_imports_another():
    method = LAYERS[: LAYERS.index("seasonal") + 1]
    assert {"sampler", "model"} <= set(method) and not ENGINES & set(method)
    users = {(layer(a), layer(b)) for a, b in EDGES if layer(b) in ENGINES and layer(a) != layer(b)}
    assert ("fitting", "dense") in users
    assert [(user, engine) for user, engine in users if user in {*method, *ENGINES}] == []


def test_only_the_command_line_imports_the_studies():
    assert {layer(a) for a, b in EDGES if layer(b) == "studies"} <= {"studies", "cli"}


def test_views_take_tables_and_not_a_fit():
    assert {b for a, b in EDGES if layer(a) == "views" and layer(b) in ("fitting", "quality")} == {
        "quality.checks",
        "quality.verdicts",
        "quality.report_tables",
        "quality.headlines",
        "quality.summary",
    }


def private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(tree):
    """Underscore attributes that a module reads and does not define. Those of named tuples are public."""
    nodes = list(ast.walk(tree))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute) and private(node.attr)]
    own = {
        node.attr
        for node in attributes
        if ast.unparse(node.value) == "self" and isinstance(node.ctx, ast.Store)
    }
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    return {node.attr for node in attributes} - own - {"_replace", "_asdict", "_fields"}


def test_no_module_reads_the_underscore_names_of_another():
    assert foreign_private_names(ast.parse("self._mine = fit._problem; other._mine")) == {"_problem"}
    assert [(module, name) for module, name, _ in OURS if any(map(private, name.split(".")))] == []
    assert {module: names for module, tree in TREES.items() if (names := foreign_private_names(tree))} == {}


def test_no_two_modules_or_classes_share_a_name():
    """But an engine's module has the name of its job, which the other engine and the method may have too."""
    modules = [name.rpartition(".")[2] for name in TREES if "." in name and layer(name) not in ENGINES]
    jobs = {name.rpartition(".")[2] for name in TREES if layer(name) in ENGINES}
    modules += jobs - {"engine", "target", "parameters", "belief"}
    classes = [node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    repeated = {name for name, count in Counter(modules + classes).items() if count > 1}
    assert [name for name in repeated if not name.startswith("_")] == []


def test_chapters_lie_where_their_modules_do_and_are_numbered_without_gaps():
    source = ROOT / "nbs" / "source"
    assert [path.name for path in sorted(source.glob("[0-9]*"))] == [
        f"{i:02d}_{part}" for i, part in enumerate(PARTS, 1)
    ]
    for folder in source.glob("[0-9]*/**/"):
        numbers = [path.name.partition("_")[0] for path in sorted(folder.glob("[!._]*"))]
        if not folder.name.startswith((".", "_")):
            first = 0 if folder.parent == source else 1  # a part opens with its overview
            assert numbers == [f"{i:02d}" for i in range(first, first + len(numbers))], folder
    for path in source.glob("[0-9]*/**/[0-9]*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts and path.stem != "00_overview":
            *folders, name = (part[3:] for part in path.relative_to(source).with_suffix("").parts)
            module = ".".join([*folders, "__init__" if name == folders[-1] else name])
            assert re.search(r"#\| default_exp ([\w.]+)", path.read_text(encoding="utf-8"))[1] == module


def test_each_overview_maps_every_chapter_of_its_part():
    for part in (ROOT / "nbs" / "source").glob("[0-9]*/"):
        text = (part / "00_overview.ipynb").read_text(encoding="utf-8")
        chapters = [path.relative_to(part).as_posix() for path in part.glob("**/[0-9]*.ipynb")]
        missing = [name for name in chapters if f"]({name})" not in text and "checkpoint" not in name]
        assert missing == ["00_overview.ipynb"], part.name


def test_no_function_takes_a_crowd_of_positional_arguments():
    functions = [
        (m, f) for m, tree in TREES.items() for f in ast.walk(tree) if isinstance(f, ast.FunctionDef)
    ]
    assert [(module, f.name) for module, f in functions if len(f.args.posonlyargs + f.args.args) > 8] == []


def test_pandas_and_the_charts_stay_out_of_the_mathematics():
    for library, first in {"pandas": "series", "altair": "views", "ipywidgets": "widgets"}.items():
        users = {layer(module) for module, name in FOREIGN if name == library}
        assert users <= {*LAYERS[LAYERS.index(first) :], *["kernels", "parallel"] * (library == "pandas")}, (
            library
        )


def test_every_library_is_declared():
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")

    def declared(*keys):
        return {re.split("[<>=]", one)[0] for key in keys for one in settings["DEFAULT"][key].split()}

    providers, undeclared = packages_distributions(), []
    for module, name in sorted(FOREIGN):
        extras = ["studies_requirements", "rivals_requirements"] * (layer(module) == "studies")
        extras += ["dask_requirements"] * (module == "parallel.jobs")
        extras += ["parquet_requirements"] * (module == "series.reader.workbooks")
        allowed = declared("requirements", *extras)
        if name not in sys.stdlib_module_names and not allowed & {
            p.lower() for p in providers.get(name, [name])
        }:
            undeclared.append((module, name))
    assert undeclared == []


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, seasonal_autogp.cli.flags; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = {"altair", "distributed", "ipywidgets", "jax", "joblib", "numba", "openpyxl", "vl_convert"}
    heavy |= {
        "scipy.optimize",
        "scipy.signal",
        "scipy.stats",
        "seasonal_autogp.studies",
        "seasonal_autogp.views",
        "seasonal_autogp.widgets",
    }
    assert "seasonal_autogp.fitting.adjustment" in loaded
    assert loaded & heavy == set()


def test_only_an_engines_target_loads_numba_and_no_worker_needs_pandas():
    code = """
import pickle, sys
import numpy as np
from seasonal_autogp.dense.engine import DENSE
from seasonal_autogp.grammar.kernels import Constant
from seasonal_autogp.model.particles import Model
from seasonal_autogp.seasonal.belief import by_hand
from seasonal_autogp.statespace.engine import STATE_SPACE

prior, (particle,) = by_hand([Constant(3)], noise=1)
sent = [Model(prior, np.zeros(1), np.ones(1), engine=engine) for engine in (DENSE, STATE_SPACE)]
models = pickle.loads(pickle.dumps(sent))
print(*models[0].engine.belief(models[0], particle).errors, "numba" in sys.modules)
print(*(type(model.engine.target(model, 1)).__name__ for model in models), "pandas" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.splitlines() == ["0.5 False", "DenseTarget StateSpaceTarget False"]
