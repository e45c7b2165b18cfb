"""What a user's editor and type checker see of the installed package."""

import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from support import ROOT, python

import mras_fem as mf
from mras_fem.article.settings import Choices, Settings

SCRIPT = """
import mras_fem as mf
from mras_fem import Darcy, identify

problem = mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h=0.1), Darcy())
estimator = mf.Estimator(problem, law=mf.RobustLaw(gain=2), live=True)
estimator.update(0.0, lambda x, y: x)
estimator.parameter.plot().set_title("q")
mf.plots.save(mf.plots.summary(identify("movie.tif", fit="loss")), "movie.png")
mf.run_benchmark("darcy", noise=0.05, law="robust").estimates["q"].sd
mf.Estimater(problem)  # wrong: attr-defined
mf.Estimator(problem, bogus=4)  # wrong: call-arg
mf.run_benchmark("darcy", nois=0.05)  # wrong: call-arg
mf.Mesh.rectangle((0, 0), (1, 1), h="fine")  # wrong: arg-type
estimator.paramter  # wrong: attr-defined
"""


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    """The lines that mypy prints about the script and each public name, with the package as pip installs it."""
    folder = tmp_path_factory.mktemp("user")
    shutil.copytree(ROOT / "mras_fem", folder / "source/mras_fem", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, folder / "source")
    options = "--quiet --no-deps --no-build-isolation --no-index --no-compile".split()
    python("-m", "pip", "install", *options, "--target", folder / "site", folder / "source")
    (folder / "script.py").write_text(SCRIPT + "".join(f"reveal_type(mf.{name})\n" for name in mf.__all__))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder / "site"))
        assert Path(python("-c", "import mras_fem; print(mras_fem.__file__)", cwd=folder)).is_relative_to(folder)
        done = subprocess.run([sys.executable, "-m", "mypy", "script.py"], cwd=folder, capture_output=True, text=True)
    return done.stdout


def test_mypy_finds_a_users_mistakes_and_knows_every_name(findings):
    wrong = {(n, line.split()[-1]) for n, line in enumerate(SCRIPT.splitlines(), 1) if "# wrong" in line}
    assert {(int(n), code) for n, code in re.findall(r":(\d+): error: .*\[(.*)\]", findings)} == wrong, findings
    types = re.findall(r'Revealed type is "(.*)"', findings)
    assert len(types) == len(mf.__all__) and "Any" not in types


def test_the_typed_settings_of_a_benchmark_are_all_of_them():
    assert {"problem", *Choices.__annotations__} == {field.name for field in fields(Settings)}


def test_help_imports_nothing_heavy():
    lines = (
        "from mras_fem.cli.parser import build_parser; build_parser().format_help(); import sys; print(*sys.modules)"
    )
    assert not {"numpy", "numba", "matplotlib"} & set(python("-c", lines).split())
