"""Meshes of tetrahedra."""

import meshio
import numpy as np
import pytest

import mras_fem as mf
from mras_fem.mesh.refinement import bisect

BOX = mf.Mesh.box((0, 0, 0), (1, 2, 3), 0.5)


def area_of(mesh, name):
    return mesh.edge_lengths(mesh.boundaries[name]).sum()


def test_a_box_has_its_volume_and_its_named_faces():
    assert BOX.areas.sum() == pytest.approx(6) and BOX.dimension == 3
    areas = {name: area_of(BOX, name) for name in BOX.boundaries}
    assert areas == pytest.approx({"left": 6, "right": 6, "front": 3, "back": 3, "bottom": 2, "top": 2})
    assert (BOX.points[BOX.edges[BOX.boundaries["top"]], 2] == 3).all()


def test_a_ball_tends_to_the_volume_of_a_sphere():
    lacking = [1 - mf.Mesh.ball((1, 2, 3), 2, h).areas.sum() / (32 * np.pi / 3) for h in (0.5, 0.25)]
    assert 0 < lacking[1] < 0.01 and lacking[0] / lacking[1] == pytest.approx(4, rel=0.1)


def test_bisection_leaves_no_hanging_face():
    mesh = BOX
    for _ in range(4):
        mesh = bisect(mesh, np.linalg.norm(mesh.centres - 1, axis=1) < 0.6)
    assert len(mesh.areas) > 2 * len(BOX.areas) and mesh.areas.sum() == pytest.approx(6)
    assert mesh.edge_lengths(mesh.boundary_edges).sum() == pytest.approx(22) and area_of(mesh, "top") == pytest.approx(
        2
    )


def test_a_field_is_called_with_three_coordinates():
    field = mf.Problem(BOX, mf.Darcy()).field(lambda x, y, z: x * y * z - z**3)
    assert field(0.3, 1.1, np.array([0.2, 2.9])) == pytest.approx([0.33 * z - z**3 for z in (0.2, 2.9)])
    with pytest.raises(mf.InputError, match="x, y and z"):
        field(0.3, 1.1)


def test_gmsh_tetrahedra_keep_their_faces_and_regions():
    lid, is_low = BOX.edges[BOX.boundaries["top"]], BOX.centres[:, 2] < 1
    tags = [np.full(len(lid), 1), np.where(is_low, 2, 3)]
    names = {"lid": [1, 2], "rock": [2, 3], "soil": [3, 3]}
    cells, cell_data = [("triangle", lid), ("tetra", BOX.triangles)], {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(BOX.points, cells, cell_data=cell_data, field_data=names).write("body.msh", "gmsh22", binary=False)
    mesh = mf.Mesh.read("body.msh")
    assert area_of(mesh, "lid") == pytest.approx(2) and mesh.areas[mesh.regions == "rock"].sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mf.Mesh.box((0, 0, 0), (1, 1, 1), 1e-4), "the limit is 200,000"),
        (lambda: mf.Mesh.ball((0, 0, 0), 1, 1e-9), "the limit is 200,000"),
        (lambda: mf.Mesh.box((0, 0), (1, 1), 0.5), r"\(x, y, z\)"),
        (lambda: mf.Mesh.box((0, 0, 1), (1, 1, 1), 0.5), "empty"),
        (lambda: BOX.changed("sphere"), "the body itself"),
    ],
)
def test_bad_bodies_are_refused(make, cause):
    with pytest.raises(mf.InputError, match=cause):
        make()
