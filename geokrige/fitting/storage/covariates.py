"""A saved model's covariates, found again and recognised."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from geokrige.aliases import StrPath
from geokrige.errors import InputError
from geokrige.fitting.model import Layer
from geokrige.fitting.samples import Samples
from geokrige.fitting.storage.format import Entry, probe, unpack
from geokrige.gis.grid import Grid
from geokrige.gis.paths import is_local
from geokrige.gis.rasters.arrays import ArrayRaster
from geokrige.gis.rasters.covariates import Band, Covariate, CovariateLike, Function, as_covariates
from geokrige.gis.rasters.files import FileRaster, file_bands
from geokrige.gis.rasters.plain import PlainRaster
from geokrige.gis.rasters.raster import Raster
from geokrige.notices import notice


def read_covariate(entry: Entry, files: Entry, folder: Path, replacement: CovariateLike | None) -> Covariate:
    name, source = entry["name"], None
    if "probe" not in entry:
        if replacement is not None:
            raise InputError(f"Covariate {name!r} is a Column, which has no file to replace. Leave it out.")
    elif replacement is not None:
        source = _replaced(entry, replacement)
    elif "data" in entry:
        grid = Grid(tuple(entry["shape"]), entry["transform"], entry["crs"])
        source = ArrayRaster(unpack(entry["data"]).reshape(grid.shape), grid, {})
    else:
        source = _found(entry, files[name], folder)
    settings = {key: entry[key] for key in ("bilinear", "categorical", "column", "smooth")}
    return Covariate(name, source, labels=tuple(entry["labels"]), **settings)


def _replaced(entry: Entry, given: CovariateLike) -> Raster | Function:
    whole = isinstance(given, str | os.PathLike) and "band" in entry
    if whole and sum(not band.auxiliary for band in file_bands(cast(StrPath, given)).values()) > 1:
        given = Band(cast(StrPath, given), entry["variable"] or entry["band"])
    found = as_covariates(given)
    if len(found) != 1 or found[0].source is None:
        raise InputError(f"The replacement for covariate {entry['name']!r} must be one band.")
    return found[0].source


def _found(entry: Entry, places: Entry, folder: Path) -> Raster:
    name = entry["name"]
    paths = [
        str(folder / places[key]) if key == "relative" else places[key]
        for key in ("relative", "absolute")
        if key in places
    ]
    path = next((path for path in paths if os.path.exists(path) or not is_local(path)), None)
    if path is None:
        raise InputError(
            f"The model's covariate {name!r} is not at "
            f"{' or '.join(dict.fromkeys(map(os.path.normpath, paths)))}. Put it back, or pass "
            f"load(path, covariates={{{name!r}: new_path}}) or --covariate {name}=FILE."
        )
    for band in file_bands(path).values():
        if (band.band, band.variable) == (entry["band"], entry["variable"]):
            return band
    raise InputError(
        f"{path} has changed: it no longer has the band of covariate {name!r}. Restore it, or fit again."
    )


def is_as_fitted(covariate: Covariate, entry: Entry, samples: Samples) -> bool:
    now, then = probe(covariate, samples), np.array(entry["probe"], float)
    known = then[np.isfinite(then)]
    # Other versions of PROJ place the samples a little differently, so a few may disagree.
    slack = 1e-3 * np.ptp(known) + 1e-6 * np.abs(known).max() if len(known) else 0
    return bool(np.isclose(now, then, rtol=0, atol=slack, equal_nan=True).mean() >= 0.98)


def was_misread(covariate: Covariate, entry: Entry, samples: Samples) -> bool:
    """Whether the file is unchanged, but was read as GDAL gives it, as it was for version 1."""
    if not isinstance(covariate.source, FileRaster):
        return False
    return is_as_fitted(replace(covariate, source=PlainRaster(covariate.source)), entry, samples)


def read_again(layer: Layer, index: int) -> Layer:
    """The layer with one covariate's right values at its samples, less the samples that have none."""
    samples, covariate = layer.samples, layer.samples.trend_options.sampled[index]
    values = samples.covariates.copy()
    if covariate.column is None:
        values[:, index] = covariate.at(samples.xyz[:, 0], samples.xyz[:, 1], samples.frame.crs)
    known = np.flatnonzero(np.isfinite(values[:, index]))
    message = f"Covariate {covariate.name!r} was misread when this model was fitted"
    if not len(known):
        raise InputError(f"{message}. Read rightly, it has no value at any sample. Fit the model again.")
    message += (
        f". Its right values are used now, at the {len(known):,} of {len(samples):,} samples that have one, "
        "but the variogram is the saved one. Fit the model again."
    )
    notice(message)
    return replace(
        layer, samples=replace(samples, covariates=values).take(known), notices=(*layer.notices, message)
    )
