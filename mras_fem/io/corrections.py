"""What is done to a picture before it becomes a field: filling, flat field, mask, crop, normalisation and binning."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.grid import PixelGrid
from ..validation import finite, real_array, whole
from .readers.stack import describe

DARK = 0.05  # of the brightest parts


class Corrections:
    """For frames of one shape. See `read_recording` for the arguments. A pixel that is left out becomes NaN."""

    def __init__(
        self, shape: tuple[int, ...], fill: Any, flat_field: Any, mask: Any, crop: Any, binning: int, normalise: bool
    ) -> None:
        self._binning = whole("binning", binning, 1)
        self._normalise = normalise
        self._gain = np.ones(())
        self._fill = None if fill is None else finite("fill", fill)
        if len(shape) == 1 and (crop is not None or binning > 1):
            raise InputError("cropping and binning apply to pictures, not to values on a mesh")
        if flat_field is not None:
            flat = _matching("the flat field", flat_field, shape)
            if not (flat > 0).any():
                raise InputError("the flat field has no positive pixel; give a picture of the even background")
            self._gain = flat[flat > 0].mean() / np.where(flat > 0, flat, np.nan)
        if mask is not None:
            mask_values = np.nan_to_num(_matching("the mask", mask, shape))
            if not mask_values.any():
                raise InputError("the mask leaves nothing: it must be non-zero at the pixels to keep")
            self._gain = np.where(mask_values != 0, self._gain, np.nan)
        self.cropped = () if len(shape) == 1 else self._crop(shape, crop)
        self._window = tuple(
            slice(one.start, one.stop - (one.stop - one.start) % self._binning) for one in self.cropped
        )
        self._gain = np.broadcast_to(self._gain, shape)[self._window]

    def __call__(self, frame: Array) -> Array:
        """The corrected frame. Binning averages the pixels that are there."""
        frame = real_array("a frame", frame[self._window])
        if self._fill is not None:
            frame[np.isnan(frame)] = self._fill
        frame *= self._gain
        if self._normalise and not np.isnan(frame).all():
            if not (background := _background(frame)) > DARK * np.nanquantile(abs(frame), 0.999):
                raise InputError("a frame's border is dark, so it cannot show the lamp's brightness; do not normalise")
            frame /= background
        if self._binning == 1:
            return frame
        blocks = frame.reshape(len(frame) // self._binning, self._binning, -1, self._binning)
        counts = (~np.isnan(blocks)).sum(axis=(1, 3))
        return np.nansum(blocks, axis=(1, 3)) / np.where(counts, counts, np.nan)

    def uncorrected(self, frame: Array) -> Array:
        """The pixels that count, as the camera gave them. Colours stay."""
        frame, left_out = frame[self._window], np.isnan(self._gain)
        return (
            np.where(left_out.reshape(*left_out.shape, *[1] * (frame.ndim - 2)), np.nan, frame)
            if left_out.any()
            else frame
        )

    def grid(self, whole_picture: PixelGrid) -> PixelGrid:
        """The centres of the corrected pixels, in the coordinates of the whole picture."""
        used, cropped = (_part(whole_picture, window) for window in (self._window, self.cropped))
        across, down = (axis.reshape(-1, self._binning).mean(axis=1) for axis in (used.x, used.y))
        return PixelGrid(across, down, unbinned=cropped)

    def _crop(self, shape: tuple[int, ...], crop: Any) -> tuple[slice, ...]:
        limits = (0, shape[0], 0, shape[1]) if crop is None else tuple(np.ravel(crop).tolist())
        if len(limits) != 4:
            raise InputError(f"crop takes four pixel numbers, (top, bottom, left, right), not {crop!r}")
        window = []
        for name, first, end, size in zip(("rows", "columns"), limits[::2], limits[1::2], shape, strict=True):
            first, end = first or 0, size if end is None else end
            first, end = (whole(f"each limit of the crop's {name}", limit, 0, size) for limit in (first, end))
            if (end - first) // self._binning < 2:
                raise InputError(f"fewer than 2 {name} of pixels are left of {size}; crop and bin less")
            window.append(slice(first, end))
        return tuple(window)


def _part(grid: PixelGrid, window: tuple[slice, ...]) -> PixelGrid:
    rows, columns = window
    return PixelGrid(grid.x[columns], grid.y[rows])


def _background(frame: Array) -> float:
    """The median of a picture's outer tenth, which a spot in the middle does not reach; else that of all values."""
    rim = frame.copy()
    if frame.ndim == 2:
        rows, columns = (max(1, length // 20) for length in frame.shape)
        rim[rows:-rows, columns:-columns] = np.nan
    return float(np.nanmedian(frame if np.isnan(rim).all() else rim))


def _matching(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    values = real_array(name, given)
    if values.shape != shape:
        raise InputError(f"{name} is {describe(values.shape)}, but the frames are {describe(shape)} before any crop")
    return values
