"""The figure of a model's maps."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid
from geokrige.gis.output.statistics import QuantileSketch
from geokrige.gis.output.styles import ramp_for, stops
from geokrige.mapping.preview import LOCAL_SPREAD, Panel, Preview
from geokrige.report.plots import MOST_DOTS, literal, shown_figure


def map_figure(preview: Preview, figure: Figure | None = None) -> Figure:
    """Draw a preview's maps with their samples, by default on a new shown figure.

    A single panel has its outputs side by side. Several panels stand side by side themselves, each with its
    outputs one above the other.
    """
    if figure is None:
        figure = shown_figure((1, 1))  # the layout sets the size
    if len(preview.panels) == 1:
        _draw_one_panel(preview, figure)
    else:
        _draw_panels(preview, figure)
    if preview.caption:
        figure.supxlabel(literal(preview.caption), fontsize="medium", wrap=True)
    return figure


def _draw_one_panel(preview: Preview, figure: Figure) -> None:
    """Draw the outputs of the only panel in a row, each with a colour bar."""
    (panel,) = preview.panels
    unit = systems.unit(preview.grid.crs)
    height = float(np.clip(4.1 * _height_over_width(preview.grid) + 0.9, 2.5, 7))
    figure.set_size_inches(5.5 * len(panel.maps), height)
    row = figure.subplots(1, len(panel.maps), sharey=True, squeeze=False)[0]
    for ax, output in zip(row, panel.maps):
        image = _draw_map(ax, preview.grid, panel, output, _colour_scale([panel], output))
        _draw_samples(ax, image, panel, largest=8)
        _add_colour_bar(ax, image, output)
        ax.set(title=_title(panel, output), xlabel=f"x ({unit})")
        ax.locator_params(nbins=4)
    row[0].set_ylabel(f"y ({unit})")


def _draw_panels(preview: Preview, figure: Figure) -> None:
    """Draw the panels in rows. Neighbours of one quantity have one colour bar, after the last of them."""
    panels = preview.panels
    outputs = list(panels[0].maps)
    by_quantity: dict[str, list[Panel]] = {}
    for panel in panels:
        by_quantity.setdefault(panel.quantity, []).append(panel)
    scales = {
        (quantity, output): _colour_scale(members, output)
        for quantity, members in by_quantity.items()
        for output in outputs
    }
    columns_of_axes = _lay_out(preview, figure, has_one_scale=len(by_quantity) == 1)
    for panel, following, column in zip(panels, [*panels[1:], None], columns_of_axes):
        for ax, output in zip(column, outputs):
            image = _draw_map(ax, preview.grid, panel, output, scales[panel.quantity, output])
            _draw_samples(ax, image, panel, largest=5)
            cell = ax.get_subplotspec()
            if following is None or following.quantity != panel.quantity or (cell and cell.is_last_col()):
                _add_colour_bar(ax, image, output)
            ax.set_title(_title(panel, output if len(outputs) > 1 else None), fontsize="medium")
    if len(outputs) == 1:
        figure.suptitle(outputs[0].capitalize())


def _lay_out(preview: Preview, figure: Figure, has_one_scale: bool) -> list[list[Axes]]:
    """Size the figure, and return each panel's axes from the top down. Only the outer ones are labelled."""
    count = len(preview.panels)
    depth = len(preview.panels[0].maps)
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    map_width = 2.3 if columns > 2 else 3.4  # inches, as are the margins below
    map_height = map_width * float(np.clip(_height_over_width(preview.grid), 0.3, 1.4))
    bars = 1 if has_one_scale else columns
    figure.set_size_inches(
        columns * (map_width + 0.15) + 0.8 * bars + 0.9, rows * depth * (map_height + 0.4) + 0.8
    )
    unit = systems.unit(preview.grid.crs)
    cells = figure.add_gridspec(rows * depth, columns)
    axes = []
    for index in range(count):
        row, column = divmod(index, columns)
        of_panel = [figure.add_subplot(cells[row * depth + output, column]) for output in range(depth)]
        for ax in of_panel:
            is_leftmost = column == 0
            is_lowest = ax is of_panel[-1] and index + columns >= count
            ax.tick_params(labelleft=is_leftmost, labelbottom=is_lowest, labelsize="small")
            ax.set(xlabel=f"x ({unit})" if is_lowest else "", ylabel=f"y ({unit})" if is_leftmost else "")
            ax.locator_params(nbins=3)
        axes.append(of_panel)
    return axes


