"""The layers of CONTRIBUTING.md hold: imports point one way, and no package reaches into another's objects."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fasttomo

ROOT = Path(fasttomo.__file__).parent
LAYERS = [
    "_types _checks _memory _messages",
    "_operators",
    "kernels",
    "_data priors channels designs",
    "_model",
    "_archive",
    "_posterior",
    "_inference",
    "_tracking",
    "_simulation",
    "_io _load simulate interop",
    "plot",
    "__init__",
    "_cli",
    "__main__",
]
CORE = ["_operators", "kernels", "_data", "priors", "_model", "_posterior", "_inference"]
ADAPTERS = ["_tracking", "_simulation", "simulate", "_io", "_load", "interop", "plot", "_cli"]
RANKS = {name: rank for rank, name in enumerate(" ".join(LAYERS).split())}
MODULES = {path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}
NAMED_TUPLES = {"_replace", "_asdict", "_fields"}


def package_of(path):
    return path.parts[0].removesuffix(".py")


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def private_names(tree, context):
    """The attributes with a leading underscore that are read (`ast.Load`) or set (`ast.Store`)."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, context):
            yield node.attr
        elif context is ast.Store and isinstance(node, ast.FunctionDef):
            yield node.name
        elif context is ast.Store and isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id


@pytest.mark.parametrize("package", RANKS)
def test_imports_point_down(package):
    names = {name for path, tree in MODULES.items() if package_of(path) == package for name in imported(tree)}
    used = {[*name.split("."), "__init__"][1] for name in names if name.split(".")[0] == "fasttomo"}
    assert {other for other in used if RANKS[other] > RANKS[package]} == set()


def loaded_by(code):
    """The packages and subpackages that a fresh interpreter has loaded after this code."""
    command = [sys.executable, "-c", f"{code}\nimport sys\nprint(*sys.modules)"]
    names = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    return {".".join(name.split(".")[:2]) for name in names}


@pytest.mark.parametrize("package", CORE)
def test_the_core_imports_no_adapter(package):
    names = {name for path, tree in MODULES.items() if package_of(path) == package for name in imported(tree)}
    assert {name for name in names if name.startswith(tuple(f"fasttomo.{each}" for each in ADAPTERS))} == set()


def test_parts_are_loaded_only_when_they_are_used():
    assert {name for name in loaded_by("import fasttomo") if name.startswith(("fasttomo.", "scipy"))} == set()
    after_a_fit = loaded_by(
        "import fasttomo as ft\n"
        "ft.fit(ft.Data.from_counts({'X': [6, 4], 'Y': [5, 5], 'Z': [9, 1]}), rng=0).fidelity('0')\n"
        "ft.Updater(ft.priors.PowerLaw(2), 100, rng=0).update('Z', [90, 10])"
    )
    heavy = {"matplotlib", "scipy.linalg", "scipy.optimize", "scipy.stats", "scipy.spatial", "scipy.interpolate"}
    heavy -= loaded_by("import scipy.sparse, scipy.special")  # older releases of SciPy load more by themselves
    assert after_a_fit & (heavy | {f"fasttomo.{each}" for each in ADAPTERS}) == set()


def test_every_public_name_is_listed_and_found():
    assert set(fasttomo.__all__) <= set(dir(fasttomo))
    assert [getattr(fasttomo, name).__name__.split(".")[-1] for name in fasttomo.__all__] == fasttomo.__all__


def test_every_package_has_a_layer():
    assert set(map(package_of, MODULES)) == set(RANKS)


def test_no_modules_import_each_other_in_a_circle():
    names = {".".join(("fasttomo", *path.with_suffix("").parts)): tree for path, tree in MODULES.items()}
    graph = {name: {used.rpartition(".")[0] for used in imported(tree)} & set(names) for name, tree in names.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(names)  # a circle raises CycleError


def base_classes(trees):
    """The classes, of any package, that these modules subclass."""
    names = {ast.unparse(base) for node in classes(trees) for base in node.bases}
    return [node for node in classes(MODULES.values()) if node.name in names]


def classes(trees):
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]


@pytest.mark.parametrize("package", RANKS)
def test_a_package_reads_only_its_own_private_attributes(package):
    trees = [tree for path, tree in MODULES.items() if package_of(path) == package]
    own = {name for tree in [*trees, *base_classes(trees)] for name in private_names(tree, ast.Store)}
    read = {name for tree in trees for name in private_names(tree, ast.Load)}
    assert {name for name in read - own - NAMED_TUPLES if name.startswith("_") and not name.endswith("__")} == set()


def is_packed(node):
    """Whether this is `a, b = x, y`, where neither value needs the other's target."""
    if not (isinstance(node, ast.Assign) and all(isinstance(side, ast.Tuple) for side in (*node.targets, node.value))):
        return False
    read = {ast.unparse(part) for part in ast.walk(node.value) if isinstance(part, ast.expr)}
    return not any(ast.unparse(getattr(target, "value", target)) in read for target in node.targets[0].elts)


def test_a_line_holds_one_assignment():
    assert [
        (str(path), node.lineno) for path, tree in MODULES.items() for node in ast.walk(tree) if is_packed(node)
    ] == []
