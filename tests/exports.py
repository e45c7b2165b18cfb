"""Loggers' tables and movies as they really come, all from closed-form solutions.

Each function writes its input into `folder`. With `clean=True` it writes the twin without the trouble.
"""

import json
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

SOIL = "--sensors T1=20,T2=70,T3=120,T4=220 --uniform"
NUMBERED = "--sensors 3=20,4=70,5=120,6=220 --uniform"
MOVIE = "--pixel-size 1 --uniform"
HEAD = "time,T1,T2,T3,T4"
ISO = "%Y-%m-%d %H:%M:%S"
DAYS = np.arange(192) * 1800.0  # four days of soil temperatures, with the diffusivity 0.5 mm²/s
MINUTES = np.arange(100) * 5.0  # a rod with the period 300 s, and the diffusivity 100 mm²/s
FRAMES = np.arange(30) * 0.1


def _wave(t, diffusivity=0.5, period=86400.0):
    """A damped temperature wave in a half space, at 20, 70, 120 and 220 mm."""
    z = np.array([20, 70, 120, 220]) * np.sqrt(np.pi / period / diffusivity)
    u = 15 + 8 * np.exp(-z) * np.sin(2 * np.pi * t[:, None] / period - z)
    return u + np.random.default_rng(0).normal(0, 0.02, u.shape)


def _rod(t):
    return _wave(t, 100.0, 300.0)


def _stamps(t, form=ISO, start=datetime(2026, 6, 14)):
    return [(start + timedelta(seconds=float(s))).strftime(form) for s in t]


def _table(path, head, firsts, readings, separator=",", tail=""):
    rows = [
        separator.join([str(first), *("" if x != x else f"{x:.3f}".removesuffix(".000") for x in row)]) + tail
        for first, row in zip(firsts, readings, strict=True)
    ]
    path.write_text("\n".join(([head] if head else []) + rows) + "\n", encoding="utf-8")


def _spot(t, diffusivity=2.0, width=48, stretch=1.0):
    """A spreading Gaussian in 8-bit counts. `stretch` is a pixel's width over its height."""
    y, x = np.indices((40, width))
    variance = 12 + 2 * diffusivity * t[:, None, None]
    u = 20 + 2400 / variance * np.exp(-(((x - width / 2) * stretch) ** 2 + (y - 20) ** 2) / 2 / variance)
    return np.round(u + np.random.default_rng(0).normal(0, 1, u.shape)).astype("u1")


def _mp4(path, frames, aspect=None, rotation=0):
    import av

    with av.open(str(path), "w") as movie:
        stream = movie.add_stream("libx264", rate=10, options={"crf": "4"})
        stream.height, stream.width = frames.shape[1:]
        if aspect:
            stream.codec_context.sample_aspect_ratio = aspect
        if rotation:
            stream.set_display_rotation(rotation)
        for frame in frames:
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), "gray")))
        movie.mux(stream.encode())


def columns_by_number(folder: Path, clean: bool = False):
    """No header, and a row counter in column 1."""
    firsts = [f"{n + (1001 if clean else 1)},{stamp}" for n, stamp in enumerate(_stamps(DAYS))]
    _table(folder / "log.csv", "", firsts, _wave(DAYS))


def short_year_first(folder: Path, clean: bool = False):
    """Dates as 26/06/14 for 14 June 2026."""
    _table(folder / "log.csv", HEAD, _stamps(DAYS, ISO if clean else "%y/%m/%d %H:%M:%S"), _wave(DAYS))


def clock_without_colons(folder: Path, clean: bool = False):
    """Times as 101555, 101600."""
    stamps = _stamps(MINUTES, "%H:%M:%S" if clean else "%H%M%S", datetime(2026, 6, 14, 10, 15))
    _table(folder / "log.csv", HEAD, stamps, _rod(MINUTES))


def uptime_beside_clock(folder: Path, clean: bool = False):
    """A count of milliseconds is preferred to the clock beside it, and labelled as seconds."""
    firsts = [f"{stamp},{1000 * t + 812:.0f}" for stamp, t in zip(_stamps(MINUTES), MINUTES, strict=True)]
    _table(folder / "log.csv", f"datetime,{'ticks' if clean else 'uptime_ms'},T1,T2,T3,T4", firsts, _rod(MINUTES))


