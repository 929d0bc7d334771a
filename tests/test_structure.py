"""The rules of docs/architecture.md, and the surface that released programs rely on."""

import ast
import json
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from helpers.surface import surface

import swpa_petsc as swpa

PACKAGE = Path(swpa.__file__).parent
SOURCES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}
RELEASED = json.loads((Path(__file__).parent / "released_surface.json").read_text())


def imports(module):
    """(module, name) for each relative import, late ones too; not those for annotations alone."""
    nodes = [
        node
        for node in SOURCES[module].body
        if "TYPE_CHECKING" not in ast.dump(getattr(node, "test", ast.Pass()))
    ]
    for node in (inner for outer in nodes for inner in ast.walk(outer)):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                candidates = ((*base, alias.name), (*base, alias.name, "__init__"), base, (*base, "__init__"))
                yield next(candidate for candidate in candidates if candidate in SOURCES), alias.name


def test_imports_run_down_the_table_of_layers():
    table = (PACKAGE.parent / "docs/architecture.md").read_text().split("\n## ")[0]
    layers = ["_version", "errors", *re.findall(r"^\| `(\w+)/`", table, re.MULTILINE), "__init__", "__main__"]
    assert {module[0] for module in SOURCES} == set(layers)
    upward = [
        (module, target)
        for module in SOURCES
        for target, _ in imports(module)
        if layers.index(target[0]) > layers.index(module[0])
    ]
    assert not upward


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: {target for target, _ in imports(module)} for module in SOURCES})
    assert len(list(order.static_order())) == len(SOURCES)


def test_no_package_uses_private_names_of_another():
    defined = {}
    for module, tree in SOURCES.items():
        names = defined.setdefault(module[0], {"_replace", "_asdict", "_fields", "_getframe", "_exit"})
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                names.add(getattr(node, "attr", getattr(node, "id", "")))
    foreign = []
    for module, tree in SOURCES.items():
        used = [node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        used += [name for _, name in imports(module)]
        foreign += [
            (module, name) for name in used if re.match("_[^_]", name) and name not in defined[module[0]]
        ]
    assert not foreign


def test_only_linalg_imports_petsc_and_mpi():
    def libraries(node):
        return [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module or ""]

    users = {
        module[0]
        for module, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
        and any(name.startswith(("petsc4py", "mpi4py")) for name in libraries(node))
    }
    assert users == {"linalg"}


@pytest.fixture(scope="module")
def today():
    return surface()


def test_every_released_call_still_binds(today):
    def positional(words):
        return [word.split("=")[0] for word in words[: words.index("*") if "*" in words else None]]

    assert not set(RELEASED) - set(today)
    for name, released in RELEASED.items():
        now = today[name]
        assert positional(now)[: len(positional(released))] == positional(released), name
        assert not [word for word in released if "=" in word and word not in now], name
        assert not [word for word in now if "=" not in word and word not in (*released, "*")], name


def test_a_simulation_shows_the_keywords_of_simulate(today):
    assert {word for word in today["simulate"] if "=" in word} <= set(today["Simulation"])
