"""What all plots share: their colours, axes and files. And the plot of a bare empirical variogram."""

from __future__ import annotations

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from geokrige.aliases import Array
from geokrige.inference.empirical.semivariances import EmpiricalVariogram
from geokrige.variogram.models import Variogram

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
MARKERS = "os^Dv<"  # one for each colour, so that colour is never the only difference
MOST_DOTS = 5000
_AXES_SIZE = (5.5, 4)  # inches


def blank_figure(size: tuple[float, float] | None = None) -> Figure:
    """Return a figure that belongs to no window, for a picture that only goes to a file."""
    return Figure(figsize=size, layout="constrained")


def blank_axes() -> Axes:
    """Return the only axes of a blank figure."""
    return blank_figure(_AXES_SIZE).subplots()


def shown_figure(size: tuple[float, float]) -> Figure:
    """Return a figure that pyplot knows of, so that a notebook or `pyplot.show` displays it."""
    from matplotlib import pyplot  # noqa: PLC0415  Slow to import, and it chooses a screen.

    return pyplot.figure(figsize=size, layout="constrained")


def plain_axes(ax: Axes | None) -> Axes:
    """Return the given axes, or else those of a new shown figure, without their top and right edges."""
    if ax is None:
        ax = shown_figure(_AXES_SIZE).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def axes_over_time(count: int) -> list[Axes]:
    """Return some wide axes of a blank figure, one above another, with a common axis of dates."""
    figure = blank_figure((11, 0.4 + 1.7 * count))
    column = [plain_axes(ax) for ax in figure.subplots(count, sharex=True, squeeze=False)[:, 0]]
    locator = AutoDateLocator(minticks=3)
    column[-1].xaxis.set_major_locator(locator)
    column[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return column


def literal(text: str) -> str:
    """Return text to be drawn as it is. Matplotlib reads what is between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def picture(plot: Axes | Figure, format: str, dpi: int, tight: bool = False) -> bytes:
    """Return a plot's whole figure as the contents of a file."""
    figure = plot if isinstance(plot, Figure) else plot.figure
    assert isinstance(figure, Figure)
    data = io.BytesIO()
    figure.savefig(data, format=format, dpi=dpi, bbox_inches="tight" if tight else None)
    return data.getvalue()


def curve_lags(longest: float) -> Array:
    """Return the distances at which to draw a model: from just past its jump at zero to beyond `longest`."""
    return np.linspace(1e-9, 1.03, 300) * longest


def label_variogram(ax: Axes, unit: str) -> None:
    """Name a variogram's axes, and start both at zero."""
    ax.set(xlabel=f"distance ({unit})", ylabel="semivariance", xlim=(0, None), ylim=(0, None))


def variogram_plot(
    empirical: EmpiricalVariogram, variogram: Variogram | None, ax: Axes | None, error_variance: float = 0.0
) -> Axes:
    """Draw each direction's semivariances, as dots that grow with their pairs, and any model's curve."""
    ax = plain_axes(ax)
    lags = curve_lags(empirical.lags.max(initial=0))
    for index, direction in enumerate(np.unique(empirical.directions)):
        angle = None if np.isnan(direction) else direction
        colour = COLOURS[index % len(COLOURS)]
        rows = np.isnan(empirical.directions) | (empirical.directions == direction)
        ax.scatter(
            empirical.lags[rows],
            empirical.semivariances[rows],
            s=12 + 50 * np.sqrt(empirical.counts[rows] / empirical.counts.max()),
            c=colour,
            alpha=0.8,
            linewidths=0,
            label="all directions" if angle is None else f"{angle:.0f}° from north",
        )
        if variogram is not None:
            ax.plot(lags, variogram(lags, angle=angle) + error_variance, color=colour)
    label_variogram(ax, empirical.unit)
    if len(empirical.lags):
        ax.legend(frameon=False, loc="lower right")
    return ax