def fill_code(folder: Path, clean: bool = False):
    """A TOA5 table with one out-of-range code, in a sensor that supplies a boundary value."""
    u = _wave(DAYS)
    u[50, 0] = np.nan if clean else -7999
    head = (
        '"TOA5","site","CR1000","1","CR1000.Std.32","CPU:soil.CR1","1","Half"\n"TIMESTAMP","RECORD","T1","T2","T3","T4"\n'
        '"TS","RN","Deg C","Deg C","Deg C","Deg C"\n"","","Smp","Smp","Smp","Smp"'
    )
    _table(folder / "log.dat", head, [f'"{stamp}",{n}' for n, stamp in enumerate(_stamps(DAYS))], u)


def glitch_85(folder: Path, clean: bool = False):
    u = _wave(DAYS)
    u[50, 0] = np.nan if clean else 85
    _table(folder / "log.csv", HEAD, _stamps(DAYS), u)


def pulled_out(folder: Path, clean: bool = False):
    """For the last three hours, all sensors lie in air of 22 degrees."""
    u = _wave(DAYS)
    if not clean:
        u[-6:] = np.random.default_rng(1).normal(22, 0.02, (6, 4))
    _table(folder / "log.csv", HEAD, _stamps(DAYS), u)


def end_sensor_dies(folder: Path, clean: bool = False):
    u = _wave(DAYS)
    if not clean:
        u[160:, 0] = np.nan
    _table(folder / "log.csv", HEAD, _stamps(DAYS), u)


def autumn_hour(folder: Path, clean: bool = False):
    shown = DAYS - (0 if clean else 3600) * (DAYS >= 51 * 3600)
    _table(folder / "log.csv", HEAD, _stamps(shown, start=datetime(2026, 10, 23)), _wave(DAYS))


def seconds_dropped(folder: Path, clean: bool = False):
    form = "%m/%d/%Y %H:%M" + (":%S" if clean else "")
    _table(folder / "log.csv", HEAD, _stamps(MINUTES, form, datetime(2026, 6, 14, 10, 15)), _rod(MINUTES))


def long_format(folder: Path, clean: bool = False):
    u, stamps = _wave(DAYS), _stamps(DAYS)
    if clean:
        return _table(folder / "log.csv", HEAD, stamps, u)
    rows = [f"T{k + 1},{u[n, k]:.3f},{stamp}\n" for k in range(4) for n, stamp in enumerate(stamps)]
    (folder / "log.csv").write_text("sensor,value,time\n" + "".join(rows))


def labview(folder: Path, clean: bool = False):
    """LabVIEW ends its titles with Comment, and writes no such field in a row without one."""
    head = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\tOne\n"
        "***End_of_Header***\t\n\t\nChannels\t4\t\t\t\t\nDelta_X\t5.0\t5.0\t5.0\t5.0\t\n***End_of_Header***\t\t\t\t\t\n"
        "X_Value\tT1\tT2\tT3\tT4\tComment"
    )
    _table(folder / "log.lvm", head, MINUTES, _rod(MINUTES), "\t", "\tok" if clean else "")


