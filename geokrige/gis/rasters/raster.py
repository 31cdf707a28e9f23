"""One band, wherever it is kept."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.grid import Grid


class Raster(ABC):
    """One band on a grid, which is read window by window."""

    grid: Grid
    units: str | None = None
    # An alpha band or a variable of coordinates: it is a covariate only when it is picked.
    auxiliary: bool = False
    # The dimension, such as time, of which the band is one step among several.
    step_of: str | None = None
    # If it has a date: that date, and the name of the quantity that it is a step of.
    time: np.datetime64 | None = None
    series: str | None = None
    # Where the centres of unevenly spaced rows and columns truly lie, in the pixel coordinates of `grid`.
    uneven: tuple[Array, Array] | None = None

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Array:
        """Return a window's true values as floats, with NaN for nodata."""

    @abstractmethod
    def announce(self) -> None:
        """Give the notices about this band, or refuse it. This is called only if it is to be used."""
