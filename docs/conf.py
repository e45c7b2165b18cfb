"""How Sphinx makes the manual from the README, docs/, the course and the docstrings. Run `make docs`."""

import re
from pathlib import Path
from posixpath import normpath
from textwrap import indent

CONTENTS = {
    "Learn the method": "../notebooks/README method studies finite-elements",
    "Do research": "models own-law live choosing-a-law robust-law least-squares accuracy performance",
    "Fit a measurement": "start setups your-data sensors bodies three-dimensions steady-states instrument suspects "
    "forecasts many-recordings",
    "Reference": "command-line api reference results code ../CHANGELOG",
}

project = html_title = "mras-fem"
copyright = "The mras-fem contributors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
html_theme, html_copy_source, smartquotes = "furo", False, False  # smart quotes would turn --fit into a dash

# The source folder is the project's root, so that a link works alike in the plain files and in the manual.
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst", "notebooks/*.md", "notebooks/*.ipynb"]
include_patterns += ["mras_fem/**.py", "examples/*.py", "tests/*/test_properties.py", "tests/*/test_operator.py"]
source_suffix = {".md": "myst-nb", ".ipynb": "myst-nb", ".py": "myst-nb", ".rst": "restructuredtext"}

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the tests run the lessons
nb_mime_priority_overrides = [("html", "image/png", 15)]
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "signature", True
python_maximum_signature_line_length, highlight_language = 90, "text"


def complete_page(app, name, source):
    """Add the tables of contents, which a plain file would show as clutter, and make a page of each source file."""
    toctree = "\n\n```{{toctree}}\n:hidden:\n{}\n\n{}\n```\n".format
    if name == root_doc:
        for part, pages in CONTENTS.items():
            source[0] += toctree(f":caption: {part}", "\n".join(normpath(f"docs/{page}") for page in pages.split()))
    elif name == "notebooks/README":
        source[0] += toctree(":glob:", "[0-9]*")
    elif app.env.doc2path(name).suffix == ".py":
        source[0] = f"---\norphan: true\nnosearch: true\n---\n# `{name}.py`\n\n````python\n{source[0]}````\n"


def plain_text(text):
    """Docstrings are plain text, where * and | are mathematics. Only `code` is markup."""
    parts = re.split(r"`([^`]+)`", text)
    return "".join(rf"\ ``{part}``\ " if n % 2 else re.sub(r"([*|_\\])", r"\\\1", part) for n, part in enumerate(parts))


def as_restructured_text(app, kind, name, target, options, lines):
    """A docstring has paragraphs, indented formulas, and underlined sections with lines of `names : meaning`."""
    blocks = []
    for block in "\n".join(lines).strip("\n").split("\n\n"):
        if section := re.fullmatch(r"(\w+)\n-+\n(.*)", block, re.S):
            entries = (" ".join(entry.split()).partition(" : ") for entry in re.split(r"\n(?=\S)", section[2]))
            items = [f"- ``{key}``: {plain_text(text)}" if text else plain_text(key) for key, _, text in entries]
            blocks += [f"**{section[1]}**", "\n".join(items)]
        elif block.startswith("    "):
            blocks += ["::", indent(block, "  ")]
        else:
            blocks.append(plain_text(" ".join(block.split())))
    lines[:] = "\n\n".join([*blocks, ""]).split("\n")


def add_index(app, error):
    """A web server opens index.html."""
    if not error:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, f"{root_doc}.html").read_bytes())


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", as_restructured_text)
    app.connect("build-finished", add_index)
