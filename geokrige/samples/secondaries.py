"""The samples of the secondary variables, beside the primary's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.agreement import check_agreement
from geokrige.inference.proximity import spacing
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.samples.options import SampleOptions
from geokrige.samples.places import Places, extent_text, locate_readings
from geokrige.samples.samples import Samples, TooFewSamples
from geokrige.samples.secondary_inputs import read_secondary
from geokrige.samples.selection import select_samples, shared_transform

_MOVED = 0.1  # metres, which is also the rounding of degrees to six decimals
_DECLARE = "Declare it with read_points(path, crs=...), GeoDataFrame.set_crs or --secondary-crs."
_FEWEST = 3  # samples of a secondary, beyond its trend's terms


@dataclass(frozen=True, eq=False)
class LocatedSecondary:
    """A secondary's readings in the primary's frame, from which each layer takes its samples."""

    name: str
    places: Places
    options: SampleOptions
    transform: TransformChoice
    reprojected: bool  # whether its CRS is another than the primary's

    def samples(self, index: int, others: Sequence[Samples]) -> Samples:
        """Return its samples for one layer. `others` are the primary's, and those of earlier secondaries.

        Raises TooFewSamples if it can tell nothing there.
        """
        primary = others[0]
        series = self.places.readings.layer(index)._replace(name=self.name)
        with _naming(self.name):
            samples = select_samples(self.places, series, self.transform, self.options, is_secondary=True)
            _check_overlap(primary, samples)
            _check_informative(samples)
        if self.reprojected:
            samples = replace(samples, slack=_slack(primary, samples))
        return _snapped(samples, others)


def locate_secondaries(primary: Places, options: SampleOptions) -> list[LocatedSecondary]:
    """Read each secondary, and give it a name that no other variable has."""
    features = primary.readings.features
    taken = {*primary.readings.axes.names, *(variable.name for variable in primary.readings.variables)}
    if primary.readings.origin is not None:
        taken.update(primary.readings.origin.variables)
    located = []
    for secondary in options.secondaries:
        readings = read_secondary(secondary, primary.readings, options.crs)
        if secondary.points is None and readings.quantity in taken:
            raise InputError(f"{readings.quantity!r} is among the value and secondary twice. Name it once.")
        name = _free_name(readings.quantity, taken)
        taken.add(name)
        its_options = replace(
            options,
            trend=options.trend.for_secondaries,
            transform=options.secondary_transform(secondary),
            error_variance=None,
        )
        check_agreement(readings.features.placed._replace(remedy=_DECLARE), primary.placed)
        frame = replace(primary.frame, source=readings.features.source, files=readings.features.files)
        with _naming(name):
            places = locate_readings(readings, its_options, frame)
        transform = shared_transform(readings, its_options)
        reprojected = not systems.same(readings.features.crs, features.crs)
        located.append(LocatedSecondary(name, places, its_options, transform, reprojected))
    return located


def _free_name(name: str, taken: set[str]) -> str:
    """Return a name, with the lowest number after it that is needed to tell it from some others."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Have any refusal say which secondary it is about."""
    try:
        yield
    except InputError as error:
        message = str(error)
        if repr(name) not in message:
            message = f"In the secondary {name!r}: {message}"
        elif message.startswith("transform="):
            message += " A Secondary takes a transform of its own (--secondary-transform)."
        raise type(error)(message) from None


def _check_overlap(primary: Samples, other: Samples) -> None:
    """Refuse a secondary whose extent lies apart from the primary's, by more than their spacing."""

    def mean_spacing(samples: Samples) -> float:
        return float(np.linalg.norm(np.ptp(samples.points, axis=0))) / len(samples) ** 0.5

    def extent(samples: Samples) -> str:
        return extent_text((*samples.xyz[:, :2].min(axis=0), *samples.xyz[:, :2].max(axis=0)))

    gaps = np.maximum(
        primary.points.min(axis=0) - other.points.max(axis=0),
        other.points.min(axis=0) - primary.points.max(axis=0),
    )
    if gaps.max() > min(mean_spacing(primary), mean_spacing(other)):
        raise TooFewSamples(
            f"The secondary {other.name!r} does not overlap {primary.name!r}: in {primary.frame}, its extent "
            f"is {extent(other)} and the primary's is {extent(primary)}. Check the CRS of both, or leave it "
            "out."
        )


def _check_informative(samples: Samples) -> None:
    """Refuse a secondary of which nothing is left once its own trend is estimated."""
    needed = samples.free_terms + _FEWEST
    if len(samples) < needed:
        raise TooFewSamples(
            f"The secondary {samples.name!r} has {len(samples)} samples, and needs {needed}. Leave it out."
        )
    samples.check_trend()
    if samples.flat:
        raise TooFewSamples(
            f"The secondary {samples.name!r} is constant, or its trend fits it exactly, so it tells "
            "nothing. Leave it out."
        )


def _slack(primary: Samples, secondary: Samples) -> float:
    """Return how far a change of CRS may have moved a place, unless the samples are too close for that."""
    frame = primary.frame
    assert frame.crs is not None
    metres = 1 if frame.chords else frame.crs.axis_info[0].unit_conversion_factor
    return min(_MOVED / metres, 0.002 * min(spacing(primary.points), spacing(secondary.points)))


def _snapped(samples: Samples, others: Sequence[Samples]) -> Samples:
    """Make places one again that rounding or a reprojection has set apart from other variables'."""
    xyz = samples.xyz.copy()
    for other in others:
        tree = cKDTree(other.points, balanced_tree=False, compact_nodes=False)
        slack = max(100 * others[0].tolerance, samples.slack, other.slack)
        distances, nearest = tree.query(samples.points, distance_upper_bound=slack)
        close = np.flatnonzero(np.isfinite(distances))
        close = close[np.unique(nearest[close], return_index=True)[1]]  # one sample to each place
        xyz[close] = other.xyz[nearest[close]]
    return replace(samples, xyz=xyz)
