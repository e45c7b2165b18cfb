import numpy as np
import pytest
from hypothesis import given
from support import meshes, square

import mras_fem as mf

UNIT = [(0, 0), (1, 0), (1, 1), (0, 1)]


def length(mesh, name):
    start, end = mesh.points[mesh.edges[mesh.boundary(name)].T]
    return np.hypot(*(end - start).T).sum()


def test_rectangle_has_its_area_and_named_sides():
    mesh = mf.Mesh.rectangle((1, 2), (3, 3), 0.2)
    assert mesh.areas.sum() == pytest.approx(2)
    assert [length(mesh, side) for side in ("bottom", "right", "top", "left")] == pytest.approx([2, 1, 2, 1])
    assert mesh.points[mesh.edges[mesh.boundary("top")], 1] == pytest.approx(3)


def test_polygon_with_a_hole_obeys_euler():
    mesh = mf.Mesh.polygon(UNIT, 0.1, holes=[[(0.2, 0.2), (0.6, 0.2), (0.2, 0.5)]])
    assert mesh.areas.sum() == pytest.approx(0.94)
    assert length(mesh, "hole0") == pytest.approx(1.2)
    assert len(mesh.points) - len(mesh.edges) + len(mesh.triangles) == 0


def test_triangle_counts_are_near_the_articles():
    assert len(square(0.04).triangles) == pytest.approx(1456, rel=0.05)
    assert len(mf.Mesh.disk((0, 0), np.pi, 0.1).triangles) == pytest.approx(7552, rel=0.05)


@pytest.mark.parametrize("scale", [1e-6, 0.37, 1e6])
def test_the_mesh_does_not_depend_on_the_unit(scale):
    mesh, scaled = mf.Mesh.disk((0, 0), 1, 0.2), mf.Mesh.disk((0, 0), scale, 0.2 * scale)
    np.testing.assert_array_equal(scaled.triangles, mesh.triangles)
    np.testing.assert_allclose(scaled.points / scale, mesh.points, atol=1e-9)


def test_an_outline_may_repeat_its_start_up_to_round_off():
    assert mf.Mesh.polygon([*UNIT, (1e-16, 0)], 0.3).areas.min() > 0.005


def test_unused_points_and_a_z_column_are_dropped():
    mesh = mf.Mesh([(9, 9, 0), (0, 0, 0), (0, 1, 0), (1, 0, 0)], [(1, 2, 3)])
    assert mesh.points.tolist() == [[0, 0], [0, 1], [1, 0]] and mesh.areas.tolist() == [0.5]


@given(meshes())
def test_location_finds_vertices_and_centres(mesh):
    np.testing.assert_array_equal(mesh.locate(mesh.centres)[0], np.arange(len(mesh.triangles)))
    triangles, weights = mesh.locate(mesh.points)
    np.testing.assert_allclose(np.einsum("pi,pid->pd", weights, mesh.corners[triangles]), mesh.points, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mf.Mesh([(0, 0), (1, 1), (2, 2)], [(0, 1, 2)]), "degenerate"),
        (lambda: mf.Mesh(UNIT, [(1, 2, 4)]), "counts from one"),
        (lambda: mf.Mesh(UNIT, [(0, 1, 2), (2, 1, 0)]), "overlap"),
        (lambda: mf.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 1)], [(0, 1, 2)]), "must be flat"),
        (lambda: mf.Mesh.polygon([(0, 0), (1, np.nan), (0, 1)], 0.1), "finite"),
        (lambda: mf.Mesh.polygon([(0, 0), (1, 0)], 0.1), "three corners"),
        (lambda: mf.Mesh.polygon([(0, 0), (1, 0), (2, 0)], 0.1), "collinear"),
        (lambda: mf.Mesh.polygon([(0, 0), (1, 1), (1, 0), (0, 1)], 0.1), "crosses"),
        (lambda: mf.Mesh.polygon(UNIT, 0.1, holes=[[(2, 2), (3, 2), (2, 3)]]), "inside"),
        (lambda: mf.Mesh.rectangle((0, 0), (0, 1), 0.1), "empty"),
        (lambda: square(0), "positive"),
        (lambda: square(1e-6), "exhaust memory"),
        (lambda: mf.Mesh.disk((0, 0), 1, 1e-300), "exhaust memory"),
        (lambda: square().locate([(2, 0.5)]), r"\(2, 0.5\) is outside"),
        (lambda: square().boundary("north"), "bottom, right"),
    ],
)
def test_bad_geometry_is_named(make, cause):
    with pytest.raises(mf.InputError, match=cause):
        make()
