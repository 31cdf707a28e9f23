"""GeoParquet, and Parquet tables without geometry."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path

import geopandas
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from geokrige.errors import InputError
from geokrige.gis.points.fields import restore
from geokrige.gis.points.options import ReadOptions


def read_parquet(path: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
    if options.layer is not None or options.encoding is not None:
        raise InputError("layer and encoding do not apply to GeoParquet. Leave them out.")
    # Arrow would take a name for a URI. A folder holds the parts of one table.
    with nullcontext(str(path.absolute())) if path.is_dir() else path.open("rb") as source:
        try:
            frame = geopandas.read_parquet(source)
        except ValueError as error:
            if "geo metadata" not in str(error):
                raise
            frame = pyarrow.parquet.read_table(source).to_pandas(ignore_metadata=True)
        gapped = [name for name, column in frame.items() if column.dtype == float and column.hasnans]
        table = pyarrow.parquet.read_table(source, columns=gapped) if gapped else pa.table({})
    for name, column in zip(table.column_names, table.columns):
        restore(frame, name, column, options.passing)
    return frame
