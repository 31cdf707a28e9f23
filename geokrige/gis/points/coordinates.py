"""A table's coordinate columns, as geometry."""

from __future__ import annotations

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.columns import (
    by_number,
    column_number,
    columns_named,
    coordinate_pairs,
    find_column,
    fold,
    free_name,
    is_latitude,
    is_longitude,
)
from geokrige.gis.points.angles import as_coordinates, hemisphere_signs
from geokrige.gis.points.headers import WKT_COLUMNS
from geokrige.gis.points.names import degree_pairs, plane_pairs, words
from geokrige.notices import notice


def from_table(
    table: pd.DataFrame,
    x: str | int | None,
    y: str | int | None,
    crs: CRS | None,
    source: str,
    plane: CRS | None = None,
) -> geopandas.GeoDataFrame:
    """`crs` is declared for the table. `plane` is taken where none is, unless the columns are degrees."""
    text = next((name for name in table.columns if fold(name) in WKT_COLUMNS), None)
    if text is not None and x is None and y is None and not coordinate_pairs(table.columns):
        return _from_wkt(table, text, crs or plane, source)
    if (x is None) != (y is None):
        raise InputError("Give both x and y, or neither.")
    named = x is not None
    x, y = (
        (_given(x, table, source), _given(y, table, source))
        if named
        else _find_coordinates(table, crs is not None and not crs.is_geographic, source)
    )
    if x == y:
        raise InputError(f"x and y are both {x!r} of {source}. Name two columns.")
    likely = (crs is not None and crs.is_geographic) or bool(degree_pairs([x, y]))
    east, angular_x = as_coordinates(table[x], x, "ew", likely)
    north, angular_y = as_coordinates(table[y], y, "ns", likely)
    if _are_degrees(y, x, north, east):
        raise InputError(f"x={x!r} and y={y!r} look swapped: x must be the longitude.")
    if angular := angular_x or angular_y:
        if crs is not None and not crs.is_geographic:
            raise InputError(
                f"{x!r} and {y!r} of {source} are written as degrees, but {systems.label(crs)} is not in "
                "degrees. Leave crs out of read_points (--points-crs). To reproject, pass it to fit (--crs)."
            )
        notice(
            f"{x!r} and {y!r} of {source} were read as degrees, with their minutes, seconds and hemispheres."
        )
    if angular or _are_degrees(x, y, east, north):
        east = _signed(table, x, east, "ew", source)
        north = _signed(table, y, north, "ns", source)
        _doubt_degrees(table, x, y, east, north, source)
        if crs is None:
            notice(
                f"{source} has no CRS; its columns {x!r} and {y!r} are taken as WGS 84 longitude and "
                "latitude."
            )
            _doubt_datum(table, source)
            crs = systems.WGS84
    crs = crs or plane
    if crs is None and "numbered" in table.attrs:
        small = not (np.abs(np.r_[east, north]) > 360).any()
        notice(
            f"Nothing in {source} says what its coordinates are, so they have no CRS. Declare it with "
            "read_points(crs=...) or --points-crs"
            + ": EPSG:4326 if they are longitude and latitude" * small
            + "."
        )
    if not named and crs is not None and _x_is_north(x, y, east, north, crs, source):
        east, north = north, east
    return _with_shapes(table, _points(east, north), crs)


def _given(name: str | int | None, table: pd.DataFrame, source: str) -> str:
    """A column's name comes before its number."""
    name, number = by_number(name, table), column_number(name)
    if number and number <= len(table.columns) and not columns_named(name, table.columns):
        return table.columns[number - 1]
    return find_column(name, table.columns, source)


