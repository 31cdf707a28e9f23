"""Unconditional Gaussian fields, as sums of random waves.

Each structure is Σ a cos(k·s + phase), with wave numbers drawn from its spectrum. Short waves carry
little variance but nearly all of a kriging error, so they are drawn more often and weighted down.
Every realisation draws anew, so over realisations the covariance is the model's own. A field can
be evaluated anywhere, in any order, which lets it be simulated tile by tile.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.kernel import Kernel
from geokrige.variogram.spectra import spectrum

WAVES = 1500  # for each structure


@compiled
def _add_waves(x: Array, y: Array, z: Array, waves: Array, out: Array) -> None:
    """Waves are rows of (k / 2π along each axis, phase in turns, amplitude)."""
    for start in range(0, len(out), 512):
        first, last = np.uint64(start), np.uint64(min(start + 512, len(out)))
        for w in range(len(waves)):
            a, b, c, phase, amplitude = waves[w, 0], waves[w, 1], waves[w, 2], waves[w, 3], waves[w, 4]
            for i in range(first, last):
                turns = a * x[i] + b * y[i] + c * z[i] + phase
                # cos 2πt = sin u with u in [−π/2, π/2], where a short series suffices and vectorises.
                u = 2 * np.pi * (0.25 - abs(turns - np.rint(turns)))
                s = u * u
                series = 1 / 362880 + s * (-1 / 39916800 + s * (1 / 6227020800))
                out[i] += amplitude * u * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * series))))


class Fields:
    """The realisations of one variogram's continuous part, each fixed by the seed and its number."""

    def __init__(self, kernel: Kernel, points: Array, seed: int) -> None:
        self.origin, self.seed, self.spectra = points[0], seed, []
        for structure, metric, sill in zip(kernel.structures, kernel.tables.metrics, kernel.tables.sills):
            extent = np.linalg.norm(np.ptp((points - self.origin) @ metric.T, axis=0)) or 1.0
            k, mass, dimension = spectrum(structure, float(extent))
            # A wave much longer than the region is nearly a constant there, and needs few draws.
            felt = mass * np.minimum(k * extent, 1) ** 2
            chance = (
                0.7 * felt**0.25 / (felt**0.25).sum() + 0.25 * felt / felt.sum() + 0.05 * mass / mass.sum()
            )
            self.spectra.append(
                (k, sill * mass / np.maximum(chance, 1e-300), np.cumsum(chance), dimension, metric)
            )

    def random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])

    def evaluate(self, number: int, points: Array) -> Array:
        random, out = self.random(number, 0), np.zeros(len(points))
        x, y, z = np.ascontiguousarray((points - self.origin).T)
        for k, power, cumulative, dimension, metric in self.spectra:
            drawn = np.searchsorted(cumulative, (np.arange(WAVES) + random.random(WAVES)) / WAVES).clip(
                max=len(k) - 1
            )
            directions = random.normal(size=(WAVES, dimension))
            directions *= (k[drawn] / np.linalg.norm(directions, axis=1) / (2 * np.pi))[:, None]
            amplitudes = np.sqrt(2 * power[drawn] * random.exponential(size=WAVES) / WAVES)
            waves = np.column_stack(
                [directions[:, :3] @ metric[:dimension], random.random(WAVES), amplitudes]
            )
            _add_waves(x, y, z, waves, out)
        return out
