"""Join a file of readings to a table of locations, which gives them their geometry and further columns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import columns_named, encoding_hint, find_column, fold
from geokrige.gis.paths import existing
from geokrige.gis.points.formats.readers import has_layers, is_text, load_rows
from geokrige.gis.points.joins.keys import keys_of, match_keys
from geokrige.gis.points.loaded_rows import Rows, renumbered
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table
from geokrige.gis.points.where import note_selection, select
from geokrige.notices import notice

Conditions = dict[str, object]


def read_with_locations(
    path: Path, kind: str, options: ReadOptions
) -> tuple[geopandas.GeoDataFrame, Provenance]:
    """Return the readings that `where` keeps, with their locations' geometry and columns, and provenance."""
    reading_key, location_key = _key_names(options)
    readings, locations = _load_both(path, kind, options, reading_key)
    reading_key = _key_column(readings.table, reading_key)
    location_key = _key_column(locations.table, location_key)
    if not (readings.written or locations.written or options.non_detects):
        options.refuse(path, "decimal")
    on_readings, on_locations = _split_conditions(options.where or {}, readings.table, locations.table)

    selected = np.flatnonzero(select(readings.table, on_readings, options.decimal))
    reading_keys = keys_of(readings.table.cells[reading_key].iloc[selected], readings.table.source)
    location_keys = keys_of(locations.table.cells[location_key], locations.table.source)
    codes = match_keys(reading_keys, location_keys)

    # Only the locations that are used can be at fault.
    used = np.flatnonzero(select(locations.table, on_locations, None, np.isin(location_keys.codes, codes)))
    layer = _as_layer(locations, used, location_key)
    layer_rows = _row_of_each_key(layer, location_keys.codes[used], location_keys.names, location_keys.source)
    layer_rows = layer_rows[codes]
    if on_locations:
        selected = selected[layer_rows >= 0]
        layer_rows = layer_rows[layer_rows >= 0]
    if options.where:
        note_selection(len(selected), readings.table, options.where)

    table = readings.typed(None if len(selected) == len(readings.table.cells) else selected, [reading_key])
    frame = _join(table, layer, location_key, layer_rows, locations.table.source)
    files = table.provenance.files + locations.table.provenance.files
    return frame, replace(table.provenance, files=files)


def _key_names(options: ReadOptions) -> tuple[str, str]:
    """Return the key's name among the readings and among the locations."""
    assert options.on is not None
    return (options.on, options.on) if isinstance(options.on, str) else options.on


def _key_column(table: Table, name: str) -> str:
    """Return the column that a key's name or number stands for."""
    return find_column(table.by_number(name), table.cells.columns, table.source)


def _load_both(path: Path, kind: str, options: ReadOptions, key: str) -> tuple[Rows, Rows]:
    """Load the readings and the locations, each with the options that apply to it."""
    for_readings = replace(options, crs=None, x=None, y=None, key=key)
    for_locations = replace(options, locations=None, on=None, non_detects=None)
    # `layer` is the readings' if their file can have layers, or if the locations are no file.
    if has_layers(path) or not isinstance(options.locations, str | os.PathLike):
        for_locations = replace(for_locations, layer=None)
    else:
        for_readings = replace(for_readings, layer=None)
    readings = load_rows(path, kind, for_readings)
    if isinstance(options.locations, pd.DataFrame):
        return readings, _locations_in_frame(options.locations, for_locations)
    if isinstance(options.locations, str | os.PathLike):
        return readings, _locations_in_file(existing(options.locations), kind, for_locations)
    raise InputError(f"locations must be a path or a GeoDataFrame, not {type(options.locations).__name__}.")


def _locations_in_frame(frame: pd.DataFrame, options: ReadOptions) -> Rows:
    """Return the rows of a user's frame of locations, which may itself come from `read_points`."""
    cells = renumbered(frame)
    if not cells.columns.is_unique:
        raise InputError("locations has two columns of one name. Rename one.")
    if _has_geometry(cells):
        options.refuse(Path("the layer of locations"), "x", "y")
    else:
        cells = pd.DataFrame(cells)
    provenance = Provenance.from_attrs(frame.attrs, "locations")
    return Rows(Table(cells, Provenance(provenance.source, provenance.files)), options)


def _locations_in_file(path: Path, kind: str, options: ReadOptions) -> Rows:
    """Load a file of locations.

    The two files may come from different programs, so `encoding` and `decimal` apply only where this one
    leaves them open.
    """
    unmarked = path.suffix.lower() == ".shp" and not path.with_suffix(".cpg").exists()
    encoding = options.encoding if is_text(path) or unmarked else None
    rows = load_rows(path, kind, replace(options, encoding=encoding, decimal=None))
    return replace(
        rows,
        table=replace(rows.table, cells=renumbered(rows.table.cells)),
        options=replace(rows.options, decimal=options.decimal),
    )


