"""Files that are right by their format's rules, and what those rules make of them."""

import struct
from datetime import datetime, timedelta
from pathlib import Path

import av
import h5py
import numpy as np
import openpyxl
import pyproj
import pytest
import tifffile
import xarray as xr
from scipy.io import netcdf_file
from support import command

import mras_fem as mf

U = 10 + np.tensordot([1, 0.1, 0.01], np.indices((4, 6, 8)), 1)
X, Y = 1000.0 * np.arange(8), 1000.0 * np.arange(6)
ENGINES = pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])


def sizes_of(recording):
    return [abs(np.diff(axis)).mean() for axis in (recording.grid.x, recording.grid.y)]


def geotiffs(keys, corner=(0, 0), size=100.0, frames=U, more=lambda n: []):
    Path("maps").mkdir(exist_ok=True)
    directory = [1, 1, 1, len(keys), *(n for key in sorted(keys) for n in (key, 0, 1, keys[key]))]
    for n, frame in enumerate(frames):
        tags = [(33550, "d", 3, (size, size, 0)), (33922, "d", 6, (0, 0, 0, *corner, 0)), *more(n)]
        tifffile.imwrite(
            f"maps/{n}.tif", frame, metadata=None, extratags=[*tags, (34735, "H", len(directory), directory)]
        )
    return "maps"


def field(values=U, times=None, since="days since 2000-01-01", calendar="standard", x=X, y=Y, **attributes):
    times = np.arange(len(values)) if times is None else times
    coordinates = {"time": ("time", times, {"units": since, "calendar": calendar})}
    coordinates |= {name: (name, axis, {"units": "m"}) for name, axis in (("y", y), ("x", x))}
    return xr.DataArray(values, coordinates, ("time", "y", "x"), "u", attributes)


def raw_netcdf(values, **attributes):
    with netcdf_file("a.nc", "w") as file:
        for name, size in zip(("time", "y", "x"), values.shape, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "d", (name,))[:] = np.arange(size)
        variable = file.createVariable("u", values.dtype, ("time", "y", "x"))
        variable[:] = values
        variable._attributes.update(attributes)
    return "a.nc"


def table(*lines, name="a.csv"):
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")
    return name


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


@pytest.mark.parametrize(
    ("code", "corner", "sizes", "unit"),
    [
        (3857, (0, 8399738), [50, 50], "m"),  # Mercator at 60° N
        (4087, (0, 6679169), [50, 100], "m"),  # the plate carrée there
        (32633, (400000, 6000000), [100, 100], "m"),
        (2263, (1000000, 200000), [100, 100], "ft"),
    ],
)
def test_a_geotiffs_pixel_has_its_size_on_the_ground(code, corner, sizes, unit):
    recording = mf.read_recording(geotiffs({1024: 1, 3072: code}, corner), dt=1)
    assert sizes_of(recording) == pytest.approx(sizes, rel=0.004) and recording.units["length"] == unit


@ENGINES
def test_a_netcdf_files_projection_counts_too(engine):
    dataset = field(y=8362699 + Y, grid_mapping="crs").to_dataset().assign(crs=((), 0, pyproj.CRS(3395).to_cf()))
    dataset.to_netcdf("a.nc", engine=engine)
    assert sizes_of(mf.read_recording("a.nc")) == pytest.approx([501, 501], rel=0.004)
    with pytest.raises(mf.InputError, match="decode_coords"):
        mf.read_recording(dataset["u"])


@pytest.mark.parametrize(
    ("keys", "size", "cause"), [({3072: 32767}, 100, "without an EPSG code"), ({3072: 3857}, 9e5, "distorts")]
)
def test_a_projection_that_cannot_be_honoured_is_refused(keys, size, cause):
    folder = geotiffs({1024: 1} | keys, (0, 8399738), size)
    with pytest.raises(mf.InputError, match=cause):
        mf.read_recording(folder, dt=1)
    assert sizes_of(mf.read_recording(folder, dt=1, pixel_size=3)) == [3, 3]


def test_geotiffs_of_other_places_are_not_joined():
    geotiffs({1024: 1, 3072: 32633}, (400000, 6000000))
    geotiffs({1024: 1, 3072: 32633}, (400300, 6000000), frames=U[:1])
    with pytest.raises(mf.InputError, match="coordinates"):
        mf.read_recording("maps", dt=1)


