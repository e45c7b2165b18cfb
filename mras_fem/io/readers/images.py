"""TIFF stacks and ordinary pictures. Colours are averaged to grey, and row 0 is the top."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..files import reading
from .stack import Stack, check_frame_size

TIFF_SUFFIXES = (".tif", ".tiff")
IMAGE_SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".ppm", ".webp")


def image_stack(path: Path) -> Stack:
    """The pictures in one file."""
    return _tiff_stack(path) if path.suffix.lower() in TIFF_SUFFIXES else _picture_stack(path)


def _picture_stack(path: Path) -> Stack:
    from PIL import Image, ImageOps

    def picture(number: int) -> Array:
        with reading(path, "a picture"), Image.open(path) as image:
            check_frame_size(image.size)
            image.seek(number)
            upright = ImageOps.exif_transpose(image)
            plain = len(upright.getbands()) == 1 and upright.mode != "P"
            return np.asarray(upright) if plain else np.asarray(upright.convert("RGB")).mean(axis=2)

    with reading(path, "a picture"), Image.open(path) as image:
        check_frame_size(image.size)
        count, turned = getattr(image, "n_frames", 1), image.getexif().get(0x0112, 1) > 4
        return Stack(count, image.size if turned else image.size[::-1], lambda: map(picture, range(count)))


def _tiff_stack(path: Path) -> Stack:
    tifffile = require("tifffile", "io", "reading a TIFF file")
    with reading(path, "a TIFF file"), tifffile.TiffFile(path) as tiff:
        first, imagej, pages = tiff.pages[0], tiff.imagej_metadata or {}, len(tiff.pages)
        shape, known = (first.imagelength, first.imagewidth), _calibration(first, imagej)
        check_frame_size(shape)
        series = tiff.series[0]
        sizes = {axis: size for axis, size in zip(series.axes, series.shape, strict=True) if size > 1}
        if len(set(sizes) - set("YXS")) > 1:
            raise InputError(f"{path} has the axes {sizes}; save one channel and one slice as a stack of its own")
        # tifffile writes a stack of three or four frames as the colour planes of a single page.
        planes = pages == 1 and first.axes == "SYX"
        # Past 4 GB, ImageJ describes the first picture only, and the others follow it in the file.
        joined = pages == 1 and imagej.get("images", 1) > 1 and not planes
        count = first.shape[0] if planes else imagej["images"] if joined else pages
        dtype, offset = np.dtype(tiff.byteorder + first.dtype.char), first.dataoffsets[0]

    def read() -> Iterator[Array]:
        with tifffile.TiffFile(path) as tiff:
            for number in range(count):
                with reading(path, "a TIFF file"):
                    if joined:
                        size = shape[0] * shape[1]
                        frame = np.fromfile(path, dtype, size, offset=offset + number * size * dtype.itemsize).reshape(
                            shape
                        )
                    else:
                        frame = tiff.pages[0].asarray()[number] if planes else _grey(tiff.pages[number])
                yield frame

    return Stack(count, shape, read, known)


def _grey(page: Any) -> Array:
    check_frame_size(page.shape)
    pixels = page.asarray()
    if "S" not in page.axes:
        return pixels
    samples = np.moveaxis(pixels, page.axes.index("S"), 0)
    return samples[0] if len(samples) == 2 else samples[:3].mean(axis=0)


def _calibration(page: Any, imagej: dict[str, Any]) -> dict[str, Any]:
    """The frame interval and the pixel size with their units, if ImageJ stored them."""
    known = {"dt": imagej["finterval"], "time_unit": imagej.get("tunit", "s")} if imagej.get("finterval") else {}
    if "unit" in imagej and all(page.resolution):
        known |= {"pixel_size": 1 / np.array(page.resolution), "length_unit": imagej["unit"]}
    return known
