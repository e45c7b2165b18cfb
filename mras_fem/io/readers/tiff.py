"""TIFF files, through tifffile: plain stacks, ImageJ's, OME's and Zeiss's LSM."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..files import reading
from ..units import convert
from .hints import Hints
from .pictures import COLOURS
from .rasters import gdal_packing, geotiff_axes
from .stack import Axis, Choice, Stack, check_frame_size

TIFF_SUFFIXES = (".tif", ".tiff", ".lsm", ".btf")
NAMES = {"T": "t", "Z": "z", "C": "channel", "P": "series", "M": "series", "R": "series", "Y": "y", "X": "x"}
RGB = 2, 6  # the photometric interpretations RGB and YCbCr
UNCOMPRESSED_OR_DEFLATE = 1, 8, 32946  # which tifffile decodes by itself


def tiff_stack(path: Path, hints: Hints, is_one_of_many: bool = False) -> Stack:
    """The pictures in one file, less its thumbnails. In one of many files, planes of colour are no frames."""
    tifffile = require("tifffile", "io", "reading a TIFF file")
    with reading(path, "a TIFF file"), tifffile.TiffFile(path) as tiff:
        check_frame_size(tiff.pages[0].shape)
        if tiff.pages[0].compression not in UNCOMPRESSED_OR_DEFLATE:
            require("imagecodecs", "io", "reading a compressed TIFF file")
        whole = [n for n, series in enumerate(tiff.series) if not series.keyframe.is_reduced] or [0]
        # A plain file that was written a page at a time has a series for each. Only OME means stage positions by them.
        positions = Axis(len(whole), labels=[tiff.series[n].name for n in whole]) if tiff.is_ome else Axis(1)
        position = positions.index(hints.use("series") if positions.size > 1 else None, "series", path)
        series, pages = tiff.series[whole[position]], None
        page, letters, shape = series.keyframe, series.axes, series.shape
        is_by_series = len(whole) > 1 and not tiff.is_ome and _have_channels([tiff.series[n] for n in whole])
        if is_by_series:
            letters, shape = "T" + series.axes.replace("Q", "C", 1), (len(whole), *series.shape)
        elif len(whole) > 1 and not tiff.is_ome:
            pages = [n for n, one in enumerate(tiff.pages) if not one.aspage().is_reduced]
            letters, shape = "I" + page.axes, (len(pages), *page.shape)
        sizes = [(letter, size) for letter, size in zip(letters, shape, strict=True) if size > 1 or letter in "YX"]
        names = _names(
            path,
            [letter for letter, _ in sizes],
            page,
            len(sizes) == 3 and not (is_one_of_many and page.photometric in RGB),
        )
        axes = {"t": Axis(1)} | {name: Axis(size) for name, (_, size) in zip(names, sizes, strict=True)}
        axes |= {"colour": COLOURS} if "colour" in axes else {}
        known = (
            _ome(tiff, whole[position], axes)
            if tiff.is_ome
            else _lsm(tiff, axes)
            if tiff.is_lsm
            else _imagej(tiff, page)
        )
        axes |= {name: axis for name, axis in geotiff_axes(page).items() if name not in known}
        known["t"] = known.get("t", {}) | _micro_manager(tiff, series, names, [size for _, size in sizes])
        calibration = _value_calibration(path, tiff.imagej_metadata or {})
        no_data, bands = gdal_packing(page)
        band = next((name for name, (letter, _) in zip(names, sizes, strict=True) if letter == "S"), "")
        axes |= {name: replace(axes[name], **facts) for name, facts in known.items() if name in axes}
        # Past 4 GB, ImageJ describes the first picture only, and the others follow it in the file.
        offset = series.dataoffset if series.is_truncated else None
        dtype = np.dtype(tiff.byteorder + page.dtype.char)
        inner = [size for size in page.shape if size > 1]
        outer = [size for _, size in sizes[: len(sizes) - len(inner)]]

    def read(choice: Choice) -> Iterator[Array]:
        with tifffile.TiffFile(path) as tiff:
            for t in range(axes["t"].size):
                with reading(path, "a TIFF file"):
                    index = [{**choice, "t": t, "alpha": 0}.get(name, slice(None)) for name in names]
                    number = int(np.ravel_multi_index(index[: len(outer)], outer)) if outer else 0  # type: ignore[arg-type]
                    if offset is not None:
                        pixels = np.fromfile(path, dtype, np.prod(inner), offset=offset + number * page.nbytes)
                    else:
                        which, number = divmod(number, len(series.pages)) if is_by_series else (position, number)
                        one = tiff.pages[pages[number]] if pages else tiff.series[whole[which]].pages[number]
                        check_frame_size(one.shape)
                        pixels = one.asarray()
                    pixels = (pixels if pages and pixels.size != page.size else pixels.reshape(inner))[
                        tuple(index[len(outer) :])
                    ]
                    if "colour" in names:
                        pixels = np.moveaxis(pixels, names[len(outer) :].index("colour"), -1)[..., :3]
                pixels = pixels if np.isnan(no_data) else np.where(pixels == no_data, np.nan, pixels)
                polynomial = calibration or bands.get({**choice, "t": t}.get(band, 0))
                yield np.polynomial.polynomial.polyval(pixels.astype(float), polynomial) if polynomial else pixels

    axes.pop("alpha", None)
    if positions.size > 1:  # it has been chosen, since the others may differ in size
        axes["series"] = replace(positions, source="OME")
    notes = [f"the values are calibrated as {'ImageJ' if calibration else 'GDAL'} says"] * bool(calibration or bands)
    return Stack(axes, read, notes=notes)


def files_of_series(path: Path) -> list[Path]:
    """All the files that an OME series is spread over, or else just this one."""
    tifffile = require("tifffile", "io", "reading a TIFF file")
    with reading(path, "a TIFF file"), tifffile.TiffFile(path) as tiff:
        parts = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}UUID") if tiff.is_ome else []
    return sorted(
        {path, *(path.with_name(Path(part.attrib["FileName"]).name) for part in parts if part.get("FileName"))}
    )


def _have_channels(series: list[Any]) -> bool:
    """Whether each time was written as a small stack of its own."""
    return len({one.shape for one in series}) == 1 and series[0].axes in ("CYX", "QYX") and series[0].shape[0] > 1


def _names(path: Path, letters: list[str], page: Any, is_single: bool) -> list[str]:
    """Ours for tifffile's letters. An axis that the file does not name is time, and a second one a channel."""
    names = [NAMES.get(letter, "") for letter in letters]
    for n, letter in enumerate(letters):
        if letter == "S" and not (is_single and n == 0):  # tifffile writes three or four frames as colour planes
            has_alpha = page.samplesperpixel == 2 and any(page.extrasamples)
            names[n] = "colour" if page.photometric in RGB else "alpha" if has_alpha else "channel"
        elif not names[n]:
            names[n] = next((name for name in ("t", "channel", "z") if name not in names), "t")
    if len(set(names)) < len(names):
        raise InputError(f"{path} has the axes {''.join(letters)}, more than we can tell apart; save a part of it")
    return names


