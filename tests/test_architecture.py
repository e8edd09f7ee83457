"""Imports run one way, and the built-in plugins use the framework as a third party would."""

import ast
import importlib
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["errors"],
    ["linear"],
    ["models"],
    ["plugins"],
    ["data", "bridge"],
    ["study", "cube"],
    ["analysis"],
    ["engine", "fitting"],
    ["testing"],
    ["cli"],
    ["__main__"],
]
HEIGHT = {package: height for height, layer in enumerate(LAYERS) for package in layer}
FOR_PLUGINS = {f"simstudy.{package}" for layer in LAYERS[:5] for package in layer}
# Each of these imports closes a circle of two files, which a released name forces.
FORCED = {
    ("simstudy.plugins.base", "simstudy.plugins.machinery.registry"): "Plugin.build_from finds plugins",
    ("simstudy.plugins.batch", "simstudy.plugins.economy"): "the annotation of Design.economy",
}


def imports(folder):
    """Each file's imports of simstudy, as (file, module, names)."""
    for file in sorted((ROOT / folder).rglob("*.py")):
        path = file.relative_to(ROOT)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, each.name, []) for each in node.names if each.name.startswith("simstudy"))
            elif isinstance(node, ast.ImportFrom):
                assert node.level < len(path.parts), f"{path} leaves its folder"
                if not node.level and node.module.startswith("simstudy"):
                    yield path, node.module, [each.name for each in node.names]


def test_the_framework_imports_only_lower_layers_and_no_plugin():
    for path, module, names in imports("simstudy"):
        if path == Path("simstudy/__init__.py") or names == ["__version__"]:
            continue
        own, other = Path(path.parts[1]).stem, module.partition(".")[2].partition(".")[0]
        assert other == own or HEIGHT.get(other, len(LAYERS)) < HEIGHT[own], f"{path} imports {module}"


@pytest.mark.parametrize("folder", ["dgp", "estimators"])
def test_plugins_use_only_public_names(folder):
    for path, module, names in imports(folder):
        assert module in FOR_PLUGINS, f"{path} imports {module}"
        assert set(names) <= set(importlib.import_module(module).__all__), f"{path} imports {names}"


def import_graph(root):
    """The modules that each module imports, inside functions and for annotations too."""
    files = {}
    for folder, package in (("simstudy", ()), ("dgp", ("simstudy",)), ("estimators", ("simstudy",))):
        for file in (root / folder).rglob("*.py"):
            files[".".join([*package, *file.relative_to(root).with_suffix("").parts])] = file
    graph = {name.removesuffix(".__init__"): set() for name in files}
    for name, file in files.items():
        imported = graph[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                parts = [f"{module}.{each.name}" for each in node.names if each.name != "__version__"]
                imported.update(part if part in graph else module for part in parts)
    return {name: imported & graph.keys() for name, imported in graph.items()}


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT)


def test_no_files_import_each_other_in_a_circle(graph):
    unforced = {name: {each for each in graph[name] if (name, each) not in FORCED} for name in graph}
    TopologicalSorter(unforced).prepare()


@pytest.mark.parametrize(("lower", "upper"), FORCED)
def test_a_forced_circle_is_still_there_and_has_only_two_files(lower, upper, graph):
    assert upper in graph[lower] and lower in graph[upper]
    others = {name: {each for each in graph[name] if (name, each) not in FORCED} for name in graph}
    TopologicalSorter(others | {lower: graph[lower], upper: others[upper] - {lower}}).prepare()


@pytest.mark.parametrize(
    "text",
    ["def f():\n    from . import first", "if TYPE_CHECKING:\n    from simstudy.dgp.first import Name"],
)
def test_a_hidden_circle_is_found(text, tmp_path):
    (tmp_path / "dgp").mkdir()
    (tmp_path / "dgp" / "first.py").write_text("import simstudy.dgp.second", encoding="utf-8")
    (tmp_path / "dgp" / "second.py").write_text(text, encoding="utf-8")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path)).prepare()


@pytest.mark.parametrize(
    ("package", "rows"),
    [
        ("engine", [["common"], ["worker"], ["client"], ["inspection"]]),
        ("analysis", [["text", "files", "labels"], ["measures"], ["figures"], ["reports", "style"]]),
    ],
)
def test_the_folders_of_a_package_import_one_way(package, rows, graph):
    heights = {part: height for height, row in enumerate(rows) for part in row}
    inside = {name: heights[name.split(".")[2]] for name in graph if name.startswith(f"simstudy.{package}.")}
    for name, height in inside.items():
        assert all(inside.get(other, 0) <= height for other in graph[name]), name


def test_the_contracts_of_plugins_do_not_import_the_machinery(graph):
    machinery = {name for name in graph if name.startswith("simstudy.plugins.machinery")}
    contracts = {name for name in graph if name.startswith("simstudy.plugins.")} - machinery
    assert {(name, other) for name in contracts for other in graph[name] & machinery} <= FORCED.keys()


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1].split())


def test_help_loads_no_numerical_library():
    assert not loaded_by("from simstudy.cli import main; main(['--help'])") & {"numpy", "pydantic", "dask"}


def test_an_svar_loads_no_library_that_it_does_not_use():
    loaded = loaded_by("import simstudy; simstudy.load_study('credit-supply').plan()")
    assert not loaded & {"statsmodels", "matplotlib", "scipy.stats", "xarray"}


def test_a_process_that_runs_plugins_loads_neither_dask_nor_xarray():
    code = (
        "import sys, simstudy.engine.worker.plugin_process, simstudy.engine.common.jobs;"
        "print(*{'dask', 'distributed', 'xarray', 'matplotlib'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def test_every_public_name_exists():
    for package in ["simstudy", *(f"simstudy.{name}" for name in HEIGHT if name != "__main__")]:
        module = importlib.import_module(package)
        for name in module.__all__:
            assert getattr(module, name) is not None
