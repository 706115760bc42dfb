"""The layers of CONTRIBUTING.md hold: imports point one way, and no package reaches into another's objects."""

import ast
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
