"""The samples of the secondary variables, beside the primary's."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.fitting.inputs import read_input
from geokrige.fitting.options import FitOptions
from geokrige.fitting.periods import TimeOptions
from geokrige.fitting.places import locate_readings
from geokrige.fitting.readings import Axes, Readings, Variable
from geokrige.fitting.samples import Samples
from geokrige.fitting.secondary import Secondary
from geokrige.fitting.selection import usable_samples
from geokrige.gis import crs as systems
from geokrige.gis.agreement import check_agreement
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.inference.validation.secondary_gains import spacing

_MOVED = 0.1  # metres, which is also the rounding of degrees to six decimals
_DECLARE = "Declare it with read_points(path, crs=...), GeoDataFrame.set_crs or --secondary-crs."
_FEWEST = 3  # samples of a secondary, beyond its trend's terms


def own_options(secondary: Secondary, options: FitOptions) -> FitOptions:
    """Of a secondary by itself. An indicator's threshold and an error variance are the primary's alone."""
    inherited = TransformChoice() if options.transform.family == "indicator" else options.transform
    transform = inherited if secondary.transform is None else TransformChoice.parse(secondary.transform)
    if transform.family == "auto" and options.joint:
        raise InputError(
            "A Coregionalization's sills hold on one scale only, so a secondary's transform cannot be "
            "'auto'. Name it."
        )
    return replace(
        options, transform=transform, error_variance=None, joint=None, variogram=None, local_variance=False
    )


def _read(secondary: Secondary, readings: Readings, options: FitOptions) -> Readings:
    if secondary.points is None:
        values, name = readings.features.column(secondary.value, "secondary")
        return Readings(readings.features, [Variable(name, values)], Axes.single(name))
    found = read_input(secondary.points, secondary.value, options.crs, TimeOptions())
    if found.axes.stacked:
        raise InputError(
            f"A Secondary is one variable at one time, and {found.features.source} gives several. Pick one."
        )
    return found


def _snapped(samples: Samples, others: Sequence[Samples]) -> Samples:
    """Places that rounding or a reprojection has set apart are made one again."""
    xyz = samples.xyz.copy()
    for other in others:
        tree = cKDTree(other.points, balanced_tree=False, compact_nodes=False)
        slack = max(100 * others[0].tolerance, samples.slack, other.slack)
        distances, rows = tree.query(samples.points, distance_upper_bound=slack)
        own = np.flatnonzero(np.isfinite(distances))
        own = own[np.unique(rows[own], return_index=True)[1]]
        xyz[own] = other.xyz[rows[own]]
    return replace(samples, xyz=xyz)


def _check_overlap(primary: Samples, other: Samples) -> None:
    def mean_spacing(points: Array) -> float:
        return float(np.linalg.norm(np.ptp(points, axis=0))) / len(points) ** 0.5

    gaps = np.maximum(
        primary.points.min(axis=0) - other.points.max(axis=0),
        other.points.min(axis=0) - primary.points.max(axis=0),
    )
    if gaps.max() > min(mean_spacing(primary.points), mean_spacing(other.points)):
        own, theirs = (
            ", ".join(f"{side:.8g}" for side in (*s.xyz[:, :2].min(axis=0), *s.xyz[:, :2].max(axis=0)))
            for s in (primary, other)
        )
        raise InputError(
            f"The secondary {other.name!r} does not overlap {primary.name!r}: in {primary.frame}, its "
            "extent is "
            f"({theirs}) and the primary's is ({own}). Check the CRS of both, or leave it out."
        )


def prepare_secondaries(primary: Samples, readings: Readings, options: FitOptions) -> list[Samples]:
    found: list[Samples] = []
    for secondary in options.secondaries:
        own = _read(secondary, readings, options)
        its = own_options(secondary, options)
        (variable,) = own.variables
        taken = [samples.name for samples in (primary, *found)]
        if secondary.points is None and variable.name in taken:
            raise InputError(f"{variable.name!r} is among the value and secondary twice. Name it once.")
        name = next(
            name for k in itertools.count(1) if (name := variable.name + f"_{k}" * (k > 1)) not in taken
        )
        check_agreement(own.features.placed._replace(remedy=_DECLARE), primary.placed)
        try:
            frame = replace(primary.frame, source=own.features.source, files=own.features.files)
            places = locate_readings(own, its, frame)
            samples = usable_samples(
                places, Variable(name, variable.values[places.rows], variable.units), its
            )
            _check_overlap(primary, samples)
            _check_secondary(samples)
        except InputError as error:
            own_scale = " A Secondary takes a transform of its own (--secondary-transform)." * str(
                error
            ).startswith("transform=")
            raise InputError(
                f"{error}{own_scale}" if repr(name) in str(error) else f"In the secondary {name!r}: {error}"
            ) from None
        unlabelled = samples.trend_options.changed(lambda c: replace(c, labels=()))
        if not systems.same(own.features.crs, readings.features.crs):
            metres = (
                1
                if primary.frame.chords
                else cast(CRS, primary.frame.crs).axis_info[0].unit_conversion_factor
            )
            samples = replace(
                samples,
                slack=min(_MOVED / metres, 0.002 * min(map(spacing, (primary.points, samples.points)))),
            )
        found.append(_snapped(replace(samples, trend_options=unlabelled), [primary, *found]))
    return found


def _check_secondary(samples: Samples) -> None:
    arrays = samples.arrays_to_fit
    terms = arrays.trend.shape[1] - len(arrays.prior)
    if len(samples) < terms + _FEWEST:
        raise InputError(
            f"The secondary {samples.name!r} has {len(samples)} samples, and needs {terms + _FEWEST}. "
            "Leave it out."
        )
    samples.trend.check(
        arrays.trend[:, :terms], samples.trend.covariates if samples.trend_options.shrink else ()
    )
    if samples.flat:
        raise InputError(
            f"The secondary {samples.name!r} is constant, or its trend fits it exactly, so it tells "
            "nothing. Leave it out."
        )
