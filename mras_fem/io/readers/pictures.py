"""Ordinary pictures, through Pillow. Row 0 is the top, and what is transparent is missing."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...extras import require
from ..files import reading
from .stack import Axis, Stack, check_frame_size, plain_axes

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".ppm", ".webp")
COLOURS = Axis(3, labels=("red", "green", "blue"))
SMOOTH = 16  # levels: a colour table whose entries are no further apart in the mean only shows the indices


def picture_stack(path: Path) -> Stack:
    """The pictures in one file. The further ones in a camera's JPEG are previews."""
    from PIL import ImageOps

    def picture(number: int) -> Array:
        with reading(path, "a picture"), _opened(path) as image:
            check_frame_size(image.size)
            if deep:  # Pillow would drop the lower 8 bits
                return _opaque(require("imagecodecs", "io", "a PNG with 16-bit colour").png_decode(path.read_bytes()))
            image.seek(number)
            upright = ImageOps.exif_transpose(image)
            if indexed:
                return np.asarray(upright) if upright.mode == "P" else _indices(upright, table)
            if not coloured and not upright.has_transparency_data and upright.mode != "P":
                return np.asarray(upright)
            return _opaque(np.asarray(upright.convert("RGBA" if coloured else "LA")))

    with reading(path, "a picture"), _opened(path) as image, path.open("rb") as file:
        check_frame_size(image.size)
        start, turned = file.read(26), image.getexif().get(0x0112, 1) > 4
        deep = image.format == "PNG" and start[24] == 16 and start[25] != 0
        table = np.reshape(image.getpalette() or [], (-1, 3))
        tinted = bool(np.ptp(table, axis=1).any())
        indexed = shows_indices(table)
        coloured = (
            not indexed and (tinted or len(set(image.getbands()) - set("Aa")) > 1) and not (deep and start[25] == 4)
        )
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        axes = plain_axes(count, image.size if turned else image.size[::-1]) | ({"colour": COLOURS} if coloured else {})
    notes = ["the values are the indices of the colour table"] if indexed else []
    return Stack(axes, lambda _: map(picture, range(count)), notes=notes)


def shows_indices(table: Array) -> bool:
    """Whether a colour table (n, 3) is one of false colours. A grey one gives the values itself."""
    return bool(np.ptp(table, axis=1).any() and len(table) > SMOOTH and abs(np.diff(table, axis=0)).mean() < SMOOTH)


def _opened(path: Path) -> Any:
    """Our limit on the pixels takes the place of Pillow's, whose message speaks of an attack."""
    from PIL import Image

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        return Image.open(path)
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _opaque(pixels: Array) -> Array:
    """Without the alpha channel, if there is one, and NaN where that is zero."""
    if pixels.shape[-1] == 3:
        return pixels
    values = pixels[..., :-1] if pixels[..., -1].all() else np.where(pixels[..., -1:], pixels[..., :-1], np.nan)
    return values[..., 0] if values.shape[-1] == 1 else values


def _indices(image: Any, table: Array) -> Array:
    """Pillow hands out a GIF's later pictures as colours. Find those in the table again."""
    colours, places = np.unique(np.asarray(image.convert("RGB")).reshape(-1, 3), axis=0, return_inverse=True)
    return abs(colours[:, None] - table).sum(axis=2).argmin(axis=1)[places].reshape(image.size[::-1])
