"""The columns of a covariate's curve.

With u the covariate's rank among the samples, smoothed and scaled to lie within 0 and 1, they are
cos(kπu) / k^1.5. Under one prior variance that is a smooth random curve, with its detail where the samples
are. Each column is rid of its straight line, which stays with the covariate's own coefficient. Beyond the
sampled range, each goes on as it did over the outer fifth, for half the range again, and then stays level.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import PchipInterpolator

from geokrige.aliases import Array
from geokrige.compiling import compiled

CURVE_TERMS = 7
_MARGIN = 0.1  # left at both ends, where every cosine is level and an effect need not be
_FEWEST_LEVELS = 5
_MOST_EXAMINED = 5000
_ANCHORS = 9  # the quantiles through which the smoothed rank passes
_KNOTS = 257
_RUN = 512  # values that are located together, before each term is interpolated at them


def can_curve(values: Array) -> bool:
    """Return whether a covariate takes enough distinct values to have a curve."""
    stride = math.ceil(len(values) / _MOST_EXAMINED)
    return len(np.unique(values[::stride])) >= _FEWEST_LEVELS


@compiled
def _interpolate(knots: Array, table: Array, values: Array, out: Array) -> None:
    """Interpolate a (knots, terms) table linearly into `out`, which is (terms, values).

    Values beyond the knots take the nearest one's row, and NaN takes the first's.
    """
    piece = 0
    last = len(knots) - 2
    pieces = np.empty(_RUN, np.uint64)
    shares = np.empty(_RUN)
    for start in range(0, len(values), _RUN):
        count = min(_RUN, len(values) - start)
        for t in range(count):
            x = min(values[start + t], knots[-1]) if values[start + t] > knots[0] else knots[0]
            # Neighbouring cells mostly lie in the same piece or the next, which saves the bisection.
            piece += (piece < last and x > knots[piece + 1]) - (x < knots[piece])
            if not knots[piece] <= x <= knots[piece + 1]:
                piece = 0
                above = last + 1
                while above - piece > 1:
                    middle = (piece + above) // 2
                    if knots[middle] <= x:
                        piece = middle
                    else:
                        above = middle
            pieces[t] = piece
            shares[t] = (x - knots[piece]) / (knots[piece + 1] - knots[piece])
        for k in range(len(out)):
            row = out[k, start:]
            for t in range(count):
                low = table[pieces[t], k]
                row[t] = low + shares[t] * (table[pieces[t] + np.uint64(1), k] - low)


class Curve:
    """The columns of one covariate, as a (knots, terms) table that is laid out by its sampled values."""

    def __init__(self, values: Array) -> None:
        ordered = np.sort(values)
        anchors = np.unique(np.quantile(ordered, np.linspace(0, 1, _ANCHORS)))
        if len(anchors) < 2:  # a constant has no curve
            self.knots = np.array([0.0, 1.0])
            self.table = np.zeros((2, CURVE_TERMS))
            return
        positions = np.linspace(0, len(anchors) - 1, _KNOTS)
        self.knots = np.unique(np.interp(positions, np.arange(len(anchors)), anchors))
        self.table = _cosines(_smoothed_ranks(ordered, anchors, self.knots))
        self._remove_straight_lines(values)
        self._extend()

    def columns(self, values: Array, out: Array | None = None) -> Array:
        """Return the (terms, values) columns at some values of the covariate, in `out` if that is given."""
        if out is None:
            out = np.empty((CURVE_TERMS, len(values)))
        _interpolate(self.knots, self.table, np.require(values, float, ["C", "W"]), out)
        return out

    def _remove_straight_lines(self, values: Array) -> None:
        """Take from each column its least-squares line over the sampled values."""
        columns = self.columns(values)
        centre = values.mean()
        slopes = columns @ (values - centre) / (len(values) * values.var())
        self.table -= columns.mean(axis=1) + (self.knots - centre)[:, None] * slopes

    def _extend(self) -> None:
        """Add a knot half the range beyond each end, on the line through the outer fifth."""
        ends = self.knots[[0, -1]]
        outward = np.ptp(self.knots) * np.array([-1, 1])
        at_ends = self.table[[0, -1]]
        rise_over_fifth = at_ends - self.columns(ends - outward / 5).T
        new_knots = ends + outward / 2
        new_rows = at_ends + 5 / 2 * rise_over_fifth
        self.knots = np.concatenate([new_knots[:1], self.knots, new_knots[1:]])
        self.table = np.vstack([new_rows[0], self.table, new_rows[1]])


def _smoothed_ranks(ordered: Array, anchors: Array, knots: Array) -> Array:
    """Return u at the knots: a rising curve from 0 to 1 through the anchors' ranks among the samples."""
    ranks = (np.searchsorted(ordered, anchors) + np.searchsorted(ordered, anchors, "right")) / 2
    return PchipInterpolator(anchors, (ranks - ranks[0]) / np.ptp(ranks))(knots)


def _cosines(u: Array) -> Array:
    """Return cos(kπu) / k^1.5 as (len(u), terms), with u drawn in from both ends by the margin."""
    k = np.arange(1, CURVE_TERMS + 1)
    return np.cos(np.pi * (_MARGIN + (1 - 2 * _MARGIN) * u[:, None]) * k) / k**1.5
