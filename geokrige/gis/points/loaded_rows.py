"""A file's rows between its reader and the layer: chosen first, and only then given types and places."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.columns import columns_named
from geokrige.gis.points.geometry.from_columns import geometry_from_columns
from geokrige.gis.points.lab.non_detects import replace_non_detects
from geokrige.gis.points.missing_codes import blank_out
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Table
from geokrige.gis.points.text.column_types import typed_table


@dataclass(frozen=True, eq=False)
class Rows:
    """All of a file's rows. Nothing in a cell has been refused yet, so a row left out can do no harm."""

    table: Table
    options: ReadOptions
    written: bool = False  # the cells are as people wrote them, and have no types yet
    make_geometry: Callable[[pd.DataFrame], geopandas.GeoDataFrame] | None = None  # if a format puts that off

    def typed(self, selected: Array | None, keys: Sequence[str] = ()) -> Table:
        """Return the selected rows, or all for None, with types and without no-data codes or non-detects.

        The rows keep their positions in the file as index. The columns in `keys` are names, and stay so.
        """
        options = self.options
        cells = self.table.cells
        conditions = [name for given in options.where or () for name in columns_named(given, cells.columns)]
        file_marks = set[str]()
        if self.written:
            frame, file_marks = typed_table(cells, selected, options, keys)
            _restore_words(frame, cells, conditions)
        else:
            frame = cells if selected is None else cells.iloc[selected]
        if options.missing is not None:
            key_columns = {key: frame[key] for key in keys}
            frame = blank_out(frame, options.missing, keep_integers=options.passing).assign(**key_columns)
        if options.non_detects is not None:
            frame = replace_non_detects(
                frame, self.table, selected, file_marks, options, untouched=[*keys, *conditions]
            )
        provenance = self.table.provenance
        return Table(frame, provenance if selected is None else replace(provenance, selected=True))

    def with_geometry(self, table: Table) -> geopandas.GeoDataFrame:
        """Return the rows from `typed` as a layer, in the CRS that the file or the options declare."""
        declared = systems.as_crs(self.options.crs)
        if self.make_geometry is not None:
            frame = _declare_crs(self.make_geometry(table.cells), declared, table.source)
        elif isinstance(table.cells, geopandas.GeoDataFrame):
            frame = _declare_crs(table.cells, declared, table.source)
        else:
            frame = geometry_from_columns(table, self.options.x, self.options.y, declared)
        if frame.crs is not None and frame.crs.is_geographic:
            coordinates = shapely.get_coordinates(frame.geometry.to_numpy())
            systems.check_coordinates(coordinates, frame.crs, table.source)
        return frame


def renumbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame with its rows' positions as index. An index that has a name becomes a column."""
    return frame.reset_index(drop=any(name is None or name in frame.columns for name in frame.index.names))


def _restore_words(frame: pd.DataFrame, cells: pd.DataFrame, names: Sequence[str]) -> None:
    """Put back the words in some columns that typing took for blanks, such as Na for sodium."""
    for name in names:
        if frame[name].dtype.kind not in "iufM" or frame[name].isna().all():
            written = cells[name].loc[frame.index]
            frame[name] = frame[name].astype(object).fillna(written.mask(written == "").astype(object))


def _declare_crs(frame: geopandas.GeoDataFrame, declared: CRS | None, source: str) -> geopandas.GeoDataFrame:
    """Return a layer in the declared CRS, and refuse one that contradicts the file's."""
    in_file = systems.as_crs(frame.crs)
    if declared is None:
        return frame if in_file is not None else frame.set_crs(None, allow_override=True)
    # GeoJSON is WGS 84 unless it says otherwise, so coordinates that cannot be degrees may be declared.
    impossible = (
        in_file is not None
        and in_file.is_geographic
        and np.abs(np.nan_to_num(frame.total_bounds[1::2])).max() > 90
    )
    if systems.on_earth(in_file) and not impossible and not systems.same(in_file, declared):
        raise InputError(
            f"{source} is in {systems.label(in_file)} already, so it cannot be declared as "
            f"{systems.label(declared)}. To reproject, pass crs to fit (--crs)."
        )
    return frame.set_crs(declared, allow_override=True)
