"""The outputs of cells' averages, for which a transform or a local variance needs points within each cell."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.local_variance.field import LocalVariance
from geokrige.inference.transforms.change_of_support import CellAverages, shifted_to
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.predictor import Design, Predictor
from geokrige.mapping.window_covariates import InnerPoints
from geokrige.solvers.cell_averages import rule
from geokrige.solvers.interface import Estimate
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.variogram.models import shortest_range
from geokrige.window import Window

_FEWEST_NODES_ALONG = 3
_MOST_NODES_ALONG = 10


class KrigedNode(NamedTuple):
    """One quadrature node, kriged in every cell of a tile."""

    share: float
    design: Design
    means: Array  # (layers, cells)
    variance: Array


def nodes_along_side(predictor: Predictor, cell_width: float) -> int:
    """Return the nodes along a cell's side: more as it grows against the range and the samples' spacing."""
    scale = min(shortest_range(predictor.group.variogram) / 3, predictor.group.reach.spacing)
    return min(_FEWEST_NODES_ALONG + int(2 * cell_width / scale), _MOST_NODES_ALONG)


def finish_linear(
    predictor: Predictor, estimate: Estimate, design: Design, lattice: Lattice, window: Window
) -> list[list[Array]]:
    """Return each layer's outputs, on a scale where an average is kriged as it is.

    A local variance scales a cell's standard deviation by the mean of its root over the cell.
    """
    group = predictor.group
    means, variance = predictor.distribution(estimate, design)
    results = []
    for member, mean, local in zip(group.members, means, group.local_variances):
        scaled = variance
        if variance is not None and local is not None:
            nodes = lattice.near(window).places(window)
            roots = [np.sqrt(local.at(points, in_rows=True)) for points in nodes]
            scaled = variance * (lattice.shares @ roots) ** 2
        results.append(predictor.outputs.compute(member.transform, mean, scaled))
    return results


def finish_back_transformed(
    predictor: Predictor,
    estimate: Estimate,
    design: Design,
    lattice: Lattice,
    window: Window,
    nodes: list[KrigedNode],
    inner_points: Callable[[], Iterator[InnerPoints]] | None,
) -> list[list[Array]]:
    """Return each layer's outputs for the cells' averages of back-transformed values.

    `estimate` and `design` are those of the averages on the transformed scale, and the `nodes` tell how each
    cell varies about its average. `inner_points` is given if a covariate is finer than the cells.
    """
    group = predictor.group
    cell_means, cell_variance = predictor.distribution(estimate, design)
    assert cell_variance is not None
    quadrature = _Quadrature(nodes)
    shares = quadrature.shares
    node_variances = quadrature.variances()
    nugget = 0 if group.certain else group.variogram.nugget
    within_cell = np.maximum(shares @ node_variances - nugget - cell_variance, 0)
    unevenness = _relative_unevenness(predictor.solver.kernel, lattice, window) * within_cell**2
    results = []
    for layer, (member, local) in enumerate(zip(group.members, group.local_variances)):
        means = quadrature.means(layer, cell_means[layer])
        node_factors = quadrature.factors(local)
        cell_factor = (shares @ np.sqrt(node_factors)) ** 2
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            variances = node_variances * node_factors
            if inner_points:
                coefficients = predictor.solver.coefficients().mean[:, layer]
                cell_residuals = cell_means[layer] - design.trend @ coefficients - design.known
                residuals = quadrature.residuals(layer, coefficients, cell_residuals)
                wanted = _means_over_inner_points(predictor, layer, inner_points(), residuals, variances)
                means = shifted_to(member.transform, shares, means, variances, wanted)
            averages = CellAverages(
                member.transform,
                shares,
                means,
                variances,
                cell_variance * cell_factor,
                unevenness * cell_factor**2,
            )
            results.append(_outputs_of(averages, predictor.outputs))
    return results


class _Quadrature:
    """The kriged nodes of a tile's cells, as (nodes, cells) arrays without gaps."""

    def __init__(self, nodes: list[KrigedNode]) -> None:
        self.shares = np.array([node.share for node in nodes])
        self._nodes = nodes
        self._usable = np.array([np.isfinite(node.variance) for node in nodes])

    def variances(self) -> Array:
        """Return the kriging variances."""
        return self._filled([node.variance for node in self._nodes])

    def means(self, layer: int, cell_means: Array) -> Array:
        """Return one layer's means, shifted so that they average to each cell's."""
        means = self._filled([node.means[layer] for node in self._nodes])
        means += cell_means - self.shares @ means
        return means

    def residuals(self, layer: int, coefficients: Array, cell_residuals: Array) -> Array:
        """Return one layer's means less their trend, shifted so that they average to each cell's."""
        residuals = self._filled(
            [node.means[layer] - node.design.trend @ coefficients - node.design.known for node in self._nodes]
        )
        residuals += cell_residuals - self.shares @ residuals
        return residuals

    def factors(self, local: LocalVariance | None) -> Array:
        """Return a local variance's factors, which are 1 without one."""
        factors = np.ones(self._usable.shape)
        if local is not None:
            for row, node in zip(factors, self._nodes):
                row[:] = node.design.factors(local)
        return factors

    def _filled(self, values: list[Array]) -> Array:
        """Return the values, with the mean of its cell's others at a node that lacks a covariate."""
        usable = self._usable
        with np.errstate(invalid="ignore"):
            cell_means = self.shares @ np.where(usable, values, 0) / (self.shares @ usable)
        return np.where(usable, values, cell_means)


