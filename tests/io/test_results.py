import csv
import json
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import mras_fem as mf
from mras_fem.io.files import atomically
from mras_fem.io.results.tables import write_csv
from mras_fem.numerals import with_error


@pytest.fixture(scope="module")
def result():
    return mf.run_benchmark("allen-cahn", h=0.5, dt=0.05, t_end=0.5)


def test_a_result_opens_with_plain_numpy_and_comes_back_whole(result):
    result.save("result.npz")
    with np.load("result.npz", allow_pickle=False) as archive:
        stored = dict(archive)
    assert stored["format_version"] == 5 and json.loads(str(stored["settings"]))["h"] == 0.5
    assert stored["parameter"].shape == stored["triangles"].shape[:1] and stored["points"].shape[1] == 2
    loaded = mf.Result.load("result.npz")
    assert (loaded.settings, loaded.summary) == (result.settings, result.summary)
    np.testing.assert_equal((loaded.history, loaded.snapshots), (result.history, result.snapshots))
    assert loaded.state(0.3, 0.1) == result.state(0.3, 0.1)
    assert loaded.mesh.boundaries.keys() == result.mesh.boundaries.keys()


@pytest.mark.parametrize(
    ("content", "cause"),
    [({"format_version": 99}, "upgrade"), ({"a": 1}, "no format version"), ({"format_version": 1}, "has no")],
)
def test_other_archives_are_refused(content, cause):
    np.savez("other.npz", **content)
    with pytest.raises(mf.InputError, match=cause):
        mf.Result.load("other.npz")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomically(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_paraview_export_holds_every_node(result):
    index = mf.export_paraview(result, "export")
    last = list(ElementTree.parse(index).iter("DataSet"))[-1]
    grid = meshio.read(index.parent / last.get("file"))
    assert float(last.get("timestep")) == 0.5
    np.testing.assert_allclose(grid.point_data["state"], result.state(*grid.points[:, :2].T))
    pieces = mf.Mesh(grid.points, grid.cells[0].data)
    assert pieces.areas.sum() == pytest.approx(8)
    np.testing.assert_array_equal(grid.cell_data["parameter"][0], result.parameter(*pieces.centres.T))


def test_text_in_a_csv_stays_text():
    write_csv([{"name": "=1+1", "note": 'a,"b"\nc', "value": -1.5, "lost": None}], "table.csv")
    with open("table.csv", newline="") as file:
        assert list(csv.reader(file))[1] == ["'=1+1", 'a,"b"\nc', "-1.5", ""]


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (1327.4, 104.0, "1330 ± 100"),
        (-0.00001, 0.02, "0.000 ± 0.020"),
        (5.812e-5, 2.1e-6, "(5.81 ± 0.21)e-5"),
        (2.5, None, "2.5 ± ∞"),
        (2.5, np.nan, "2.5"),
    ],
)
def test_a_value_has_the_digits_that_its_error_bar_allows(value, sd, text):
    assert with_error(value, sd) == text
