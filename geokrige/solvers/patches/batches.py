"""The plain patches of a tile, kriged in one compiled call.

A small patch takes a fraction of a millisecond, so calling `System` for each would cost as much
again, and hold the GIL. This is the same computation for the common case: point targets, a bounded
variogram, no gap and no jitter. Other patches are handed back.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.linalg import Routine
from geokrige.solvers.neighbors import Tree
from geokrige.solvers.patches.boxes import Boxes, Cover
from geokrige.solvers.patches.members import ring
from geokrige.solvers.tables import Tables, covariances

LEAD = 0.4  # the share of a plain patch's ring that its variance uses
_RUN = 192


@compiled
def krige_plain(
    tables: Tables,
    search: tuple[Tree, Boxes, Array],
    cover: Cover,
    samples: tuple[Array, ...],
    targets: tuple[Array, Array],
    settings: tuple[float, float, int, int, int],
    routines: tuple[Routine, ...],
    sums: Array,
) -> Array:
    """Add each patch's weighted share to `sums`, (layers + 1, targets), and return those left undone."""
    tree, boxes, directions = search
    points, diagonal, data = samples  # data is [z − Fβ, FS], without the second part if no variance is wanted
    places, trend = targets  # trend is fᵀ[β, S]
    level, nugget, size, layers, most = settings
    potrf, potrs, trtri, trmm = routines
    width = data.shape[1]
    left = np.ones(len(cover.leaves), np.bool_)
    at = np.empty((size, 3))
    lower = np.empty((size, size))
    forms = np.empty((width, size))
    here = np.empty((_RUN, 3))
    c = np.empty((_RUN, size))
    # Fortran takes everything by address, and sees each matrix transposed.
    n = np.full(1, size, np.int32)
    columns = np.full(1, width, np.int32)
    lead = np.zeros(1, np.int32)
    run = np.zeros(1, np.int32)
    info = np.zeros(1, np.int32)
    upper = np.full(1, 85, np.uint8)
    plain = np.full(1, 78, np.uint8)
    side = np.full(1, 76, np.uint8)
    turned = np.full(1, 84, np.uint8)
    one = np.ones(1)
    for k, box in enumerate(cover.leaves):
        if cover.starts[k + 1] - cover.starts[k] > most or boxes.counts[box] > size:
            continue
        rows, exposed = ring(tree, boxes, box, size, directions)
        if exposed:
            continue
        for i in range(size):
            for axis in range(3):
                at[i, axis] = points[rows[i], axis]
            for j in range(width):
                forms[j, i] = data[rows[i], j]
        covariances(tables, level, at, at, np.bool_(True), lower)
        for i in range(size):
            lower[i, i] += diagonal[rows[i]]
        potrf(upper.ctypes, n.ctypes, lower.ctypes, n.ctypes, info.ctypes)
        if info[0]:
            continue
        potrs(
            upper.ctypes,
            n.ctypes,
            columns.ctypes,
            lower.ctypes,
            n.ctypes,
            forms.ctypes,
            n.ctypes,
            info.ctypes,
        )
        left[k] = False
        lead[0] = boxes.counts[box] + int((size - boxes.counts[box]) * LEAD)
        if len(sums) > layers:
            trtri(upper.ctypes, plain.ctypes, lead.ctypes, lower.ctypes, n.ctypes, info.ctypes)
        for start in range(cover.starts[k], cover.starts[k + 1], _RUN):
            run[0] = count = min(_RUN, cover.starts[k + 1] - start)
            for t in range(count):
                for axis in range(3):
                    here[t, axis] = places[cover.rows[start + t], axis]
            covariances(tables, level, here[:count], at, np.bool_(False), c)
            for t in range(count):
                row = cover.rows[start + t]
                weight = cover.weights[start + t]
                for j in range(width):
                    form = 0.0
                    for i in range(size):
                        form += forms[j, i] * c[t, i]
                    if j < layers:
                        sums[j, row] += weight * (trend[row, j] + form)
                    else:
                        sums[layers, row] += weight * (trend[row, j] - form) ** 2
            if len(sums) > layers:
                trmm(
                    side.ctypes,
                    upper.ctypes,
                    turned.ctypes,
                    plain.ctypes,
                    lead.ctypes,
                    run.ctypes,
                    one.ctypes,
                    lower.ctypes,
                    n.ctypes,
                    c.ctypes,
                    n.ctypes,
                )
                for t in range(count):
                    explained = 0.0
                    for i in range(np.int64(lead[0])):
                        explained += c[t, i] ** 2
                    sums[layers, cover.rows[start + t]] += cover.weights[start + t] * (
                        level + nugget - explained
                    )
    return left