def test_each_geotiff_has_its_own_scale_and_offset():
    def packing(n):
        items = (
            f'<Item sample="0" role="{role}">{value}</Item>' for role, value in (("offset", 5), ("scale", scales[n]))
        )
        return [(42112, "s", 0, f"<GDALMetadata>{''.join(items)}</GDALMetadata>")]

    scales = 0.01 / np.arange(1, 5)
    folder = geotiffs({1024: 1}, frames=np.rint((U - 5) / scales[:, None, None]).astype("i2"), more=packing)
    assert mf.read_recording(folder, dt=1).table() == pytest.approx(U)


def test_an_ascii_grid():
    Path("maps").mkdir()
    header = "ncols 8\nnrows 6\nxllcorner 0\nyllcorner 8399738\ncellsize 30\nNODATA_value -1"
    for n, frame in enumerate(np.where(U % 1 < 0.025, -1, U)):
        np.savetxt(f"maps/{n}.asc", frame, "%g", header=header, comments="")
    np.testing.assert_allclose(mf.read_recording("maps", dt=1).table(), np.where(U % 1 < 0.025, np.nan, U))
    assert sizes_of(mf.read_recording("maps", dt=1)) == [30, 30]
    for n in range(4):
        Path(f"maps/{n}.prj").write_text(pyproj.CRS(3857).to_wkt("WKT1_ESRI"))
    assert sizes_of(mf.read_recording("maps", dt=1)) == pytest.approx([15, 15], rel=0.004)


@ENGINES
def test_sensors_and_times_in_netcdf_are_unpacked(engine):
    readings = np.array([[21, 21.1, 21.2, 21.3], [22, np.nan, 22.2, 22.3]])
    times = "t", 1.5 * np.arange(4), {"units": "hours"}
    dataset = xr.Dataset({"readings": (("k", "t"), readings), "positions": ("k", [0.0, 1]), "times": times})
    packed = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}
    dataset.to_netcdf("a.nc", engine=engine, encoding={"readings": packed | {"add_offset": 20.0}, "times": packed})
    np.save("a.npy", U)
    np.testing.assert_allclose(mf.read_recording("a.nc").table(), readings.T, rtol=1e-6)
    for recording in mf.read_recording("a.nc"), mf.read_recording("a.npy", times="a.nc"):
        assert recording.times == pytest.approx(times[1]) and recording.units["time"] == "h"


@ENGINES
def test_files_are_joined_by_their_coordinates(engine):
    """The later file has the earlier name, another epoch and unit, and its y the other way. February has 28 days."""
    Path("parts").mkdir()
    field(U[:2], [26, 27], "days since 2000-02-01", "noleap").to_netcdf("parts/2.nc", engine=engine)
    field(U[2:, ::-1], [0, 24], "hours since 2000-03-01", "noleap", y=Y[::-1]).to_netcdf("parts/1.nc", engine=engine)
    recording = mf.read_recording("parts")
    assert np.diff(recording.times) == pytest.approx([24] * 3) and recording.units["time"] == "h"
    assert recording.table()[:, np.argsort(recording.grid.y)] == pytest.approx(U)


@pytest.mark.parametrize(("other", "cause"), [({"x": X + 500, "units": "K"}, "axis x"), ({"units": "degC"}, "degC")])
def test_files_that_disagree_are_refused(other, cause):
    Path("parts").mkdir()
    field(U[:2], units="K").to_netcdf("parts/1.nc", engine="scipy")
    field(U[2:], [2, 3], **other).to_netcdf("parts/2.nc", engine="scipy")
    with pytest.raises(mf.InputError, match=cause):
        mf.read_recording("parts")


@pytest.mark.parametrize(("kind", "fill"), [("i2", -32767), ("i4", -2147483647), ("f4", 9.96921e36)])
def test_what_was_never_written_is_missing(kind, fill):
    stored = np.where(U > 12.2, fill, np.rint(100 * U)).astype(kind)
    found = mf.read_recording(raw_netcdf(stored, scale_factor=np.float64(0.01))).table()
    np.testing.assert_allclose(found, np.where(U > 12.2, np.nan, U), rtol=1e-6)


def test_a_packed_range_means_nothing_once_xarray_has_dropped_the_packing():
    limits = np.array([12, 30000], "i2")
    array = xr.load_dataarray(
        raw_netcdf(np.rint(100 * U).astype("i2"), scale_factor=np.float64(0.01), valid_range=limits)
    )
    assert mf.read_recording(array.where(array > 0)).table() == pytest.approx(U)


def test_plain_hdf5_is_unpacked_too():
    with h5py.File("a.h5", "w") as file:
        file["u"], file["time"] = np.rint(100 * U).astype("i2"), np.arange(4)
        file["u"].attrs.update(scale_factor=0.01, _FillValue=np.int16(1000))
        file["time"].make_scale()
        file["u"].dims[0].attach_scale(file["time"])
    np.testing.assert_allclose(mf.read_recording("a.h5").table(), np.where(U == 10, np.nan, U))


