"""A set of stations through time, as a system for each block of dates.

A reading is a lasting part s, which is its station's own, and a passing part e. Readings far away in time say
nothing of today's e, but still tell of s. So a block's system holds the readings of the blocks beside it, and
for all others one summary a station: their least-squares estimate of s, y = Λ⁻¹ZᵀCₑ⁻¹z, whose errors have the
covariance Λ⁻¹ = (ZᵀCₑ⁻¹Z)⁻¹. Z says which station each reading is from. In Cₑ⁻¹, each block is conditioned on
the one before.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.memo import Memo
from geokrige.solvers import linalg
from geokrige.solvers.factor import SINGULAR, factorise, factorise_matrix
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import distinct_places
from geokrige.solvers.system import System
from geokrige.threads import stream

READING, LASTING, PASSING = range(3)  # the kinds: a whole reading, or only one of its parts

_RIDGE = 1e-4  # on Λ, over the sill, for a station that has no reading outside a window
_BLOCKS = 5  # to a window, unless one time's readings are more than such a block
_MOST_BRIDGES = 200


def _with_parts(kernel: Kernel) -> Kernel:
    """Return a space-time kernel that also knows a reading's lasting and passing parts, as two more kinds."""
    terms = []
    for term in kernel.terms:
        shares = np.array([1.0, not term.sees_third_axis, term.sees_third_axis])
        terms.append(term._replace(sills=term.sills[0, 0] * np.outer(shares, shares)))
    return Kernel(terms, timed=True)


