"""A table's coordinate columns, as geometry."""

from __future__ import annotations

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.columns import coordinate_columns, coordinate_pairs, fold, is_latitude, is_longitude
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.points.tables import WKT_COLUMNS
from geokrige.notices import notice


def from_table(
    table: pd.DataFrame, x: str | None, y: str | None, crs: CRS | None, source: str
) -> geopandas.GeoDataFrame:
    text = next((name for name in table.columns if fold(name) in WKT_COLUMNS), None)
    if text is not None and x is None and y is None and not coordinate_pairs(table.columns):
        try:
            shapes = [
                None if pd.isna(cell) else shapely.from_wkt(cell) if isinstance(cell, str) else cell
                for cell in table[text]
            ]
            return geopandas.GeoDataFrame(table.drop(columns=text), geometry=shapes, crs=crs)
        except (shapely.errors.ShapelyError, TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"Column {text!r} of {source} is not WKT: {error}") from None
    x, y = coordinate_columns(table.columns, x, y, crs is not None and crs.is_projected, source)
    if is_latitude(x) and is_longitude(y):
        raise InputError(f"x={x!r} and y={y!r} look swapped: x must be the longitude.")
    if crs is None and is_longitude(x) and is_latitude(y):
        notice(
            f"{source} has no CRS; its columns {x!r} and {y!r} are taken as WGS 84 longitude and latitude."
        )
        crs = systems.WGS84
    east, north = as_numbers(table[x], x), as_numbers(table[y], y)
    points = shapely.points(east, north)
    points[~(np.isfinite(east) & np.isfinite(north))] = None
    return geopandas.GeoDataFrame(table.drop(columns="geometry", errors="ignore"), geometry=points, crs=crs)
