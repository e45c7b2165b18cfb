import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat
from support import square

import mras_fem as mf
from mras_fem.io.coefficients import read_coefficient
from mras_fem.io.readers import stack

FRAMES = np.random.default_rng(0).integers(1, 250, (11, 6, 8)).astype(np.uint8)
TIMES = np.cumsum(np.arange(11.0))


def read(path, **options):
    return np.array([frame for _, frame in mf.read_recording(path, **options)])


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def folder(names, save=lambda path, z: Image.fromarray(z).save(path)):
    Path("movie").mkdir()
    for name, frame in zip(names, FRAMES, strict=False):
        save(f"movie/{name}", frame)


WRITERS = {
    "plain.npy": lambda path: np.save(path, FRAMES),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(FRAMES).astype(">f4")),
    "time_last.npy": lambda path: np.save(path, FRAMES.transpose(1, 2, 0).copy()),
    "packed.npz": lambda path: np.savez_compressed(path, movie=FRAMES, note="text"),
    "old.mat": lambda path: savemat(path, {"movie": FRAMES.transpose(1, 2, 0), "note": "text"}),
    "nested.h5": lambda path: hdf5(path, **{"run/movie": FRAMES}),
    "stack.tif": lambda path: tifffile.imwrite(path, FRAMES),
    "deep.TIFF": lambda path: tifffile.imwrite(path, FRAMES.astype(np.uint16), compression="zlib"),
    "colour.tif": lambda path: tifffile.imwrite(path, np.repeat(FRAMES[..., None], 3, -1), photometric="rgb"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, monkeypatch):
    monkeypatch.setattr(stack, "BLOCK", 10)  # so that they are read in several pieces
    WRITERS[name](name)
    np.testing.assert_array_equal(read(name, times=TIMES), FRAMES)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) * 2 // 3], lambda data: b"", lambda data: b"hello" * 99]
)
def test_truncated_empty_and_mislabelled_files(name, damage):
    WRITERS[name](name)
    Path(name).write_bytes(damage(Path(name).read_bytes()))
    with pytest.raises(mf.InputError, match=name):
        read(name, times=TIMES)


def test_ambiguity_is_asked_about():
    hdf5("two.h5", a=FRAMES.transpose(2, 0, 1), b=FRAMES)
    with pytest.raises(mf.InputError, match="--variable"):
        read("two.h5", dt=1)
    with pytest.raises(mf.InputError, match="--axes"):
        read("two.h5", dt=1, variable="a")
    np.testing.assert_array_equal(read("two.h5", dt=1, variable="a", axes="xty"), FRAMES)


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif", "csv", "npy"])
def test_folders_are_sorted_by_number(suffix):
    save = {"csv": lambda path, z: np.savetxt(path, z, "%.1f", ","), "npy": np.save}
    folder([f"frame{n}.{suffix}" for n in range(11)], *([save[suffix]] if suffix in save else []))
    Path("movie/.DS_Store").write_text("x")
    np.testing.assert_array_equal(read("movie", dt=1), FRAMES)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["s2_0.25s", "s2_0.5s", "s2_10s"], [0.25, 0.5, 10]),
        (["a-time15-04-04", "a-time15-04-22", "a-time15-05-03"], [0, 18, 59]),
    ],
)
def test_times_from_names(names, times):
    folder([f"{name}.png" for name in names])
    assert mf.read_recording("movie", times="names").times.tolist() == times


def test_dates_in_names_count():
    folder(["2024-02-28_10-10-00.png", "2024-03-01_10-11-00.png"])
    assert mf.read_recording("movie", times="names").times.tolist() == [0, 2 * 86400 + 60]


@pytest.mark.parametrize("names", [("21-03-10", "21-03-11"), ("10.03.2024 10-40-00", "11.03.2024 10-41-00")])
def test_unclear_dates_are_refused(names):
    folder([f"scan_{name}.png" for name in names])
    with pytest.raises(mf.InputError, match="dates"):
        mf.read_recording("movie", times="names")


