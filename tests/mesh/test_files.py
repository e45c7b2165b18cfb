from pathlib import Path

import meshio
import pytest

import mras_fem as mf

MIXED = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "inlet"
2 2 "steel"
2 3 "brass"
$EndPhysicalNames
$Nodes
5
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
5 2 0 0
$EndNodes
$Elements
3
1 1 2 1 1 1 4
2 3 2 2 1 1 2 3 4
3 2 2 3 2 2 5 3
$EndElements
"""


@pytest.mark.parametrize("binary", [False, True])
def test_names_are_kept_and_quadrilaterals_split(binary):
    Path("mixed.msh").write_text(MIXED)
    if binary:
        meshio.write("mixed.msh", meshio.read("mixed.msh", "gmsh"), "gmsh22", binary=True)
    mesh = mf.Mesh.read("mixed.msh")
    assert mesh.regions.tolist() == ["steel", "steel", "brass"]
    assert mesh.areas.tolist() == [0.5, 0.5, 0.5]
    assert mesh.edges[mesh.boundary("inlet")].tolist() == [[0, 3]]


@pytest.mark.parametrize("content", ["", "not a mesh", MIXED[:170], MIXED[:-20]])
def test_damaged_files_are_refused_quietly(content, capsys):
    Path("bad.msh").write_text(content)
    with pytest.raises(mf.InputError, match="bad.msh"):
        mf.Mesh.read("bad.msh")
    assert capsys.readouterr() == ("", "")
