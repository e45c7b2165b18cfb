"""What is written in any layout is read back the same, and what is damaged is refused in one line."""

import subprocess
import sys
from pathlib import Path

import h5py
import laboratory
import meshio
import numpy as np
import pytest
import tifffile
import xarray
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from laboratory import POINTS, TRIANGLES, T, X, at, deep, movie, shallow
from scipy.io import netcdf_file
from support import command

import mras_fem as mf
from mras_fem.cli.main import main

IN_ONE_FOLDER = settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])


def frames_in(source, **options):
    return np.array([frame for _, frame in mf.read_recording(source, **options)])


def labelled(frames, dt=0.2, pixel=0.5):
    steps = zip(("time", "y", "x"), frames.shape, (dt, pixel, pixel), ("s", "um", "um"), strict=True)
    coordinates = {name: (name, step * np.arange(size), {"units": unit}) for name, size, step, unit in steps}
    return xarray.DataArray(frames, coordinates, ("time", "y", "x"), name="u")


def as_data_array(array):
    return array


def as_netcdf_3(array):
    array.to_netcdf("a.nc", engine="scipy")
    return "a.nc"


def as_dimension_scales(array):
    with h5py.File("a.h5", "w") as file:
        for axis, name in zip(file.create_dataset("u", data=array, compression="gzip").dims, array.dims, strict=True):
            (scale := file.create_dataset(name, data=array[name])).make_scale(name)
            scale.attrs.update(array[name].attrs)
            axis.attach_scale(scale)
    return "a.h5"


def as_ome(array):
    sizes = {f"PhysicalSize{name.upper()}": float(array[name][1]) for name in "xy"}
    metadata = {"axes": "TYX", "TimeIncrement": float(array.time[1]), **sizes}
    frames = array.transpose("time", "y", "x").values
    tifffile.imwrite("a.ome.tif", frames, compression="zlib", photometric="minisblack", metadata=metadata)
    return "a.ome.tif"


def as_imagej(array):
    metadata = {"axes": "TYX", "finterval": float(array.time[1]), "unit": "um"}
    frames, resolution = array.transpose("time", "y", "x").values, 2 * (1 / float(array.x[1]),)
    tifffile.imwrite("a.tif", frames, imagej=True, resolution=resolution, metadata=metadata)
    return "a.tif"


@pytest.mark.parametrize("write", [as_data_array, as_netcdf_3, as_dimension_scales, as_ome, as_imagej])
@IN_ONE_FOLDER
@given(
    shape=st.tuples(*3 * [st.integers(2, 6)]),
    order=st.permutations(["time", "y", "x"]),
    dt=st.sampled_from([0.004, 1.0, 30.0]),
    pixel=st.sampled_from([0.125, 1.0, 20.0]),
    kind=st.sampled_from(["int16", "float32"]),
)
def test_a_recording_is_read_as_it_was_written(write, shape, order, dt, pixel, kind):
    frames = np.random.default_rng(0).uniform(1, 3000, shape).astype(kind)
    recording = mf.read_recording(write(labelled(frames, dt, pixel).transpose(*order)))
    assert np.array_equal([frame for _, frame in recording], frames)
    assert recording.times == pytest.approx(dt * np.arange(shape[0]))
    assert recording.grid.x == pytest.approx(pixel * np.arange(shape[2]))
    assert recording.units == {"length": "µm", "time": "s"}


def test_no_file_stays_open():
    recording = mf.read_recording(as_dimension_scales(labelled(np.ones((3, 4, 5)), 1.0, 1.0)))
    assert len(list(recording)) == 3
    h5py.File("a.h5", "w").close()  # which HDF5 refuses while the file is open


NO_EXTRA = "comsol_spreadsheet", "cell_values", "gmsh_save_all"
DAMAGED = {
    "lzw_tiff": "a.tif --dt 1",
    "ome_plane_times": "a.ome.tif",
    "netcdf4": "a.nc",
    "pdebench_groups": "a.h5",
    "avi_movie": "a.avi",
    "comsol_spreadsheet": "a.txt",
    "dolfinx_two_functions": "u.xdmf --variable c",
    "cell_values": "u.pvd",
    "png_48_bit": "run --dt 1",
    "gmsh_save_all": "a.npy --mesh a.msh --dt 1",
}


