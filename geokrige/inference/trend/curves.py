"""The columns of a covariate's curve.

With u the covariate's rank among the samples, smoothed and scaled to lie within 0 and 1, they are
cos(kπu) / k^1.5. Under one prior variance that is a smooth random curve, with its detail where the samples
are. Each column is rid of its straight line, which stays with the covariate's own coefficient. Beyond the
sampled range, each goes on as it did over the outer fifth, for half the range again, and then stays level.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import PchipInterpolator

from geokrige.aliases import Array
from geokrige.compiling import compiled

CURVE_TERMS = 7
_MARGIN = 0.1  # left at both ends, where every cosine is level and an effect need not be
_FEWEST_LEVELS = 5


def can_curve(values: Array) -> bool:
    return len(np.unique(values[:: -(-len(values) // 5000)])) >= _FEWEST_LEVELS


@compiled
def _evaluate(knots: Array, table: Array, values: Array, out: Array) -> None:
    """Interpolate the (knots, terms) table into (terms, values). Neighbouring cells have neighbouring
    pieces."""
    piece = 0
    last = len(knots) - 2
    pieces = np.empty(512, np.uint64)
    shares = np.empty(512)
    for start in range(0, len(values), 512):
        count = min(512, len(values) - start)
        for t in range(count):
            x = knots[0] if not values[start + t] > knots[0] else min(values[start + t], knots[-1])
            piece += (piece < last and x > knots[piece + 1]) - (x < knots[piece])
            if not knots[piece] <= x <= knots[piece + 1]:
                piece = 0
                above = last + 1
                while above - piece > 1:
                    middle = (piece + above) // 2
                    piece, above = (middle, above) if knots[middle] <= x else (piece, middle)
            pieces[t] = piece
            shares[t] = (x - knots[piece]) / (knots[piece + 1] - knots[piece])
        for k in range(len(out)):
            row = out[k, start:]
            for t in range(count):
                low = table[pieces[t], k]
                row[t] = low + shares[t] * (table[pieces[t] + np.uint64(1), k] - low)


class Curve:
    def __init__(self, values: Array) -> None:
        ordered = np.sort(values)
        anchors = np.unique(np.quantile(ordered, np.linspace(0, 1, 9)))
        ranks = (np.searchsorted(ordered, anchors) + np.searchsorted(ordered, anchors, "right")) / 2
        self.knots = np.unique(
            np.interp(np.linspace(0, len(anchors) - 1, 257), np.arange(len(anchors)), anchors)
        )
        if len(anchors) < 2:  # a constant has no curve
            self.knots = np.array([0.0, 1.0])
            self.table = np.zeros((2, CURVE_TERMS))
            return
        u = PchipInterpolator(anchors, (ranks - ranks[0]) / np.ptp(ranks))(self.knots)
        orders = np.arange(1, CURVE_TERMS + 1)
        self.table = np.cos(np.pi * (_MARGIN + (1 - 2 * _MARGIN) * u[:, None]) * orders) / orders**1.5
        columns = self.columns(values)
        centre = values.mean()
        slopes = columns @ (values - centre) / (len(values) * values.var())
        self.table -= columns.mean(axis=1) + (self.knots - centre)[:, None] * slopes
        ends = self.knots[[0, -1]]
        width = np.ptp(self.knots) * np.array([-1, 1])
        inner = self.columns(ends - width / 5).T
        beyond = self.table[[0, -1]] + 2.5 * (self.table[[0, -1]] - inner)
        self.knots = np.concatenate([ends[:1] + width[0] / 2, self.knots, ends[1:] + width[1] / 2])
        self.table = np.vstack([beyond[0], self.table, beyond[1]])

    def columns(self, values: Array, out: Array | None = None) -> Array:
        """The (terms, values) columns."""
        out = np.empty((CURVE_TERMS, len(values))) if out is None else out
        _evaluate(self.knots, self.table, np.require(values, float, ["C", "W"]), out)
        return out