class Timeline:
    """Of some rows of the samples. A window holds about `size` of them."""

    portable = True

    def __init__(self, kernel: Kernel, samples: SampleArrays, rows: Array, size: int) -> None:
        self.kernel = _with_parts(kernel)
        self.rows = rows[np.argsort(samples.points[rows, 2], kind="stable")]
        self._samples = samples
        self._times = samples.points[self.rows, 2]
        self._size = size
        first, self._station = distinct_places(samples.points[self.rows, :2])
        self._stations = samples.points[self.rows[first]]
        self._counts = np.bincount(self._station)
        self._sill = kernel.level + kernel.nugget
        self._edges = self._cut()
        self.whole = len(self._edges) == 2
        self._grams = Memo[Array](12)
        self._keys = np.sort(self._station * len(rows) + np.arange(len(rows)))  # by station, then by time
        if not self.whole:
            self._total = sum(stream(self._innovations, range(len(self._edges) - 1)), np.zeros(()))

    def _cut(self) -> Array:
        """The blocks' first readings, and the number of all."""
        starts = np.flatnonzero(np.diff(self._times)) + 1
        edges = [0]
        count = len(self.rows)
        while count > 1.3 * self._size and (
            at := np.searchsorted(starts, edges[-1] + 0.8 * self._size / _BLOCKS)
        ) < len(starts):
            edges.append(int(starts[at]))
        return np.array([*edges, count])

    def blocks(self, times: Array) -> Array:
        """The one that serves each time."""
        inner = self._edges[1:-1]
        return np.searchsorted((self._times[inner - 1] + self._times[inner]) / 2, times)

    def _innovations(self, block: int) -> Array:
        """One block's share of [Z F z]ᵀ Cₑ⁻¹ [Z F z]."""
        start = self._edges[max(block - 1, 0)]
        first = self._edges[block]
        last = self._edges[block + 1]
        some = self._samples.take(self.rows[start:last])
        stations = len(self._stations)
        some = replace(some, kinds=np.full(len(some), PASSING))
        columns = np.vstack([np.zeros((stations, len(some))), some.trend.T, some.values.T])
        columns[self._station[start:last], np.arange(len(some))] = 1
        white = linalg.solve_rows(factorise(self.kernel, some).lower, columns)[:, first - start :]
        return white @ white.T

    def _summary(self, gram: Array) -> tuple[SampleArrays, Array]:
        """The stations' summaries, and their errors' covariance."""
        count = len(self._stations)
        terms = self._samples.trend.shape[1]
        information = np.tril(gram[:count, :count])
        information.reshape(-1)[:: count + 1] += _RIDGE / self._sill + 1e-11 * self._total.diagonal()[:count]
        if not linalg.cholesky(information):
            raise InputError(SINGULAR)
        errors = linalg.precision(information)
        data = errors @ gram[:count, count:]
        kinds = np.full(count, LASTING)
        error_variance = np.zeros(count)
        return replace(
            self._samples,
            points=self._stations,
            trend=data[:, :terms],
            values=data[:, terms:],
            error_variance=error_variance,
            kinds=kinds,
        ), errors

    def coefficients(self) -> Coefficients:
        """By generalised least squares: what varies within the stations, and what varies between them."""
        samples = self._samples
        count = len(self._stations)
        terms = self._samples.trend.shape[1]
        if self.whole:
            return System(self.kernel, samples.take(self.rows)).coefficients
        summary, errors = self._summary(self._total)
        data = np.hstack([summary.trend, summary.values])
        between = self.kernel.lower(summary.points, summary.kinds, summary.error_variance) + np.tril(errors)
        white = linalg.solve_rows(
            factorise_matrix(self.kernel, lambda _: between.copy(), self._sill, self._sill).lower,
            data.T.copy(),
        )
        gram = self._total[count:, count:] - self._total[count:, :count] @ data + white @ white.T
        precision = gram[:terms, :terms] + samples.prior.T @ samples.prior
        root = np.linalg.inv(np.linalg.cholesky((precision + precision.T) / 2)).T
        return Coefficients(root @ root.T @ gram[:terms, terms:], root)

    def _span(self, block: int) -> tuple[int, int]:
        """The window's first block, and the one after its last."""
        edges = self._edges
        count = len(self._edges) - 1
        reach = 1
        while (
            reach < count
            and edges[min(block + reach + 2, count)] - edges[max(block - reach - 1, 0)] <= self._size
        ):
            reach += 1
        return max(block - reach, 0), min(block + reach + 1, count)

    def _bridges(self, block: int, start: int, stop: int) -> Array:
        """For each station that misses part of a block, its nearest readings beyond the window."""
        first, last, count = *self._edges[block : block + 2], len(self.rows)
        seen = np.bincount(self._station[first:last], minlength=len(self._stations))
        absent = np.flatnonzero((seen < seen.max()) & (self._counts >= 10))
        before, after = (np.searchsorted(self._keys, absent * count + edge) for edge in (first, last))
        keys = self._keys[np.concatenate([before - 1, after]).clip(0, count - 1)]
        rows = np.unique(keys[keys // count == np.tile(absent, 2)] % count)
        rows = rows[(rows < start) | (rows >= stop)]
        return rows[np.argsort(np.abs(self._times[rows] - self._times[first]), kind="stable")[:_MOST_BRIDGES]]

    def system(self, block: int, shared: Coefficients) -> System:
        first, last = self._span(block)
        kernel = self.kernel
        start, stop = self._edges[[first, last]]
        own = np.concatenate([np.arange(start, stop), self._bridges(block, start, stop)])
        rows = self.rows[own]
        station = self._station[own]
        window = self._samples.take(rows)
        # The block after the window is conditioned on it, and so is left out of the summary too.
        inside = range(first, min(last + 1, len(self._edges) - 1))
        if len(inside) == len(self._edges) - 1 or not kernel.sills[:, LASTING, LASTING].any():
            return System(kernel, window, shared=shared, rows=rows)
        summary, errors = self._summary(
            self._total - sum(self._grams.get(k, partial(self._innovations, k)) for k in inside)
        )
        # Less its station's summary, a reading has no lasting part, and so no cusp on another day's map.
        base = summary.take(station)
        kinds = np.full(len(rows), PASSING)
        window = replace(
            window, values=window.values - base.values, trend=window.trend - base.trend, kinds=kinds
        )
        both = summary.followed_by(window)
        count = len(summary)
        shares = errors[station]

        def build(_: float) -> Array:
            matrix = kernel.lower(both.points, both.kinds, both.error_variance)
            matrix[:count, :count] += np.tril(errors)
            matrix[count:, :count] -= shares
            matrix[count:, count:] += shares.take(station, axis=1)
            return matrix

        least = (kernel.nugget + window.error_variance.min()) / self._counts.max()
        return System(
            kernel,
            both,
            factorise_matrix(kernel, build, self._sill, least),
            shared,
            np.concatenate([np.full(count, -1), rows]),
        )
