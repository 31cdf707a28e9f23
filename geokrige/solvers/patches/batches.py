"""The plain patches of a tile, kriged in one compiled call.

A small patch takes a fraction of a millisecond, so calling `System` for each would cost as much
again, and hold the GIL. This is the same computation, in the symbols of `system.py`, for the common case:
point targets, one variable with a sill, no gap and no jitter. Other patches are handed back.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers import linalg
from geokrige.solvers.factor import surely_sound
from geokrige.solvers.interface import Coefficients, TargetArrays
from geokrige.solvers.linalg import Routine
from geokrige.solvers.neighbors import Tree
from geokrige.solvers.patches.boxes import Boxes, Cover, box_shares
from geokrige.solvers.patches.ring_scheme import RING_LEAD, RingScheme
from geokrige.solvers.patches.scheme import Share
from geokrige.solvers.patches.search_space import ring
from geokrige.solvers.tables import Tables, covariances

_RUN = 192  # targets at a time

# The options of LAPACK, as the codes of their letters.
_UPPER = ord("U")
_PLAIN = ord("N")
_LEFT = ord("L")
_TRANSPOSED = ord("T")


class _Samples(NamedTuple):
    """The samples, and what finds those of a box."""

    points: Array
    diagonal: Array  # the nugget and the error variance
    columns: Array  # [z − Fβ, FS], without the second part if no variance is wanted
    tree: Tree
    boxes: Boxes
    directions: Array


class _Settings(NamedTuple):
    """The numbers that are the same for every patch."""

    level: float
    nugget: float
    size: int  # of a patch
    layers: int
    most_targets: int  # of a patch that is not handed back


class PlainBatches:
    """The compiled path of a ring scheme, about a trend that is known."""

    def __init__(self, scheme: RingScheme, trend: Coefficients) -> None:
        samples = scheme.samples
        self.size = scheme.size
        self._scheme = scheme
        self._trend = np.hstack(trend)  # [β, S]
        self._diagonal = samples.error_variance + scheme.kernel.nugget
        self._columns = np.hstack([samples.values - samples.trend @ trend.mean, samples.trend @ trend.root])

    @staticmethod
    def can_serve(scheme: RingScheme) -> bool:
        """Return whether there are several patches, and all are sure to have a sound factor."""
        kernel = scheme.kernel
        if not kernel.bounded or scheme.size >= len(scheme.samples):
            return False
        least = scheme.samples.error_variance.min() + kernel.nugget
        return surely_sound(least, kernel.level + kernel.nugget, scheme.size)

    def takes(self, targets: TargetArrays) -> bool:
        """Return whether the targets are plain points: on no sample, and with no error of their own."""
        if len(targets.shares) > 1 or targets.on.max() >= 0:
            return False
        return bool((targets.own == self._scheme.kernel.nugget).all())

    def add_estimates(self, targets: TargetArrays, most_targets: int, sums: Array) -> Iterator[Share]:
        """Add the plain patches' weighted estimates to `sums`, and return the other patches.

        `sums` has a row for each layer, and then one for the variance if that is wanted.
        """
        scheme = self._scheme
        kernel = scheme.kernel
        layers = scheme.samples.values.shape[1]
        width = self._columns.shape[1] if len(sums) > layers else layers
        samples = _Samples(
            np.ascontiguousarray(scheme.samples.points),
            self._diagonal,
            np.ascontiguousarray(self._columns[:, :width]),
            scheme.space.tree,
            scheme.boxes,
            scheme.space.directions,
        )
        routines = (
            linalg.routine("dpotrf", 5),
            linalg.routine("dpotrs", 8),
            linalg.routine("dtrtri", 6),
            linalg.routine("dtrmm", 11),
        )
        places = np.ascontiguousarray(targets.centres)
        trend = targets.trend @ self._trend[:, :width]
        settings = _Settings(kernel.level, kernel.nugget, self.size, layers, most_targets)
        cover = scheme.box_cover(places)
        undone = _krige_plain(kernel.tables, samples, cover, (places, trend), settings, routines, sums)
        return box_shares(cover, undone)


@internal
def _add_linear_forms(
    forms: Array, c: Array, rows: Array, weights: Array, trend: Array, layers: int, sums: Array
) -> None:
    """Add some targets' fᵀβ + αᵀc to their predictions, and ‖Sᵀf − (C⁻¹FS)ᵀc‖² to their variances."""
    for t, row in enumerate(rows):
        for j in range(len(forms)):
            form = 0.0
            for i in range(forms.shape[1]):
                form += forms[j, i] * c[t, i]
            if j < layers:
                sums[j, row] += weights[t] * (trend[row, j] + form)
            else:
                sums[layers, row] += weights[t] * (trend[row, j] - form) ** 2


