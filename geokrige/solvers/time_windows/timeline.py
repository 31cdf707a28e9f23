"""A set of stations through time, as a system for each block of dates.

A reading is a lasting part s, which is its station's own, and a passing part e. Readings far away in time say
nothing of today's e, but still tell of s. So a block's system holds the readings of the blocks beside it, and
for all others one summary a station: their least-squares estimate of s, y = Λ⁻¹ZᵀCₑ⁻¹z, whose errors have the
covariance Λ⁻¹ = (ZᵀCₑ⁻¹Z)⁻¹. Z says which station each reading is from. In Cₑ⁻¹, each block is conditioned on
the one before.

All of that comes from one matrix of products, G = [Z F]ᵀ Cₑ⁻¹ [Z F z], which is a sum over the blocks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.memo import Memo
from geokrige.solvers import linalg
from geokrige.solvers.factor import SINGULAR, Factor, factorise, factorise_matrix
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.patches.scheme import Patch
from geokrige.solvers.sites import distinct_places
from geokrige.solvers.system import System
from geokrige.threads import stream

READING, LASTING, PASSING = range(3)  # the kinds: a whole reading, or only one of its parts

_RIDGE = 1e-4  # on Λ, over the sill, for a station that has no reading outside a window
_ROUNDING = 1e-11  # on Λ too, over that of all blocks, for what subtracting some of them loses
_BLOCKS = 5  # to a window, unless one time's readings are more than such a block
_MOST_BRIDGES = 200
_FEWEST_BRIDGED = 10  # the readings of a station that gets any


@dataclass(frozen=True, eq=False)
class WindowPatch(Patch):
    """A window's readings. If there are summaries, the factor has those first."""

    stations: Array  # of each reading
    unsummarised: range  # the blocks that the summaries leave out
    summary_errors: Array | None  # Λ⁻¹, or None without summaries


def _with_parts(kernel: Kernel) -> Kernel:
    """Return a space-time kernel that also knows a reading's lasting and passing parts, as two more kinds."""
    terms = []
    for term in kernel.terms:
        shares = np.array([1.0, not term.sees_third_axis, term.sees_third_axis])
        terms.append(term._replace(sills=term.sills[0, 0] * np.outer(shares, shares)))
    return Kernel(terms, timed=True)


def _block_edges(times: Array, window_size: int) -> Array:
    """Return the position of each block's first reading, and then the number of all. The times are sorted."""
    edges = [0]
    if len(times) > 1.3 * window_size:
        new_times = np.flatnonzero(np.diff(times)) + 1
        while True:
            index = np.searchsorted(new_times, edges[-1] + 0.8 * window_size / _BLOCKS)
            if index == len(new_times):
                break
            edges.append(int(new_times[index]))
    return np.array([*edges, len(times)])


