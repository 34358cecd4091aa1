"""The shape of the source: which modules may import which, and that public classes say what they are for."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import forematch

ROOT = Path(forematch.__file__).parent

# What each package may import, besides `settings` and `problems`.
PACKAGES = {
    "matching": set(),
    "client": set(),
    "files": {"matching"},
    "store": {"matching"},
    "roads": {"matching"},
    "simulation": {"files", "matching"},
    "dispatch": {"store", "roads", "matching"},
    "demo": {"dispatch", "simulation", "store", "roads"},
    "api": {"demo", "dispatch", "simulation", "store", "roads", "matching"},
}
# The parts of `dispatch`, the lowest first. Each may import only those before it.
DISPATCH = [
    *("tasks", "observer", "checks", "alarms"),
    *("travel", "views", "ranking", "solving", "writes", "fleet", "assign", "sessions", "rides"),
    *("events", "service"),
]


@cache
def trees():
    """By each module's name inside the package."""
    paths = {path: path.relative_to(ROOT).with_suffix("").parts for path in ROOT.rglob("*.py")}
    names = {path: ".".join(parts).removesuffix(".__init__") for path, parts in paths.items()}
    return {name: ast.parse(path.read_text(encoding="utf-8")) for path, name in names.items()}


def imported_names(tree):
    """Imports inside functions, and those only for type checking, count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def imports():
    """The package's own modules that each module imports."""
    found = {}
    for module, tree in trees().items():
        names = {
            name.removeprefix("forematch.") for name in imported_names(tree) if name.startswith("forematch.")
        }
        found[module] = {name if name in trees() else name.rpartition(".")[0] for name in names} - {""}
    return found


def pairs():
    return [(module.split("."), other.split(".")) for module, others in imports().items() for other in others]


def test_no_imports_run_in_a_circle():
    order = list(TopologicalSorter(imports()).static_order())
    assert (
        order.index("dispatch.writes.queue") < order.index("dispatch.assign.loop") < order.index("api.gate")
    )


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_those_below_it(package):
    used = {other[0] for module, other in pairs() if module[0] == package}
    assert used - {package, "settings", "problems"} <= PACKAGES[package]


def test_each_part_of_dispatch_imports_only_those_below_it():
    inside = [(module, other) for module, other in pairs() if module[0] == other[0] == "dispatch"]
    upward = [pair for pair in inside if DISPATCH.index(pair[0][1]) < DISPATCH.index(pair[1][1])]
    assert inside and upward == []
    assert len(list((ROOT / "dispatch").glob("*.py"))) <= 10


def test_only_the_store_knows_redis_and_the_scripts_codes():
    for module, tree in trees().items():
        if not module.startswith("store"):
            names = set(imported_names(tree))
            assert not {name for name in names if name.split(".")[0] == "redis"}, module
            assert not {
                name for name in names if name.startswith("forematch.store.codes.") and "Code" in name
            }


def test_every_public_class_says_what_it_is_for():
    silent = [
        f"{module}.{node.name}"
        for module, tree in trees().items()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_") and not ast.get_docstring(node)
    ]
    assert silent == []
