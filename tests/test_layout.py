import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import numba
import pytest
from support import ROOT

import mras_fem as mf
from mras_fem.compilation import kernel

LAYERS = "mesh assembly solvers problems instruments forecasting live mras fitting io plots workflow".split()
LAYERS += "setups parallel article cli".split()


def imports():
    for path in (ROOT / "mras_fem").glob("*/**/*.py"):
        package = ".".join(path.parent.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                yield (
                    f"{package}.{path.stem}",
                    resolve_name("." * node.level + (node.module or node.names[0].name), package),
                )


def test_imports_run_one_way():
    order = TopologicalSorter()
    for module, imported in imports():
        order.add(module, imported)
        if imported.split(".")[1] in LAYERS:
            assert LAYERS.index(imported.split(".")[1]) <= LAYERS.index(module.split(".")[1]), (module, imported)
    order.prepare()  # raises on a cycle


@pytest.mark.parametrize("name", mf.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(mf, name).__doc__ and f"`{name}" in (ROOT / "docs/api.md").read_text("utf-8")


def test_kernels_compile_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # it has no file, so numba finds no place for a cache
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(namespace["double"])
    assert kernel(namespace["double"])(2.5) == 5


def test_no_kernel_calls_int():
    """Whether numba makes its result signed depends on the version of Python."""
    kernels = [
        node
        for path in (ROOT / "mras_fem").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef) and any("kernel" in ast.unparse(one) for one in node.decorator_list)
    ]
    calls = {ast.unparse(node.func) for one in kernels for node in ast.walk(one) if isinstance(node, ast.Call)}
    assert "range" in calls and "int" not in calls
