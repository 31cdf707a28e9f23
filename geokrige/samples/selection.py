"""From a series of readings to its samples: what is dropped, merged and transformed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.notices import notice
from geokrige.samples.checks.nodata_codes import LIST_AS_MISSING, check_codes
from geokrige.samples.checks.patterns import check_pattern
from geokrige.samples.duplicates import merge_duplicates
from geokrige.samples.options import SampleOptions
from geokrige.samples.places import PlacedSeries, Places
from geokrige.samples.readings import Readings, Series
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Counts, Samples, TooFewSamples

NO_VALUE = "no value"
NO_PLACE = "no place"
NO_COVARIATE = "no covariate value (outside a raster, or on nodata)"


def shared_transform(readings: Readings, options: SampleOptions) -> TransformChoice:
    """Return the transform for each layer to fit. Pooled layers have one sill, which needs one scale."""
    if not options.pooled:
        return options.transform
    layers = (readings.layer(index).values for index in range(len(readings.axes.names)))
    positive = (values[(values > 0) & np.isfinite(values)] for values in layers)
    return options.transform.settled([values for values in positive if len(values)])


def select_samples(
    places: Places,
    series: Series,
    choice: TransformChoice,
    options: SampleOptions,
    is_secondary: bool = False,
) -> Samples:
    """Return the usable readings of a series, on the scale of a transform."""
    readings = places.readings
    placed = places.of(series)
    # Gaps are expected among cells, and among rows that have other variables.
    usable, counts = _usable(placed, gaps_expected=readings.grid is not None or bool(options.secondaries))
    values = placed.values[usable]
    file_rows = readings.features.in_file(placed.rows[usable])
    label = repr(series.name)
    if readings.grid is not None:
        check_codes(values, None, label, "declare it as nodata, or on the command line pass it as --missing")
    else:
        check_codes(values, file_rows, label, LIST_AS_MISSING)
    choice.check(values, label)
    transform = choice.fit(values)
    samples = Samples(
        name=series.name,
        units=series.units,
        frame=places.frame,
        regressors=_regressors_of(places, series),
        transform=transform,
        xyz=placed.xyz[usable],
        times=None if placed.times is None else placed.times[usable],
        values=values,
        transformed=transform.forward(values),
        error_variance=placed.error_variance[usable],
        covariates=placed.covariates[usable],
        rows=placed.rows[usable],
        file_rows=file_rows,
        counts=counts,
    )
    samples = merge_duplicates(samples, options.merge_duplicates, readings.features, is_secondary)
    samples = _without_flat_covariates(samples)
    check_pattern(samples)
    return samples.with_first_shrinkage()


def _usable(placed: PlacedSeries, gaps_expected: bool) -> tuple[Array, Counts]:
    """Return which points make samples, and count the others by the first thing that they lack."""
    usable = np.ones(len(placed.values), bool)
    dropped = {NO_PLACE: placed.placeless}
    for cause, has_it in (
        (NO_VALUE, np.isfinite(placed.values)),
        (NO_PLACE, np.isfinite(placed.xyz).all(axis=1)),
        (NO_COVARIATE, np.isfinite(placed.covariates).all(axis=1)),
        ("no error variance", np.isfinite(placed.error_variance)),
    ):
        dropped[cause] = dropped.get(cause, 0) + int((usable & ~has_it).sum())
        usable &= has_it
    dropped = {cause: count for cause, count in dropped.items() if count}
    read = len(placed.values) + placed.placeless
    causes = listing(f"{count:,} with {cause}" for cause, count in dropped.items())
    if not usable.any():
        raise TooFewSamples(
            f"{placed.name!r} has no usable sample: {causes or 'no row'}. At least 1 is needed."
        )
    if any(cause != NO_VALUE or not gaps_expected for cause in dropped):
        notice(f"Dropped {sum(dropped.values()):,} of {read:,} samples of {placed.name!r}: {causes}.")
    return usable, Counts(read, 0, dropped)


def _regressors_of(places: Places, series: Series) -> Regressors:
    """Return a series' regressors. Where time is no axis it has one date, and takes that date's steps."""
    if places.frame.time or not places.matches.steps:
        return places.regressors
    assert series.times is not None
    steps = {name: int(places.matches.at(name, series.times[:1])[0]) for name in places.matches.steps}
    return places.regressors.at_steps(steps)


def _without_flat_covariates(samples: Samples) -> Samples:
    """Leave a covariate that is flat at the samples out of a constant layer, and a dated one out of any."""
    regressors = samples.regressors
    if samples.trend_options.prior is not None or len(samples) < 2:
        return samples
    constant = not np.ptp(samples.values)
    flat = set()
    for covariate, values in zip(regressors.covariates, samples.covariates.T):
        may_drop_out = constant or covariate.name in regressors.step_dates
        if may_drop_out and np.ptp(values) <= 1e-12 * np.abs(values).max():
            flat.add(covariate.name)
    if not flat:
        return samples
    if not constant:
        notice(
            f"Covariate {listing(map(repr, sorted(flat)))} is flat at the samples of {samples.name!r}, "
            "and is left out there."
        )
    return replace(samples, regressors=replace(regressors, flat=frozenset(flat)))
