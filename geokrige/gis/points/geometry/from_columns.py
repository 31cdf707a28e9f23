"""A table's coordinate columns, or its column of WKT, as geometry."""

from __future__ import annotations

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.columns import column_number, columns_named, coordinate_pairs, find_column, fold, free_name
from geokrige.gis.points.geometry.angles import as_coordinates
from geokrige.gis.points.geometry.axis_order import x_is_northing
from geokrige.gis.points.geometry.column_names import WKT_COLUMNS, degree_pairs, plane_pairs, words
from geokrige.gis.points.geometry.degree_columns import Coordinate, are_degrees, check_datum, signed_degrees
from geokrige.gis.points.provenance import Table
from geokrige.notices import notice


def geometry_from_columns(
    table: Table,
    x: str | int | None = None,
    y: str | int | None = None,
    crs: CRS | None = None,
    default_crs: CRS | None = None,
) -> geopandas.GeoDataFrame:
    """Return a table as a layer, with points from the columns that are given or that are named like them.

    `crs` is declared for the table. `default_crs` is taken where none is, unless the columns are degrees.
    """
    if (x is None) != (y is None):
        raise InputError("Give both x and y, or neither.")
    if x is None:
        wkt = _wkt_column(table.cells)
        if wkt is not None:
            return _from_wkt(table, wkt, crs or default_crs)
        x_name, y_name = _find_coordinate_columns(table, projected=crs is not None and not crs.is_geographic)
    else:
        x_name = _given_column(x, table)
        y_name = _given_column(y, table)
    east, north, crs = _read_coordinates(table, x_name, y_name, crs)
    crs = crs or default_crs
    if crs is None:
        _note_missing_crs(table, east, north)
    elif x is None and x_is_northing(east, north, crs, table.source):
        east, north = north, east
    return _with_shapes(table.cells, _points(east.values, north.values), crs)


def _wkt_column(frame: pd.DataFrame) -> str | None:
    """Return the first column that is named like WKT, unless others have the usual names of coordinates."""
    name = next((name for name in frame.columns if fold(name) in WKT_COLUMNS), None)
    return None if name is None or coordinate_pairs(frame.columns) else name


def _given_column(given: str | int | None, table: Table) -> str:
    """Return the column that has a name, or failing that a number, counting from 1."""
    columns = table.cells.columns
    name = table.by_number(given)
    number = column_number(given)
    if number and number <= len(columns) and not columns_named(name, columns):
        return columns[number - 1]
    return find_column(name, columns, table.source)


def _find_coordinate_columns(table: Table, projected: bool) -> tuple[str, str]:
    """Return the names of x and y. Several pairs may be named so only if they hold the same values."""
    frame = table.cells
    pairs = _candidate_pairs(frame.columns, projected)
    # USGS gives lat_va as packed degrees, minutes and seconds, beside dec_lat_va.
    pairs = [(x, y) for x, y in pairs if {"dec", "decimal"} & set(words(x))] or pairs
    if pairs:
        x, y = pairs[0]
        if all(frame[a].equals(frame[x]) and frame[b].equals(frame[y]) for a, b in pairs[1:]):
            return x, y
    raise InputError(
        f"Cannot tell which columns of {table.source} hold the coordinates. It has: "
        f"{listing(frame.columns, 30)}. Name them with read_points(x=..., y=...) or --x and --y."
    )


def _candidate_pairs(columns: pd.Index, projected: bool) -> list[tuple[str, str]]:
    """Return the pairs with the usual names, or else with a prefix or suffix.

    Of a table that has both, degrees are taken before x and y unless its CRS is `projected`.
    """
    groups = [[(x, y) for x in xs for y in ys] for xs, ys in coordinate_pairs(columns)]
    groups = groups or [pairs for pairs in (degree_pairs(columns), plane_pairs(columns)) if pairs]
    if not groups:
        return []
    return groups[-1] if projected else groups[0]


