"""Polynomial interpolation along one axis of a window."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from geokrige.aliases import Array
from geokrige.window import Window


@lru_cache(maxsize=1024)
def nodes(cells: int, order: int) -> Array:
    """Chebyshev nodes between the first and last of `cells` centres, or the centres if they are fewer."""
    if cells <= order:
        return np.arange(cells, dtype=float)
    return (cells - 1) * (1 - np.cos(np.pi * (np.arange(order) + 0.5) / order)) / 2


def basis(cells: int, order: int, places: Array) -> Array:
    """The matrix that takes values at the nodes to values at `places`."""
    if cells <= order:
        return np.eye(cells)[np.rint(places).astype(int)]

    def terms(x: Array) -> Array:
        return chebvander(2 * x / (cells - 1) - 1, order - 1)

    return np.linalg.solve(terms(nodes(cells, order)).T, terms(places).T).T.copy()


@lru_cache(maxsize=1024)
def restriction(cells: int, order: int, start: int, inner_cells: int, inner_order: int) -> Array:
    """The matrix from a span's nodes to the nodes of a part of it."""
    return basis(cells, order, start + nodes(inner_cells, inner_order))


def to_cells(cells: int, order: int) -> Array:
    """The matrix from the nodes to every cell."""
    return restriction(cells, order, 0, cells, cells)


def window_nodes(window: Window, order: int) -> tuple[Array, Array]:
    """The rows and the columns of a window's nodes."""
    return window.row + nodes(window.height, order), window.column + nodes(window.width, order)


@lru_cache(maxsize=64)
def _from_terms(order: int) -> Array:
    return np.linalg.inv(chebvander(-np.cos(np.pi * (np.arange(order) + 0.5) / order), order - 1)).T


def bases(cells: int, places: Array, *orders: int) -> list[Array]:
    """The transposed `basis` for each order, where the cells are more than the nodes."""
    terms = chebvander(2 * places / (cells - 1) - 1, max(orders) - 1).T
    return [_from_terms(order) @ terms[:order] for order in orders]
