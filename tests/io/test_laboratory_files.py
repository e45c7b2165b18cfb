"""Each file of laboratory.py gives its right answer, or a message that names the cause."""

import h5py
import laboratory
import numpy as np
import pytest
from support import command, recording_of

import mras_fem as mf

PICTURES, MESH = "--dt 0.2 --pixel-size 0.5 --uniform", "u.pvd --uniform"
RIGHT = [
    ("channels_in_file_names", f"run {PICTURES} --channel ch01", 2),
    ("channels_in_each_file", "run --uniform --channel 1", 2),
    ("two_dyes_as_rgb", f"a.tif {PICTURES} --channel green", 2),
    ("dolfinx_two_functions", "u.xdmf --uniform --variable c", 2),
    ("ome_plane_times", "a.ome.tif --uniform", 2),
    ("py_pde_storage", "a.h5 --uniform", 2),
    ("unshared_vertices", MESH, 2),
    ("palette_png", f"run {PICTURES}", 2),
    ("png_48_bit", f"run {PICTURES}", 2),
    ("pre_bleach_frames", "a.tif --uniform --frames 2:", 2),
    ("lzw_tiff", f"a.tif {PICTURES}", 2),
    ("ome_calibration", "a.ome.tif --uniform", 2),
    ("ome_calibration", "a.ome.tif --dt 0.2 --uniform", 2),
    ("lsm_like", f"a.lsm {PICTURES}", 2),
    ("lsm_like", f"a.tif {PICTURES}", 2),
    ("netcdf4", "a.nc --uniform", 2),
    ("avi_movie", "a.avi --pixel-size 0.5 --uniform", 2),
    ("comsol_spreadsheet", "a.txt --uniform", 2),
    ("lagrange_cells", MESH, 2),
    ("vtu_version_2", MESH, 2),
    ("gmsh_save_all", "a.npy --mesh a.msh --dt 0.2 --uniform", 2),
    ("cell_values", MESH, 2),
    ("hyperstack_two_channels", "a.tif --uniform --channel 0", 2),
    ("pdebench_groups", "a.h5 --variable 0000/data --uniform", 2),
    ("one_cell_thick", MESH, 2),
    ("compact_clock_names", "run --times names --pixel-size 0.5 --uniform", 0.04),
    ("jpeg_with_preview", "run --times 0,0.2,0.4,0.6,0.8,1 --pixel-size 0.5 --uniform", 2),
    ("numbered_rows", f"run {PICTURES}", 2),
    ("numbered_columns", f"run {PICTURES}", 2),
    ("times_beside_intensities", "a.npy --times t.csv --pixel-size 0.5 --uniform", 0.4),
    ("times_beside_intensities", "a.npy --times clock.csv --pixel-size 0.5 --uniform", 0.4),
    ("transparent_mask", f"a.npy --mask m.png {PICTURES}", 2),
]
WARNED = [
    ("two_dyes_as_rgb", f"a.tif {PICTURES}", "--channel"),
    ("names_labelled_seconds", "run --times names --uniform", "disagrees"),
    ("ome_plane_times", f"a.ome.tif {PICTURES}", "uneven"),
    ("saturated_12_bit_shifted", "a.tif --uniform", "saturated at 65520"),
    ("saturated_then_normalised", "a.tif --normalise --uniform", "saturated at 4095"),
    ("stage_drift", "a.tif", "drift"),
    ("false_colour", f"run {PICTURES}", "false colours"),
    ("pre_bleach_frames", "a.tif --uniform", "bleach; leave out what comes before it with --frames 2:"),
    ("frozen_frames", "a.tif --uniform", "frames 3, 4, 5 repeat"),
    ("automatic_gain", f"run {PICTURES}", "automatic range"),
]
REFUSED = [
    ("channels_in_file_names", f"run {PICTURES}", "--channel, from 0 to 1 (ch00, ch01)"),
    ("channels_in_each_file", "run --uniform", "2 channels"),
    ("dolfinx_two_functions", "u.xdmf --uniform", "c, other"),
    ("moving_mesh", MESH, "moves"),
    ("hyperstack_two_channels", "a.tif --uniform", "--channel"),
]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(mf.plots, "summary", lambda result: None)
    monkeypatch.setattr(mf.plots, "save", lambda figure, path: path)


def identify(capsys, case, words, **options):
    getattr(laboratory, case)()
    return command(capsys, "identify", *words.split(), "--json", **options)


def reading_flags(words):
    return words.replace("--uniform", "")


@pytest.mark.parametrize(("case", "words", "diffusivity"), RIGHT)
def test_the_heat_kernel_is_read_back(case, words, diffusivity):
    """At the recording's own times and places, and in any unit of brightness. A bleached spot is dark."""
    getattr(laboratory, case)()
    recording = recording_of(reading_flags(words))
    t = recording.times - recording.times[0]
    x, y = np.meshgrid(recording.grid.x, recording.grid.y) if recording.grid else recording.mesh.points.T
    found = recording.table().reshape(len(t), -1)
    found = found if found.shape[1] == x.size else found[:, recording.mesh.kept_points]
    expected = laboratory.kernel(x.ravel(), y.ravel(), t[:, None], diffusivity)
    seen = ~np.isnan(found)
    assert len(t) == 6 and seen.mean() > 0.8 and not recording.survey()[1]
    least = {"cell_values": 0.99, "pre_bleach_frames": 0.97}.get(case, 0.999)  # means over cells, and shot noise
    assert abs(np.corrcoef(found[seen], expected[seen])[0, 1]) > least


@pytest.mark.parametrize(("case", "words", "cause"), WARNED)
def test_a_warning_names_the_cause(case, words, cause, capsys):
    getattr(laboratory, case)()
    assert cause in command(capsys, "inspect", *reading_flags(words).split())


@pytest.mark.parametrize(("case", "words", "cause"), REFUSED)
def test_a_refusal_names_the_cause(case, words, cause, capsys):
    assert cause in identify(capsys, case, words, status=2)


def test_dimension_scales_put_a_map_the_right_way_round():
    laboratory.hdf5_time_x_y()
    with h5py.File("a.h5") as file:
        (stored,) = (dataset[()] for dataset in file.values() if dataset.ndim == 3)
    recording = mf.read_recording("a.h5")
    assert (recording.table() == stored.swapaxes(1, 2)).all() and recording.units == {"length": "µm", "time": "s"}