@pytest.mark.parametrize(("case", "words"), DAMAGED.items())
def test_a_damaged_file_is_refused_in_one_line(case, words, capfd, monkeypatch):
    """Garbling may hit only values, or bytes that nobody reads. A file without its second half must be refused."""
    monkeypatch.setattr(mf.plots, "save", lambda figure, path: path)
    getattr(laboratory, case)()
    files, generator = sorted(filter(Path.is_file, Path().rglob("*")))[:2], np.random.default_rng(0)
    for file in files:
        whole = file.read_bytes()
        for trial in range(4):
            garbled, start = bytearray(whole), generator.integers(min(len(whole), 600))
            garbled[start : start + 24] = generator.bytes(24)
            file.write_bytes(garbled if trial else whole[: len(whole) // 2 + 3])
            status, error = main(["inspect", *words.split()]), capfd.readouterr().err
            assert (status, error.count("\n")) in [(2, 1), (0, 0)][: 1 + bool(trial)], (file, trial, error)
        file.write_bytes(whole)


def test_packed_values_are_unpacked_and_fill_values_are_missing():
    with netcdf_file("a.nc", "w") as file:
        for name, axis in ("time", T), ("y", X), ("x", X):
            file.createDimension(name, len(axis))
            file.createVariable(name, "d", (name,))[:] = axis
        packed = file.createVariable("u", "h", ("time", "y", "x"))
        packed[:], packed.scale_factor, packed.add_offset, packed._FillValue = deep(movie()), 0.5, 20.0, np.int16(-9)
        packed[2, 3, 4] = -9
    expected = 20 + 0.5 * deep(movie())
    expected[2, 3, 4] = np.nan
    np.testing.assert_allclose(frames_in("a.nc"), expected)


def test_each_axis_has_its_own_unit():
    array = labelled(movie()).assign_coords(y=("y", X / 1000, {"units": "mm"}))
    assert mf.read_recording(array).grid.y == pytest.approx(X)


@pytest.mark.parametrize("flags", ["--length-unit nm", "--time-unit ms"])
def test_a_unit_that_differs_from_the_files_is_refused(flags, capsys):
    laboratory.ome_calibration()
    assert f"not in {flags[-2:]}" in command(capsys, "identify", "a.ome.tif", *flags.split(), status=2)


def test_a_gap_in_the_numbering_is_named(capsys):
    laboratory.palette_png()
    Path("run/f3.png").unlink()
    assert "gap" in command(capsys, "inspect", "run", "--dt", 0.2)


def test_stacks_with_different_intervals_keep_them():
    Path("run").mkdir()
    for number, dt in enumerate([0.2, 2.0]):
        Path(as_imagej(labelled(deep(movie()), dt))).rename(f"run/part{number}.tif")
    assert np.diff(mf.read_recording("run").times) == pytest.approx(5 * [0.2] + 6 * [2])


def test_a_lossy_movie_is_read_with_a_warning(capsys):
    laboratory.video("a.mp4", shallow(movie()), "mpeg4", "yuv420p")
    assert "lossy" in command(capsys, "inspect", "a.mp4")
    assert mf.read_recording("a.mp4").times == pytest.approx(T)
    assert abs(frames_in("a.mp4") - shallow(movie())).mean() < 3


def test_parallel_pieces_are_joined():
    for n, t in enumerate(T):
        for piece, cells in enumerate(np.array_split(TRIANGLES, 2)):
            meshio.Mesh(POINTS, {"triangle": cells}, {"u": at(POINTS, t)}).write(f"u{n}_{piece}.vtu")
        grid = f'<PUnstructuredGrid><Piece Source="u{n}_0.vtu"/><Piece Source="u{n}_1.vtu"/></PUnstructuredGrid>'
        Path(f"u{n}.pvtu").write_text(f'<VTKFile type="PUnstructuredGrid">{grid}</VTKFile>')
    laboratory.series(lambda t: meshio.Mesh(POINTS, {"triangle": TRIANGLES}), "pvtu")
    mesh = mf.read_recording("u.pvd").mesh
    assert (len(mesh.points), len(mesh.areas)) == (len(POINTS), len(TRIANGLES))
    assert frames_in("u.pvd")[:, np.flatnonzero(mesh.kept_points)] == pytest.approx(at(mesh.points, T[:, None]))


@pytest.mark.parametrize(
    ("name", "start", "format"),
    [
        ("a.png", b"\xda\xce\xbe\x0a", "ND2"),
        ("a.tif", b"ZISRAWFILE", "CZI"),
        ("a.avi", b"\x70\0\0\0\x11\0\0\0\x2a", "LIF"),
        ("a.seq", b"FFF\0", "SEQ"),
        ("a.jpg", b"\xff\xd8\xff\xe1\x00\x10FLIR\0", "radiometric JPEG"),
    ],
)
def test_a_vendors_format_is_named(name, start, format, capsys):
    Path(name).write_bytes(start + bytes(200))
    error = command(capsys, "identify", name, "--dt", 1, status=2)
    assert format in error and "damaged" not in error


@pytest.mark.parametrize(("case", "words"), [one for one in DAMAGED.items() if one[0] not in NO_EXTRA])
def test_without_the_extras_a_format_names_what_to_install(case, words, capsys, monkeypatch):
    getattr(laboratory, case)()
    for library in "tifffile", "imagecodecs", "h5py", "av":
        monkeypatch.setitem(sys.modules, library, None)
    assert "[io]" in command(capsys, "inspect", *words.split(), status=2)


def test_numpy_files_and_text_need_no_extra():
    laboratory.numbered_rows()
    laboratory.times_beside_intensities()
    program = """
import sys
sys.modules.update(dict.fromkeys(["tifffile", "imagecodecs", "h5py", "av", "xarray"]))
import mras_fem as mf
sys.exit(sum(len(list(mf.read_recording(name, dt=1))) for name in ("run", "a.npy")))
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 12


@pytest.mark.parametrize("header", ["t,signal", "Run A\n\nTIME,signal\ns,counts", "t,signal\n-,-"])
def test_times_under_a_title_or_a_row_of_units(header):
    np.save("a.npy", movie()[:3])
    Path("t.csv").write_text(f"{header}\n0,10.5\n0.5,13\n1.75,17\n")
    assert mf.read_recording("a.npy", times="t.csv").times.tolist() == [0, 0.5, 1.75]
