"""Loggers' tables, stacks and movies as they really come."""

import json
import struct
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path

import exports
import numpy as np
import pytest
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.io import netcdf_file
from support import command, recording_of

import mras_fem as mf
from mras_fem.parallel.request import Request

pytestmark = pytest.mark.usefixtures("unrendered_results")

TIMES = 0.5 * np.arange(6)
FRAMES = np.random.default_rng(0).integers(10, 250, (6, 8, 10)).astype("u1")
TOLD = {  # the cases that no reading can mend
    "pulled_out": "--frames :186",
    "end_sensor_dies": "sensor T1 has no readings",
    "micro_manager_times": "uneven",
}


def frames_of(recording):
    return np.array([frame for _, frame in recording])


@pytest.mark.parametrize("case", sorted(exports.CASES.keys() - {"seconds_dropped", "guess_of_one_in_metres", *TOLD}))
def test_the_closed_form_is_read_back(case):
    """To within five times its noise, or its compression."""
    getattr(exports, case)(Path())
    words, diffusivity = exports.CASES[case]
    recording = recording_of(words.replace("--uniform", "").replace("--time-unit s", ""))
    times, found = recording.times - recording.times[0], recording.table()
    if recording.sensors:
        assert len(times) in (len(exports.DAYS), len(exports.MINUTES)) and np.isnan(found).mean() < 0.05
        assert np.nanmax(abs(found - (exports._wave if diffusivity < 1 else exports._rod)(times))) < 0.1
    else:
        expected = exports._spot(times + exports.FRAMES[-len(times)])
        assert np.diff(times) == pytest.approx(0.1) and len(times) > 15
        assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.995
    assert not [warning for warning in recording.survey()[1] if "lossy" not in warning]


@pytest.mark.parametrize("case", TOLD)
@pytest.mark.parametrize("clean", [False, True])
def test_a_fault_is_named_with_its_cure(case, clean, capsys):
    getattr(exports, case)(Path(), clean)
    warnings = command(capsys, "inspect", *exports.CASES[case][0].replace("--uniform", "").split(), "--json")[
        "warnings"
    ]
    assert [TOLD[case] in warning for warning in warnings] == [True] * (not clean)


def test_seconds_that_were_cut_off_are_refused(capsys):
    exports.seconds_dropped(Path())
    assert "--dt" in command(capsys, "identify", *exports.CASES["seconds_dropped"][0].split(), status=2)


def test_a_stuck_sensor_and_hours_in_the_air_before():
    readings = exports._wave(exports.DAYS)
    readings[:8], readings[150:, 2] = 30, 14
    stuck, air = mf.Recording(readings, exports.DAYS, sensors=[20, 70, 120, 220]).survey()[1]
    assert "sensor 2 is stuck at 14" in stuck and "--frames :150" in stuck and "--frames 8:" in air


DATES = "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d/%m/%y", "%y/%m/%d", "%y.%m.%d", "%d %b %Y", "%Y%m%d"


@given(
    date=st.sampled_from(DATES),
    clock=st.sampled_from(["%H:%M:%S", "%I:%M:%S %p", "%H:%M"]),
    separator=st.sampled_from(",;\t"),
    has_header=st.booleans(),
    has_counter=st.booleans(),
    events=st.sets(st.integers(3, 29), max_size=2),
    day=st.integers(0, 4000),
    minutes=st.sampled_from([1, 15, 120]),
    count=st.sampled_from([30, 450]),
)
def test_any_log_is_read_back_or_refused(date, clock, separator, has_header, has_counter, events, day, minutes, count):
    start, readings = datetime(2012, 1, 1, 22) + timedelta(day), np.arange(2 * count).reshape(-1, 2) / 4 + 0.5
    form = "%Y%m%d%H%M%S" if date == "%Y%m%d" else f"{date} {clock}"
    rows = [["No", "Date, time", "a, °C", "b", "Event"]] * has_header
    for n, pair in enumerate(readings):
        stamp = (start + timedelta(minutes=minutes * n)).strftime(form)
        rows += [[n, stamp, *pair, ""]] + [[n, stamp, "", "", "Logged"]] * (n in events)
    quoted = [[f'"{text}"' if "," in str(text) else str(text) for text in row[not has_counter :]] for row in rows]
    Path("log.csv").write_text("\n".join(map(separator.join, quoted)), "utf-8")
    sensors = {"a": 0, "b": 1} if has_header else {str(2 + has_counter): 0, str(3 + has_counter): 1}
    try:
        recording = mf.read_recording("log.csv", sensors=sensors)
    except mf.InputError as error:
        assert not has_header and date == "%Y%m%d" and "--time-column" in str(error) or "--time-format" in str(error)
        recording = mf.read_recording("log.csv", sensors=sensors, time_format=form, time_column=str(1 + has_counter))
    assert recording.times.tolist() == (60 * minutes * np.arange(count)).tolist()
    assert frames_of(recording).tolist() == readings.tolist()


