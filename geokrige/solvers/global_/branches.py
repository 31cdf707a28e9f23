"""The compiled steps of the tile tree: from a node to a child, and from a leaf to its cells.

Each is one call, because dozens of small NumPy calls a node would have threads queue for the GIL.
Places come as (parts, count, 3), the quadrature points of nodes or cells, with their `shares`.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers.cell_averages import averaged
from geokrige.solvers.elimination import Blas, corner, keep_alive, product
from geokrige.solvers.tables import Tables, is_vertical, scaled

CUSP, COMPACT, GAUSSIAN, HOLE = range(4)  # where a structure is not smooth
_BLOCK = 128  # rows of G to a product
_MOST_SAG = 0.11  # of a chord's length, which is an arc of 50°


@compiled
def rough(tables: Tables, kinds: Array, points: Array, rows: Array, probes: Array, out: Array) -> None:
    """Mark the samples whose covariances are not smooth over the window that 3 × 3 probes span."""
    d = np.empty(9)
    at = np.empty((9, 3))
    lengths = np.empty(6)
    origin = probes[4:]
    ends = ((0, 2), (3, 5), (6, 8), (0, 6), (1, 7), (2, 8))
    for s in range(len(kinds)):
        metric = tables.metrics[s]
        if is_vertical(metric):
            continue
        for p in range(9):
            at[p, 0], at[p, 1], at[p, 2] = scaled(metric, probes, p, origin)
        longest = bend = total = 0.0
        curved = False
        for e in range(6):
            a, b = ends[e]
            length = sag = 0.0
            for c in range(3):
                length += (at[a, c] - at[b, c]) ** 2
                sag += ((at[a, c] + at[b, c]) / 2 - at[(a + b) // 2, c]) ** 2
            lengths[e] = math.sqrt(length)
            total = total + length
            longest = max(longest, lengths[e])
            bend = max(bend, 2 * math.sqrt(sag))
            # Three probes tell nothing of a line that bends this much: it may go right round the globe.
            curved |= sag > _MOST_SAG**2 * length + 1e-20
        for i in range(len(rows)):
            if points.shape[1] > 3 and points[rows[i], 3 + s] == 0:
                continue
            x, y, z = scaled(metric, points, rows[i], origin)
            centre = math.sqrt(x * x + y * y + z * z) + 1e-300
            nearest = np.inf
            farthest = 0.0
            for p in range(9):
                u = x - at[p, 0]
                v = y - at[p, 1]
                w = z - at[p, 2]
                d[p] = math.sqrt(u * u + v * v + w * w)
                nearest = min(nearest, (u * x + v * y + w * z) / centre)
                farthest = max(farthest, d[p])
            # Interpolation along a line converges fast if the cusp is outside this ellipse around it.
            close = False
            for e in range(6):
                close |= d[ends[e][0]] + d[ends[e][1]] <= 2 * lengths[e]
            if kinds[s] == COMPACT:
                close = nearest - bend < 1 and (close or farthest + bend > 1)
            elif kinds[s] == GAUSSIAN:
                close = longest > 1.2 and nearest - bend < 5.5
            elif kinds[s] == HOLE:
                close = longest > 3
            out[i] |= close or curved or not total < np.inf  # a probe may have no place


@internal
def _product(a: Array, b: Array) -> Array:
    return np.dot(a, b) if a.size and b.size else np.zeros((len(a), b.shape[1]))


@internal
def _columns(forms: Array, rows: Array) -> Array:
    chosen = np.empty((len(forms), len(rows)))
    for f in range(len(forms)):
        for i in range(len(rows)):
            chosen[f, i] = forms[f, rows[i]]
    return chosen


@internal
def _linear(forms: Array, rows: Array, c: Array, far: Array, down: Array, across: Array) -> Array:
    """Some samples' share of the linear forms, plus a polynomial part carried to the same places."""
    result = _product(_columns(forms, rows), c)
    for f in range(len(far)):
        carried = _product(_product(down, far[f]), across).reshape(-1)
        for j in range(len(carried)):
            result[f, j] += carried[j]
    return result


