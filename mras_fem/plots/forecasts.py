"""A forecast, its spread, and the truth where it has come."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.drawing import draw as draw_field
from ..assembly.space import Space
from ..errors import InputError
from ..forecasting.forecast import Forecast
from ..io.results.result import Result
from .figure import Figure
from .panels import label

MOST_TIMES = 3  # of pictures
MOST_PIXELS = 600  # along a side, which is more than a panel has
MOST_SENSORS = 8  # more are drawn against their place, or as a map


def forecast_plot(result: Result, forecast: Forecast | None = None, truth: Any = None) -> Figure:
    """By default the forecast that `identify` has made. `truth` is laid out like its values, with NaN for gaps."""
    if forecast is None:
        forecast, truth = result.predicted, result.later
    if forecast is None:
        raise InputError("this result holds no forecast; give one, from result.forecast(times)")
    places, count = result.places(), len(forecast.times)
    channels = len(places.observation.channels)
    truth = np.nan * forecast.value if truth is None else np.asarray(truth, float)
    if truth.size != forecast.value.size:
        truth = places.comparable(truth)
    value, sd, truth = (table.reshape(count, -1, channels) for table in (forecast.value, forecast.sd, truth))
    if places.has_sensors and value.shape[1] <= MOST_SENSORS:
        return _courses(result, forecast.times, value, sd, truth)
    chosen = np.unique(np.linspace(0, count - 1, MOST_TIMES).round().astype(int))
    draw = _profiles if result.mesh.dimension == 1 else _maps
    return draw(result, forecast.times[chosen], *(table[chosen, :, 0] for table in (value, sd, truth)))


def _courses(result: Result, times: Array, value: Array, sd: Array, truth: Array) -> Figure:
    places, outlook = result.places(), result.starting_point()
    recent = outlook.times >= outlook.times[-1] - 3 * (times[-1] - outlook.times[-1])
    past = places.table(outlook.frames[recent])
    figure = Figure((8, 1.0 + 1.6 * value.shape[1]), layout="constrained")
    axes = figure.subplots(value.shape[1], sharex=True, squeeze=False)[:, 0]
    for n, (ax, name) in enumerate(zip(axes, places.observation.names, strict=True)):
        for channel in range(value.shape[2]):
            middle, reach, colour = value[:, n, channel], 2 * sd[:, n, channel], f"C{channel}"
            ax.plot(outlook.times[recent], past[:, n, channel], ".", color="grey", ms=3, label="fitted readings")
            if len(times) > MOST_SENSORS:
                ax.fill_between(times, middle - reach, middle + reach, color=colour, alpha=0.25, linewidth=0)
                ax.plot(times, middle, color=colour, label="forecast ± 2 sd")
            else:
                ax.errorbar(
                    times, middle, np.nan_to_num(reach, posinf=0), fmt="o", color=colour, label="forecast ± 2 sd"
                )
            if not np.isnan(truth).all():
                ax.plot(times, truth[:, n, channel], "k.", ms=3, label="what came")
        ax.set_ylabel(f"sensor {name}", parse_math=False)
        ax.grid(True, alpha=0.3)
    axes[-1].set_xlabel(label(result, "t", "time"), parse_math=False)
    handles, labels = axes[0].get_legend_handles_labels()
    by_label = dict(zip(labels, handles, strict=True))
    figure.legend(by_label.values(), by_label, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _profiles(result: Result, times: Array, value: Array, sd: Array, truth: Array) -> Figure:
    x = result.places().observation.positions[: value.shape[1], 0]
    order, figure = np.argsort(x), Figure((8, 4.5), layout="constrained")
    ax = figure.subplots()
    for n, t in enumerate(times):
        middle, reach = value[n, order], 2 * sd[n, order]
        ax.fill_between(x[order], middle - reach, middle + reach, color=f"C{n}", alpha=0.25, linewidth=0)
        ax.plot(x[order], middle, color=f"C{n}", label=f"t = {t:.4g}")
        ax.plot(x, truth[n], ".", color=f"C{n}", ms=4)
    ax.set_title("forecast ± 2 sd, and what came as dots", fontsize="medium")
    ax.set_xlabel(label(result, "x", "length"), parse_math=False)
    ax.legend()
    return figure


def _maps(result: Result, times: Array, value: Array, sd: Array, truth: Array) -> Figure:
    shown = np.concatenate([value, truth])
    values = {"vmin": np.nanmin(shown), "vmax": np.nanquantile(shown, 0.999)}
    errors = abs(truth - value)
    spreads = np.r_[0, sd[np.isfinite(sd)], errors[np.isfinite(errors)]]
    spread = {"vmin": 0, "vmax": np.quantile(spreads, 0.99) or 1.0, "cmap": "magma"}
    rows = [("forecast", value, values), ("its standard deviation", sd, spread)]
    rows += [("what came", truth, values), ("the error's size", errors, spread)]
    rows = [row for row in rows if np.isfinite(row[1]).any()]
    figure = Figure((1.6 + 3 * len(times), 0.4 + 2.8 * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), len(times), sharex=True, sharey=True, squeeze=False)
    for line, (name, table, style) in zip(axes, rows, strict=True):
        for ax, t, frame in zip(line, times, table, strict=True):
            artist = _paint(result, ax, frame, style)
            ax.set_title(f"{name}, t = {t:.4g}", fontsize="medium")
        figure.colorbar(artist, ax=line)
        line[0].set_ylabel(label(result, "y", "length"), parse_math=False)
    for ax in axes[-1]:
        ax.set_xlabel(label(result, "x", "length"), parse_math=False)
    if result.settings.get("y_down"):
        axes[0, 0].invert_yaxis()
    return figure


def _paint(result: Result, ax: Any, frame: Array, style: dict[str, Any]) -> Any:
    places = result.places()
    ax.set_aspect("equal")
    if places.grid:
        slices, every = frame.reshape(-1, *places.grid.shape[-2:]), 1 + max(places.grid.shape) // MOST_PIXELS
        x, y, picture = places.grid.x[::every], places.grid.y[::every], slices[len(slices) // 2, ::every, ::every]
        return ax.pcolormesh(x, y, picture, **style)
    if places.has_sensors:
        return ax.scatter(*places.observation.positions.T[:2], c=frame, s=12, **style)
    return draw_field(ax, Space(result.mesh, 1), frame[: len(result.mesh.points)], **style)
