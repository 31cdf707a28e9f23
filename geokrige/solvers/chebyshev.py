"""Polynomial interpolation along one axis of a window.

A span has so many `cells`, whose centres are at 0, 1, 2 and so on. Its `order` is its number of nodes.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from geokrige.aliases import Array
from geokrige.window import Window


def _unit_nodes(order: int) -> Array:
    """Return the zeros of a Chebyshev polynomial, rising from near −1 to near 1."""
    return -np.cos(np.pi * (np.arange(order) + 0.5) / order)


def _polynomials(cells: int, order: int, places: Array) -> Array:
    """Return the (places, order) values of the first Chebyshev polynomials, stretched over a span."""
    return chebvander(2 * places / (cells - 1) - 1, order - 1)


@lru_cache(maxsize=1024)
def nodes(cells: int, order: int) -> Array:
    """Return Chebyshev nodes between the first and last centres, or the centres if they are no more."""
    if cells <= order:
        return np.arange(cells, dtype=float)
    return (cells - 1) * (1 + _unit_nodes(order)) / 2


def window_nodes(window: Window, order: int) -> tuple[Array, Array]:
    """Return the rows and the columns of a window's nodes."""
    return window.row + nodes(window.height, order), window.column + nodes(window.width, order)


def basis(cells: int, order: int, places: Array) -> Array:
    """Return the matrix that takes values at the nodes to values at `places`."""
    if cells <= order:
        return np.eye(cells)[np.rint(places).astype(int)]
    at_nodes = _polynomials(cells, order, nodes(cells, order))
    return np.linalg.solve(at_nodes.T, _polynomials(cells, order, places).T).T.copy()


@lru_cache(maxsize=1024)
def restriction(cells: int, order: int, start: int, inner_cells: int, inner_order: int) -> Array:
    """Return the matrix from a span's nodes to the nodes of a part of it, which begins at `start`."""
    return basis(cells, order, start + nodes(inner_cells, inner_order))


def to_cells(cells: int, order: int) -> Array:
    """Return the matrix from the nodes to every cell."""
    return restriction(cells, order, 0, cells, cells)


@lru_cache(maxsize=64)
def _from_polynomials(order: int) -> Array:
    """Return the matrix from the Chebyshev polynomials' values at a place to each node's weight there."""
    return np.linalg.inv(chebvander(_unit_nodes(order), order - 1)).T


def bases(cells: int, places: Array, *orders: int) -> list[Array]:
    """Return the transposed `basis` for each order. The cells must be more than the nodes."""
    polynomials = _polynomials(cells, max(orders), places).T
    return [_from_polynomials(order) @ polynomials[:order] for order in orders]
