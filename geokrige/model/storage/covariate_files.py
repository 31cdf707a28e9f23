"""A saved model's covariates, found again."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import shapely

from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.covariate_lists import as_covariates
from geokrige.gis.covariates import Band, Covariate, CovariateLike, CovariateSource, Step
from geokrige.gis.grid import Grid
from geokrige.gis.paths import is_local
from geokrige.gis.rasters.arrays import ArrayRaster
from geokrige.gis.rasters.file_bands import FileRaster, file_bands
from geokrige.gis.zones import Zones, is_vector, read_zones
from geokrige.model.storage.format import Entry, step_key, unpack


class CovariateFinder:
    """Finds the covariates of one model file. Each file is opened once, however many steps are read."""

    def __init__(self, files: Entry, folder: Path, replacements: Mapping[str, CovariateLike]) -> None:
        self._files = files
        self._folder = folder
        self._replacements = replacements
        self._bands = cache(_bands_by_number)
        self._replaced_steps: dict[str, dict[str, CovariateSource]] = {}

    def covariate(self, entry: Entry) -> Covariate:
        """Return the covariate of an entry, with all its steps if that lists a series."""
        covariate = Covariate(
            entry["name"],
            None,
            bilinear=entry["bilinear"],
            categorical=entry["categorical"],
            column=entry["column"],
            smooth=entry["smooth"],
            indicates=tuple(entry.get("indicates", ())),
        )
        if "series" in entry:
            steps = tuple(
                Step(np.datetime64(step["time"], "s"), self._source(step)) for step in entry["series"]
            )
            return replace(covariate, source=steps[0].source, steps=steps)
        if "probe" in entry:
            return replace(covariate, source=self._source(entry))
        if covariate.name in self._replacements:
            raise InputError(
                f"Covariate {covariate.name!r} is a Column, which has no file to replace. Leave it out."
            )
        return covariate

    def _source(self, entry: Entry) -> CovariateSource:
        """Return a raster or polygons: the replacement if there is one, or else what was saved."""
        replacement = self._replacements.get(entry["name"])
        if replacement is None:
            source = self._saved_source(entry)
        elif "time" in entry:
            source = self._replaced_step(entry, replacement)
        else:
            source = _replaced(entry, replacement)
        return source.with_labels(tuple(entry["labels"])) if isinstance(source, Zones) else source

    def _saved_source(self, entry: Entry) -> CovariateSource:
        """Return the data that an entry embeds, or the part of a file that it refers to."""
        name = entry["name"]
        if "data" in entry:
            grid = Grid(tuple(entry["shape"]), entry["transform"], entry["crs"])
            return ArrayRaster(unpack(entry["data"]).reshape(grid.shape), grid, {})
        if "shapes" in entry:
            shapes = shapely.from_wkb(entry["shapes"])
            crs = systems.as_crs(entry["crs"])
            return Zones(shapes, unpack(entry["values"]), tuple(entry["labels"]), crs, entry["field"], None)
        locations = self._files.get(step_key(name, entry.get("time"))) or self._files[name]
        path = _find_file(name, locations, self._folder)
        if "field" in entry:
            return read_zones(path, entry["field"])
        band = self._bands(path).get((entry["band"], entry["variable"]))
        if band is None:
            raise InputError(
                f"{path} has changed: it no longer has the band of covariate {name!r}. Restore it, or fit "
                "again."
            )
        return band

    def _replaced_step(self, entry: Entry, replacement: CovariateLike) -> CovariateSource:
        """Return the replacement's step at an entry's date."""
        name = entry["name"]
        if name not in self._replaced_steps:
            dated = [covariate for covariate in as_covariates(replacement, dated=True) if covariate.steps]
            if len(dated) > 1:
                dated = [covariate for covariate in dated if covariate.name in (name, entry.get("variable"))]
            steps = dated[0].steps if dated else ()
            self._replaced_steps[name] = {str(time): source for time, source in steps}
        if entry["time"] not in self._replaced_steps[name]:
            raise InputError(
                f"The replacement for covariate {name!r} has no step at {entry['time']}. Pass one with "
                "all its dates."
            )
        return self._replaced_steps[name][entry["time"]]


def _bands_by_number(path: str) -> dict[tuple[int, str | None], FileRaster]:
    """Return a file's bands, by their number and their variable."""
    return {(band.band, band.variable): band for band in file_bands(path).values()}


def _replaced(entry: Entry, given: CovariateLike) -> CovariateSource:
    """Return a replacement's one band or field. Of a file with several, that is the one that was saved."""
    if "field" in entry and is_vector(given):
        return read_zones(given, entry["field"])
    if isinstance(given, str | os.PathLike) and "band" in entry:
        bands = [band for band in file_bands(given).values() if not band.auxiliary]
        if len(bands) > 1:
            given = Band(given, entry["variable"] or entry["band"])
    covariates = as_covariates(given)
    if len(covariates) != 1 or covariates[0].source is None:
        raise InputError(f"The replacement for covariate {entry['name']!r} must be one band.")
    return covariates[0].source


def _find_file(name: str, locations: Entry, folder: Path) -> str:
    """Return a covariate's file, which is looked for from the model's folder first."""
    paths = []
    if "relative" in locations:
        paths.append(str(folder / locations["relative"]))
    if "absolute" in locations:
        paths.append(locations["absolute"])
    for path in paths:
        if os.path.exists(path) or not is_local(path):
            return path
    tried = " or ".join(dict.fromkeys(map(os.path.normpath, paths)))
    raise InputError(
        f"The model's covariate {name!r} is not at {tried}. Put it back, or pass "
        f"load(path, covariates={{{name!r}: new_path}}) or --covariate {name}=FILE."
    )
