"""The compiled steps of the tile tree: from a node to a child, and from a leaf to its cells.

Each is one call, because dozens of small NumPy calls a node would have threads queue for the GIL.
Places come as (parts, count, 3), the quadrature points of nodes or cells. `tree.py` names the symbols.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers.cell_averages import averaged
from geokrige.solvers.elimination import Blas, corner, keep_alive, product
from geokrige.solvers.tables import Tables, is_vertical, scaled

# Where a structure is not smooth: at zero, there and at its range, or over any window too wide for its
# bell or its wave.
CUSP, COMPACT, GAUSSIAN, HOLE = range(4)

_BLOCK = 128  # rows of G to a product
_CELLS_AT_A_TIME = 512
_MOST_SAG = 0.11  # of a chord's length, which is an arc of 50°
_LINES = ((0, 2), (3, 5), (6, 8), (0, 6), (1, 7), (2, 8))  # the ends of the rows and columns of 3 × 3 probes


class PackedSystem(NamedTuple):
    """What the steps need of a system and a lattice."""

    tables: Tables
    level: float
    sources: Array  # the samples as `averaged` takes them
    forms: Array  # the linear forms that are wanted
    shares: Array  # of the parts of a cell


@compiled
def mark_near(
    tables: Tables, roughness: Array, sources: Array, rows: Array, probes: Array, out: Array
) -> None:
    """Mark the samples whose covariances are not smooth over the window that 3 × 3 probes span.

    `roughness` says where each structure is not smooth. Lengths are in its scaled distances.
    """
    distances = np.empty(9)
    offsets = np.empty((9, 3))  # of the probes from the middle one
    lengths = np.empty(len(_LINES))
    origin = probes[4:]
    for structure in range(len(roughness)):
        metric = tables.metrics[structure]
        if is_vertical(metric):
            continue

        # Measure the window.
        for p in range(9):
            offsets[p, 0], offsets[p, 1], offsets[p, 2] = scaled(metric, probes, p, origin)
        longest = 0.0
        bend = 0.0
        total = 0.0
        curved = False
        for line in range(len(_LINES)):
            a, b = _LINES[line]
            squared_length = 0.0
            squared_sag = 0.0
            for axis in range(3):
                squared_length += (offsets[a, axis] - offsets[b, axis]) ** 2
                squared_sag += ((offsets[a, axis] + offsets[b, axis]) / 2 - offsets[(a + b) // 2, axis]) ** 2
            lengths[line] = math.sqrt(squared_length)
            total += squared_length
            longest = max(longest, lengths[line])
            bend = max(bend, 2 * math.sqrt(squared_sag))
            # Three probes tell nothing of a line that bends this much: it may go right round the globe.
            curved |= squared_sag > _MOST_SAG**2 * squared_length + 1e-20
        irregular = curved or not total < np.inf  # a probe may have no place

        for i in range(len(rows)):
            if sources.shape[1] > 3 and sources[rows[i], 3 + structure] == 0:  # it has no loading
                continue
            x, y, z = scaled(metric, sources, rows[i], origin)
            to_middle = math.sqrt(x * x + y * y + z * z) + 1e-300
            nearest = np.inf  # measured toward the middle, which makes it a bound for the whole window
            farthest = 0.0
            for p in range(9):
                u = x - offsets[p, 0]
                v = y - offsets[p, 1]
                w = z - offsets[p, 2]
                distances[p] = math.sqrt(u * u + v * v + w * w)
                nearest = min(nearest, (u * x + v * y + w * z) / to_middle)
                farthest = max(farthest, distances[p])
            # Interpolation along a line converges fast if the cusp is outside this ellipse around it.
            near = False
            for line in range(len(_LINES)):
                near |= distances[_LINES[line][0]] + distances[_LINES[line][1]] <= 2 * lengths[line]
            if roughness[structure] == COMPACT:
                near = nearest - bend < 1 and (near or farthest + bend > 1)
            elif roughness[structure] == GAUSSIAN:
                near = longest > 1.2 and nearest - bend < 5.5
            elif roughness[structure] == HOLE:
                near = longest > 3
            out[i] |= near or irregular


@internal
def _times(a: Array, b: Array) -> Array:
    """Return the product of two matrices, either of which may be empty."""
    return np.dot(a, b) if a.size and b.size else np.zeros((len(a), b.shape[1]))


@internal
def _forms_of(forms: Array, rows: Array) -> Array:
    """Return the linear forms' entries for some rows of the samples."""
    chosen = np.empty((len(forms), len(rows)))
    for form in range(len(forms)):
        for i in range(len(rows)):
            chosen[form, i] = forms[form, rows[i]]
    return chosen


