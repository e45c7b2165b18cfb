import ast
import inspect
import textwrap
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import numba
import pytest
from support import ROOT, python

import mras_fem as mf
from mras_fem.compilation import kernel

CORE = "mesh assembly solvers problems mras".split()
LAYERS = CORE + "instruments inverse forecasting live io plots workflow setups parallel article cli".split()
FRONTS = "estimator", "batch", "joint", "laws"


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
        assert module.split(".")[1] not in CORE or imported.split(".")[1] not in FRONTS, (module, imported)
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


SCRIPT = """
import cProfile, pstats, sys
from pathlib import Path
import mras_fem as mf

problem = mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h=0.3), mf.Darcy(), source=1.0, boundary_values=0)
frames = list(mf.simulate(problem, 2.0, 0.0, [0.01 * n for n in range(11)]))
estimator = mf.Estimator(problem, 1.0, "published")
profile = cProfile.Profile()
profile.runcall(estimator.run, frames)
estimator.parameter(0.5, 0.5), estimator.determinacy, estimator.estimates, estimator.misfit, mf.check(problem, frames)
print(*sorted(name for name in sys.modules if name.split(".")[0] in ("mras_fem", "matplotlib")))
for (file, _, name), (calls, *_) in pstats.Stats(profile).stats.items():
    print("/".join(Path(file).parts[-2:]) + ":" + name, calls)
"""


@pytest.fixture(scope="module")
def script_with_the_articles_law():
    return [line.split() for line in python("-c", SCRIPT).splitlines()]


def test_a_script_with_the_articles_law_loads_only_the_core(script_with_the_articles_law):
    modules = script_with_the_articles_law[0]
    folders = {name.split(".")[1] for name in modules if "." in name} & set(LAYERS)
    assert folders == set(CORE) and "matplotlib" not in modules


@pytest.mark.parametrize(
    "function",
    [
        "mras/published.py:step",
        "mras/published.py:block_system",
        "solvers/block.py:solve",
        "solvers/cg.py:conjugate_gradients",
    ],
)
def test_the_step_that_the_manual_shows_runs_at_every_frame(script_with_the_articles_law, function):
    assert max(int(line[-1]) for line in script_with_the_articles_law if line[0] == function) >= 10


def test_the_manual_shows_the_step_as_it_is():
    assert textwrap.dedent(inspect.getsource(mf.PublishedLaw.step)) in (ROOT / "docs/method.md").read_text("utf-8")


def test_a_cached_kernel_follows_a_change_in_a_file_that_it_calls(tmp_path):
    (package := tmp_path / "sums").mkdir()
    header = "from mras_fem.compilation import kernel\n"
    (package / "outer.py").write_text(header + "from .inner import inner\n@kernel\ndef outer(x): return inner(x)")
    for added in 1, 20:
        (package / "inner.py").write_text(header + f"@kernel\ndef inner(x): return x + {added}")
        assert python("-c", "from sums.outer import outer; print(outer(0))", cwd=tmp_path).strip() == str(added)
