"""Samples as GeoDataFrames, for one layer and for a stack."""

from __future__ import annotations

import geopandas

from geokrige.aliases import Array
from geokrige.gis.output.tables import point_frame
from geokrige.samples.axes import Axes
from geokrige.samples.samples import Samples


def sample_table(samples: Samples, columns: dict[str, Array]) -> geopandas.GeoDataFrame:
    """Return some columns at the samples, by input row, and with ``time`` where that is an axis."""
    if samples.frame.time and samples.times is not None:
        columns = columns | {"time": samples.times.copy()}
    return point_frame(columns, samples.places, samples.frame.crs, samples.rows.copy())


def with_layer(table: geopandas.GeoDataFrame, axes: Axes, position: int) -> geopandas.GeoDataFrame:
    """Return one layer's table with the columns that tell it from the others: ``layer``, and any ``time``."""
    table = table.copy()
    before_geometry = table.columns.get_loc("geometry")
    if axes.times is not None:
        table.insert(before_geometry, "time", axes.times[position])
    table.insert(before_geometry, "layer", axes.names[position])
    return table
