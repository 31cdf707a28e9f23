"""GeoParquet, and Parquet tables without geometry."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import geopandas
import pyarrow.parquet

from geokrige.errors import InputError
from geokrige.gis.points.formats.gdal_fields import restore_type
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table


def read_parquet(path: Path, kind: str, options: ReadOptions) -> Table:
    """Return the rows of a file, or of a folder of its parts, with the attrs that were saved with them."""
    if options.layer is not None or options.encoding is not None:
        raise InputError("layer and encoding do not apply to GeoParquet. Leave them out.")
    # Arrow would take a name for a URI.
    with nullcontext(str(path.absolute())) if path.is_dir() else path.open("rb") as file:
        try:
            frame = geopandas.read_parquet(file)
        except ValueError as error:
            if "geo metadata" not in str(error):
                raise
            frame = pyarrow.parquet.read_table(file).to_pandas(ignore_metadata=True)
        with_nulls = [name for name, column in frame.items() if column.dtype == float and column.hasnans]
        if with_nulls:
            arrays = pyarrow.parquet.read_table(file, columns=with_nulls)
            for name, column in zip(arrays.column_names, arrays.columns):
                restore_type(frame, name, column, options.passing)
    return Table(frame, replace(Provenance.from_attrs(frame.attrs, path.name), stored_attrs=frame.attrs))