def _relative_unevenness(kernel: Kernel, lattice: Lattice, window: Window) -> float:
    """Return the variance of the semivariances within the window's middle cell, over their squared mean."""
    middle = Window(window.row + window.height // 2, window.column + window.width // 2, 1, 1)
    points = np.nan_to_num(lattice.places(middle)[:, 0])
    semivariances = -kernel.cross(points, points, 0.0)
    mean = lattice.shares @ semivariances @ lattice.shares
    mean_square = lattice.shares @ semivariances**2 @ lattice.shares
    return float(mean_square / mean**2 - 1) if mean > 0 else 0.0


def _means_over_inner_points(
    predictor: Predictor, layer: int, inner_points: Iterator[InnerPoints], residuals: Array, variances: Array
) -> Array:
    """Return each cell's back-transformed mean, with its covariates at their own resolution.

    A point takes the residual and the variance of the node whose share of the cell it lies in.
    """
    transform = predictor.group.members[layer].transform
    coefficients = predictor.solver.coefficients().mean[:, layer]
    node_count, cell_count = residuals.shape
    side = math.isqrt(node_count)
    _, weights = rule(side)
    edges = np.cumsum(weights)[:-1] - 0.5  # between the nodes' shares, from the cell's centre
    share_sums = np.zeros(cell_count)
    value_sums = np.zeros(cell_count)
    for cells, shares, (down, across), design in inner_points:
        nodes = np.add.outer(side * np.searchsorted(edges, down), np.searchsorted(edges, across)).ravel()
        means = residuals[nodes, cells] + design.trend @ coefficients + design.known
        values = transform.moments(np.where(design.usable, means, np.nan), variances[nodes, cells])[0]
        missing = np.isnan(values)
        share_sums += np.bincount(cells, np.where(missing, 0, shares), cell_count)
        value_sums += np.bincount(cells, np.where(missing, 0, shares * values), cell_count)
    return value_sums / share_sums


def _outputs_of(averages: CellAverages, outputs: Outputs) -> list[Array]:
    """Return the outputs of some cells' distributions, in the order of their names."""
    if outputs.variance or outputs.std:
        values = outputs.from_moments(averages.mean, averages.variance())
    else:
        values = [averages.mean]
    values += [averages.quantile(level) for level in outputs.quantiles]
    values += [averages.exceedance(limit) for limit in outputs.exceedance]
    return values
