"""A saved model's covariates, found again and recognised."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np
import shapely

from geokrige.aliases import StrPath
from geokrige.errors import InputError
from geokrige.fitting.layers import Layer
from geokrige.fitting.samples import Samples
from geokrige.fitting.storage.format import Entry, probe, unpack
from geokrige.gis import crs as systems
from geokrige.gis.covariate_lists import as_covariates
from geokrige.gis.covariates import Band, Covariate, CovariateLike, CovariateSource
from geokrige.gis.grid import Grid
from geokrige.gis.paths import is_local
from geokrige.gis.rasters.arrays import ArrayRaster
from geokrige.gis.rasters.files import FileRaster, file_bands
from geokrige.gis.rasters.plain import PlainRaster
from geokrige.gis.zones import Zones, is_vector, read_zones
from geokrige.notices import notice


class CovariateFinder:
    """Finds the covariates of one model file. Each file is opened once, however many steps are read."""

    def __init__(self, files: Entry, folder: Path, replacements: Mapping[str, CovariateLike]) -> None:
        self._files = files
        self._folder = folder
        self._replacements = replacements
        self._bands = cache(_by_band)
        self._steps = dict[str, dict[str, CovariateSource]]()

    def covariate(self, entry: Entry) -> Covariate:
        if "series" in entry:
            steps = [self.covariate(step) for step in entry["series"]]
            pairs = tuple(
                (cast(np.datetime64, step.time), cast(CovariateSource, step.source)) for step in steps
            )
            return replace(steps[0], time=None, steps=pairs)
        name = entry["name"]
        labels = tuple(entry["labels"])
        source = self._source(entry, self._replacements.get(name))
        settings = {key: entry[key] for key in ("bilinear", "categorical", "column", "smooth")}
        time = np.datetime64(entry["time"], "s") if "time" in entry else None
        return Covariate(
            name,
            source.with_labels(labels) if isinstance(source, Zones) else source,
            labels=labels,
            time=time,
            indicates=tuple(entry.get("indicates", ())),
            **settings,
        )

    def _source(self, entry: Entry, replacement: CovariateLike | None) -> CovariateSource | None:
        name = entry["name"]
        if "probe" not in entry:
            if replacement is not None:
                raise InputError(
                    f"Covariate {name!r} is a Column, which has no file to replace. Leave it out."
                )
            return None
        if replacement is not None:
            return self._step(entry, replacement) if "time" in entry else _replaced(entry, replacement)
        if "data" in entry:
            grid = Grid(tuple(entry["shape"]), entry["transform"], entry["crs"])
            return ArrayRaster(unpack(entry["data"]).reshape(grid.shape), grid, {})
        if "shapes" in entry:
            shapes = shapely.from_wkb(entry["shapes"])
            crs = systems.as_crs(entry["crs"])
            return Zones(shapes, unpack(entry["values"]), tuple(entry["labels"]), crs, entry["field"], None)
        path = _found(
            name, self._files.get(f"{name} at {entry.get('time')}") or self._files[name], self._folder
        )
        if "field" in entry:
            return read_zones(path, entry["field"])
        if (band := self._bands(path).get((entry["band"], entry["variable"]))) is None:
            raise InputError(
                f"{path} has changed: it no longer has the band of covariate {name!r}. Restore it, or fit "
                "again."
            )
        return band

    def _step(self, entry: Entry, replacement: CovariateLike) -> CovariateSource:
        name = entry["name"]
        if name not in self._steps:
            dated = [covariate for covariate in as_covariates(replacement, dated=True) if covariate.steps]
            dated = (
                dated if len(dated) == 1 else [c for c in dated if c.name in (name, entry.get("variable"))]
            )
            self._steps[name] = {str(time): source for c in dated[:1] for time, source in c.steps}
        if entry["time"] not in self._steps[name]:
            raise InputError(
                f"The replacement for covariate {name!r} has no step at {entry['time']}. Pass one with "
                "all its dates."
            )
        return self._steps[name][entry["time"]]


def _by_band(path: str) -> dict[tuple[int, str | None], FileRaster]:
    return {(band.band, band.variable): band for band in file_bands(path).values()}


def _replaced(entry: Entry, given: CovariateLike) -> CovariateSource:
    if "field" in entry and is_vector(given):
        return read_zones(given, entry["field"])
    whole = isinstance(given, str | os.PathLike) and "band" in entry
    if whole and sum(not band.auxiliary for band in file_bands(cast(StrPath, given)).values()) > 1:
        given = Band(cast(StrPath, given), entry["variable"] or entry["band"])
    found = as_covariates(given)
    if len(found) != 1 or found[0].source is None:
        raise InputError(f"The replacement for covariate {entry['name']!r} must be one band.")
    return found[0].source


def _found(name: str, places: Entry, folder: Path) -> str:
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
    return path


def is_as_fitted(covariate: Covariate, entry: Entry, samples: Samples) -> bool:
    now = probe(covariate, samples)
    then = np.array(entry["probe"], float)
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
