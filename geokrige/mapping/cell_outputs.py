"""Cells' averages, where a transform or a local variance need points within each cell too."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.transforms.change_of_support import CellAverages, shifted_to
from geokrige.mapping.designs import InnerPlaces
from geokrige.mapping.predictor import Design, Predictor
from geokrige.solvers.cell_averages import rule
from geokrige.solvers.interface import Estimate
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.variogram.models import shortest_range
from geokrige.window import Window


class Part(NamedTuple):
    """One quadrature point of every cell of a tile."""

    share: float
    design: Design
    means: Array  # (layers, cells)
    variance: Array


def parts_side(predictor: Predictor, cell: float) -> int:
    """Points along a cell's side: more as it grows against the range, and against the samples' spacing."""
    scale = min(shortest_range(predictor.group.variogram) / 3, predictor.group.reach.spacing)
    return min(3 + int(2 * cell / scale), 10)


def _fine_means(
    predictor: Predictor,
    layer: int,
    fine: Iterator[InnerPlaces],
    parts: list[Part],
    residuals: Array,
    variances: Array,
) -> Array:
    """Each cell's back-transformed mean with its covariates at their own resolution.

    A place takes the residual and the variance of the part whose share of the cell it lies in.
    """
    transform = predictor.group.members[layer].transform
    beta = predictor.solver.coefficients().mean[:, layer]
    side = math.isqrt(len(parts))
    sums = np.zeros((2, residuals.shape[1]))
    edges = np.cumsum(rule(side)[1])[:-1] - 0.5
    for cells, shares, (down, across), design in fine:
        own = np.add.outer(side * np.searchsorted(edges, down), np.searchsorted(edges, across)).ravel()
        means = np.where(design.usable, residuals[own, cells] + design.trend @ beta + design.known, np.nan)
        values = transform.moments(means, variances[own, cells])[0]
        for total, weighed in zip(sums, (shares, shares * values)):
            total += np.bincount(cells, np.where(np.isnan(values), 0, weighed), len(total))
    return sums[1] / sums[0]


def _unevenness(kernel: Kernel, lattice: Lattice, window: Window) -> float:
    """The variance of the semivariances within a cell, over the square of their mean."""
    middle = Window(window.row + window.height // 2, window.column + window.width // 2, 1, 1)
    points = np.nan_to_num(lattice.places(middle)[:, 0])
    semivariances = -kernel.cross(points, points, 0.0)
    first, second = (lattice.shares @ semivariances**k @ lattice.shares for k in (1, 2))
    return float(second / first**2 - 1) if first > 0 else 0.0


def finish_averaged(
    predictor: Predictor, estimate: Estimate, design: Design, lattice: Lattice, window: Window
) -> list[list[Array]]:
    """The outputs on a scale where an average is kriged as it is."""
    means, variance = predictor.distribution(estimate, design)
    results = []
    for member, mean, local in zip(predictor.group.members, means, predictor.group.local_variances):
        own = variance
        if variance is not None and local is not None:
            roots = [
                np.sqrt(local.at(points, in_rows=True)) for points in lattice.near(window).places(window)
            ]
            own = variance * (lattice.shares @ roots) ** 2
        results.append(predictor.outputs.compute(member.transform, mean, own))
    return results


def finish_back_transformed(
    predictor: Predictor,
    estimate: Estimate,
    design: Design,
    lattice: Lattice,
    window: Window,
    parts: list[Part],
    fine: Callable[[], Iterator[InnerPlaces]] | None,
) -> list[list[Array]]:
    group = predictor.group
    outputs = predictor.outputs
    results = []
    centres, averaged = predictor.distribution(estimate, design)
    assert averaged is not None
    shares = np.array([part.share for part in parts])
    usable = np.array([np.isfinite(part.variance) for part in parts])

    def filled(values: list[Array]) -> Array:
        """A point without a covariate takes the mean of the cell's others."""
        with np.errstate(invalid="ignore"):
            return np.where(usable, values, shares @ np.where(usable, values, 0) / (shares @ usable))

    variances = filled([part.variance for part in parts])
    within = np.maximum(shares @ variances - group.variogram.nugget * (not group.certain) - averaged, 0)
    unevenness = _unevenness(predictor.solver.kernel, lattice, window) * within**2
    for index, (member, local) in enumerate(zip(group.members, group.local_variances)):
        means = filled([part.means[index] for part in parts])
        factors = np.ones(means.shape)
        if local is not None:
            factors *= [np.broadcast_to(part.design.factors(local), window.size) for part in parts]
        factor = (shares @ np.sqrt(factors)) ** 2
        means += centres[index] - shares @ means
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if fine:
                beta = predictor.solver.coefficients().mean[:, index]
                residuals = filled(
                    [part.means[index] - part.design.trend @ beta - part.design.known for part in parts]
                )
                residuals += centres[index] - design.trend @ beta - design.known - shares @ residuals
                wanted = _fine_means(predictor, index, fine(), parts, residuals, variances * factors)
                means = shifted_to(member.transform, shares, means, variances * factors, wanted)
            cells = CellAverages(
                member.transform,
                shares,
                means,
                variances * factors,
                averaged * factor,
                unevenness * factor**2,
            )
            spread = cells.variance() if outputs.variance or outputs.std else cells.mean
            own = [cells.mean, *[spread] * outputs.variance, *([np.sqrt(spread)] if outputs.std else [])]
            results.append(
                [*own, *map(cells.quantile, outputs.quantiles), *map(cells.exceedance, outputs.exceedance)]
            )
    return results