@internal
def _add_unexplained(
    white: Array, lead: np.int64, rows: Array, weights: Array, sill: float, out: Array
) -> None:
    """Add C(0) − ‖L⁻¹c‖² to some targets' variances, from the first `lead` samples."""
    for t, row in enumerate(rows):
        explained = 0.0
        for i in range(lead):
            explained += white[t, i] ** 2
        out[row] += weights[t] * (sill - explained)


@compiled
def _krige_plain(
    tables: Tables,
    samples: _Samples,
    cover: Cover,
    targets: tuple[Array, Array],
    settings: _Settings,
    routines: tuple[Routine, ...],
    sums: Array,
) -> Array:
    """Add each plain patch's weighted estimate to `sums`, and return a mask of the patches left undone.

    `targets` are their places, and their fᵀ[β, S].
    """
    points, diagonal, columns, tree, boxes, directions = samples
    places, trend = targets
    level, nugget, size, layers, most_targets = settings
    potrf, potrs, trtri, trmm = routines
    variance = len(sums) > layers
    width = columns.shape[1]
    undone = np.ones(len(cover.leaves), np.bool_)
    sources = np.empty((size, 3))
    lower = np.empty((size, size))
    forms = np.empty((width, size))
    run_places = np.empty((_RUN, 3))
    c = np.empty((_RUN, size))
    # Fortran takes everything by address, and sees each matrix transposed.
    n = np.full(1, size, np.int32).ctypes
    form_count = np.full(1, width, np.int32).ctypes
    upper = np.full(1, _UPPER, np.uint8).ctypes
    plain = np.full(1, _PLAIN, np.uint8).ctypes
    left = np.full(1, _LEFT, np.uint8).ctypes
    transposed = np.full(1, _TRANSPOSED, np.uint8).ctypes
    one = np.ones(1).ctypes
    factor = lower.ctypes
    lead = np.zeros(1, np.int32)
    run = np.zeros(1, np.int32)
    info = np.zeros(1, np.int32)
    for k, box in enumerate(cover.leaves):
        inside = boxes.counts[box]
        if cover.starts[k + 1] - cover.starts[k] > most_targets or inside > size:
            continue
        members, exposed = ring(tree, boxes, box, size, directions)
        if exposed:
            continue
        for i in range(size):
            for axis in range(3):
                sources[i, axis] = points[members[i], axis]
            for j in range(width):
                forms[j, i] = columns[members[i], j]
        covariances(tables, level, sources, sources, np.bool_(True), lower)
        for i in range(size):
            lower[i, i] += diagonal[members[i]]
        potrf(upper, n, factor, n, info.ctypes)
        if info[0]:
            continue
        potrs(upper, n, form_count, factor, n, forms.ctypes, n, info.ctypes)
        undone[k] = False
        lead[0] = inside + int((size - inside) * RING_LEAD)
        if variance:
            trtri(upper, plain, lead.ctypes, factor, n, info.ctypes)
        for start in range(cover.starts[k], cover.starts[k + 1], _RUN):
            count = min(_RUN, cover.starts[k + 1] - start)
            rows = cover.rows[start : start + count]
            weights = cover.weights[start : start + count]
            for t in range(count):
                for axis in range(3):
                    run_places[t, axis] = places[rows[t], axis]
            covariances(tables, level, run_places[:count], sources, np.bool_(False), c)
            _add_linear_forms(forms, c, rows, weights, trend, layers, sums)
            if variance:
                run[0] = count
                trmm(left, upper, transposed, plain, lead.ctypes, run.ctypes, one, factor, n, c.ctypes, n)
                _add_unexplained(c, np.int64(lead[0]), rows, weights, level + nugget, sums[layers])
    return undone