@pytest.mark.parametrize("axes", ["xt", "tx"])
def test_a_matrix_of_place_by_time(axes):
    x, values = np.array([0.5, 1.5, 4]), FRAMES[:, 0, :3]
    top, side, body = (TIMES, x, values.T) if axes == "xt" else (x, TIMES, values)
    np.savetxt(
        "matrix.csv", np.column_stack([side, body]), "%g", ",", header=",".join(["c", *map(str, top)]), comments=""
    )
    recording = mf.read_recording("matrix.csv", axes=axes)
    assert recording.times.tolist() == TIMES.tolist() and np.ravel(recording.sensors.points).tolist() == x.tolist()
    assert (frames_of(recording) == values).all()


def test_a_sheet_of_a_workbook_with_real_dates():
    import openpyxl

    book = openpyxl.Workbook()
    for sheet, value in (book.active, 1.5), (book.create_sheet("second run"), 2.5):
        for row in [
            ("When", "a"),
            *((datetime(2026, 1, 31, 23) + timedelta(minutes=40 * n), value + n) for n in range(3)),
        ]:
            sheet.append(row)
    book.save("runs.xlsx")
    with pytest.raises(mf.InputError, match="--sheet"):
        mf.read_recording("runs.xlsx", sensors="a=0")
    recording = mf.read_recording("runs.xlsx", sensors="a=0", sheet="second run")
    assert recording.times.tolist() == [0, 2400, 4800] and frames_of(recording).ravel().tolist() == [2.5, 3.5, 4.5]


@pytest.mark.parametrize(("form", "given_form"), [("%Y%m%d%H%M", None), ("%d%m%y_%H%M", "%d%m%y_%H%M")])
def test_clocks_in_file_names(form, given_form):
    Path("radar").mkdir()
    for n, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(f"radar/{datetime(2016, 9, 30, 23, 45) + timedelta(minutes=5 * n):{form}}_dbz.png")
    recording = mf.read_recording("radar", times="names", time_format=given_form)
    assert recording.times.tolist() == (300 * np.arange(6)).tolist() and (frames_of(recording) == FRAMES).all()