def _read_coordinates(
    table: Table, x_name: str, y_name: str, crs: CRS | None
) -> tuple[Coordinate, Coordinate, CRS | None]:
    """Return two columns as numbers, and their CRS, which is WGS 84 for degrees unless one is declared."""
    if x_name == y_name:
        raise InputError(f"x and y are both {x_name!r} of {table.source}. Name two columns.")
    in_degrees = (crs is not None and crs.is_geographic) or bool(degree_pairs([x_name, y_name]))
    x_values, x_has_angles = as_coordinates(table, x_name, "ew", in_degrees)
    y_values, y_has_angles = as_coordinates(table, y_name, "ns", in_degrees)
    x = Coordinate(x_name, x_values)
    y = Coordinate(y_name, y_values)
    if are_degrees(y, x):
        raise InputError(f"x={x_name!r} and y={y_name!r} look swapped: x must be the longitude.")
    if x_has_angles or y_has_angles:
        _accept_angles(f"{x_name!r} and {y_name!r} of {table.source}", crs)
    elif not are_degrees(x, y):
        return x, y, crs
    x, y = signed_degrees(table, x, y)
    if crs is None:
        notice(
            f"{table.source} has no CRS; its columns {x_name!r} and {y_name!r} are taken as WGS 84 longitude "
            "and latitude."
        )
        check_datum(table)
        crs = systems.WGS84
    return x, y, crs


def _accept_angles(columns: str, crs: CRS | None) -> None:
    """Give a notice that two columns were read as angles, or refuse them if the CRS is not in degrees."""
    if crs is not None and not crs.is_geographic:
        raise InputError(
            f"{columns} are written as degrees, but {systems.label(crs)} is not in degrees. Leave crs out of "
            "read_points (--points-crs). To reproject, pass it to fit (--crs)."
        )
    notice(f"{columns} were read as degrees, with their minutes, seconds and hemispheres.")


def _note_missing_crs(table: Table, x: Coordinate, y: Coordinate) -> None:
    """Give a notice if the table had no header, since its x and y may then be degrees for all one knows."""
    if not table.provenance.made_up_names:
        return
    remedy = "Declare it with read_points(crs=...) or --points-crs"
    if not (np.abs(np.r_[x.values, y.values]) > 360).any():
        remedy += ": EPSG:4326 if they are longitude and latitude"
    notice(f"Nothing in {table.source} says what its coordinates are, so they have no CRS. {remedy}.")


def _points(east: Array, north: Array) -> Array:
    """Return a point for each row, or None where a coordinate is missing.

    A station's many readings share one point, which saves most of a long table's memory.
    """
    known = np.isfinite(east) & np.isfinite(north)
    x_codes, xs = pd.factorize(east[known])
    y_codes, ys = pd.factorize(north[known])
    codes, pairs = pd.factorize(y_codes * len(xs) + x_codes)
    y_of_pair, x_of_pair = np.divmod(pairs, max(len(xs), 1))
    points = np.full(len(east), None)
    points[known] = shapely.points(xs[x_of_pair], ys[y_of_pair])[codes]
    return points


def _with_shapes(frame: pd.DataFrame, shapes: Array, crs: CRS | None) -> geopandas.GeoDataFrame:
    """Return a frame with geometry. A column of that name is replaced if it holds shapes, or else renamed."""
    if "geometry" in frame.columns and any(isinstance(cell, shapely.Geometry) for cell in frame["geometry"]):
        frame = frame.drop(columns="geometry")
    frame = frame.rename(columns={"geometry": free_name("geometry", frame.columns)})
    return geopandas.GeoDataFrame(frame, geometry=shapes, crs=crs)


def _from_wkt(table: Table, name: str, crs: CRS | None) -> geopandas.GeoDataFrame:
    """Return a table as a layer, with the shapes that a column holds as WKT or as they are."""

    def as_shape(cell: object) -> object:
        if pd.isna(cell):
            return None
        return shapely.from_wkt(cell) if isinstance(cell, str) else cell

    try:
        shapes = np.array([as_shape(cell) for cell in table.cells[name]], object)
        return _with_shapes(table.cells.drop(columns=name), shapes, crs)
    except (shapely.errors.ShapelyError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"Column {name!r} of {table.source} is not WKT: {error}") from None
