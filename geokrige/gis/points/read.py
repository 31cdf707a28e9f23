"""Read a file's rows as a layer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import geopandas
import numpy as np
import pandas as pd

from geokrige.aliases import CrsLike, StrPath
from geokrige.gis.geometry_types import MULTIPOINT, POINT, refuse_other_shapes
from geokrige.gis.paths import existing
from geokrige.gis.points.formats.readers import load_rows
from geokrige.gis.points.formats.readers import read_vector as read_vector
from geokrige.gis.points.joins.locations import read_with_locations
from geokrige.gis.points.options import Missing, ReadOptions
from geokrige.gis.points.provenance import Provenance
from geokrige.gis.points.where import note_selection, select
from geokrige.notices import collect_notices


def read_points(
    path: StrPath,
    *,
    layer: str | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    crs: CrsLike | None = None,
    encoding: str | None = None,
    missing: Missing | None = None,
    decimal: Literal[".", ","] | None = None,
    where: Mapping[str, object] | None = None,
    locations: StrPath | pd.DataFrame | None = None,
    on: str | tuple[str, str] | None = None,
    non_detects: Literal["half", "limit", "zero"] | None = None,
) -> geopandas.GeoDataFrame:
    """Read points: a vector layer, a text table (compressed too), xlsx, station NetCDF, LAS or LAZ.

    Parameters
    ----------
    path : path
    layer : str, optional
        The layer, sheet or zipped table, where the file has several with points.
    x, y : str or int, optional
        A table's coordinate columns, by name or by number from 1, where their names are not the usual ones.
    crs : optional
        Declares the CRS of a file that has none. It does not reproject.
    encoding : str, optional
        The text encoding, where the file does not mark it.
    missing : list, optional
        No-data codes, numbers or text, which become NaN.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave that ambiguous.
    where : dict, optional
        Keeps the rows in which each column has the value, or one of a list: ``{"depth": 10}``.
    locations : path or GeoDataFrame, optional
        A layer or table that gives each row its place and its further columns. `x`, `y` and `crs` then
        apply to it, and `where` may name its columns too.
    on : str or (str, str), optional
        The key that matches rows to `locations`, or its name in the file and its name there.
    non_detects : {"half", "limit", "zero"}, optional
        What a result such as ``<0.5`` becomes: half its detection limit, the limit, or zero.

    Returns
    -------
    GeoDataFrame
        Every row that `where` keeps, with its position in the file as index. Rows without a value or a
        place are dropped, and counted, by `fit`. ``attrs["notices"]`` lists what was assumed in reading it.
    """
    options = ReadOptions(layer, x, y, crs, encoding, missing, decimal, where, locations, on, non_detects)
    file = existing(path)
    frame = read_features(file, "Point", options)
    refuse_other_shapes(frame.geometry.to_numpy(), (POINT, MULTIPOINT), file.name, "Samples must be points")
    return frame


def read_features(path: StrPath, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    """Return a file's rows, with their provenance in the frame's attrs for `as_features` to find.

    `kind` is the geometry that picks one of several layers: "Point or Polygon", say.
    """
    path = existing(path)
    options.check()
    with collect_notices() as notices:
        if options.locations is None:
            frame, provenance = _read_with_own_places(path, kind, options)
        else:
            frame, provenance = read_with_locations(path, kind, options)
    frame.attrs = replace(provenance, notices=tuple(notices)).as_attrs()
    return frame


def _read_with_own_places(
    path: Path, kind: str, options: ReadOptions
) -> tuple[geopandas.GeoDataFrame, Provenance]:
    """Return the rows that `where` keeps of a file that has geometry or coordinates, and their provenance."""
    rows = load_rows(path, kind, options)
    selected = None
    if options.where:
        selected = np.flatnonzero(select(rows.table, options.where, options.decimal))
        note_selection(len(selected), rows.table, options.where)
    table = rows.typed(selected)
    return rows.with_geometry(table), table.provenance