class Timeline:
    """Some rows of the samples, in order of time. A window holds about `window_size` of them.

    A reading's position is its place in that order.
    """

    portable = True  # see `Memo`

    def __init__(self, kernel: Kernel, samples: SampleArrays, rows: Array, window_size: int) -> None:
        self._kernel = _with_parts(kernel)
        self._sill = kernel.level + kernel.nugget
        self._samples = samples
        self._rows = rows[np.argsort(samples.points[rows, 2], kind="stable")]
        self._times = samples.points[self._rows, 2]
        self._window_size = window_size
        self._edges = _block_edges(self._times, window_size)
        self.blocks = len(self._edges) - 1

        first_positions, self._station = distinct_places(samples.points[self._rows, :2])
        self._station_points = samples.points[self._rows[first_positions]]
        self._station_counts = np.bincount(self._station)
        # Each key is station × readings + position, so they are sorted by station and then by time.
        self._keys = np.sort(self._station * len(rows) + np.arange(len(rows)))

        self._block_products = Memo[Array](12)
        self._station_sums = Memo[Array](16)  # from a window's factor until its system is made
        if self.blocks > 1:
            self._products = sum(stream(self._products_of, range(self.blocks)), np.zeros(()))

    def block_of(self, times: Array) -> Array:
        """Return the block that serves each time."""
        inner = self._edges[1:-1]
        return np.searchsorted((self._times[inner - 1] + self._times[inner]) / 2, times)

    def _products_of(self, block: int) -> Array:
        """Return one block's share of G, from its innovations given the block before."""
        start = self._edges[max(block - 1, 0)]
        first = self._edges[block]
        stop = self._edges[block + 1]
        count = stop - start
        readings = replace(self._samples.take(self._rows[start:stop]), kinds=np.full(count, PASSING))
        indicators = np.zeros((len(self._station_points), count))
        indicators[self._station[start:stop], np.arange(count)] = 1
        columns = np.vstack([indicators, readings.trend.T, readings.values.T])
        white = linalg.solve_rows(factorise(self._kernel, readings).lower, columns)[:, first - start :]
        return white[: len(indicators) + readings.trend.shape[1]] @ white.T

    def _products_without(self, blocks: range) -> Array:
        """Return G over all blocks but some."""
        shares = (self._block_products.get(block, partial(self._products_of, block)) for block in blocks)
        return self._products - sum(shares)

    def _sums_of(self, products: Array) -> Array:
        """Return ZᵀCₑ⁻¹[F z], which is a small part of a G."""
        count = len(self._station_points)
        return products[:count, count:].copy()

    def _summary_errors(self, products: Array) -> Array:
        """Return Λ⁻¹, the covariance of the errors of the summaries that follow from a G."""
        count = len(self._station_points)
        information = np.tril(products[:count, :count])
        ridge = _RIDGE / self._sill + _ROUNDING * self._products.diagonal()[:count]
        information.reshape(-1)[:: count + 1] += ridge
        if not linalg.cholesky(information):
            raise InputError(SINGULAR)
        return linalg.precision(information)

    def _summaries(self, sums: Array, errors: Array) -> SampleArrays:
        """Return each station's y, with the same combination of the trend, from ZᵀCₑ⁻¹[F z] and Λ⁻¹."""
        count = len(self._station_points)
        trend, values = np.hsplit(errors @ sums, [self._samples.trend.shape[1]])
        return replace(
            self._samples,
            points=self._station_points,
            trend=trend,
            values=values,
            error_variance=np.zeros(count),
            kinds=np.full(count, LASTING),
        )

    def coefficients(self, factor: Factor | None = None) -> Coefficients:
        """Return the generalised least-squares trend, from what varies within the stations and between them.

        A timeline of one block needs the `factor` of its window, if that is known already.
        """
        samples = self._samples
        if self.blocks == 1:
            return System(self._kernel, samples.take(self._rows), factor).coefficients
        count = len(self._station_points)
        terms = samples.trend.shape[1]
        errors = self._summary_errors(self._products)
        summaries = self._summaries(self._sums_of(self._products), errors)
        columns = np.hstack([summaries.trend, summaries.values])
        within = self._products[count:, count:] - self._products[count:, :count] @ columns

        covariance = self._kernel.lower(summaries.points, summaries.kinds, 0.0) + np.tril(errors)
        lower = factorise_matrix(self._kernel, lambda _: covariance.copy(), self._sill, self._sill).lower
        white = linalg.solve_rows(lower, columns.T.copy())
        between = white[:terms] @ white.T

        normal, right = np.hsplit(within + between, [terms])  # FᵀC⁻¹F and FᵀC⁻¹z
        precision = normal + samples.prior.T @ samples.prior
        root = np.linalg.inv(np.linalg.cholesky((precision + precision.T) / 2)).T
        return Coefficients(root @ root.T @ right, root)

    def _blocks_around(self, block: int) -> range:
        """Return the blocks of the window about one: those beside it, and more for as long as they fit."""

        def within(reach: int) -> range:
            return range(max(block - reach, 0), min(block + reach + 1, self.blocks))

        reach = 1
        while reach < self.blocks:
            wider = within(reach + 1)
            if self._edges[wider.stop] - self._edges[wider.start] > self._window_size:
                break
            reach += 1
        return within(reach)

    def _bridges(self, block: int, start: int, stop: int) -> Array:
        """Return the positions of the nearest readings of the stations that miss part of a block.

        Those from `start` to `stop` are in the window already, and are left out.
        """
        first = self._edges[block]
        last = self._edges[block + 1]
        count = len(self._rows)
        in_block = np.bincount(self._station[first:last], minlength=len(self._station_points))
        absent = np.flatnonzero((in_block < in_block.max()) & (self._station_counts >= _FEWEST_BRIDGED))
        before = np.searchsorted(self._keys, absent * count + first) - 1
        after = np.searchsorted(self._keys, absent * count + last)
        keys = self._keys[np.concatenate([before, after]).clip(0, count - 1)]
        stations, positions = np.divmod(keys, count)
        positions = np.unique(positions[stations == np.tile(absent, 2)])
        positions = positions[(positions < start) | (positions >= stop)]
        lags = np.abs(self._times[positions] - self._times[first])
        return positions[np.argsort(lags, kind="stable")[:_MOST_BRIDGES]]

    def window(self, block: int) -> WindowPatch:
        """Choose the readings of the window about a block, and factor them with the summaries."""
        blocks = self._blocks_around(block)
        start = self._edges[blocks.start]
        stop = self._edges[blocks.stop]
        positions = np.concatenate([np.arange(start, stop), self._bridges(block, start, stop)])
        rows = self._rows[positions]
        stations = self._station[positions]
        # The block after the window is conditioned on it, and so is left out of the summaries too.
        unsummarised = range(blocks.start, min(blocks.stop + 1, self.blocks))
        if len(unsummarised) == self.blocks or not self._kernel.sills[:, LASTING, LASTING].any():
            factor = factorise(self._kernel, self._samples.take(rows))
            return WindowPatch(rows, factor, 2.0 * factor.lower.nbytes, stations, unsummarised, None)
        products = self._products_without(unsummarised)
        self._station_sums.put(unsummarised, self._sums_of(products))
        errors = self._summary_errors(products)
        factor = self._factor_with_summaries(rows, stations, errors)
        return WindowPatch(rows, factor, 2.0 * factor.lower.nbytes, stations, unsummarised, errors)

    def _factor_with_summaries(self, rows: Array, stations: Array, errors: Array) -> Factor:
        """Factor the covariance of the summaries y, and of some readings less their station's y.

        Such a difference has no lasting part, and so makes no cusp on another day's map. It has the
        summary's error instead, with the opposite sign.
        """
        kernel = self._kernel
        count = len(self._station_points)
        points = np.concatenate([self._station_points, self._samples.points[rows]])
        kinds = np.repeat([LASTING, PASSING], [count, len(rows)])
        error_variance = self._samples.error_variance[rows]
        shared_errors = errors[stations]

        def build(_: float) -> Array:
            matrix = kernel.lower(points, kinds, np.pad(error_variance, (count, 0)))
            matrix[:count, :count] += np.tril(errors)
            matrix[count:, :count] -= shared_errors
            matrix[count:, count:] += shared_errors.take(stations, axis=1)
            return matrix

        least = (kernel.nugget + error_variance.min()) / self._station_counts.max()
        return factorise_matrix(kernel, build, self._sill, least)

    def system(self, window: WindowPatch, trend: Coefficients) -> System:
        """Return the system of a window's values, about a trend that is known."""
        readings = self._samples.take(window.rows)
        if window.summary_errors is None:
            return System(self._kernel, readings, window.factor, trend, window.rows)
        blocks = window.unsummarised
        sums = self._station_sums.get(blocks, lambda: self._sums_of(self._products_without(blocks)))
        summaries = self._summaries(sums, window.summary_errors)
        differences = replace(
            readings,
            values=readings.values - summaries.values[window.stations],
            trend=readings.trend - summaries.trend[window.stations],
            kinds=np.full(len(readings), PASSING),
        )
        rows = np.concatenate([np.full(len(summaries), -1), window.rows])
        return System(self._kernel, summaries.followed_by(differences), window.factor, trend, rows)
