"""Statistics of bands, gathered tile by tile."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from geokrige.aliases import Array

_SKETCH_SIZE = 4096  # how many values stand for a tile, or for several once they are thinned
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly, and fall in step with no row's length


@dataclass(frozen=True, eq=False)
class Statistics:
    """The count, mean, sum of squared deviations and extremes of each band, without its NaN."""

    count: Array
    mean: Array
    squares: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, bands: Array) -> Statistics:
        """Return the statistics of a tile, whose first axis is its bands."""
        rows = []
        for band in bands:
            has_gaps = np.isnan(band.max())
            values = band[~np.isnan(band)] if has_gaps else band.ravel()
            mean = values.mean(dtype=float) if len(values) else 0.0
            deviations = values.astype(float) - mean
            lowest = values.min(initial=np.inf)
            highest = values.max(initial=-np.inf)
            rows.append((len(values), mean, deviations @ deviations, lowest, highest))
        return cls(*np.array(rows, dtype=float).T)

    @classmethod
    def joined(cls, parts: Iterable[Statistics]) -> Statistics:
        """Return the statistics of several groups of bands, one group after the other."""
        tables = [
            np.array([part.count, part.mean, part.squares, part.lowest, part.highest]) for part in parts
        ]
        return cls(*np.hstack(tables))

    def __add__(self, other: Statistics) -> Statistics:
        """Return the statistics of two tiles of the same bands together.

        With counts n₁ and n₂, n = n₁ + n₂, and δ = mean₂ − mean₁,

            mean = mean₁ + δ n₂ / n
            squares = squares₁ + squares₂ + δ² n₁ n₂ / n.

        This keeps digits that plain sums of squares lose.
        """
        count = self.count + other.count
        delta = other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        return Statistics(
            count=count,
            mean=self.mean + delta * share,
            squares=self.squares + other.squares + delta**2 * self.count * share,
            lowest=np.minimum(self.lowest, other.lowest),
            highest=np.maximum(self.highest, other.highest),
        )

    def tags(self, band: int, cells: int) -> dict[str, str]:
        """Return GDAL's statistics tags for a band, counted from 0, of a file with so many cells."""
        figures = {"VALID_PERCENT": 100 * self.count[band] / cells}
        if self.count[band]:
            figures["MINIMUM"] = self.lowest[band]
            figures["MAXIMUM"] = self.highest[band]
            figures["MEAN"] = self.mean[band]
            figures["STDDEV"] = (self.squares[band] / self.count[band]) ** 0.5
        return {f"STATISTICS_{name}": repr(float(value)) for name, value in figures.items()}


@dataclass(frozen=True, eq=False)
class QuantileSketch:
    """A sketch of a file's distribution: some values in rising order, and how many cells each stands for."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, bands: Array) -> QuantileSketch:
        """Return the sketch of a tile, over all its bands."""
        cells = bands.ravel()
        if len(cells) > _SKETCH_SIZE:
            fractions = np.arange(_SKETCH_SIZE) * _GOLDEN_RATIO % 1
            cells = cells[(fractions * len(cells)).astype(int)]
        values = np.sort(cells[~np.isnan(cells)]).astype(float)
        return cls(values, np.full(len(values), bands.size / len(cells)))

    def __add__(self, other: QuantileSketch) -> QuantileSketch:
        """Return the sketch of two tiles together, thinned to evenly spaced quantiles if it grows large."""
        values = np.concatenate([self.values, other.values])
        weights = np.concatenate([self.weights, other.weights])
        order = np.argsort(values, kind="stable")
        merged = QuantileSketch(values[order], weights[order])
        if len(values) <= 4 * _SKETCH_SIZE:
            return merged
        levels = (np.arange(_SKETCH_SIZE) + 0.5) / _SKETCH_SIZE
        return QuantileSketch(
            merged.quantiles(levels), np.full(_SKETCH_SIZE, merged.weights.sum() / _SKETCH_SIZE)
        )

    def quantiles(self, levels: Array) -> Array:
        """Return the values below which these shares of the cells lie."""
        ranks = np.cumsum(self.weights) - self.weights / 2
        return np.interp(levels * self.weights.sum(), ranks, self.values)
