"""Plots of variograms, validation and maps."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from geokrige.engine.jobs import REGION, check_options
from geokrige.engine.region import find_region
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.qgis import ramp_for

if TYPE_CHECKING:
    from geokrige.engine.validation import CrossValidation
    from geokrige.inference.empirical import EmpiricalVariogram
    from geokrige.model import Model
    from geokrige.variogram.models import Variogram

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_MOST_DOTS, _MAP_SIDE = 5000, 500


def blank_axes() -> Any:
    """Axes that belong to no window, for pictures that only go to files."""
    return Figure(figsize=(5.5, 4), layout="constrained").subplots()


def _shown_figure(size: tuple[float, float]) -> Any:
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def _axes(ax: Any) -> Any:
    ax = _shown_figure((5.5, 4)).subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _literal(text: str) -> str:
    """Matplotlib reads what is between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def variogram_plot(
    empirical: EmpiricalVariogram, variogram: Variogram | None, ax: Any, noise: float = 0.0
) -> Any:
    ax = _axes(ax)
    lags = np.linspace(1e-9, 1.03, 300) * empirical.lags.max(initial=0)
    for index, direction in enumerate(np.unique(empirical.directions)):
        pooled, colour = np.isnan(direction), _COLOURS[index % len(_COLOURS)]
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
            ax.plot(lags, variogram(lags, angle=None if pooled else direction) + noise, color=colour)
    ax.set(xlabel=f"distance ({empirical.unit})", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    if len(empirical.lags):
        ax.legend(frameon=False, loc="lower right")
    return ax


def model_variogram_plot(model: Model, ax: Any) -> Any:
    """An anisotropic model is drawn along both axes. Measurement error lifts the curve, like the points."""
    turned = [s for s in model.variogram.structures if s.ratio != 1]
    angle = max(turned, key=lambda s: s._size or 0).angle if turned else None
    options = {} if angle is None else {"directions": [angle, (angle + 90) % 180], "angle_tolerance": 30}
    return variogram_plot(
        model.empirical_variogram(**options), model.variogram, ax, model._layer.survey.noise.mean()
    )


def validation_plot(result: CrossValidation, ax: Any) -> Any:
    ax, points = _axes(ax), result.points.iloc[:: -(-len(result.points) // _MOST_DOTS)]
    ax.scatter(points["prediction"], points["observed"], 14, _COLOURS[0], alpha=0.6, linewidths=0)
    ax.axline((points["observed"].mean(),) * 2, slope=1, color="0.3", linewidth=1)
    ax.set(xlabel="predicted", ylabel="observed", title=f"{result.method}: RMSE {result.rmse:.3g}")
    return ax


def map_figure(model: Model, options: dict[str, Any], figure: Any = None) -> Any:
    check_options("plot or report", options, REGION)
    survey, mask, levels = model._layer.survey, options.get("mask"), options.get("levels")
    levels = [np.median(survey.xyz[:, 2])] if levels is None and survey.setup.z else levels
    region = find_region([survey], **options | {"levels": levels})
    grid, level = grids.north_up(region.grid), region.levels and region.levels[0]
    shape = [math.ceil(size / max(max(grid.shape) / _MAP_SIDE, 1)) for size in grid.shape]
    grid = grids.Grid(
        (shape[0], shape[1]),
        grid.transform @ Affine.scale(grid.shape[1] / shape[1], grid.shape[0] / shape[0]),
        grid.crs,
    )
    maps = model.to_xarray(grid, mask=mask, levels=level)
    west, south, east, north = grid.bounds
    aspect = 1 / max(math.cos(math.radians((south + north) / 2)), 0.3) if systems.full_turn(grid.crs) else 1
    size = 11.0, float(np.clip(4.1 * aspect * (north - south) / (east - west) + 0.9, 2.5, 7))
    figure = _shown_figure(size) if figure is None else figure
    figure.set_size_inches(size)
    dots = systems.Reprojection(model.crs, grid.crs)(*survey.xyz[:: -(-len(survey) // _MOST_DOTS), :2].T)
    dots, unit = grids.pixels(grid, *dots), systems.unit(grid.crs)
    for ax, name in zip(figure.subplots(1, 2, sharey=True), ("prediction", "variance")):
        to_map = Affine2D(np.reshape(tuple(grid.transform), (3, 3))) + ax.transData
        values = maps[name].values.reshape(grid.shape)
        image = ax.imshow(
            values,
            ramp_for(name),
            extent=(0, shape[1], shape[0], 0),
            transform=to_map,
            interpolation="nearest",
        )
        if len(survey) <= _MOST_DOTS:
            ax.scatter(
                *dots,
                min(8, 3000 / len(survey)),
                "white",
                edgecolors="black",
                linewidths=0.4,
                transform=to_map,
            )
        title = _literal(f"{survey.name} {name}") + ("" if level is None else f" at z = {level:.4g}")
        ax.set(xlim=(west, east), ylim=(south, north), aspect=aspect, title=title, xlabel=f"x ({unit})")
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=4)
        figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    figure.axes[0].set_ylabel(f"y ({unit})")
    return figure
