"""One band, wherever it is kept."""

from __future__ import annotations

from abc import ABC, abstractmethod

from geokrige.aliases import Array
from geokrige.gis.grid import Grid


class Raster(ABC):
    grid: Grid
    units: str | None = None

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Array:
        """A window's true values as floats, with NaN for nodata."""
