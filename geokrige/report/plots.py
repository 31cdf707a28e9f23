"""Plots of variograms, validation and maps."""

from __future__ import annotations

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.output.statistics import QuantileSketch
from geokrige.gis.output.styles import ramp_for, stops
from geokrige.inference.empirical.semivariances import EmpiricalVariogram
from geokrige.mapping.preview import LOCAL_SPREAD, Preview
from geokrige.model.validation.cross_validation import CrossValidation
from geokrige.report.results import VariogramResults
from geokrige.variogram.models import Variogram

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_MOST_DOTS = 5000


def blank_axes() -> Axes:
    """Axes that belong to no window, for pictures that only go to files."""
    return Figure(figsize=(5.5, 4), layout="constrained").subplots()


def _shown_figure(size: tuple[float, float]) -> Figure:
    from matplotlib import pyplot  # noqa: PLC0415  Slow to import, and it chooses a screen.

    return pyplot.figure(figsize=size, layout="constrained")


def plain_axes(ax: Axes | None) -> Axes:
    ax = _shown_figure((5.5, 4)).subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """Matplotlib reads what is between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def variogram_plot(
    empirical: EmpiricalVariogram, variogram: Variogram | None, ax: Axes | None, error_variance: float = 0.0
) -> Axes:
    ax = plain_axes(ax)
    lags = np.linspace(1e-9, 1.03, 300) * empirical.lags.max(initial=0)
    for index, direction in enumerate(np.unique(empirical.directions)):
        pooled = np.isnan(direction)
        colour = COLOURS[index % len(COLOURS)]
        rows = np.isnan(empirical.directions) | (empirical.directions == direction)
        sizes = 12 + 50 * np.sqrt(empirical.counts[rows] / empirical.counts.max())
        label = "all directions" if pooled else f"{direction:.0f}° from north"
        ax.scatter(
            empirical.lags[rows],
            empirical.semivariances[rows],
            sizes,
            colour,
            alpha=0.8,
            linewidths=0,
            label=label,
        )
        if variogram is not None:
            ax.plot(lags, variogram(lags, angle=None if pooled else direction) + error_variance, color=colour)
    ax.set(xlabel=f"distance ({empirical.unit})", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    if len(empirical.lags):
        ax.legend(frameon=False, loc="lower right")
    return ax


def model_plot(results: VariogramResults, ax: Axes | None) -> Axes:
    ax = variogram_plot(results.empirical, results.variogram, ax, results.error_variance)
    band = results.band
    if band is not None and len(band.lags):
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
        if not np.isnan(results.empirical.directions).all():
            ax.scatter(
                band.lags, band.observed, 12, "0.4", marker="x", linewidths=0.8, label="all directions"
            )
        ax.set_ylim(0, max(ax.get_ylim()[1], min(1.05 * band.upper.max(), 2 * ax.get_ylim()[1])))
        ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def validation_plot(result: CrossValidation, ax: Axes | None) -> Axes:
    ax = plain_axes(ax)
    points = result.points.iloc[:: -(-len(result.points) // _MOST_DOTS)]
    ax.scatter(points["prediction"], points["observed"], 14, COLOURS[0], alpha=0.6, linewidths=0)
    ax.axline((points["observed"].mean(),) * 2, slope=1, color="0.3", linewidth=1)
    ax.set(xlabel="predicted", ylabel="observed", title=f"{result.method}: RMSE {result.rmse:.3g}")
    return ax


def _around_one(factors: Array) -> LogNorm:
    most = float(np.exp(np.fmax.reduce(np.abs(np.log(factors)), axis=None, initial=0.1)))
    return LogNorm(1 / most, most)


def _stretched(values: Array) -> Normalize:
    ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return Normalize(*stops(QuantileSketch.of(values), *ends, 2))


def map_figure(preview: Preview, figure: Figure | None = None) -> Figure:
    grid = preview.grid
    level = preview.level
    count = len(preview.samples[0])
    west, south, east, north = grid.bounds
    aspect = 1 / max(math.cos(math.radians((south + north) / 2)), 0.3) if systems.full_turn(grid.crs) else 1
    size = (
        5.5 * len(preview.maps),
        float(np.clip(4.1 * aspect * (north - south) / (east - west) + 0.9, 2.5, 7)),
    )
    figure = _shown_figure(size) if figure is None else figure
    figure.set_size_inches(size)
    unit = systems.unit(grid.crs)
    for ax, name in zip(figure.subplots(1, len(preview.maps), sharey=True, squeeze=False)[0], preview.maps):
        to_map = Affine2D(np.reshape(tuple(grid.transform), (3, 3))) + ax.transData
        image = ax.imshow(
            preview.maps[name],
            "PuOr_r" if name == LOCAL_SPREAD else ramp_for(name),
            (_around_one if name == LOCAL_SPREAD else _stretched)(preview.maps[name]),
            extent=(0, grid.shape[1], grid.shape[0], 0),
            transform=to_map,
            interpolation="nearest",
        )
        if 0 < count <= _MOST_DOTS:
            ax.scatter(
                *preview.samples,
                min(8, 3000 / count),
                "white",
                edgecolors="black",
                linewidths=0.4,
                transform=to_map,
            )
        title = literal(f"{preview.name}{':' * (name == LOCAL_SPREAD)} {name}") + (
            "" if level is None else f" at z = {level:.4g}"
        )
        ax.set(xlim=(west, east), ylim=(south, north), aspect=aspect, title=title, xlabel=f"x ({unit})")
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=4)
        bar = figure.colorbar(
            image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend="neither" if name == LOCAL_SPREAD else "both"
        )
        if name == LOCAL_SPREAD:
            ticks = image.get_clim()[1] ** np.linspace(-1, 1, 5)
            bar.set_ticks(ticks, labels=[f"{tick:.2g}" for tick in ticks])
            bar.minorticks_off()
    figure.axes[0].set_ylabel(f"y ({unit})")
    return figure


def picture(axes: Axes | Figure, format: str, dpi: int, tight: bool = False) -> bytes:
    """The whole figure, as the contents of a file."""
    data = io.BytesIO()
    figure = axes if isinstance(axes, Figure) else axes.figure
    assert isinstance(figure, Figure)
    figure.savefig(data, format=format, dpi=dpi, bbox_inches="tight" if tight else None)
    return data.getvalue()