def test_coordinates_in_single_precision():
    x = 0.8 * np.arange(32)
    array = field(np.ones((2, 32, 32)), x=(431250.1 + x).astype("f4"), y=(6120400.3 - x).astype("f4"))
    assert np.diff(mf.read_recording(array).grid.y) == pytest.approx([-0.8] * 31, rel=0.003)
    with pytest.raises(mf.InputError, match="single precision"):
        mf.read_recording(array[:, :6])


def logger(name, title, start, form="%m/%d/%y %I:%M:%S %p"):
    return table(f'"{title}",T', *(f"{start + n * timedelta(minutes=15):{form}},{n}.5" for n in range(12)), name=name)


@pytest.mark.parametrize(
    ("title", "hour", "form", "later"),
    [
        ("Date Time, GMT+01:00", 11, "%m/%d/%y %I:%M:%S %p", 0),
        ("time", 10, "%Y-%m-%dT%H:%M:%SZ", 0),
        ("time", 5, "%Y-%m-%d %H:%M:%S-0530", 1800),
        ("time (UTC)", 10, "%Y%m%d%H%M%S", 0),
    ],
)
def test_loggers_in_two_time_zones(title, hour, form, later):
    first = logger("a.csv", "Date Time, GMT+02:00", datetime(2016, 6, 27, 12))
    recording = mf.read_recording([first, logger("b.csv", title, datetime(2016, 6, 27, hour), form)], sensors=[0, 1])
    assert recording.times[~np.isnan(recording.table()[:, 1])].tolist() == (later + 900 * np.arange(12)).tolist()


def test_a_logger_without_a_zone_is_not_joined_to_one_with():
    names = [logger(name, title, datetime(2016, 6, 27)) for name, title in (("a.csv", "UTC"), ("b.csv", "time"))]
    with pytest.raises(mf.InputError, match="time zone"):
        mf.read_recording(names, sensors=[0, 1])


def test_loggers_with_times_of_day_keep_their_distance():
    starts = {"a.csv": datetime(2016, 6, 27, 23, 30), "b.csv": datetime(2016, 6, 28, 0, 15)}
    recording = mf.read_recording([logger(name, "time", at, "%X") for name, at in starts.items()], sensors=[0, 1])
    assert recording.times[~np.isnan(recording.table()[:, 1])][0] == 2700


@pytest.mark.parametrize(("title", "zone", "last"), [("time", "Z", 11), ("time (GMT+1)", "", 11), ("time", "", 10)])
def test_only_a_clock_without_a_zone_has_daylight_saving(title, zone, last):
    stamps = (datetime(2025, 3, 29, 20) + timedelta(hours=n) for n in range(12) if n != 6)
    name = table(f"{title},T", *(f"{stamp.isoformat()}{zone},1" for stamp in stamps))
    assert mf.read_recording(name, sensors=[0]).times[-1] == 3600 * last


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        ("13/06/2025 09:00:00 a. m.|14/06/2025 03:00:00 p. m.|15/06/2025 09:00:00 a. m.", [0, 108000, 172800]),
        ("13/06/2025 9:00:00\u202fAM|13/06/2025 3:00:00\u202fPM|13/06/2025 11:00:00\u202fPM", [0, 21600, 50400]),
        ("59:55.0|59:57.5|00:00.0|00:02.5", [0, 2.5, 5, 7.5]),
        ("2026年1月31日 23:59:00|2026年2月1日 0:01:00", [0, 120]),
    ],
)
def test_clocks(stamps, seconds):
    name = table("Time;T", *(f"{stamp};1" for stamp in stamps.split("|")))
    assert mf.read_recording(name, sensors=[0]).times.tolist() == seconds


def test_an_unknown_word_for_the_afternoon_is_refused():
    with pytest.raises(mf.InputError, match="--time-format"):
        mf.read_recording(
            table("time;T;U", "13/06/2025 오전 09:00:00;1;2", "14/06/2025 오후 03:00:00;2;3"), sensors=[0, 1]
        )


def test_sheets_count_as_in_the_workbook():
    runs = {f"run{level}": [("time", "T"), *((n, level + n) for n in range(6))] for level in (100, 200)}
    assert mf.read_recording(workbook(cover=[["Runs"]], **runs), sensors=[0], sheet=1).table()[0] == 100
    assert mf.read_recording(workbook(cover=[["Runs"]], run=runs["run200"]), sensors=[0]).table()[0] == 200


