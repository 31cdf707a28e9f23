"""From readings to the samples of every layer, which are known and checked before any variogram is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from geokrige.errors import InputError, listing
from geokrige.gis.dates import date_names
from geokrige.gis.gdal import bounded_gdal
from geokrige.notices import collect_notices, notice
from geokrige.samples.axes import Axes
from geokrige.samples.options import SampleOptions
from geokrige.samples.places import Places, locate_readings
from geokrige.samples.readings import Readings, Series
from geokrige.samples.samples import Samples, TooFewSamples
from geokrige.samples.secondaries import LocatedSecondary, locate_secondaries
from geokrige.samples.selection import select_samples, shared_transform

_MOST_EXPLAINED = 3  # empty layers that get a notice each


class LayerSamples(NamedTuple):
    """One layer's samples, and those of each secondary, or None for one that has too few there."""

    primary: Samples
    secondaries: tuple[Samples | None, ...]


@dataclass(frozen=True, eq=False)
class Prepared:
    """The samples of all layers. One that cannot be kriged is None."""

    layers: list[LayerSamples | None]
    axes: Axes

    @property
    def primaries(self) -> list[Samples]:
        """The value's samples in each layer that has some."""
        return [layer.primary for layer in self.layers if layer]


@dataclass
class _Omissions:
    """What had to be left out of a stack, and why."""

    stepless: dict[str, list[str]] = field(default_factory=dict)  # by covariate, the dates without a step
    layers: dict[str, str] = field(default_factory=dict)  # by layer, the refusal
    secondaries: dict[str, dict[str, str]] = field(default_factory=dict)  # by secondary and layer, likewise


@bounded_gdal()  # a dated covariate's file is opened once for all layers
def prepare(readings: Readings, options: SampleOptions, check: Callable[[Samples], None]) -> Prepared:
    """Return each layer's samples. `check` refuses those that the fit to come could not use.

    In a stack, a layer with too few samples is left empty and the rest go on.
    """
    if readings.support is not None:
        notice(
            f"The cells of {readings.features.source} are taken as samples at their centres, with covariates "
            "averaged over them. Averages cannot show detail finer than a cell, so the variance leaves out "
            "any that the covariates do not explain."
        )
    over_time = readings.over_time() if options.space_time else None
    places = locate_readings(readings, options)
    axes = readings.axes if over_time is None else Axes([over_time.name], {})
    if options.pooled and not axes.stacked:
        raise InputError("pooled needs several layers. Pass a list of values, or leave it out.")
    transform = shared_transform(readings, options)
    secondaries = locate_secondaries(places, options)
    omissions = _Omissions()

    def prepare_layer(index: int) -> LayerSamples | None:
        series = _with_steps(over_time or readings.layer(index), places, omissions)
        if series is None:
            return None
        try:
            with collect_notices(silent=axes.stacked) as notices:
                primary = select_samples(places, series, transform, options)
                check(primary)
                others = _secondary_samples(secondaries, index, primary, omissions)
        except TooFewSamples as error:
            omissions.layers[series.name] = str(error)
            return None
        return LayerSamples(replace(primary, notices=tuple(notices)) if notices else primary, others)

    layers = [prepare_layer(index) for index in range(len(axes.names))]
    _refuse_if_nothing_is_left(omissions, sum(layer is not None for layer in layers))
    _notice_omissions(omissions, axes.stacked)
    return Prepared(layers, axes)


def _with_steps(series: Series, places: Places, omissions: _Omissions) -> Series | None:
    """Return the readings whose dates have a step of every covariate, or None if there are none."""
    if series.times is None:
        return series
    kept = np.ones(len(series.times), bool)
    for name, lacking in places.matches.lacking(series.times).items():
        dates = date_names(np.unique(series.times[lacking])) if places.frame.time else [series.name]
        omissions.stepless.setdefault(name, []).extend(dates)
        kept &= ~lacking
    if kept.all():
        return series
    if not kept.any():
        return None
    assert series.rows is not None
    return series._replace(values=series.values[kept], rows=series.rows[kept], times=series.times[kept])


def _secondary_samples(
    secondaries: list[LocatedSecondary], index: int, primary: Samples, omissions: _Omissions
) -> tuple[Samples | None, ...]:
    """Return each secondary's samples for one layer."""
    result: list[Samples | None] = []
    for secondary in secondaries:
        try:
            result.append(secondary.samples(index, [primary, *filter(None, result)]))
        except TooFewSamples as error:
            omissions.secondaries.setdefault(secondary.name, {})[primary.name] = str(error)
            result.append(None)
    return tuple(result)


def _stepless_texts(omissions: _Omissions) -> list[str]:
    """Return a sentence, without its stop, for each covariate that lacks steps."""
    return [
        f"Covariate {name!r} has no step for {listing(dates, 12)}"
        for name, dates in omissions.stepless.items()
    ]


def _refuse_if_nothing_is_left(omissions: _Omissions, layers: int) -> None:
    """Refuse a job without a layer, and a secondary that serves none."""
    if not layers and omissions.layers:
        raise InputError(next(iter(omissions.layers.values())))
    if not layers:
        raise InputError(f"{'. '.join(_stepless_texts(omissions))}. Pass rasters that share a date.")
    for refusals in omissions.secondaries.values():
        if len(refusals) == layers:
            raise InputError(next(iter(refusals.values())))


def _notice_omissions(omissions: _Omissions, stacked: bool) -> None:
    """Tell of all that was left out."""
    for text in _stepless_texts(omissions):
        if stacked:
            notice(
                f"{text}. Those layers are left empty (nodata). To use one step for all, pass Band(path, "
                "time=...)."
            )
        else:
            notice(f"{text}. The readings of those dates are left out.")
    empty = list(omissions.layers)
    for name in empty[:_MOST_EXPLAINED]:
        notice(f"Layer {name!r} is left empty (nodata). {omissions.layers[name]}")
    if others := empty[_MOST_EXPLAINED:]:
        notice(f"{len(others)} more layers are left empty: {listing(others)}.")
    for name, refusals in omissions.secondaries.items():
        notice(
            f"The secondary {name!r} is missing, constant, far off or too thinly sampled on "
            f"{listing(refusals, 12)}. Those layers are kriged without it."
        )
