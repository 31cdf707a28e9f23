"""What an argument may be.

pandas, geopandas and shapely ship no types, and a union with an untyped class accepts anything. So their
objects are described by what they can do.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]
StrPath = str | os.PathLike[str]


class SupportsArray(Protocol):
    """A NumPy array or number, a Series, a DataFrame, or their geopandas and xarray kin."""

    def __array__(self) -> Array: ...


class SupportsWkt(Protocol):
    """A CRS of pyproj, rasterio or odc-geo."""

    def to_wkt(self) -> str:
        """Return the CRS as well-known text."""


class Geometry(Protocol):
    """A shapely geometry, a GeoSeries or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Numbers = Sequence[float] | SupportsArray
OneOrMore = float | Numbers
CrsLike = str | int | tuple[str, str | int] | Mapping[str, object] | SupportsWkt
FeaturesLike = StrPath | SupportsArray | Geometry | Sequence[Numbers] | Sequence[Geometry | None]
ColumnLike = str | Numbers
ValuesLike = str | SupportsArray | Iterable[float | str | None] | Iterable[Numbers]
PriorLike = Sequence[OneOrMore | Sequence[Numbers]]  # the coefficients' means, and their covariance