def test_a_formula_that_was_never_calculated_is_no_gap():
    name = workbook(run=[("time", "A", "B"), *((n, n + 0.5, f"=2*B{n + 2}") for n in range(6))])
    with pytest.raises(mf.InputError, match="line 2 .* formula"):
        mf.read_recording(name, sensors="A=0,B=1")


def test_times_from_a_workbook():
    np.save("a.npy", U)
    recording = mf.read_recording("a.npy", times=workbook(t=[("frame", "time (s)"), *enumerate([0, 2.5, 5, 9])]))
    assert recording.times.tolist() == [0, 2.5, 5, 9] and recording.units["time"] == "s"


def test_a_line_break_in_a_title():
    lines = '"Time\n(min)","T1\n(C)","T2\n(C)"', "0,1,2", "1,3,4", "2,5,6"
    recording = mf.read_recording(table(*lines), sensors="T2=0")
    assert recording.units["time"] == "min" and recording.table().ravel().tolist() == [2, 4, 6]
    with pytest.raises(mf.InputError, match="line 8 "):
        mf.read_recording(table(*lines, "3,7,x"), sensors="T2=0")


def test_rows_that_are_left_out_are_named():
    rows = [f"{n},{n}.5,{n}.25" for n in range(8)]
    recording = mf.read_recording(table("time,A,B", *rows[:2], "heater on", *rows[2:], ",4,3.75"), sensors=[0, 1])
    assert recording.times.tolist() == list(range(8))
    assert [note.rpartition(": ")[2] for note in recording.notes if "left out" in note] == ["line 4", "line 11"]


@pytest.mark.parametrize(
    "header", ["time,T,B", "time (s),T (°C),B", "t,T,B", "Time,S,centimeter", "TimeStamp,t,lifetime"]
)
def test_a_letter_beside_the_times_is_a_reading(header):
    assert mf.read_recording(table(header, "0,20.5,7", "1,21.5,8"), sensors=[0, 1]).table()[0].tolist() == [20.5, 7]


@pytest.mark.parametrize("text", ["x,name,note\n0.25,a,new\n1.5,b,old", "sensor;x (cm)\n-;cm\na;0,25\nb;1,5"])
def test_places_go_by_their_titles(text):
    sensors = mf.read_recording(table("t,a,b", "0,1,2", "1,3,4"), sensors=table(text, name="places.csv")).sensors
    assert sensors.names == ["a", "b"] and np.ravel(sensors.points).tolist() == [0.25, 1.5]


def test_a_czi_mosaic_with_a_gap_whose_times_start_late():
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi("a.czi") as file:
        for t in range(2, 5):
            for place in (0, 0), (8, 0), (0, 8):
                file.write(t * np.eye(8, dtype="u2")[..., None], location=place, plane={"T": t})
    expected = [t * np.block([[np.eye(8), np.eye(8)], [np.eye(8), np.full((8, 8), np.nan)]]) for t in range(2, 5)]
    np.testing.assert_array_equal(mf.read_recording("a.czi", dt=1).table(), expected)


def test_an_ome_preview_does_not_lend_its_pixel_size():
    with tifffile.TiffWriter("a.ome.tif") as file:
        for pixels, axes, size in (U[0, ::2, ::2], "YX", 1.0), (U, "TYX", 0.5):
            said = {"axes": axes, "PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(pixels, subfiletype=int(axes == "YX"), photometric="minisblack", metadata=said)
    assert sizes_of(mf.read_recording("a.ome.tif", dt=1)) == [0.5, 0.5]


def test_a_movies_grey_palette_gives_its_values():
    with av.open("a.mov", "w") as movie:
        stream = movie.add_stream("qtrle", rate=10, width=16, height=16, pix_fmt="gray")
        for level in 20, 30, 40:
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(np.full((16, 16), level, "u1"), format="gray")))
        movie.mux(stream.encode())
    assert mf.read_recording("a.mov").table()[:, 0, 0].tolist() == [20, 30, 40]


