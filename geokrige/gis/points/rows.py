"""A file's rows between its reader and the layer: chosen first, and only then given kinds and places."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.columns import columns_named
from geokrige.gis.points.coordinates import from_table
from geokrige.gis.points.detection import substitute
from geokrige.gis.points.kinds import typed_table
from geokrige.gis.points.numbers import blank_out
from geokrige.gis.points.options import ReadOptions
from geokrige.notices import notice


@dataclass(frozen=True, eq=False)
class Rows:
    """Nothing in a cell has been refused yet, so a row that is left out can do no harm."""

    cells: pd.DataFrame  # attrs["source"] is the file's name
    options: ReadOptions
    written: bool = False  # the cells are as people wrote them, and have no kinds yet
    shaped: Callable[[pd.DataFrame], geopandas.GeoDataFrame] | None = None  # makes a format's own geometry

    @property
    def source(self) -> str:
        return str(self.cells.attrs["source"])

    def typed(self, rows: Array | None, keys: Sequence[str] = ()) -> pd.DataFrame:
        """Some rows, or all, without their no-data codes and non-detects. Their numbers are the index."""
        options = self.options
        if rows is not None:
            self.cells.attrs["selected"] = True
        if self.written:
            table, marks = typed_table(self.cells, rows, options, keys)
        else:
            table = self.cells if rows is None else self.cells.iloc[rows]
            marks = set()
        for name in (c for given in options.where or () for c in columns_named(given, table.columns)):
            if self.written and (table[name].dtype.kind not in "iufM" or table[name].isna().all()):
                written = self.cells[name].loc[table.index]  # so that sodium, Na, is not taken for a gap
                table[name] = table[name].astype(object).fillna(written.mask(written == "").astype(object))
        if options.missing is not None:
            table = blank_out(table, options.missing, options.passing).assign(**{k: table[k] for k in keys})
        if options.non_detects is not None:
            chosen = [c for name in options.where or () for c in columns_named(name, table.columns)]
            table = substitute(table, self.cells, rows, marks, options, [*keys, *chosen])
        table.attrs = self.cells.attrs
        return table

    def placed(self, table: pd.DataFrame) -> geopandas.GeoDataFrame:
        declared = systems.as_crs(self.options.crs)
        options = self.options
        if self.shaped is not None:
            frame = _declare(self.shaped(table), declared, self.source)
        elif isinstance(table, geopandas.GeoDataFrame):
            frame = _declare(table, declared, self.source)
        else:
            frame = from_table(table, options.x, options.y, declared, self.source)
        if frame.crs is not None and frame.crs.is_geographic:
            systems.check_coordinates(
                shapely.get_coordinates(frame.geometry.to_numpy()), frame.crs, self.source
            )
        return frame


def numbered_afresh(table: pd.DataFrame) -> pd.DataFrame:
    """With its rows' positions as index. An index that has a name becomes a column."""
    return table.reset_index(drop=any(name is None or name in table.columns for name in table.index.names))


def note_kept(count: int, rows: Rows, options: ReadOptions) -> None:
    if count < len(rows.cells):
        notice(
            f"Kept {count:,} of the {len(rows.cells):,} rows of {rows.source}, by their "
            f"{listing(options.where or ())}."
        )


def _declare(frame: geopandas.GeoDataFrame, declared: CRS | None, source: str) -> geopandas.GeoDataFrame:
    own = systems.as_crs(frame.crs)
    if declared is None:
        return frame if own is not None else frame.set_crs(None, allow_override=True)
    # GeoJSON is WGS 84 unless it says otherwise, so coordinates that cannot be degrees may be declared.
    impossible = (
        own is not None and own.is_geographic and np.abs(np.nan_to_num(frame.total_bounds[1::2])).max() > 90
    )
    if systems.on_earth(own) and not impossible and not systems.same(own, declared):
        raise InputError(
            f"{source} is in {systems.label(own)} already, so it cannot be declared as "
            f"{systems.label(declared)}. To reproject, pass crs to fit (--crs)."
        )
    return frame.set_crs(declared, allow_override=True)
