"""Unconditional Gaussian fields.

Each structure is a mixture of fields that are hashed from the nodes of meshes, so no pattern repeats across a
map. Every realisation draws its meshes anew. A field can be evaluated anywhere, in any order, which lets it
be simulated tile by tile.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.simulation.mesh_fields import add_spline_noise, add_wave_band, draw_meshes
from geokrige.inference.simulation.mixture import Band, Mixture, fit_mixture
from geokrige.solvers.kernel import Kernel
from geokrige.threads import serial_blas


class Fields:
    """The realisations of one variogram's continuous part, each fixed by the seed and its number."""

    def __init__(self, kernel: Kernel, points: Array, seed: int) -> None:
        self.origin = points[0]
        self.seed = seed
        self.structures = []
        for index, (structure, metric, sill) in enumerate(
            zip(kernel.structures, kernel.tables.metrics, kernel.tables.sills)
        ):
            if sill:
                with serial_blas():
                    extent = float(np.linalg.norm(np.ptp((points - self.origin) @ metric.T, axis=0)))
                    mixture = fit_mixture(structure, extent)
                self.structures.append((index, mixture, metric, sill, structure.family.bounded))

    def random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])

    def evaluate(
        self, number: int, points: Array, loadings: Array | None = None, key: tuple[int, ...] = ()
    ) -> Array:
        """`loadings` multiply each structure at each point. Another `key` gives independent fields."""
        # Padding to whole vectors keeps the last points out of a scalar loop, which is slow and rounds
        # otherwise. It also puts the origin last.
        random = self.random(number, 4, *key)
        out = np.zeros(len(points))
        offsets = np.zeros((3, len(points) // 16 * 16 + 16))
        offsets[:, : len(points)] = (points - self.origin).T
        for index, mixture, metric, sill, bounded in self.structures:
            scaled = metric[:, :1] * offsets[0] + metric[:, 1:2] * offsets[1] + metric[:, 2:] * offsets[2]
            field = _draw(mixture, scaled, random)
            # An unbounded field's level is arbitrary, and so large that a solver would lose digits to it.
            out += (
                sill**0.5
                * (1 if loadings is None else loadings[:, index])
                * (field[: len(points)] - (0 if bounded else field[-1]))
            )
        return out


def _draw(mixture: Mixture, points: Array, random: np.random.Generator) -> Array:
    spacings, variances, bands = mixture
    out = np.zeros(points.shape[1])
    meshes = draw_meshes(np.append(spacings, [band.spacing for band in bands]), random)
    if len(spacings):
        add_spline_noise(points, meshes[: len(spacings)], variances, out)
    for band, mesh in zip(bands, meshes[len(spacings) :]):
        add_wave_band(points, mesh, _draw_waves(band, random), band.dimension == 2, out)
    return out


def _draw_waves(band: Band, random: np.random.Generator) -> Array:
    """Rows for `add_wave_band`, with wave numbers stratified and directions spread evenly."""
    order = np.arange(band.waves)
    chance = band.variances**band.tempering
    waves = np.empty((band.waves, 5))
    cumulative = np.cumsum(chance)
    first, second, third = random.random(3)
    drawn = np.searchsorted(cumulative, (order + 1 - first) / band.waves * cumulative[-1])
    # Steps of irrational size fill the sphere evenly, in any run of neighbouring wave numbers.
    around = 2 * np.pi * (second + 0.7548776662 * order)
    up = (2 * ((third + 0.5698402910 * order) % 1) - 1) * (band.dimension == 3)
    level = np.sqrt(1 - up**2)
    cycles = band.k[drawn] / (2 * np.pi)
    waves[:, :3] = (np.array([level * np.cos(around), level * np.sin(around), up]) * cycles).T
    waves[:, 3] = random.random(band.waves)
    waves[:, 4] = np.sqrt(2 * band.variances[drawn] / chance[drawn] * cumulative[-1] / band.waves)
    return waves
