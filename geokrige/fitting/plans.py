"""The samples that a fit will take, which are known and checked before any variogram is."""

from __future__ import annotations

from dataclasses import dataclass, replace

from geokrige.errors import InputError
from geokrige.fitting.cokriging import fit_cokriging
from geokrige.fitting.fit import fit_model
from geokrige.fitting.model import FittedModel
from geokrige.fitting.options import FitOptions
from geokrige.fitting.readings import Axes, Readings
from geokrige.fitting.samples import Samples
from geokrige.fitting.selection import prepare_samples
from geokrige.fitting.space_time import fit_space_time_layer, prepare_space_time
from geokrige.fitting.variables import prepare_secondaries
from geokrige.notices import notice


@dataclass(frozen=True, eq=False)
class Prepared:
    layers: list[Samples | None]
    axes: Axes
    secondaries: list[Samples]

    @property
    def present(self) -> list[Samples]:
        return [samples for samples in self.layers if samples]


def prepare(readings: Readings, options: FitOptions) -> Prepared:
    if readings.support is not None:
        notice(
            f"The cells of {readings.features.source} are taken as samples at their centres, with covariates "
            "averaged over them. Averages cannot show detail finer than a cell, so the variance leaves "
            "out any "
            "that the covariates do not explain."
        )
    if options.space_time:
        if readings.known_cells is not None:
            raise InputError(
                "space_time cannot be combined with gap filling, which takes each layer by itself. "
                "Leave it out."
            )
        samples = prepare_space_time(readings, options)
        return Prepared([samples], Axes([samples.name], {}), [])
    if not options.secondaries:
        return Prepared(prepare_samples(readings, options), readings.axes, [])
    if readings.axes.stacked:
        raise InputError(
            "secondary cannot be combined with several values or dates. Krige one at a time (--where)."
        )
    (primary,) = prepare_samples(readings, options)
    assert primary is not None
    secondaries = prepare_secondaries(primary, readings, options)
    files = tuple(dict.fromkeys(file for samples in (primary, *secondaries) for file in samples.frame.files))
    return Prepared([replace(primary, frame=replace(primary.frame, files=files))], readings.axes, secondaries)


def fit_prepared(prepared: Prepared, options: FitOptions) -> FittedModel:
    if options.space_time:
        return FittedModel.of([fit_space_time_layer(prepared.present[0], options)], prepared.axes)
    if options.secondaries:
        return FittedModel.of(
            [fit_cokriging(prepared.present[0], prepared.secondaries, options)], prepared.axes
        )
    return fit_model(prepared.layers, prepared.axes, options)
