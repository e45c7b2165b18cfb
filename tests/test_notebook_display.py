"""Meshes, fields, estimates and results as a notebook shows them, and as they print."""

import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from support import ROOT, pictures, square, two_materials

import mras_fem as mf

PAIR = mf.Model(species=("a", "b"), diffusivity=lambda D: (D, D), unknowns={"D": mf.Number()})


def width(png):
    picture = Image.open(io.BytesIO(png))
    assert np.ptp(picture.convert("L")) > 200
    return picture.width


def page(shown):
    return ElementTree.fromstring(f"<p>{shown._repr_html_()}</p>")


@pytest.mark.parametrize("mesh", [square(), mf.Mesh.interval(0, 1, 0.2)], ids=["plane", "line"])
def test_meshes_and_fields_are_pictures_with_a_panel_for_each_species(mesh):
    plt.close("all")
    one, two = (mf.Problem(mesh, model).space for model in (mf.Darcy(), PAIR))
    single, double = (width(mf.Field(space, space.nodes[:, 0])._repr_png_()) for space in (one, two))
    assert width(mesh._repr_png_()) and double > 1.7 * single and not plt.get_fignums()


def test_a_mesh_names_its_boundaries_as_they_are_written():
    names = ["_inlet", r"$\\nonsense$", "top", "left"]
    ax = mf.Mesh.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], 0.5, names=names).plot()
    ax.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names


def test_a_result_is_a_table_with_its_warnings_and_its_maps():
    result = mf.identify(pictures(k=two_materials, loss=30), h=0.2, length_unit="<b>&$", time_unit="$", suspects=False)
    shown = page(result)
    rows = [tuple("".join(cell.itertext()) for cell in row) for row in shown.iter("tr")]
    assert rows == result.description() and ("warning", result.summary["warnings"][0]) in rows
    assert len(shown.findall("img")) == 1 and result.summary["warnings"][0] in str(result)
    assert page(result.estimates["q"]).find("img") is not None
    assert str(result.estimates).startswith("diffusivity: a field with the median")


def test_a_number_prints_with_its_error_bar():
    estimates = mf.identify(pictures(), unknown="uniform", h=0.2).estimates
    value, sd = map(float, str(estimates["q"]).split(" ± "))
    assert abs(value - estimates["q"].value) < 0.06 * sd and sd == pytest.approx(estimates["q"].sd, 0.06)
    assert str(estimates["q"]) in "".join(page(estimates).itertext())


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/workflow/format-*/*result*.npz")), ids=lambda path: path.stem)
def test_stored_results_show_themselves(path):
    result = mf.Result.load(path)
    assert str(result.summary["triangles"]) in "".join(page(result).itertext())


def test_a_figure_shows_itself_before_pyplot_has_been_used():
    figure = mf.plots.contact_sheet(pictures())
    assert width(figure._repr_png_()) == round(figure.get_figwidth() * figure.dpi)
