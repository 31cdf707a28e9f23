"""Plots of a fitted model's variograms: over distance, over time lag, by layer and between variables."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.mapping.preview import evenly_spread
from geokrige.report.plots import (
    COLOURS,
    MARKERS,
    blank_figure,
    curve_lags,
    label_variogram,
    literal,
    plain_axes,
    variogram_plot,
)
from geokrige.report.variograms import (
    CrossVariograms,
    ModelVariograms,
    SpaceTimeVariogram,
    SpatialVariogram,
    StackVariograms,
)
from geokrige.variogram.joint import Coregionalization
from geokrige.variogram.models import Variogram

_WIDEST_LINEAR_RATIO = 30  # between the highest curve and the lowest; beyond it the low ones would merge


class _LayerCurve(NamedTuple):
    """One layer's model and semivariances, in the units in which a stack is drawn."""

    name: str
    model: Array  # at the lags that all layers share
    lags: Array
    semivariances: Array


def model_variogram_plot(variograms: ModelVariograms, ax: Axes | None) -> Axes:
    """Draw the variograms of any kind of model on one pair of axes."""
    ax = plain_axes(ax)
    if isinstance(variograms, StackVariograms):
        _draw_stack(variograms, ax)
    elif isinstance(variograms, SpaceTimeVariogram):
        _draw_space_time(variograms, ax)
    else:
        _draw_spatial(variograms, ax)
    return ax


def _draw_spatial(variogram: SpatialVariogram, ax: Axes) -> None:
    """Draw the semivariances and the model, over the band in which the model expects them."""
    variogram_plot(variogram.empirical, variogram.model, ax, variogram.error_variance)
    band = variogram.band
    if band is None or not len(band.lags):
        return
    ax.fill_between(
        band.lags,
        band.lower,
        band.upper,
        color="0.5",
        alpha=0.15,
        linewidth=0,
        zorder=0,
        label="where the model expects all directions",
    )
    if not np.isnan(variogram.empirical.directions).all():
        ax.scatter(band.lags, band.observed, 12, "0.4", marker="x", linewidths=0.8, label="all directions")
    top = ax.get_ylim()[1]
    ax.set_ylim(0, np.clip(1.05 * band.upper.max(), top, 2 * top))  # a wide band must not flatten the dots
    ax.legend(frameon=False, loc="upper left", fontsize="small")