def test_imagej_calibration():
    metadata = {"axes": "TYX", "finterval": 0.5, "unit": "um"}
    tifffile.imwrite("stack.tif", FRAMES, imagej=True, resolution=(4, 4), metadata=metadata)
    recording = mf.read_recording("stack.tif")
    assert recording.times[1] == 0.5 and recording.grid.x[1] == 0.25 and recording.y_down


def test_corrections():
    flat, mask = np.linspace(0.5, 1.5, 48).reshape(6, 8), np.ones((6, 8), bool)
    mask[2:4, 2:4] = mask[4, 4] = False
    np.savez("data.npz", frames=FRAMES * flat, times=TIMES)
    np.save("flat.npy", flat)
    Image.fromarray(mask).save("mask.png")
    options = {"flat_field": "flat.npy", "mask": "mask.png", "crop": (2, 6, 2, 8), "binning": 2, "pixel_size": 10}
    frames, recording = read("data.npz", **options), mf.read_recording("data.npz", **options)
    assert recording.grid.x.tolist() == [25, 45, 65] and recording.grid.y.tolist() == [25, 45]
    assert np.isnan(frames[:, 0, 0]).all()
    np.testing.assert_allclose(frames[:, 0, 1], FRAMES[:, 2:4, 4:6].mean(axis=(1, 2)))
    np.testing.assert_allclose(frames[:, 1, 1], FRAMES[:, [4, 5, 5], [5, 4, 5]].mean(axis=1))


def test_normalising_undoes_a_fading_lamp_whatever_the_middle_does():
    picture = np.pad(np.full((8, 8), 0.4), 1, constant_values=1)
    np.savez("data.npz", frames=[7 * picture, 3 * picture], times=[0, 1])
    np.testing.assert_allclose(read("data.npz", normalise=True), [picture, picture])


@pytest.mark.parametrize("layout", ["npz", "pvd", "xdmf", "beside"])
def test_series_on_a_mesh(layout):
    mesh, path, options = square(0.4), f"series.{layout}", {}
    values, cells = np.outer([1.0, 2, 3], mesh.points[:, 0]), [("triangle", mesh.triangles)]
    points = np.pad(mesh.points, ((0, 0), (0, 1)))
    for n, u in enumerate(values):
        meshio.write(f"u{n}.vtu", meshio.Mesh(points, cells, point_data={"u": u}))
    if layout == "npz":
        np.savez(path, points=mesh.points, triangles=mesh.triangles, values=values, times=[0, 2, 4])
    elif layout == "pvd":
        entries = "".join(f'<DataSet timestep="{2 * n}" file="u{n}.vtu"/>' for n in range(3))
        Path(path).write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    elif layout == "xdmf":
        with meshio.xdmf.TimeSeriesWriter(path) as writer:
            writer.write_points_cells(points, cells)
            for n, u in enumerate(values):
                writer.write_data(2.0 * n, point_data={"u": u})
    else:
        path, options = "values.npy", {"mesh": "u0.vtu", "dt": 2}
        np.save(path, values.T)
    recording = mf.read_recording(path, **options)
    t, z = list(recording.fields(mf.Problem(recording.mesh, mf.Darcy())))[-1]
    assert t == 4 and z(0.3, 0.6) == pytest.approx(0.9)


def test_a_pdebench_sample_is_indexed_x_then_y():
    hdf5("pde.hdf5", nu=FRAMES)
    np.testing.assert_array_equal(read_coefficient("pde.hdf5", 3), FRAMES[3].T)
    np.savez("pairs.npz", x=FRAMES > 99, y=FRAMES)
    np.testing.assert_array_equal(read_coefficient("pairs.npz", 3), FRAMES[3] > 99)


def test_a_missing_extra_names_the_command(monkeypatch):
    WRITERS["stack.tif"]("stack.tif")
    monkeypatch.setitem(sys.modules, "tifffile", None)
    with pytest.raises(mf.InputError, match=r"pip install .*\[io\]"):
        read("stack.tif", dt=1)


def test_a_huge_frame_is_refused_before_it_is_read():
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("movie", (3, 10**5, 10**5), "f4", chunks=(1, 64, 64))
    with pytest.raises(mf.InputError, match="limit"):
        mf.read_recording("huge.h5", dt=1)
