"""The fit's own units, in which the samples' extent and their residual variance are both 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.trend.residuals import free_residuals, residuals
from geokrige.solvers.interface import SampleArrays
from geokrige.variogram.models import Variogram, assemble, components_of

LEAST_SPACING = 1e-8  # in extents
_SPACING_PROBES = 5000  # the most places whose nearest neighbours are sought, to find the spacing


@dataclass(frozen=True)
class Units:
    """The data's own scales, which the fit divides by."""

    length: float  # the extent, which is the diagonal of the samples' box
    variance: float  # of the trend's residuals
    spacing: float  # between neighbouring samples, in extents
    vertical: float | None  # in three dimensions, the vertical extent over the horizontal

    def to_fit(self, variogram: Variogram) -> Variogram:
        """Convert a variogram from the data's units to the fit's."""
        return _rescaled(variogram, 1 / self.length, 1 / self.variance)

    def to_data(self, variogram: Variogram) -> Variogram:
        """Convert a variogram from the fit's units to the data's."""
        return _rescaled(variogram, self.length, self.variance)

    def stretches(self, with_depth: bool) -> Array:
        """Return a factor for each axis, which makes a thin volume as deep as it is wide."""
        if not with_depth:
            return np.ones(3)
        return np.array([1, 1, 1 / min(self.vertical or 1, 1)])


def _rescaled(variogram: Variogram, length: float, variance: float) -> Variogram:
    """Multiply a variogram's given distances by `length`, and its semivariances by `variance`."""
    structures = []
    for structure in components_of(variogram):
        factors = {
            "psill": variance,
            "scale": length,
            "range": length,
            "slope": variance / length ** (structure.shape or 1),
        }
        changes = {
            name: value * factors[name]
            for name, value in structure.given.items()
            if name in factors and value is not None
        }
        structures.append(structure.changed(**changes))
    return assemble(structures)


def mean_square(arrays: Sequence[Array]) -> float:
    """Return the mean of the squares of all the arrays' entries together."""
    return float(np.mean(np.concatenate([values.ravel() ** 2 for values in arrays])))


def standardise(sets: Sequence[SampleArrays]) -> tuple[list[SampleArrays], Units]:
    """Return some sets of samples in the fit's units and less their free trends, and those units.

    The numbers are rounded, so that the data's own units leave no trace in the fit.
    """
    points = np.concatenate([samples.points for samples in sets])
    origin = points.min(axis=0)
    sides = np.ptp(points, axis=0)
    length = float(np.linalg.norm(sides))

    detrended = [free_residuals(samples) for samples in sets]
    variance = mean_square(
        [residuals(samples) if len(samples.prior) else values for samples, values in zip(sets, detrended)]
    )
    if not 1e-140 < variance < 1e140:
        raise InputError(f"The values vary by about {variance**0.5:.0e}, too extreme to fit. Rescale them.")

    scaled = [
        SampleArrays(
            points=_rounded((samples.points - origin) / length, 32),
            values=_rounded(values / variance**0.5, 26),
            trend=_rounded(samples.trend, 30),
            error_variance=_rounded(samples.error_variance / variance, 30),
            prior=samples.prior * variance**0.5,
        )
        for samples, values in zip(sets, detrended)
    ]
    spacing = max(median_spacing(max(scaled, key=len).points), LEAST_SPACING)
    vertical = None
    if sides[2] and sides[:2].any():
        vertical = float(sides[2] / np.linalg.norm(sides[:2]))
    return scaled, Units(length, variance, spacing, vertical)


def median_spacing(places: Array) -> float:
    """Return the median distance from a place to its nearest neighbour."""
    tree = cKDTree(places, balanced_tree=False, compact_nodes=False)
    probes = places[:: math.ceil(len(places) / _SPACING_PROBES)]
    return float(np.median(tree.query(probes, [2])[0]))


def _rounded(values: Array, bits: int) -> Array:
    """Round to so many binary digits after the point."""
    return np.round(values * 2.0**bits) / 2.0**bits