def _value_calibration(path: Path, said: dict[str, Any]) -> list[float] | None:
    """The coefficients of ImageJ's polynomial from a stored value to the measured one, if it has one."""
    if "cf" not in said:
        return None
    if said["cf"] not in range(4):
        raise InputError(
            f"{path} has a calibration of its values that is no polynomial; convert it to 32-bit in ImageJ"
        )
    return [float(said.get(f"c{power}", 0)) for power in range(said["cf"] + 2)]


def _micro_manager(tiff: Any, series: Any, names: list[str], sizes: list[int]) -> dict[str, Any]:
    """The time that it writes beside each page, for the first page of each frame."""
    if "MicroManagerMetadata" not in series.keyframe.tags or "t" not in names:
        return {}
    pages = tiff.pages if len(series.pages) < sizes[names.index("t")] else series.pages
    outer = sizes[: names.index("y")]
    numbers = np.arange(np.prod(outer)).reshape(outer)[
        tuple(slice(None) if n == "t" else 0 for n in names[: len(outer)])
    ]
    stamps = [pages[n].aspage().tags["MicroManagerMetadata"].value.get("ElapsedTime-ms") for n in numbers.tolist()]
    if None in stamps or not (np.diff(times := np.array(stamps, float) / 1000) > 0).all():
        return {}
    return {"values": times - times[0], "unit": "s", "source": "Micro-Manager"}


def _imagej(tiff: Any, page: Any) -> dict[str, dict[str, Any]]:
    said, known = tiff.imagej_metadata or {}, {}
    if said.get("finterval"):
        known["t"] = {"step": said["finterval"], "unit": said.get("tunit", "s"), "source": "ImageJ"}
    if "unit" in said and all(page.resolution):
        for name, resolution in zip("xy", page.resolution, strict=True):
            known[name] = {"step": 1 / resolution, "unit": said.get(f"{name}unit", said["unit"]), "source": "ImageJ"}
        if said.get("spacing"):
            known["z"] = {"step": abs(said["spacing"]), "unit": said.get("zunit", said["unit"]), "source": "ImageJ"}
    return known


def _ome(tiff: Any, position: int, axes: dict[str, Axis]) -> dict[str, dict[str, Any]]:
    pixels = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")[position]
    known: dict[str, dict[str, Any]] = {}
    for name, key, unit in [
        *((axis, f"PhysicalSize{axis.upper()}", "µm") for axis in "xyz"),
        ("t", "TimeIncrement", "s"),
    ]:
        if float(pixels.get(key, 0)):
            known[name] = {"step": float(pixels.attrib[key]), "unit": pixels.get(f"{key}Unit", unit), "source": "OME"}
    # Each time's first plane gives its DeltaT.
    planes = {
        int(plane.attrib["TheT"]): plane for plane in pixels.findall("{*}Plane")[::-1] if "DeltaT" in plane.attrib
    }
    if len(planes) == axes["t"].size:
        unit = planes[0].get("DeltaTUnit", "s")
        times = [
            convert(float(planes[t].attrib["DeltaT"]), planes[t].get("DeltaTUnit", "s"), unit) for t in sorted(planes)
        ]
        if (np.diff(times) > 0).all():
            known["t"] = known.get("t", {}) | {"values": np.array(times), "unit": unit, "source": "OME's planes"}
    if all(labels := [channel.get("Name") for channel in pixels.findall("{*}Channel")]):
        known["channel"] = {"labels": labels, "source": "OME"}
    return known


def _lsm(tiff: Any, axes: dict[str, Axis]) -> dict[str, dict[str, Any]]:
    said = tiff.lsm_metadata
    known = {name: {"step": 1e6 * said[f"VoxelSize{name.upper()}"], "unit": "µm", "source": "LSM"} for name in "xy"}
    if len(stamps := np.array(said.get("TimeStamps", ()))) == axes["t"].size > 1:
        known["t"] = {"values": stamps - stamps[0], "unit": "s", "source": "LSM's time stamps"}
    elif said.get("TimeIntervall"):
        known["t"] = {"step": said["TimeIntervall"], "unit": "s", "source": "LSM"}
    return known
