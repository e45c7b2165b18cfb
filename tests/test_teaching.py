"""Every notebook, every example, and the code in the README and the docs must run."""

import re

import nbclient
import nbformat
import pytest
from support import ROOT, python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = {
    page.name: code for page in PAGES if (code := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
}


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("notebooks/*.ipynb")))
def test_notebook(name):
    notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), "run `make notebooks`"
    nbclient.execute(notebook, timeout=600)


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_example(name):
    assert re.search(r"\d\.\d\d", python(ROOT / "examples" / name))


@pytest.mark.parametrize("name", CODE)
def test_page(name):
    assert python("-c", "\n".join(CODE[name]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