@internal
def _linear_forms(forms: Array, rows: Array, c: Array, far: Array, down: Array, across: Array) -> Array:
    """Return some samples' share of the linear forms, plus a polynomial part carried to the same places."""
    result = _times(_forms_of(forms, rows), c)
    for form in range(len(far)):
        carried = _times(_times(down, far[form]), across).reshape(-1)
        for j in range(len(carried)):
            result[form, j] += carried[j]
    return result


@compiled
def descend(
    system: PackedSystem,
    parent: tuple[Array, Array, Array],
    split: tuple[Array, Array],
    places: tuple[Array, Array],
    restriction: tuple[Array, Array, Array],
    blas: Blas,
) -> tuple[Array, Array]:
    """Return a child's `far` and its G.

    The parent's u is the child's near covariances, padded with zeros, plus Dφ. The rows of D are the
    covariances of the samples that turn far and the parent's own φ, both at the child's nodes. So with k for
    the samples that stay near, the child has::

        [ G_kk      (GD)_k ]
        [ (GD)_kᵀ   DᵀGD   ]

    `split` is the positions in the parent's `near` of those that stay and of those that turn far. `places`
    is the child's nodes for the linear forms and for the quadratic form.
    """
    tables, level, sources, forms, shares = system
    near, far, gram = parent
    staying, turning = split
    down, across, basis = restriction
    rows = np.empty(len(turning), np.int64)
    for i in range(len(turning)):
        rows[i] = near[turning[i]]
    c = averaged(tables, level, sources, rows, places[0], shares)
    linear = _linear_forms(forms, rows, c, far, down, across)
    if not len(gram):
        return linear, gram

    # Gather the rows of D that are not zero, and note which they are.
    c = averaged(tables, level, sources, rows, places[1], shares)
    nodes = c.shape[1]
    size = len(gram)
    count = len(turning) + size - len(near)
    nonzero = np.empty(count, np.int64)
    d = np.empty((count, nodes))
    for i in range(count):
        nonzero[i] = turning[i] if i < len(turning) else len(near) + i - len(turning)
        source = c[i] if i < len(turning) else basis[i - len(turning)]
        target = d[i]
        for j in range(nodes):
            target[j] = source[j]

    # Find GD. G is symmetric, so its rows serve for the columns that D meets.
    block = np.empty((min(count, _BLOCK), size))
    gd = np.zeros((size, nodes))
    for start in range(0, count, _BLOCK):
        height = min(_BLOCK, count - start)
        for i in range(height):
            source = gram[nonzero[start + i]]
            target = block[i]
            for j in range(size):
                target[j] = source[j]
        x = corner(block.reshape(-1), 0, size)
        y = corner(d.reshape(-1), start * nodes, nodes)
        product(blas, (size, nodes, height), 1.0, x, y, 1.0, corner(gd.reshape(-1), 0, nodes))

    # Copy G_kk and the two borders.
    k = len(staying)
    child = np.empty((k + nodes, k + nodes))
    for i in range(k):
        source = gram[staying[i]]
        target = child[i]
        for j in range(k):
            target[j] = source[np.uint64(staying[j])]
        source = gd[staying[i]]
        target = child[i, k:]
        for j in range(nodes):
            target[j] = source[j]
            child[k + j, i] = source[j]

    # Find DᵀGD.
    gd_nonzero = np.empty((count, nodes))
    for i in range(count):
        source = gd[nonzero[i]]
        target = gd_nonzero[i]
        for j in range(nodes):
            target[j] = source[j]
    x = corner(d.reshape(-1), 0, nodes)
    y = corner(gd_nonzero.reshape(-1), 0, nodes)
    last_block = corner(child.reshape(-1), k * (k + nodes + 1), k + nodes)
    product(blas, (nodes, nodes, count), 1.0, x, y, 0.0, last_block)
    keep_alive(block, d, gd_nonzero)
    return linear, child


