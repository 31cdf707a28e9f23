"""GeoParquet."""

from __future__ import annotations

from pathlib import Path

import geopandas

from geokrige.errors import InputError
from geokrige.gis.points.options import ReadOptions


def read_parquet(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    if options.layer is not None or options.encoding is not None:
        raise InputError("layer and encoding do not apply to GeoParquet. Leave them out.")
    return geopandas.read_parquet(path)