def _has_geometry(frame: pd.DataFrame) -> bool:
    """Return whether a frame has an active geometry column."""
    return isinstance(frame, geopandas.GeoDataFrame) and frame.active_geometry_name is not None


def _as_layer(locations: Rows, used: Array, key: str) -> geopandas.GeoDataFrame:
    """Return the used locations with geometry. They are read without `decimal` if they contradict it."""
    try:
        table = locations.typed(used, [key])
    except InputError:
        if locations.options.decimal is None:
            raise
        table = replace(locations, options=replace(locations.options, decimal=None)).typed(used, [key])
    return locations.with_geometry(table)


def _split_conditions(
    where: Mapping[str, object], readings: Table, locations: Table
) -> tuple[Conditions, Conditions]:
    """Return the conditions on the readings' columns, and those on the locations'."""
    on_readings = {}
    on_locations = {}
    for name, values in where.items():
        if columns_named(name, readings.cells.columns):
            on_readings[name] = values
            continue
        matches = columns_named(locations.by_number(name), locations.cells.columns)
        matches = matches or columns_named(str(name).removeprefix("location_"), locations.cells.columns)
        if not matches:
            known = [column for column in (*readings.cells, *locations.cells) if column != "geometry"]
            raise InputError(
                f"Column {name!r} of where is in neither {readings.source} nor {locations.source}. They "
                f"have: {listing(dict.fromkeys(known), 30)}.{encoding_hint(name, known)}"
            )
        on_locations[matches[0]] = values
    return on_readings, on_locations


def _row_of_each_key(layer: geopandas.GeoDataFrame, codes: Array, names: list[str], source: str) -> Array:
    """Return each key's first row that has a place, or else its first at all, or −1 if it has none.

    `codes` gives each row's key among `names`. The result has one more entry, so that the code −1 gives −1.
    """
    shapes = layer.geometry.to_numpy()
    placed = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    order = np.lexsort((~placed, codes))
    present, starts = np.unique(codes[order], return_index=True)
    row_of_key = np.full(len(names) + 1, -1)
    row_of_key[present] = order[starts]

    repeats = np.flatnonzero(placed & (row_of_key[codes] != np.arange(len(codes))))
    firsts = row_of_key[codes[repeats]]
    moved = ~shapely.equals_exact(shapes[repeats], shapes[firsts])
    if moved.any():
        keys = listing(repr(names[code]) for code in np.unique(codes[repeats[moved]]))
        first = layer.index[firsts[moved][0]] + 1
        second = layer.index[repeats[moved][0]] + 1
        raise InputError(
            f"{source} has more than one place for {keys}, as in rows {first} and {second}. Keep one row "
            "for each key, by where (--where) if a column tells them apart."
        )
    _note_differences(layer, firsts, repeats, source)
    return row_of_key


def _note_differences(layer: geopandas.GeoDataFrame, firsts: Array, repeats: Array, source: str) -> None:
    """Give a notice of the columns in which a key's further rows differ from its first."""
    table = pd.DataFrame(layer.drop(columns=layer.active_geometry_name))

    def texts(rows: Array) -> Array:
        return table.iloc[rows].astype(str).fillna("").to_numpy()

    differing = table.columns[(texts(repeats) != texts(firsts)).any(axis=0)]
    if len(differing):
        notice(
            f"Some keys have several rows in {source}, at one place but with different {listing(differing)}. "
            "The first row of each was taken. To take another, pass where (--where)."
        )


def _join(
    readings: Table, layer: geopandas.GeoDataFrame, key: str, layer_rows: Array, layer_source: str
) -> geopandas.GeoDataFrame:
    """Return the readings with the geometry and columns of their rows in the layer, or blanks for −1."""
    frame = readings.cells
    if _has_geometry(frame):
        notice(f"The places of {readings.source} were replaced by those of {layer_source}.")
        frame = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    frame = frame.rename(columns={"geometry": "input_geometry"})
    taken = set(map(fold, frame.columns))
    renamed = []
    for name, column in layer.items():
        if name in (key, layer.active_geometry_name):
            continue
        while fold(name) in taken:
            name = f"location_{name}"
            renamed.append(name)
        taken.add(fold(name))
        if column.dtype.kind in "iub" and (layer_rows < 0).any():
            column = column.convert_dtypes()  # as floats, long identifiers would be rounded
        frame[name] = pd.Series(column.array.take(layer_rows, allow_fill=True), frame.index, copy=False)
    if renamed:
        notice(
            f"{readings.source} and {layer_source} have columns of one name. The latter's are kept as "
            f"{listing(renamed)}."
        )
    return geopandas.GeoDataFrame(frame, geometry=layer.geometry.array.take(layer_rows, allow_fill=True))