def lif(pixels, second):
    """Leica numbers the axes X, Y, Z and T from 1."""
    axes = (1, 8, 7 * 2e-7, "m", 1), (second, 6, 5 * 2e-7, "m", 8), (4, 4, 1.5, "s", 48)
    dimensions = "".join(
        f'<DimensionDescription DimID="{n}" NumberOfElements="{size}" Origin="0" Length="{length}" Unit="{unit}" '
        f'BytesInc="{step}" BitInc="0"/>'
        for n, size, length, unit, step in axes
    )
    channel = (
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" NameOfMeasuredQuantity="" Min="0" Max="255" '
        'Unit="" LUTName="Green" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children><Element Name="FRAP"><Data><Image>'
        f"<ImageDescription><Channels>{channel}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
        '</Image></Data><Memory Size="192" MemoryBlockID="M"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    Path("a.lif").write_bytes(head + struct.pack("<IIBQBI", 0x70, 16, 0x2A, 192, 0x2A, 1) + b"M\0" + pixels.tobytes())
    return "a.lif"


def test_lif():
    pytest.importorskip("liffile")
    pixels = np.arange(192, dtype="u1").reshape(U.shape)
    recording = mf.read_recording(lif(pixels, 2))
    assert (recording.table() == pixels).all() and recording.times == pytest.approx([0, 0.5, 1, 1.5])
    assert sizes_of(recording) == pytest.approx([0.2, 0.2])
    with pytest.raises(mf.InputError, match="along T, Z, X"):
        mf.read_recording(lif(pixels, 3))


@pytest.mark.parametrize(
    ("groups", "regions"),
    [
        ({"clay": [0, 1], "sand": [2, 3], "part": [0, 1, 2, 3]}, ["clay", "clay", "sand", "sand"]),
        ({"part": [0, 1, 2, 3], "hole": [1]}, ["part", "hole", "part", "part"]),
        ({"left": [0, 1, 2], "right": [2, 3]}, ["left", "left", "left+right", "right"]),
    ],
)
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_physical_groups_that_overlap(version, groups, regions):
    points, cells = ["0 0 0", "1 0 0", "1 1 0", "0 1 0", "0.5 0.5 0"], ["1 2 5", "2 3 5", "3 4 5", "4 1 5"]
    tags = [[tag for tag, members in enumerate(groups.values(), 1) if n in members] for n in range(4)]
    parts = {"MeshFormat": [f"{version} 0 8"]}
    parts["PhysicalNames"] = [len(groups), *(f'2 {tag} "{name}"' for tag, name in enumerate(groups, 1))]
    if version == "2.2":
        elements = [f"2 2 {tag} 1 {cell}" for cell, own in zip(cells, tags, strict=True) for tag in own]
        for name, rows in ("Nodes", points), ("Elements", elements):
            parts[name] = [len(rows), *(f"{n} {row}" for n, row in enumerate(rows, 1))]
    else:
        surfaces = [f"{n} 0 0 0 1 1 0 {len(own)} {' '.join(map(str, own))} 0" for n, own in enumerate(tags, 1)]
        parts |= {"Entities": ["0 0 4 0", *surfaces], "Nodes": ["1 5 1 5", "2 1 0 5", *range(1, 6), *points]}
        parts["Elements"] = ["4 4 1 4", *(f"2 {n} 2 1\n{n} {cell}" for n, cell in enumerate(cells, 1))]
    name = table(
        *(str(line) for name, rows in parts.items() for line in (f"${name}", *rows, f"$End{name}")), name="a.msh"
    )
    assert list(mf.Mesh.read(name).regions) == regions


def test_counts_that_wrap_round_are_refused():
    counts = np.rint(30000 + 1000 * (U - 10) + 300 * np.arange(8)).astype("u2")
    tifffile.imwrite("a.tif", counts.view("i2"), photometric="minisblack")
    with pytest.raises(mf.InputError, match="signed"):
        mf.read_recording("a.tif", dt=1).survey()


@pytest.mark.parametrize(
    "words",
    [
        "a.npz --decimal comma",
        "a.npz --rows 3",
        "a.npz --sheet 1",
        "a.npz --time-column t",
        "a.npz --time-format %H",
        "a.tif --dt 1 --variable u",
        "a.tif --dt 1 --axes tyx",
        "a.csv --sensors 0 --channel 1",
        "a.csv --sensors 0 --slice 1",
        "a.csv --sensors a=0 --dt 1 --time-column t",
        "a.csv --sensors 0 --times names",
        "a.csv --profile 1 --sensors 0",
        "a.npz --map diffusivity --uniform",
        "a.npz --smooth diffusivity --uniform",
        "a.npz --uniform --strength 2",
        "a.npz --uniform --regularisation smooth",
        "a.npz --boundary zero-flux --boundary-values 1",
        "a.npz --fit diffusivity=1 --initial-guess 2",
    ],
)
def test_a_flag_without_an_effect_is_refused(words, capsys):
    np.savez("a.npz", frames=U, times=np.arange(4))
    tifffile.imwrite("a.tif", U, photometric="minisblack")
    table("t,a", "0,1", "1,3", "2,4")
    flag = [word for word in words.split() if word.startswith("--")][-1]
    assert flag[2:].replace("-", " ") in command(capsys, "identify", *words.split(), status=2).replace("-", " ")