def _points(east: Array, north: Array) -> Array:
    """A station's many readings share one point, which saves most of a long table's memory."""
    known = np.isfinite(east) & np.isfinite(north)
    columns, xs = pd.factorize(east[known])
    rows, ys = pd.factorize(north[known])
    codes, pairs = pd.factorize(rows * len(xs) + columns)
    points = np.full(len(east), None)
    points[known] = shapely.points(xs[pairs % max(len(xs), 1)], ys[pairs // max(len(xs), 1)])[codes]
    return points


def _signed(table: pd.DataFrame, name: str, degrees: Array, sides: str, source: str) -> Array:
    found = None if (degrees < 0).any() else hemisphere_signs(table, name, sides)
    if found is None:
        return degrees
    notice(f"Column {found[0]!r} of {source} was read as the hemisphere of {name!r}. If it is not, move it.")
    return np.where(found[1], -degrees, degrees)


def _doubt_datum(table: pd.DataFrame, source: str) -> None:
    """NAD27 lies up to 100 m and more from WGS 84. USGS names the decimal degrees' own datum apart."""
    named = [name for name in table.columns if "datum" in fold(name)]
    for name in [name for name in named if "dec" in words(name)] or named:
        if "nad27" in map(fold, table[name].astype(str).unique()):
            notice(
                f"Column {name!r} of {source} says that some places are in NAD27, which may lie 100 m from "
                "WGS 84. If all are, declare EPSG:4267 with read_points(crs=...) or --points-crs."
            )


def _with_shapes(table: pd.DataFrame, shapes: Array, crs: CRS | None) -> geopandas.GeoDataFrame:
    if "geometry" in table.columns and any(isinstance(cell, shapely.Geometry) for cell in table["geometry"]):
        table = table.drop(columns="geometry")
    table = table.rename(columns={"geometry": free_name("geometry", table.columns)})
    return geopandas.GeoDataFrame(table, geometry=shapes, crs=crs)


def _from_wkt(table: pd.DataFrame, column: str, crs: CRS | None, source: str) -> geopandas.GeoDataFrame:
    try:
        shapes = [
            None if pd.isna(cell) else shapely.from_wkt(cell) if isinstance(cell, str) else cell
            for cell in table[column]
        ]
        return _with_shapes(table.drop(columns=column), np.array(shapes, object), crs)
    except (shapely.errors.ShapelyError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"Column {column!r} of {source} is not WKT: {error}") from None


def _find_coordinates(table: pd.DataFrame, projected: bool, source: str) -> tuple[str, str]:
    """The usual names come before those with a prefix or suffix, and degrees before x and y."""
    kinds = [[(x, y) for x in xs for y in ys] for xs, ys in coordinate_pairs(table.columns)]
    kinds = kinds or [pairs for pairs in (degree_pairs(table.columns), plane_pairs(table.columns)) if pairs]
    pairs = kinds[-1 if projected else 0] if kinds else []
    # USGS gives lat_va as packed degrees, minutes and seconds, beside dec_lat_va.
    pairs = [pair for pair in pairs if {"dec", "decimal"} & set(words(pair[0]))] or pairs
    if not pairs or not all(table[a].equals(table[b]) for pair in pairs[1:] for a, b in zip(pair, pairs[0])):
        raise InputError(
            f"Cannot tell which columns of {source} hold the coordinates. It has: "
            f"{listing(table.columns, 30)}. Name them with read_points(x=..., y=...) or --x and --y."
        )
    return pairs[0]


def _are_degrees(x: str, y: str, east: Array, north: Array) -> bool:
    """The usual names settle it. Others need most of their values to agree."""
    if is_longitude(x) and is_latitude(y):
        return True
    beyond = (np.abs(east) > 360) | (np.abs(north) > 360)
    return degree_pairs([x, y]) == [(x, y)] and 2 * beyond.sum() <= np.isfinite(east).sum()


def _doubt_degrees(table: pd.DataFrame, x: str, y: str, east: Array, north: Array, source: str) -> None:
    for name, values, side, other in ((x, east, "west", "east"), (y, north, "south", "north")):
        if {side, side[0]} & set(words(name)) and (values > 0).any() and not (values < 0).any():
            notice(
                f"Column {name!r} of {source} seems to count degrees {side}, but positive numbers are read "
                f"as {other}. If so, change their sign."
            )
    minutes = [
        name
        for name in table.columns
        if {"min", "minutes"} & set(words(name)) and any(word[:3] in ("lat", "lon") for word in words(name))
    ]
    if minutes and not np.nan_to_num(np.r_[east, north] % 1).any():
        notice(
            f"{x!r} and {y!r} of {source} are whole degrees, and the minutes in {listing(minutes)} are not "
            "read. Add columns of decimal degrees, and name them with x and y (--x, --y)."
        )


def _x_is_north(x: str, y: str, first: Array, second: Array, crs: CRS, source: str) -> bool:
    """Surveyors' X is the northing in many national grids, but a GIS exports the easting under that name."""
    axes = crs.axis_info
    if not (
        crs.is_projected
        and (axes[0].abbrev.upper(), axes[0].direction, axes[1].direction) == ("X", "north", "east")
        and "x" in fold(x)
        and "east" not in fold(x)
    ):
        return False
    as_read = _degrees_outside(first, second, crs)
    swapped = _degrees_outside(second, first, crs)
    if as_read < 0.5 and swapped > 2:
        return False
    certain = swapped < 0.5 and as_read > 2
    if certain:
        notice(
            f"In {systems.label(crs)}, X is the northing, and {source} lies in its area only if read that "
            f"way. So it was read with x={y!r}, y={x!r} (--x, --y)."
        )
    else:
        notice(
            f"In {systems.label(crs)}, X is the northing, but column {x!r} of {source} was read as the "
            f"easting. If it is the northing, pass x={y!r}, y={x!r} to read_points (--x, --y); if not, "
            f"x={x!r}, y={y!r}. In a DataFrame, name the columns easting and northing."
        )
    return certain


def _degrees_outside(east: Array, north: Array, crs: CRS) -> float:
    """How far the middle of some points is from the area that a CRS is meant for. NaN if that is unknown."""
    area = crs.area_of_use
    known = np.isfinite(east) & np.isfinite(north)
    if area is None or not known.any():
        return np.nan
    middle = (np.median(axis[known], keepdims=True) for axis in (east, north))
    (lon,), (lat,) = systems.Reprojection(crs, systems.WGS84)(*middle)
    if np.isnan(lon):
        return np.inf
    half = ((area.east - area.west) % 360 or 360) / 2
    across = abs((lon - area.west - half + 180) % 360 - 180) - half
    return float(max(across, area.south - lat, lat - area.north, 0))
