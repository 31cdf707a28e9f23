"""From flags to what a fit starts from: the readings, any secondaries, and the options."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import geopandas

from geokrige.api.job import Inputs
from geokrige.cli import arguments
from geokrige.cli.syntax import Flags, file_and_column, pairs, raster
from geokrige.errors import InputError, listing
from geokrige.gis.covariate_lists import as_layers
from geokrige.gis.crs import as_crs
from geokrige.gis.points.formats.readers import has_layers
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_features
from geokrige.samples.inputs import is_raster_input, read_input
from geokrige.samples.raster_inputs import read_bands, read_coarse_raster
from geokrige.samples.readings import Readings
from geokrige.samples.secondary import Secondary


def take_points(flags: Flags) -> Inputs:
    """Read POINTS, which may be a raster to downscale."""
    path = flags.pop("points")
    value = arguments.one_or_list(flags.pop("value", ()))
    time = arguments.take_time(flags)
    reading = arguments.take_reading(flags)
    source = raster(path)
    if is_raster_input(source):
        reading.refuse(Path(path), *(name for name in vars(reading) if name not in ("passing", "missing")))
        readings = read_coarse_raster(source, value, time, cast(Sequence[str], reading.missing or ()))
    elif value is None:
        raise InputError("Missing option '--value': name the column to krige.")
    else:
        readings = read_input(read_features(path, "Point", reading), value, as_crs(flags.get("crs")), time)
    if has_layers(Path(path)):  # and so --layer is this file's, and not that of --locations
        reading = replace(reading, layer=None)
    return _with_options(readings, reading, flags)


def take_raster_with_gaps(flags: Flags) -> Inputs:
    """Read the valid cells of RASTER."""
    text = flags.pop("raster")
    missing = flags.pop("missing", ())
    readings = read_bands(as_layers(raster(text)), Path(text).name, missing)
    if flags.get("space_time") and readings.axes.times is None:
        raise InputError(
            f"--space-time needs bands with dates, and {readings.features.source} gives none. Pass all the "
            "bands, and describe each with its date, as in 2020-01-31. Or pass NetCDF with a time coordinate."
        )
    return _with_options(readings, ReadOptions(missing=missing or None), flags)


def _with_options(readings: Readings, reading: ReadOptions, flags: Flags) -> Inputs:
    """Return some readings with the options of their fit. `reading` is how they were read."""
    secondaries = _take_secondaries(flags, reading)
    if readings.grid is not None and any(secondary.points is None for secondary in secondaries):
        raise InputError(
            f"{readings.features.source} is a raster, and has no columns. Name a point layer, as in "
            "--secondary FILE:COLUMN, or pass another raster as --covariate."
        )
    dated = readings.axes.times is not None
    return Inputs(readings, arguments.take_fitting(flags, dated, secondaries))


def _take_secondaries(flags: Flags, primary: ReadOptions) -> list[Secondary]:
    """Return the variables to co-krige with. `primary` is how the value's own file was read."""
    sources = [file_and_column(text) for text in flags.pop("secondary", ())]
    transforms = dict(pairs(flags.pop("secondary_transform", ())))
    crs = flags.pop("secondary_crs", None)
    paths = list(dict.fromkeys(path for path, _ in sources if path))
    if crs is not None and not paths:
        raise InputError("--secondary-crs applies to --secondary FILE:COLUMN. Leave it out.")
    for path, column in sources:
        if not path and os.path.isfile(column):
            raise InputError(f"--secondary {column} needs a column too, as in {column}:COLUMN.")
    if unknown := transforms.keys() - {column for _, column in sources}:
        raise InputError(f"--secondary-transform names {listing(unknown)}, which no --secondary does.")
    layers = {path: _read_secondary_file(path, crs, primary) for path in paths}
    return [
        Secondary(layers[path] if path else None, column, transform=transforms.get(column))
        for path, column in sources
    ]


def _read_secondary_file(path: str, crs: str | None, primary: ReadOptions) -> geopandas.GeoDataFrame:
    """Read a secondary's own file. If that cannot place its rows, the value's ``--locations`` do."""
    alone = ReadOptions(crs=crs, missing=primary.missing, non_detects=primary.non_detects)
    try:
        return read_features(path, "Point", alone)
    except InputError as error:
        # --secondary-crs says that the file has coordinates of its own.
        if primary.locations is None or crs is not None:
            raise InputError(
                f"{error} Of the flags for reading, only --missing, --non-detects and --secondary-crs "
                "reach a secondary's file. If it needs another, save it as a GeoPackage first."
            ) from None
    try:
        return read_features(path, "Point", replace(primary, where=None))
    except InputError as error:
        raise InputError(
            f"{error} A secondary's table without places of its own is joined to --locations as the value's "
            "is, but without --where. If it needs other flags, save it as a GeoPackage of points first."
        ) from None
