"""From readings to each layer's samples: what is dropped, merged and transformed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from geokrige.errors import InputError, listing
from geokrige.fitting.adaptive.trend import with_first_shrinkage
from geokrige.fitting.checks import TooFewSamples, check_samples, check_variogram
from geokrige.fitting.doubts.codes import LIST_AS_MISSING, doubt_codes
from geokrige.fitting.doubts.patterns import doubt_pattern
from geokrige.fitting.duplicates import merge_duplicates
from geokrige.fitting.options import FitOptions
from geokrige.fitting.periods import repeats_hint
from geokrige.fitting.places import Places, locate_readings
from geokrige.fitting.readings import Readings, Variable
from geokrige.fitting.samples import Samples
from geokrige.fitting.steps import missing_step, with_flat_ones_idle
from geokrige.gis.gdal import bounded_gdal
from geokrige.notices import collect_notices, notice

NO_PLACE = "no place"
NO_COVARIATE = "no covariate value (outside a raster, or on nodata)"


@bounded_gdal()  # a dated covariate's file is opened once for all layers
def prepare_samples(readings: Readings, options: FitOptions) -> list[Samples | None]:
    """Each layer's samples, fit to be fitted. In a stack, a layer with too few is None and the rest go on."""
    places = locate_readings(readings, options)
    stacked = readings.axes.stacked
    if options.template is not None:
        check_variogram(options.template, places.frame, options.trend)
    if options.pooled and not stacked:
        raise InputError("pooled needs several layers. Pass a list of values, or leave it out.")
    if options.pooled:  # one sill needs one scale
        positive = [
            variable.values[(variable.values > 0) & np.isfinite(variable.values)]
            for variable in readings.variables
        ]
        options = replace(
            options, transform=options.transform.settled([values for values in positive if len(values)])
        )
    layers: list[Samples | None] = []
    failures = {}
    stepless: dict[str, list[str]] = {}
    for index, variable in enumerate(readings.variables):
        if name := missing_step(places.trend, index):
            stepless.setdefault(name, []).append(variable.name)
            layers.append(None)
            continue
        try:
            with collect_notices(silent=stacked) as notices:
                samples = select_samples(places, index, options)
                check_samples(samples, options)
            layers.append(replace(samples, notices=tuple(notices)) if notices else samples)
        except TooFewSamples as error:
            layers.append(None)
            failures[variable.name] = str(error)
    gaps = [f"Covariate {name!r} has no step for {listing(dates, 12)}" for name, dates in stepless.items()]
    if not any(layers):
        raise InputError(next(iter(failures.values()), f"{'. '.join(gaps)}. Pass rasters that share a date."))
    for gap in gaps:
        notice(
            f"{gap}. Those layers are left empty (nodata). To use one step for all, pass Band(path, "
            "time=...)."
        )
    for name, message in list(failures.items())[:3]:
        notice(f"Layer {name!r} is left empty (nodata). {message}")
    if len(failures) > 3:
        notice(f"{len(failures) - 3} more layers are left empty: {listing(list(failures)[3:])}.")
    return layers


def select_samples(everywhere: Places, index: int, options: FitOptions) -> Samples:
    """Of one layer."""
    places, values = everywhere.of_layer(index)
    return usable_samples(
        places, replace(places.readings.variables[index], values=values, rows=None), options
    )


def usable_samples(places: Places, variable: Variable, options: FitOptions) -> Samples:
    """The variable has a value for each of the places."""
    readings = places.readings
    values = variable.values
    cells = readings.known_cells is not None or readings.support is not None
    label = repr(variable.name)
    keep = np.ones(len(values), bool)
    dropped = {NO_PLACE: places.placeless}
    for cause, usable in (
        ("no value", np.isfinite(values)),
        (NO_PLACE, np.isfinite(places.xyz).all(axis=1)),
        (NO_COVARIATE, np.isfinite(places.covariates).all(axis=1)),
        ("no error variance", np.isfinite(places.error_variance)),
    ):
        dropped[cause] = dropped.get(cause, 0) + int((keep & ~usable).sum())
        keep &= usable
    read = len(values) + places.placeless
    dropped = {cause: n for cause, n in dropped.items() if n}
    causes = listing(f"{count:,} with {cause}" for cause, count in dropped.items())
    if not keep.any():
        raise TooFewSamples(f"{label} has no usable sample: {causes}. At least 1 is needed.")
    # Gaps are expected among cells, and among rows that have other variables.
    if dropped.keys() - ({"no value"} if cells or options.secondaries else set()):
        notice(f"Dropped {sum(dropped.values()):,} of {read:,} samples of {label}: {causes}.")
    values = values[keep]
    rows = places.rows[keep]
    doubt_codes(
        values,
        None if cells else readings.features.in_file(rows),
        label,
        "declare it as nodata, or on the command line pass it as --missing" if cells else LIST_AS_MISSING,
    )
    options.transform.check(values, label)
    transform = options.transform.fit(values)
    samples = Samples(
        name=variable.name,
        units=variable.units,
        frame=places.frame,
        trend_options=places.trend,
        transform=transform,
        xyz=places.xyz[keep],
        values=values,
        transformed=transform.forward(values),
        error_variance=places.error_variance[keep],
        covariates=places.covariates[keep],
        rows=rows,
        file_rows=readings.features.in_file(rows),
        counts={"read": read, "merged": 0, **dropped},
    )
    hint = partial(repeats_hint, readings.features, dated=readings.axes.times is not None)
    samples = with_flat_ones_idle(merge_duplicates(samples, options.merge_duplicates, hint))
    if not places.frame.time:
        doubt_pattern(samples)
    return with_first_shrinkage(samples)
