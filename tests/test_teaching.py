"""Every lesson with its answers, every example, and the code in the README and the docs."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
from scipy.spatial import KDTree
from support import ROOT

import mras_fem as mf

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "notebooks/README.md", *sorted(ROOT.glob("docs/*.md"))]
LESSONS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.fixture(autouse=True)
def no_figure_is_left():
    yield
    plt.close("all")


def code_in(text):
    return re.findall(r"```python\n(.*?)```", text, re.S)


def prose(path):
    if path.suffix == ".md":
        return path.read_text("utf-8")
    return "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")


def short(path):
    return f"{path.parent.name}/{path.stem}"


@pytest.mark.parametrize("path", LESSONS, ids=short)
def test_lesson_and_its_answers(path):
    """An answer runs where it stands, on a copy of the names, so that no later cell can depend on it."""
    notebook, cells = nbformat.read(path, 4), []
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), "run `make notebooks`"
    for cell in notebook.cells:
        answers = code_in(cell.source) if cell.cell_type == "markdown" else []
        assert all("assert " in answer for answer in answers)
        cells += [cell, *(nbformat.v4.new_code_cell(f"exec({answer!r}, dict(globals()))") for answer in answers)]
    notebook.cells = cells
    nbclient.execute(notebook, timeout=600)


@pytest.mark.parametrize("path", LESSONS, ids=short)
def test_lesson_has_its_parts(path):
    text = prose(path)
    assert "**Goals.**" in text and "**You need**" in text and "](../mras_fem/" in text
    assert f"]({path.name})" in prose(ROOT / "notebooks/README.md")
    exercises = re.findall(r"\*\*Exercise (\d+)\.(\d+)\*\* \((.*?)\)\..*?<details>(.*?)</details>", text, re.S)
    assert [(int(a), int(b)) for a, b, *_ in exercises] == [(int(path.name[:2]), n + 1) for n in range(len(exercises))]
    assert len(exercises) >= 5 and all(("code" in kind) == bool(code_in(answer)) for *_, kind, answer in exercises)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=short)
def test_example(path, capsys):
    runpy.run_path(path, run_name="__main__")
    assert re.search(r"\d\.\d\d", capsys.readouterr().out)


def test_the_script_from_scratch_equals_the_package():
    script = runpy.run_path(ROOT / "examples/from_scratch.py")
    space, fine = (script["Space"](*script["square_mesh"](count)) for count in (4, 8))
    frames = list(script["record"](fine, space.nodes, 60))
    found = script["mras"](space, iter(frames), np.full(len(space.areas), 1.5))

    problem = mf.Problem(mf.Mesh(space.points, space.triangles), mf.Darcy(), script["SOURCE"])
    order = KDTree(space.nodes).query(problem.space.nodes)[1]
    estimator = mf.Estimator(problem, 1.5, mf.PublishedLaw(smoothing_time=0), tolerance=1e-12)
    estimator.run((script["DT"] * number, z[order]) for number, z in enumerate(frames))
    assert found == pytest.approx(estimator.parameter.values, abs=1e-9) and np.ptp(found) > 0.2


@pytest.mark.parametrize("path", [page for page in PAGES if code_in(prose(page))], ids=short)
def test_page(path, capsys):
    Path("page.py").write_text("\n".join(code_in(prose(path))), "utf-8")
    runpy.run_path("page.py", run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("path", PAGES + LESSONS, ids=short)
def test_links(path):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", re.sub(r"```.*?```|\$\$.*?\$\$", "", prose(path), flags=re.S)):
        assert (path.parent / target).exists(), target