@internal
def _split_gram(gram: Array, k: int, p: int, q: int) -> tuple[Array, Array]:
    """Return G's block of the k near samples, and its columns of φ with a row for each polynomial down."""
    near_block = np.empty((k if len(gram) else 0, k))
    for i in range(len(near_block)):
        for j in range(k):
            near_block[i, j] = gram[i, j]
    smooth_columns = np.empty((p, (k + p * q) * q))
    for i in range(k + p * q):
        for a in range(p):
            for b in range(q):
                smooth_columns[a, i * q + b] = gram[i, k + a * q + b]
    return near_block, smooth_columns


@internal
def _cells_of(places: Array, top: int, left: int, height: int, width: int) -> Array:
    """Return the (parts, cells, 3) places of a window, from the (parts, rows, columns, 3) of its tile."""
    cells = np.empty((len(places), height * width, 3))
    for part in range(len(places)):
        for row in range(height):
            source = places[part, top + row, left:].reshape(-1)
            target = cells[part, row * width :].reshape(-1)
            for j in range(3 * width):
                target[j] = source[j]
    return cells


@internal
def _fold(columns: Array, down: Array, k: int, folded: Array) -> None:
    """Write the (k + q, q) part of one row of cells' quadratic form that holds the polynomials across.

    `down` is the values of the polynomials down in that row, and `columns` is G's columns of φ, summed with
    those. The near samples' rows count twice, for their mirror image.
    """
    q = folded.shape[1]
    for b in range(q):
        for i in range(k):
            folded[i, b] = 2 * columns[i * q + b]
        for i in range(q):
            total = 0.0
            for a in range(len(down)):
                total += down[a] * columns[(k + a * q + i) * q + b]
            folded[k + i, b] = total


@compiled
def fill_leaf(
    system: PackedSystem,
    node: tuple[Array, Array, Array],
    places: Array,
    window: tuple[int, int, int, int],
    bases: tuple[Array, ...],
    out: tuple[Array, Array],
) -> None:
    """Write a leaf's linear and quadratic forms into its window of a tile.

    `places` is those of the whole tile. φ is a tensor product of p polynomials down and q across. Along one
    row of cells those down are constants, so uᵀGu folds into a form in k + q terms, for k near samples.
    """
    tables, level, sources, forms, shares = system
    near, far, gram = node
    top, left, height, width = window
    far_down, far_across, down, across = bases  # those across are (nodes, cells)
    linear, quadratic = out
    k = len(near)
    q = len(across) if len(gram) > k else 0
    p = down.shape[1] if q else 0
    near_block, smooth_columns = _split_gram(gram, k, p, q)
    by_row = _times(down, smooth_columns) if q else smooth_columns
    folded = np.empty((k + q, q))
    near_forms = _forms_of(forms, near)

    step = max(min(_CELLS_AT_A_TIME // width, height), 1)
    for first in range(0, height, step):
        rows = min(step, height - first)
        c = averaged(tables, level, sources, near, _cells_of(places, top + first, left, rows, width), shares)
        near_linear = _times(near_forms, c)
        gc = _times(near_block, c)
        for row in range(first, first + rows):
            start = (row - first) * width
            for form in range(len(forms)):
                target = linear[form, top + row, left:]
                source = near_linear[form, start:]
                for j in range(width):
                    target[j] = source[j]
            if not len(quadratic):
                continue
            if q:
                _fold(by_row[row], down[row], k, folded)
            smooth = _times(folded, across) if q else np.zeros((k, width))
            target = quadratic[top + row, left:]
            for j in range(width):
                target[j] = 0
            for i in range(k):
                c_row = c[i, start:]
                gc_row = gc[i, start:]
                for j in range(width):
                    target[j] += c_row[j] * (gc_row[j] + smooth[i, j])
            for i in range(q):
                for j in range(width):
                    target[j] += across[i, j] * smooth[k + i, j]

    # Add the far samples' share of the linear forms.
    for form in range(len(far)):
        carried = _times(far_down, _times(far[form], far_across))
        for row in range(height):
            target = linear[form, top + row, left:]
            source = carried[row]
            for j in range(width):
                target[j] += source[j]
