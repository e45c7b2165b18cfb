"""Grids of latitude and longitude."""

import numpy as np
import pytest
import tifffile
import xarray

import mras_fem as mf


def plume(latitudes, longitudes, north=60.3, east=25.0, D=400.0):
    """By the distance along the sphere, in km and h."""
    phi, turn = np.radians(latitudes)[:, None], np.radians(longitudes - east)
    cosine = np.sin(phi) * np.sin(np.radians(north)) + np.cos(phi) * np.cos(np.radians(north)) * np.cos(turn)
    variance = 30.0**2 + 2 * D * np.arange(5)[:, None, None]
    frames = np.exp(-((6371 * np.arccos(cosine.clip(-1, 1))) ** 2) / (2 * variance)) / variance
    times = ("time", np.arange(5.0), {"units": "h"})
    return xarray.DataArray(frames, {"time": times, "lat": latitudes, "lon": longitudes}, ("time", "lat", "lon"))


@pytest.mark.parametrize(("east", "way"), [(25.0, 1), (180.0, -1)])
def test_a_plume_at_sixty_degrees_north(east, way):
    longitudes = (east + np.linspace(-4, 4, 41) + 180) % 360 - 180
    result = mf.identify(
        plume(np.linspace(58, 62, 41)[::way], longitudes, east=east), unknown="uniform", suspects=False
    )
    assert result.estimates["q"].value == pytest.approx(400, rel=0.02)
    assert result.settings["units"]["parameter"] == "km²/h" and "equirectangular" in str(result)


def test_a_plume_far_from_the_middle_of_the_region():
    array = plume(np.linspace(57, 63, 49), np.linspace(21, 29, 41), north=58.6)
    assert mf.identify(array, unknown="uniform", suspects=False).estimates["q"].value == pytest.approx(400, rel=0.02)


def test_a_large_region_is_refused_until_it_is_cropped():
    array = plume(np.linspace(45, 75, 61), np.linspace(20, 30, 21))
    with pytest.raises(mf.InputError, match="too large for a flat map.*--crop"):
        mf.read_recording(array)
    assert "about 60.3" in " ".join(mf.read_recording(array, crop=(26, 35, 0, 21)).notes)


def test_degrees_in_a_plain_file_and_in_a_geotiff():
    np.savez("a.npz", frames=np.zeros((3, 5, 4)), times=[0, 1, 2], lat=60 - 0.1 * np.arange(5), lon=0.2 * np.arange(4))
    keys = 1, 1, 0, 1, 1024, 0, 1, 2
    tags = [(33550, "d", 3, (0.2, 0.1, 0)), (33922, "d", 6, (0, 0, 0, -0.1, 60.05, 0)), (34735, "H", 8, keys)]
    tifffile.imwrite("a.tif", np.zeros((3, 5, 4), "f4"), extratags=tags, photometric="minisblack")
    for recording in mf.read_recording("a.npz"), mf.read_recording("a.tif", dt=1):
        steps = np.diff(recording.grid.x)[0], np.diff(recording.grid.y)[0]
        assert steps == pytest.approx((22.239 * np.cos(np.radians(59.8)), -11.119), rel=1e-3)
