"""Where the pixels of a map lie, as GeoTIFF and Esri's ASCII grid say it, and what their values mean."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from .stack import Axis, Georeference
from .tables import Table

LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "ft", 9036: "km"}
USER_DEFINED = 32767
ESRI = re.compile(r"(?i)\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)\s+(\S+)\s*")


def geotiff_axes(page: Any) -> dict[str, Axis]:
    """Those of one of tifffile's pages, if it is placed on the Earth."""
    keys = page.geotiff_tags or {}
    if "ModelPixelScaleTag" in page.tags:
        width, height = page.tags["ModelPixelScaleTag"].value[:2]
        column, row, _, east, north = page.tags.valueof("ModelTiepointTag", (0,) * 5)[:5]
        matrix = [width, 0, east - width * column], [0, -height, north + height * row]
    elif "ModelTransformationTag" in page.tags:
        matrix = np.reshape(page.tags["ModelTransformationTag"].value, (4, 4))[:2, [0, 1, 3]].tolist()
    else:
        return {}
    code = int(keys.get("ProjectedCSTypeGeoKey", 0))
    unit = LINEAR_UNITS.get(int(keys.get("ProjLinearUnitsGeoKey", 9001)))
    if keys.get("GTModelTypeGeoKey") == 2:
        crs: str | None = "EPSG:4326"
    elif code == USER_DEFINED or not code and "ProjCoordTransGeoKey" in keys:
        crs = "a projection without an EPSG code"
    else:
        crs = f"EPSG:{code}" if code else None
    return _axes(page.imagelength, page.imagewidth, matrix, crs, unit, "GeoTIFF")


def gdal_packing(page: Any) -> tuple[float, dict[int, list[float]]]:
    """The value that marks a gap, and for each band that has them, the offset and the scale."""
    bands: dict[int, list[float]] = {}
    for item in ElementTree.fromstring(page.tags.valueof("GDAL_METADATA", "<none/>")):
        if item.get("role") in (roles := ("offset", "scale")):
            bands.setdefault(int(item.get("sample", 0)), [0.0, 1.0])[roles.index(item.get("role"))] = float(
                item.text or ""
            )
    return float(page.tags.valueof("GDAL_NODATA", "nan")), bands


def esri_axes(table: Table) -> tuple[dict[str, Axis], float]:
    """Those of an ASCII grid, if it is one, and the value that marks a gap. A .prj file may name its projection."""
    lines = filter(None, map(ESRI.fullmatch, islice(table.lines(), 8)))
    try:
        said = {found[1].lower(): table.number(found[2]) for found in lines}
        if not {"ncols", "nrows"} <= said.keys():
            return {}, np.nan
        rows, columns = int(said["nrows"]), int(said["ncols"])
        width, height = (said.get(name) or said["cellsize"] for name in ("dx", "dy"))
        west = said["xllcorner"] if "xllcorner" in said else said["xllcenter"] - width / 2
        south = said["yllcorner"] if "yllcorner" in said else said["yllcenter"] - height / 2
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(
            f"{table.path} is an ASCII grid, but its header is damaged at {error}; export it again"
        ) from None
    beside = table.path.with_suffix(".prj")
    crs = beside.read_text("latin-1") if beside.is_file() else None
    matrix = [width, 0, west], [0, -height, south + rows * height]
    return _axes(rows, columns, matrix, crs, None, "the grid's header"), said.get("nodata_value", -9999)


def _axes(
    rows: int, columns: int, matrix: Sequence[Sequence[float]], crs: str | None, unit: str | None, source: str
) -> dict[str, Axis]:
    """`matrix` takes (column, row, 1), counted from the first pixel's outer corner, to the map's coordinates."""
    across, down, corner = np.transpose(matrix)
    placement = Georeference(crs, np.column_stack([across, down, corner + (across + down) / 2]))
    pairs = ("x", columns, across), ("y", rows, down)
    return {
        name: Axis(size, step=float(np.hypot(*step)), unit=unit, source=source, placement=placement)
        for name, size, step in pairs
    }
