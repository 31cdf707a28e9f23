"""Readings that take their places from another table."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import by_number, columns_named, encoding_hint, find_column, fold
from geokrige.gis.paths import existing
from geokrige.gis.points.formats.readers import has_layers, is_text, load_rows
from geokrige.gis.points.keys import keys_of, match_keys
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.rows import Rows, note_kept, numbered_afresh
from geokrige.gis.points.selection import select
from geokrige.notices import notice


def read_located(path: Path, kind: str, options: ReadOptions) -> tuple[geopandas.GeoDataFrame, list[str]]:
    """The readings with their locations' geometry and columns, and the files that the locations came from."""
    own_key, other_key = (options.on, options.on) if isinstance(options.on, str) else options.on or ("", "")
    layer = (
        options.layer if has_layers(path) or not isinstance(options.locations, str | os.PathLike) else None
    )
    readings = load_rows(path, kind, replace(options, layer=layer, crs=None, x=None, y=None, key=own_key))
    own = replace(options, locations=None, on=None, layer=options.layer if layer is None else None)
    places, files = _load_places(options.locations, kind, own)
    own_key, other_key = (
        find_column(by_number(key, rows.cells), rows.cells.columns, rows.source)
        for key, rows in ((own_key, readings), (other_key, places))
    )
    if not (readings.written or places.written or options.non_detects):
        options.refuse(path, "decimal")
    own_where, other_where = _split(options, readings, places)
    rows = np.flatnonzero(select(readings.cells, own_where, options.decimal))
    other = keys_of(places.cells[other_key])
    keys = match_keys(keys_of(readings.cells[own_key].iloc[rows]), other, readings.source, places.source)
    # Only the locations that are used can be at fault.
    used = np.flatnonzero(select(places.cells, other_where, None, np.isin(other.codes, keys)))
    layer_of_places = _placed(places, used, other_key)
    chosen = _one_row_each(layer_of_places, other.codes[used], other.names, places.source)[keys]
    if other_where:
        rows = rows[chosen >= 0]
        chosen = chosen[chosen >= 0]
    if options.where:
        note_kept(len(rows), readings, options)
    table = readings.typed(None if len(rows) == len(readings.cells) else rows, [own_key])
    return _joined(table, layer_of_places, other_key, chosen, readings, places), files


def _load_places(given: object, kind: str, options: ReadOptions) -> tuple[Rows, list[str]]:
    options = replace(options, non_detects=None)
    if isinstance(given, pd.DataFrame):
        cells = numbered_afresh(given)
        if not cells.columns.is_unique:
            raise InputError("locations has two columns of one name. Rename one.")
        if isinstance(cells, geopandas.GeoDataFrame) and cells.active_geometry_name is not None:
            options.refuse(Path("the layer of locations"), "x", "y")
        else:
            cells = pd.DataFrame(cells)
        cells.attrs = {"source": str(given.attrs.get("source", "locations"))}
        files = given.attrs.get("files")
        return Rows(cells, options), [str(file) for file in files] if isinstance(files, list) else []
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"locations must be a path or a GeoDataFrame, not {type(given).__name__}.")
    path = existing(given)
    # The two files may come from different programs, so these apply where the locations leave them open.
    unmarked = path.suffix.lower() == ".shp" and not path.with_suffix(".cpg").exists()
    encoding = options.encoding if is_text(path) or unmarked else None
    rows = load_rows(path, kind, replace(options, encoding=encoding, decimal=None))
    own = replace(rows.options, decimal=options.decimal)
    return replace(rows, cells=numbered_afresh(rows.cells), options=own), [str(path.absolute())]


def _placed(places: Rows, used: Array, key: str) -> geopandas.GeoDataFrame:
    try:
        table = places.typed(used, [key])
    except InputError:
        if places.options.decimal is None:
            raise
        table = replace(places, options=replace(places.options, decimal=None)).typed(used, [key])
    return places.placed(table)


def _split(options: ReadOptions, readings: Rows, places: Rows) -> tuple[dict[str, object], dict[str, object]]:
    """The conditions on the readings' columns, and those on the locations'."""
    own = {}
    other = {}
    for name, values in (options.where or {}).items():
        renamed = str(name).removeprefix("location_")
        if columns_named(name, readings.cells.columns):
            own[name] = values
        elif found := columns_named(by_number(name, places.cells), places.cells.columns) or columns_named(
            renamed, places.cells.columns
        ):
            other[found[0]] = values
        else:
            known = [c for rows in (readings, places) for c in rows.cells.columns if c != "geometry"]
            raise InputError(
                f"Column {name!r} of where is in neither {readings.source} nor {places.source}. They have: "
                f"{listing(dict.fromkeys(known), 30)}.{encoding_hint(name, known)}"
            )
    return own, other


def _one_row_each(places: geopandas.GeoDataFrame, codes: Array, names: list[str], source: str) -> Array:
    """Each key's row among the places, or −1. There is one more, so that the key −1 has none."""
    shapes = places.geometry.to_numpy()
    known = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    order = np.lexsort((~known, codes))
    keys, starts = np.unique(codes[order], return_index=True)
    first = np.full(len(names) + 1, -1)
    first[keys] = order[starts]
    again = np.flatnonzero(known & (first[codes] != np.arange(len(codes))))
    if len(moved := again[~shapely.equals_exact(shapes[again], shapes[first[codes[again]]])]):
        doubled = listing(repr(names[k]) for k in np.unique(codes[moved]))
        a, b = (row + 1 for row in places.index[[first[codes[moved[0]]], moved[0]]])
        raise InputError(
            f"{source} has more than one place for {doubled}, as in rows {a} and {b}. Keep one row for each "
            "key, by where (--where) if a column tells them apart."
        )
    table = pd.DataFrame(places.drop(columns=places.active_geometry_name))
    one, other = (table.iloc[rows].astype(str).fillna("").to_numpy() for rows in (again, first[codes[again]]))
    if len(differing := table.columns[(one != other).any(axis=0)]):
        notice(
            f"Some keys have several rows in {source}, at one place but with different {listing(differing)}. "
            "The first row of each was taken. To take another, pass where (--where)."
        )
    return first


def _joined(
    table: pd.DataFrame, layer: geopandas.GeoDataFrame, key: str, chosen: Array, readings: Rows, places: Rows
) -> geopandas.GeoDataFrame:
    if isinstance(table, geopandas.GeoDataFrame) and table.active_geometry_name is not None:
        notice(f"The places of {readings.source} were replaced by those of {places.source}.")
        table = pd.DataFrame(table.drop(columns=table.active_geometry_name))
    table = table.rename(columns={"geometry": "input_geometry"})
    taken = set(map(fold, table.columns))
    renamed = []
    for name, column in layer.items():
        if name not in (key, layer.active_geometry_name):
            while fold(name) in taken:
                name = f"location_{name}"
                renamed.append(name)
            taken.add(fold(name))
            if column.dtype.kind in "iub" and (chosen < 0).any():
                column = column.convert_dtypes()  # as floats, long identifiers would be rounded
            table[name] = pd.Series(column.array.take(chosen, allow_fill=True), table.index, copy=False)
    if renamed:
        notice(
            f"{readings.source} and {places.source} have columns of one name. The latter's are kept as "
            f"{listing(renamed)}."
        )
    frame = geopandas.GeoDataFrame(table, geometry=layer.geometry.array.take(chosen, allow_fill=True))
    frame.attrs = readings.cells.attrs
    return frame