def test_a_folder_of_planar_colours():
    Path("planar").mkdir()
    for n, frame in enumerate(FRAMES):
        tifffile.imwrite(
            f"planar/f{n}.tif", np.array([frame, frame // 2, frame]), photometric="rgb", planarconfig="separate"
        )
    assert (frames_of(mf.read_recording("planar", dt=1, channel="green")) == FRAMES // 2).all()


def test_channels_that_were_written_time_by_time():
    with tifffile.TiffWriter("two.tif") as file:
        for frame in FRAMES:
            file.write(np.array([frame, frame // 2]), photometric="minisblack", metadata={"axes": "CYX"})
    assert (frames_of(mf.read_recording("two.tif", dt=1, channel=1)) == FRAMES // 2).all()


def test_channels_that_alternate_without_a_word():
    smooth = 100 + np.arange(12)[:, None, None] + FRAMES[0] // 4
    tifffile.imwrite("turns.tif", np.where(np.arange(12)[:, None, None] % 2, smooth, smooth // 2).astype("u1"))
    assert "--frames ::2" in mf.read_recording("turns.tif", dt=1).survey()[1][0]
    assert (frames_of(mf.read_recording("turns.tif", dt=1, frames=(1, None, 2))) == smooth[1::2]).all()


def test_an_ome_series_in_several_files():
    Path("ome").mkdir()
    names = [f"urn:uuid:00000000-0000-0000-0000-00000000000{k}" for k in range(2)]
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="{t % 3}" PlaneCount="1">'
        f'<UUID FileName="c_{t // 3}.ome.tif">{names[t // 3]}</UUID></TiffData>'
        for t in range(6)
    )
    for k, name in enumerate(names):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{name}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="10" SizeY="8" '
            f'SizeC="1" SizeZ="1" SizeT="6" TimeIncrement="0.5">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(
            f"ome/c_{k}.ome.tif", FRAMES[3 * k :][:3], description=xml, metadata=None, photometric="minisblack"
        )
    assert (frames_of(mf.read_recording("ome")) == FRAMES).all()
    assert len(Request.of({"path": "ome/c_0.ome.tif"}).packed().contents) == 2


def test_imagejs_calibration_of_values():
    tifffile.imwrite("c.tif", FRAMES, imagej=True, metadata={"axes": "TYX", "cf": 0, "c0": -100.0, "c1": 0.5})
    assert (frames_of(mf.read_recording("c.tif", dt=1)) == FRAMES / 2 - 100).all()


def test_geotiff():
    keys = (1, 1, 0, 2, 1024, 0, 1, 1, 3076, 0, 1, 9001)
    tags = [(33550, "d", 3, (30.0, 20.0, 0.0)), (34735, "H", 12, keys), (42113, "s", 0, str(FRAMES[0, 0, 0]))]
    tifffile.imwrite("map.tif", FRAMES, extratags=tags)
    recording = mf.read_recording("map.tif", dt=1)
    assert (recording.grid.x[1], recording.grid.y[1], recording.units["length"]) == (30, 20, "m")
    assert (np.isnan(frames_of(recording)) == (FRAMES[0, 0, 0] == FRAMES)).all()


def write_netcdf(path, values, times, units="s", **attributes):
    with netcdf_file(path, "w") as file:
        for name, axis in zip(("time", "y", "x"), (times, *map(np.arange, values.shape[1:])), strict=True):
            file.createDimension(name, len(axis))
            file.createVariable(name, "d", (name,))[:] = axis
        file.variables["time"].units = units
        variable = file.createVariable("c", values.dtype, ("time", "y", "x"))
        variable[:] = values
        for key, value in attributes.items():
            setattr(variable, key, value)


@pytest.mark.parametrize("each", [1, 3])
def test_a_folder_of_netcdf_files_that_each_count_from_their_own_start(each):
    Path("nc").mkdir()
    for first in range(0, 6, each):
        since = f"hours since 2026-01-31 {first:02}:00:00"
        write_netcdf(f"nc/part{first}.nc", 1.0 * FRAMES[first:][:each], np.arange(each), since)
    recording = mf.read_recording("nc")
    assert recording.times.tolist() == list(range(6)) and (frames_of(recording) == FRAMES).all()


@pytest.mark.parametrize(
    ("values", "attributes", "scale"),
    [
        (FRAMES.view("i1"), {"_Unsigned": "true", "valid_range": np.array([0, -56], "i1")}, 1),
        (FRAMES.astype("i2"), {"scale_factor": np.float64(0.5), "valid_range": np.array([0, 200], "i2")}, 0.5),
        (FRAMES.astype("i2"), {"scale_factor": np.float64(0.5), "valid_max": np.float64(100)}, 0.5),
    ],
)
def test_valid_ranges_in_a_file_and_after_xarray(values, attributes, scale):
    write_netcdf("packed.nc", values, TIMES, **attributes)
    for source in "packed.nc", xr.load_dataset("packed.nc", decode_timedelta=False)["c"]:
        np.testing.assert_equal(frames_of(mf.read_recording(source)), np.where(FRAMES > 200, np.nan, scale * FRAMES))


def test_a_time_beside_a_count_of_the_frames():
    coordinates = {"frame": np.arange(6), "time": ("frame", TIMES, {"units": "s"})}
    array = xr.DataArray(1.0 * FRAMES, dims=("frame", "y", "x"), name="c", coords=coordinates)
    array.to_netcdf("aux.nc", engine="scipy")
    assert mf.read_recording("aux.nc").times.tolist() == mf.read_recording(array).times.tolist() == TIMES.tolist()


def test_comsols_r_and_z_make_a_body_of_revolution():
    r, z = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 12, 25), np.linspace(-12, 12, 49)))
    variance = 9 + 3 * TIMES
    spot = (9 / variance) ** 1.5 * np.exp(-(r**2 + z**2)[:, None] / 2 / variance)
    header = "r    z    " + "  ".join(f"c (mol/m^3) @ t={t:g}" for t in TIMES)
    np.savetxt("axi.txt", np.column_stack([r, z, spot]), header=header, comments="% ")
    recording = mf.read_recording("axi.txt")
    assert recording.mesh.shape == "cylinder" and recording.table() == pytest.approx(spot.T)


@pytest.mark.parametrize("rotation", [0, 90])
def test_a_movie_with_oblong_pixels(rotation):
    exports._mp4("movie.mp4", exports._spot(exports.FRAMES, width=24, stretch=2), Fraction(2), rotation)
    grid = mf.read_recording("movie.mp4", pixel_size=1).grid
    assert (grid.shape, grid.x[1], grid.y[1]) == (((24, 40), 1, 2) if rotation else ((40, 24), 2, 1))


def test_a_picture_over_the_limit():
    Path("big").mkdir()
    for n in range(2):
        Image.new("1", (14000, 14000)).save(f"big/f{n}.png")
    with pytest.raises(mf.InputError, match="the limit is 100,000,000"):
        mf.read_recording("big", dt=1)


def test_czi():
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi("cell.czi") as file:
        for (t, frame), channel in zip(list(enumerate(FRAMES)) * 2, [0] * 6 + [1] * 6, strict=True):
            file.write(frame // (1 + channel), plane={"T": t, "C": channel})
        file.write_metadata(channel_names={0: "GFP", 1: "RFP"}, scale_x=2e-7, scale_y=2e-7)
    # The library writes no time stamps, so their attachment and its directory are added by the format's layout.
    content = bytearray(Path("cell.czi").read_bytes())
    entry = struct.pack("<2s10xq20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
    for name, body in (
        (b"ZISRAWATTACH", struct.pack("<i12x128s112xii6d", 56, entry, 56, 6, *(7 + TIMES**2))),
        (b"ZISRAWATTDIR", struct.pack("<i252x128s", 1, entry)),
    ):
        content[104:112] = struct.pack("<q", len(content))
        content += struct.pack("<16sqq", name, len(body), len(body)) + body
    Path("cell.czi").write_bytes(content)
    recording = mf.read_recording("cell.czi", channel="RFP")
    assert (frames_of(recording) == FRAMES // 2).all() and recording.times.tolist() == (TIMES**2).tolist()
    assert recording.grid.x[1] == pytest.approx(0.2) and recording.units == {"time": "s", "length": "µm"}


def test_a_checksum_covers_the_files_that_an_index_lists():
    Path("solution.pvd").write_text(
        '<VTKFile><Collection><DataSet timestep="0" file="u_0.vtu"/></Collection></VTKFile>'
    )
    checksums = set()
    for content in "old", "new":
        Path("u_0.vtu").write_text(content)
        checksums.add(Request.of({"path": "solution.pvd"}).checksum)
    assert len(checksums) == 2


def test_a_request_from_windows():
    contents = {r"C:\lab\runs\a.npy": b"frames", r"D:\mask.npy": b"mask"}
    request = Request(
        {"path": r"..\runs\a.npy", "mask": r"D:\mask.npy"}, r"C:\lab\scripts", "", contents, on_windows=True
    )
    with request.opened() as (arguments, _):
        assert [Path(arguments[name]).read_bytes() for name in ("path", "mask")] == [b"frames", b"mask"]


def test_a_users_print_does_not_spoil_the_json(capfd):
    from mras_fem.cli.main import main

    np.savez("a.npz", frames=exports._spot(exports.FRAMES[:6]), times=exports.FRAMES[:6])
    Path("g.py").write_text("print('hello')\ndef g(x, y, t):\n    return 0 * x\n")
    assert not main(["identify", "--each", "a.npz", "--uniform", "--source", "g.py:g", "--json", "--no-suspects"])
    assert len(json.loads(capfd.readouterr().out)["rows"]) == 1