def _draw_space_time(variogram: SpaceTimeVariogram, ax: Axes) -> None:
    """Draw the semivariances and the model over distance, in a colour for each time lag."""
    lags = curve_lags(max(empirical.distances.max() for empirical in variogram.by_time_lag))
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(variogram.by_time_lag)))
    for empirical, colour in zip(variogram.by_time_lag, colours):
        days = float(np.median(empirical.days))
        ax.scatter(
            empirical.distances,
            empirical.semivariances,
            s=16,
            color=colour,
            linewidths=0,
            clip_on=False,
            label=f"{days:.2g}" if days < 10 else f"{days:.0f}",
        )
        ax.plot(lags, variogram.model(lags, days) + variogram.error_variance, color=colour, linewidth=1.2)
        at_one_station = variogram.model(0, days)
        if days > 0:  # a reading does not differ from itself, whatever its error
            at_one_station = at_one_station + variogram.error_variance
        ax.plot(0, at_one_station, "_", color=colour, markersize=12, clip_on=False)
    label_variogram(ax, variogram.unit)
    ax.legend(title="days apart", frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _draw_stack(stack: StackVariograms, ax: Axes) -> None:
    """Draw a curve for each layer that varies, and say which do not."""
    lags = curve_lags(
        max((layer.empirical.lags.max(initial=0) for layer in stack.layers.values()), default=0)
    )
    curves = [_layer_curve(stack, name, lags) for name in stack.layers]
    if len(curves) > len(COLOURS):
        _draw_many_layers(curves, lags, ax)
    elif curves:
        _draw_few_layers(curves, lags, ax)
    label_variogram(ax, stack.unit)
    if stack.variances is not None:
        ax.set_ylabel("semivariance / the layer's variance")
    heights = [curve.model.max() for curve in curves if curve.model.any()]
    if heights and max(heights) > _WIDEST_LINEAR_RATIO * min(heights):
        ax.set(ylim=(min(heights) / 10, 2 * max(heights)), yscale="log")
    if stack.constant:
        ax.set_title(literal(f"No variation to draw: {listing(stack.constant, 2)}"), fontsize="small")


def _layer_curve(stack: StackVariograms, name: str, lags: Array) -> _LayerCurve:
    """Return a layer's model and semivariances, divided by its variance if the stack asks for that."""
    layer = stack.layers[name]
    divisor = 1.0 if stack.variances is None else stack.variances[name]
    model = _in_all_directions(layer.model, lags) + layer.error_variance
    return _LayerCurve(name, model / divisor, layer.empirical.lags, layer.empirical.semivariances / divisor)


def _in_all_directions(model: Variogram | Coregionalization, lags: Array) -> Array:
    """Return a model's semivariances averaged over the directions, as those of all pairs of samples are."""
    return np.mean([model(lags, angle=angle) for angle in np.arange(0.0, 180, 15)], axis=0)


def _draw_few_layers(curves: list[_LayerCurve], lags: Array, ax: Axes) -> None:
    """Draw each layer's model and semivariances in a colour and a marker of its own."""
    dots = []
    for curve, colour, marker in zip(curves, COLOURS, MARKERS):
        ax.plot(lags, curve.model, color=colour, label=curve.name)
        dots.append(ax.scatter(curve.lags, curve.semivariances, 20, colour, marker=marker, linewidths=0))
    names = [literal(curve.name) for curve in curves]
    ax.legend(dots, names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _draw_many_layers(curves: list[_LayerCurve], lags: Array, ax: Axes) -> None:
    """Draw thin models, coloured in order, under the medians of the models and of the semivariances."""
    by_order = ScalarMappable(Normalize(0, len(curves) - 1), "viridis")
    opacity = float(np.clip(40 / len(curves), 0.3, 0.9))
    for curve, colour in zip(curves, by_order.to_rgba(np.arange(len(curves)))):
        ax.plot(lags, curve.model, color=colour, linewidth=0.7, alpha=opacity, label=curve.name)
    bar = ax.figure.colorbar(by_order, ax=ax, fraction=0.04)
    labelled = evenly_spread(range(len(curves)), 7)
    bar.set_ticks(labelled, labels=[literal(curves[index].name) for index in labelled], fontsize="small")

    (line,) = ax.plot(lags, np.median([curve.model for curve in curves], axis=0), color="black", linewidth=2)
    dots = ax.scatter(*_median_semivariances(curves, lags[-1]), 24, "white", edgecolors="black", zorder=3)
    ax.legend([line, dots], ["median model", "median semivariance"], loc="upper left", fontsize="small")


def _median_semivariances(curves: list[_LayerCurve], longest_lag: float) -> tuple[Array, Array]:
    """Return some lags, and at each the median over the layers, whose own lags need not be the same."""
    lags = np.linspace(0, longest_lag, 16)
    by_layer = [
        np.interp(lags, curve.lags, curve.semivariances, left=np.nan, right=np.nan)
        for curve in curves
        if len(curve.lags)
    ]
    table = np.reshape(by_layer, (-1, len(lags)))
    most_reach = np.isfinite(table).sum(axis=0) > len(curves) / 2
    return lags[most_reach], np.array([np.nanmedian(column) for column in table.T[most_reach]])


def cross_variogram_figure(variograms: CrossVariograms) -> Figure:
    """Draw each variable's own variogram, with its cross-variogram with the primary beneath it."""
    columns = min(len(variograms.names), 3)
    rows = 2 * math.ceil(len(variograms.names) / columns)
    figure = blank_figure((3.7 * columns, 2.7 * rows))
    cells = figure.add_gridspec(rows, columns)
    for pair in variograms.pairs:
        row, column = divmod(pair.second, columns)
        row *= 2
        colour = COLOURS[0]
        title = variograms.names[pair.first]
        if pair.first != pair.second:
            row += 1
            colour = COLOURS[1]
            title += f" × {variograms.names[pair.second]}"
        if pair.paired:
            title += ", nearest samples paired"
        ax = plain_axes(figure.add_subplot(cells[row, column]))
        lags = curve_lags(pair.lags.max(initial=0))
        ax.scatter(pair.lags, pair.semivariances, 18, colour, linewidths=0)
        model = _in_all_directions(variograms.model, lags)[:, pair.first, pair.second]
        ax.plot(lags, model, color="0.25", linewidth=1.2)
        ax.axhline(0, color="0.7", linewidth=0.6)
        ax.set(xlabel=f"distance ({variograms.unit})", xlim=(0, None))
        ax.set_title(literal(title), fontsize="medium")
        ax.locator_params(nbins=4)
    return figure