def _title(panel: Panel, output: str | None) -> str:
    """Return the layer's name, with those of the date, the output and the level that there are."""
    title = panel.name
    if panel.date is not None:
        title += f", {panel.date}"
    if output == LOCAL_SPREAD:
        title += f": {output}"
    elif output is not None:
        title += f" {output}" if panel.date is None else f", {output}"
    if panel.level is not None:
        title += f" at z = {panel.level:.4g}"
    return literal(title)


def _aspect(grid: Grid) -> float:
    """Return the length of a unit of y over that of x. Degrees of longitude shrink toward the poles."""
    if not systems.full_turn(grid.crs):
        return 1
    _, south, _, north = grid.bounds
    return 1 / max(math.cos(math.radians((south + north) / 2)), 0.3)


def _height_over_width(grid: Grid) -> float:
    """Return the shape of a grid's map as it is drawn."""
    west, south, east, north = grid.bounds
    return _aspect(grid) * (north - south) / (east - west)


def _colour_scale(panels: list[Panel], output: str) -> Normalize:
    """Return the scale of one output over some panels: even about 1 for a factor, and else a QGIS style's."""
    values: Array = np.concatenate([panel.maps[output] for panel in panels])
    if output == LOCAL_SPREAD:
        largest = float(np.exp(np.fmax.reduce(np.abs(np.log(values)), axis=None, initial=0.1)))
        return LogNorm(1 / largest, largest)
    lowest = np.fmin.reduce(values, axis=None)
    highest = np.fmax.reduce(values, axis=None)
    return Normalize(*stops(QuantileSketch.of(values), lowest, highest, 2))


def _draw_map(ax: Axes, grid: Grid, panel: Panel, output: str, scale: Normalize) -> AxesImage:
    """Draw one output's cells in the grid's own coordinates, and return the image."""
    rows, columns = grid.shape
    west, south, east, north = grid.bounds
    image = ax.imshow(
        panel.maps[output],
        "PuOr_r" if output == LOCAL_SPREAD else ramp_for(output),
        scale,
        extent=(0, columns, rows, 0),
        transform=Affine2D(np.reshape(tuple(grid.transform), (3, 3))) + ax.transData,
        interpolation="nearest",
    )
    ax.set(xlim=(west, east), ylim=(south, north), aspect=_aspect(grid))
    ax.ticklabel_format(style="plain", useOffset=False)
    return image


def _draw_samples(ax: Axes, image: AxesImage, panel: Panel, largest: float) -> None:
    """Mark the samples on an image, with dots that shrink as they multiply, unless they would hide it."""
    columns, rows = panel.samples
    if 0 < len(rows) <= MOST_DOTS:
        size = largest * min(1, 375 / len(rows))
        cells_to_screen = image.get_transform()
        ax.scatter(
            columns, rows, size, "white", edgecolors="black", linewidths=0.4, transform=cells_to_screen
        )


def _add_colour_bar(ax: Axes, image: AxesImage, output: str) -> None:
    """Add a colour bar as high as the map, to its right."""
    bar_axes = ax.inset_axes((1.03, 0, 0.04, 1))
    if output != LOCAL_SPREAD:
        ax.figure.colorbar(image, cax=bar_axes, extend="both")
        return
    bar = ax.figure.colorbar(image, cax=bar_axes)
    ticks = image.get_clim()[1] ** np.linspace(-1, 1, 5)
    bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2g}" for tick in ticks])
    bar.minorticks_off()
