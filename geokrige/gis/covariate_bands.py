"""The covariates in one file or xarray object: all its bands, or one picked band, step or field."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geokrige.aliases import StrPath
from geokrige.errors import InputError, listing, suggestion
from geokrige.gis.covariates import Band, Covariate, CovariateSource, DefaultBand, Step
from geokrige.gis.dates import as_date, date_names
from geokrige.gis.paths import is_local
from geokrige.gis.rasters.arrays import array_bands
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.gis.rasters.curvilinear_grids import Curvilinear, WarpedRaster, curvilinear
from geokrige.gis.rasters.file_bands import FileRaster, file_bands
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.times import date_in_name, match_steps
from geokrige.gis.zones import is_vector, read_zones
from geokrige.notices import notice


class _Bands(NamedTuple):
    """The rasters of one file or xarray object, by name."""

    rasters: dict[str, Raster]
    curved_grid: Curvilinear | None = None  # that they lie on, if theirs is not regular

    def series(self) -> dict[str, list[Raster]]:
        """Return the steps of each quantity that has dates."""
        steps: dict[str, list[Raster]] = {}
        for raster in self.rasters.values():
            if raster.series is not None:
                steps.setdefault(raster.series, []).append(raster)
        return steps

    def static(self, name: str) -> Covariate:
        """Return one band as a covariate without dates, and give its notices."""
        self.rasters[name].announce()
        return Covariate(name, self.covariate_source(self.rasters[name]))

    def dated(self, quantity: str, rasters: list[Raster]) -> Covariate:
        """Return the steps of one quantity as a covariate, and give the notices of the first."""
        rasters[0].announce()
        steps = tuple(
            Step(raster.time, self.covariate_source(raster)) for raster in rasters if raster.time is not None
        )
        return Covariate(quantity, steps[0].source, steps=steps)

    def covariate_source(self, raster: Raster) -> CovariateSource:
        """Return a raster in the form that can be read at any place."""
        return raster if self.curved_grid is None else WarpedRaster(raster, self.curved_grid)


def _open_bands(given: object, with_steps: bool, variable: object = None) -> _Bands:
    """Return the bands of a file or an xarray object. `with_steps` allows a dimension of dates."""
    if grid := curvilinear(given, variable):
        return _Bands(array_bands(grid.data, with_steps, grid.layout), grid)
    if isinstance(given, str | os.PathLike):
        if _looks_like_column(given):
            raise InputError(
                f"There is no raster file {given!r}. If that is a column of the points, a map needs its "
                f"raster too: Band(raster, column={given!r}). For targets that have the column, pass "
                f"Column({given!r}) (--column)."
            )
        return _Bands(dict(file_bands(given)))
    if isinstance(given, Labelled):
        return _Bands(array_bands(given, with_steps))
    hint = " covariates=True belongs to the .krige accessor." if given is True else ""
    raise InputError(
        "A covariate is a raster's path, a Band, a Column, an xarray object or a function f(x, y), not "
        f"{type(given).__name__}.{hint}"
    )


def _looks_like_column(path: StrPath) -> bool:
    """Return whether a path is a bare word, without folder or suffix, that names no file."""
    if os.path.basename(path) != path or Path(path).suffix or os.path.exists(path):
        return False
    return is_local(os.fspath(path))


def polygon_field(given: object, field: str | int | None) -> Covariate:
    """Return a field of a polygon layer. One that holds words is categorical."""
    zones = read_zones(given, field)
    return Covariate(zones.field, zones, bilinear=False, categorical=bool(zones.labels))


def all_bands(given: object, dated: bool, steps_expected: bool) -> list[Covariate]:
    """Return the bands that hold data, as opposed to masks and the like.

    For `dated` layers, the steps of one quantity are one covariate. Otherwise each step is one, which gets a
    notice unless `steps_expected` is set.
    """
    bands = _without_auxiliary(_open_bands(given, dated))
    series = bands.series() if dated else {}
    static = {name: raster for name, raster in bands.rasters.items() if raster.series not in series}
    covariates = [bands.static(name) for name in static]
    if isinstance(given, str | os.PathLike):
        _notice_loose_steps(os.path.basename(given), static, dated, steps_expected)
    return [bands.dated(quantity, rasters) for quantity, rasters in series.items()] + covariates


def _without_auxiliary(bands: _Bands) -> _Bands:
    """Leave out the auxiliary bands, unless there are no others, and tell of any that seem to hold data."""
    data = {name: raster for name, raster in bands.rasters.items() if not raster.auxiliary}
    if not data:
        return bands
    for name, raster in bands.rasters.items():
        if name in data or not isinstance(raster, FileRaster):
            continue
        source = raster.source
        number = raster.band
        if number in source.tagged_alpha and number not in source.alpha:
            notice(
                f"Band {number} of {source.name} is tagged as alpha, so it is left out, but it seems to "
                f"hold data. To use it, add Band(path, {number}) or {source.name}:{number}."
            )
    return bands._replace(rasters=data)


def _notice_loose_steps(file: str, static: Mapping[str, Raster], dated: bool, steps_expected: bool) -> None:
    """Tell of bands that each become a covariate, though they are, or seem to be, steps of one quantity."""
    steps = {name: raster for name, raster in static.items() if raster.step_of}
    if steps and not steps_expected:
        name, first = next(iter(steps.items()))
        notice(
            f"{file} has steps along {first.step_of}, and each is taken as a covariate of its own: "
            f"{listing(steps, 4)}. To use one, pick it with Band(path, {name!r}) or --covariate "
            f"{file}:{name}."
        )
    if dated and not steps and len(static) > 1 and _differ_in_digits_only(static):
        notice(
            f"The {len(static)} bands of {file} have no dates, so each is a covariate of every date. If they "
            "are steps in time, describe each with its date, as in 2020-01-31, or pass them with a time "
            "coordinate, as NetCDF or an xarray object."
        )


def _differ_in_digits_only(names: Iterable[str]) -> bool:
    """Return whether some names are all the same but for their numbers."""
    return len({re.sub(r"\d+", "", name) for name in names}) == 1


def picked_band(given: Band, dated: bool) -> Covariate:
    """Return the band, field, step or dated quantity that a `Band` picks, without its other settings."""
    if is_vector(given.path):
        return _picked_field(given)
    bands = _open_bands(given.path, dated or given.time is not None, given.band)
    series = bands.series()
    if _band_is_date(given, bands):
        given = Band(given.path, time=str(given.band))
    name = _band_name(given.band, bands)
    quantity = bands.rasters[name].series if name in bands.rasters else name
    if quantity in series:
        names_one_step = name in bands.rasters and not isinstance(given.band, DefaultBand)
        follows_dates = dated and len(series[quantity]) > 1 and not names_one_step
        if follows_dates or given.time is not None:
            return _picked_quantity(given, bands, quantity)
    if name not in bands.rasters:
        known = listing(f"{number} ({other})" for number, other in enumerate(bands.rasters, 1))
        hint = " To pick a date of that variable, add time=." if name in series else ""
        raise InputError(
            f"{_subject(given)} has no band {given.band!r}. Its bands are: "
            f"{known}.{suggestion(given.band, bands.rasters)}{hint}"
        )
    if given.time is not None:
        raise InputError(
            f"{_subject(given)} has no dates, so time cannot pick a step. Pick a band by number or name "
            "instead."
        )
    return bands.static(name)


def _picked_field(given: Band) -> Covariate:
    """Return the field of a polygon layer that a `Band` picks, and refuse the settings of a raster."""
    refused = [name for name in ("resampling", "time") if getattr(given, name) is not None]
    if refused:
        raise InputError(f"{listing(refused)} cannot apply to a polygon layer. Leave it out.")
    return polygon_field(given.path, None if isinstance(given.band, DefaultBand) else given.band)


def _band_is_date(given: Band, bands: _Bands) -> bool:
    """Return whether a date stands in the place of a band's name, as in FILE:2020-01-03."""
    if given.time is not None or not isinstance(given.band, str) or given.band in bands.rasters:
        return False
    series = bands.series()
    return bool(series) and given.band not in series and bool(date_in_name(given.band))


def _band_name(band: int | str, bands: _Bands) -> str | None:
    """Return the name that is given, or that of the band with some number, if there is one."""
    if isinstance(band, str):
        return band
    return dict(enumerate(bands.rasters, 1)).get(band)


def _picked_quantity(given: Band, bands: _Bands, quantity: str) -> Covariate:
    """Return a dated quantity, or its one step if the `Band` gives a time."""
    series = bands.series()
    if isinstance(given.band, DefaultBand) and len(series) > 1:
        raise InputError(
            f"{_subject(given)} has several dated variables: {listing(series)}. Name one with "
            "Band(path, name)."
        )
    covariate = bands.dated(quantity, series[quantity])
    if given.time is None:
        return covariate
    wanted = np.array([as_date(given.time, "time")])
    (position,) = match_steps(wanted, covariate.times, quantity)
    if position < 0:
        raise InputError(
            f"Covariate {quantity!r} has no step at {date_names(wanted)[0]}. It has: "
            f"{listing(date_names(covariate.times))}."
        )
    return covariate.at_step(position)


def _subject(given: Band) -> StrPath:
    """Return what a message calls the file or array of a `Band`, at the start of a sentence."""
    return given.path if isinstance(given.path, str | os.PathLike) else "The array"
