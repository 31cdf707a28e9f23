"""Statistics of bands, gathered tile by tile."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

from geokrige.aliases import Array

_PICKED = 4096  # values of a tile


@dataclass(frozen=True, eq=False)
class Statistics:
    """Of each band. Merging means and squared deviations keeps digits that sums of squares lose."""

    count: Array
    mean: Array
    squares: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, bands: Array) -> Statistics:
        rows = []
        for band in bands:
            values = band[~np.isnan(band)] if np.isnan(band.max()) else band.ravel()
            mean = values.mean(dtype=float) if len(values) else 0.0
            gaps = values.astype(float) - mean
            rows.append(
                (len(values), mean, gaps @ gaps, values.min(initial=np.inf), values.max(initial=-np.inf))
            )
        return cls(*np.array(rows, dtype=float).T)

    @classmethod
    def joined(cls, parts: Iterable[Statistics]) -> Statistics:
        """Of all their bands in turn."""
        return cls(*map(np.concatenate, zip(*map(astuple, parts))))

    def __add__(self, other: Statistics) -> Statistics:
        count = self.count + other.count
        gap = other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * share
        extremes = np.minimum(self.lowest, other.lowest), np.maximum(self.highest, other.highest)
        return Statistics(count, self.mean + gap * share, squares, *extremes)

    def tags(self, band: int, cells: int) -> dict[str, str]:
        figures = {"VALID_PERCENT": 100 * self.count[band] / cells}
        if self.count[band]:
            figures |= {"MINIMUM": self.lowest[band], "MAXIMUM": self.highest[band], "MEAN": self.mean[band]}
            figures["STDDEV"] = (self.squares[band] / self.count[band]) ** 0.5
        return {f"STATISTICS_{name}": repr(float(value)) for name, value in figures.items()}


@dataclass(frozen=True, eq=False)
class Spread:
    """Some values that stand for all of a file's, in rising order, and how many each stands for."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, bands: Array) -> Spread:
        some = bands.ravel()
        if len(some) > _PICKED:  # at steps that no row's length divides
            some = some[(np.arange(_PICKED) * 0.6180339887 % 1 * len(some)).astype(int)]
        values = np.sort(some[~np.isnan(some)]).astype(float)
        return cls(values, np.full(len(values), bands.size / len(some)))

    def __add__(self, other: Spread) -> Spread:
        values = np.concatenate([self.values, other.values])
        order = np.argsort(values, kind="stable")
        both = Spread(values[order], np.concatenate([self.weights, other.weights])[order])
        if len(values) <= 4 * _PICKED:
            return both
        return Spread(
            both.quantiles((np.arange(_PICKED) + 0.5) / _PICKED),
            np.full(_PICKED, both.weights.sum() / _PICKED),
        )

    def quantiles(self, levels: Array) -> Array:
        return np.interp(levels * self.weights.sum(), np.cumsum(self.weights) - self.weights / 2, self.values)