@compiled
def descend(
    model: tuple[Tables, float, Array, Array, Array],
    parent: tuple[Array, Array, Array],
    split: tuple[Array, Array],
    places: tuple[Array, Array],
    restriction: tuple[Array, Array, Array],
    blas: Blas,
) -> tuple[Array, Array]:
    """A child's `far` and G. The parent's u is the child's near covariances, padded, plus Dφ."""
    tables, level, points, forms, shares = model
    near, far, gram = parent
    keep, drop = split  # positions in `near`
    down, across, basis = restriction  # `basis` is the parent's φ at the child's nodes
    rows = np.empty(len(drop), np.int64)
    for i in range(len(drop)):
        rows[i] = near[drop[i]]
    linear = _linear(forms, rows, averaged(tables, level, points, rows, places[0], shares), far, down, across)
    if not len(gram):
        return linear, gram
    turned = averaged(tables, level, points, rows, places[1], shares)
    k = len(keep)
    nodes = turned.shape[1]
    count = len(drop) + len(gram) - len(near)
    # Only the rows of D that are not zero count. G is symmetric, so its rows serve for the columns they meet.
    used = np.empty(count, np.int64)
    spread = np.empty((count, nodes))
    for i in range(count):
        used[i] = drop[i] if i < len(drop) else len(near) + i - len(drop)
        source = turned[i] if i < len(drop) else basis[i - len(drop)]
        target = spread[i]
        for j in range(nodes):
            target[j] = source[j]
    size = len(gram)
    child = np.empty((k + nodes, k + nodes))
    block = np.empty((min(count, _BLOCK), size))
    mixed = np.zeros((size, nodes))  # GD
    for start in range(0, count, _BLOCK):
        height = min(_BLOCK, count - start)
        for i in range(height):
            source = gram[used[start + i]]
            target = block[i]
            for j in range(size):
                target[j] = source[j]
        x = corner(block.reshape(-1), 0, size)
        y = corner(spread.reshape(-1), start * nodes, nodes)
        product(blas, (size, nodes, height), 1.0, x, y, 1.0, corner(mixed.reshape(-1), 0, nodes))
    for i in range(k):
        source = gram[keep[i]]
        target = child[i]
        for j in range(k):
            target[j] = source[np.uint64(keep[j])]
        source = mixed[keep[i]]
        target = child[i, k:]
        for j in range(nodes):
            target[j] = child[k + j, i] = source[j]
    met = np.empty((count, nodes))
    for i in range(count):
        source = mixed[used[i]]
        target = met[i]
        for j in range(nodes):
            target[j] = source[j]
    x = corner(spread.reshape(-1), 0, nodes)
    y = corner(met.reshape(-1), 0, nodes)
    product(
        blas, (nodes, nodes, count), 1.0, x, y, 0.0, corner(child.reshape(-1), k * (k + nodes + 1), k + nodes)
    )
    keep_alive(block, spread, met)
    return linear, child


@compiled
def fill(
    model: tuple[Tables, float, Array, Array, Array],
    node: tuple[Array, Array, Array],
    places: Array,
    window: tuple[int, int, int, int],
    bases: tuple[Array, ...],
    out: tuple[Array, Array],
) -> None:
    """Write a leaf's forms into its window of a tile. `places` is (parts, rows, columns, 3) of the tile.

    φ is a tensor product, so along one row of cells the whole of uᵀGu is a form in k + q terms.
    """
    tables, level, points, forms, shares = model
    near, far, gram = node
    top, left, height, width = window
    far_down, far_across, down, across = bases  # those across are (nodes, cells)
    k = len(near)
    q = len(across) if len(gram) > len(near) else 0
    p = down.shape[1] if q else 0
    step = max(min(512 // width, height), 1)
    own = np.empty((k if len(gram) else 0, k))
    edge = np.empty((p, (k + p * q) * q))
    folded = np.empty((k + q, q))
    for i in range(len(own)):
        for j in range(k):
            own[i, j] = gram[i, j]
    for i in range(k + p * q if q else 0):
        for a in range(p):
            for b in range(q):
                edge[a, i * q + b] = gram[i, k + a * q + b]
    by_row = _product(down, edge) if q else edge
    chosen = _columns(forms, near)
    for first in range(0, height, step):
        rows = min(step, height - first)
        here = np.empty((len(shares), rows * width, 3))
        for part in range(len(shares)):
            for r in range(rows):
                source = places[part, top + first + r, left:].reshape(-1)
                target = here[part, r * width :].reshape(-1)
                for j in range(3 * width):
                    target[j] = source[j]
        c = averaged(tables, level, points, near, here, shares)
        linear = _product(chosen, c)
        partner = _product(own, c)
        for r in range(rows):
            y = top + first + r
            start = r * width
            for f in range(len(forms)):
                target = out[0][f, y, left:]
                source = linear[f, start:]
                for j in range(width):
                    target[j] = source[j]
            if not len(out[1]):
                continue
            for b in range(q):
                for i in range(k):
                    folded[i, b] = 2 * by_row[first + r, i * q + b]
                for i in range(q):
                    total = 0.0
                    for a in range(p):
                        total += down[first + r, a] * by_row[first + r, (k + a * q + i) * q + b]
                    folded[k + i, b] = total
            smooth = _product(folded, across) if q else np.zeros((k, width))
            target = out[1][y, left:]
            for j in range(width):
                target[j] = 0
            for i in range(k):
                mine = c[i, start:]
                other = partner[i, start:]
                for j in range(width):
                    target[j] += mine[j] * (other[j] + smooth[i, j])
            for i in range(q):
                for j in range(width):
                    target[j] += across[i, j] * smooth[k + i, j]
    for f in range(len(far)):
        carried = _product(far_down, _product(far[f], far_across))
        for r in range(height):
            target = out[0][f, top + r, left:]
            source = carried[r]
            for j in range(width):
                target[j] += source[j]