def workbook(folder: Path, clean: bool = False):
    if clean:
        return _table(folder / "log.csv", HEAD, DAYS, _wave(DAYS))
    site = "http://schemas.openxmlformats.org"
    main, kind = f'xmlns="{site}/spreadsheetml/2006/main"', "application/vnd.openxmlformats-"
    link = f'<Relationships xmlns="{site}/package/2006/relationships"><Relationship Id="r1" Target="{{}}" '
    link += f'Type="{site}/officeDocument/2006/relationships/{{}}"/></Relationships>'
    rows = ["".join(f'<c t="inlineStr"><is><t>{title}</t></is></c>' for title in HEAD.split(","))]
    rows += ["".join(f"<c><v>{x:.3f}</v></c>" for x in row) for row in np.c_[DAYS, _wave(DAYS)]]
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{site}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{kind}package.relationships+xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{kind}officedocument.spreadsheetml.sheet.main+xml"/>'
        f'<Override PartName="/xl/log.xml" ContentType="{kind}officedocument.spreadsheetml.worksheet+xml"/></Types>',
        "_rels/.rels": link.format("xl/workbook.xml", "officeDocument"),
        "xl/_rels/workbook.xml.rels": link.format("log.xml", "worksheet"),
        "xl/workbook.xml": f'<workbook {main} xmlns:r="{site}/officeDocument/2006/relationships">'
        '<sheets><sheet name="log" sheetId="1" r:id="r1"/></sheets></workbook>',
        "xl/log.xml": f"<worksheet {main}><sheetData><row>{'</row><row>'.join(rows)}</row></sheetData></worksheet>",
    }
    with zipfile.ZipFile(folder / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        for name, text in parts.items():
            book.writestr(name, text)


def guess_of_one_in_metres(folder: Path, clean: bool = False):
    _table(folder / "log.csv", HEAD, _stamps(DAYS), _wave(DAYS))
    unknown = f"mf.Number({1e-6 if clean else 1.0}, positive=True)"
    (folder / "model.py").write_text(
        "import mras_fem as mf\n"
        f"model = mf.Model(diffusivity=lambda diffusivity: diffusivity, unknowns={{'diffusivity': {unknown}}})\n"
    )


def rotated_movie(folder: Path, clean: bool = False):
    """A phone held upside down."""
    shown = np.concatenate([_spot(FRAMES), _spot(FRAMES, 0.5)], axis=2)
    _mp4(folder / "movie.mp4", shown if clean else shown[:, ::-1, ::-1], rotation=0 if clean else 180)


def trimmed_movie(folder: Path, clean: bool = False):
    """Cut without encoding anew, so an edit list hides the first five frames."""
    import av

    _mp4(folder / "whole.mp4", _spot(FRAMES))
    with av.open(str(folder / "whole.mp4")) as whole, av.open(str(folder / "movie.mp4"), "w") as cut:
        stream = cut.add_stream_from_template(whole.streams.video[0])
        for packet in whole.demux(video=0):
            if packet.size:
                shift = 0 if clean else round(0.5 / packet.time_base)
                packet.pts, packet.dts, packet.stream = packet.pts - shift, packet.dts - shift, stream
                cut.mux(packet)


def micro_manager_times(folder: Path, clean: bool = False):
    """Each page has Micro-Manager's ElapsedTime-ms, as in NDTiff."""
    import tifffile

    t = FRAMES if clean else np.maximum(FRAMES, 1.5 * FRAMES - 0.5)
    with tifffile.TiffWriter(folder / "stack.tif") as stack:
        for time, frame in zip(t, _spot(t), strict=True):
            tag = 51123, "s", 0, json.dumps({"ElapsedTime-ms": round(1000 * time)}), True
            stack.write(frame, metadata=None, extratags=[tag])


def packed_netcdf(folder: Path, clean: bool = False):
    """Packed 16-bit integers whose _FillValue is NaN, which matches no value."""
    from scipy.io import netcdf_file

    frames = _spot(FRAMES)
    with np.errstate(invalid="ignore"), netcdf_file(folder / "spot.nc", "w") as file:
        for name, values in ("time", FRAMES), ("y", np.arange(40.0)), ("x", np.arange(48.0)):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        u = file.createVariable("u", "h", ("time", "y", "x"))
        u[:], u.scale_factor = frames, 0.01
        u._FillValue = np.int16(-32767) if clean else np.float64("nan")


TWIN_ARGUMENTS = {"workbook": f"log.csv {SOIL}"}
CASES = {
    "columns_by_number": (f"log.csv {NUMBERED}", 0.5),
    "short_year_first": (f"log.csv {SOIL}", 0.5),
    "clock_without_colons": (f"log.csv {SOIL}", 100.0),
    "uptime_beside_clock": (f"log.csv {SOIL} --time-unit s", 100.0),
    "fill_code": (f"log.dat {SOIL}", 0.5),
    "glitch_85": (f"log.csv {SOIL}", 0.5),
    "pulled_out": (f"log.csv {SOIL}", 0.5),
    "end_sensor_dies": (f"log.csv {SOIL}", 0.5),
    "autumn_hour": (f"log.csv {SOIL}", 0.5),
    "seconds_dropped": (f"log.csv {SOIL}", 100.0),
    "long_format": (f"log.csv {SOIL}", 0.5),
    "labview": (f"log.lvm {SOIL} --time-column X_Value", 100.0),
    "workbook": (f"log.xlsx {SOIL}", 0.5),
    "guess_of_one_in_metres": ("log.csv --sensors T1=.02,T2=.07,T3=.12,T4=.22 --model model.py:model", 5e-7),
    "rotated_movie": (f"movie.mp4 {MOVIE} --crop 0:40,0:48", 2.0),
    "trimmed_movie": (f"movie.mp4 {MOVIE}", 2.0),
    "micro_manager_times": (f"stack.tif {MOVIE} --dt 0.1", 2.0),
    "packed_netcdf": ("spot.nc --uniform", 2.0),
}
