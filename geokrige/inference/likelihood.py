"""The restricted likelihood of a variogram, and its gradient.

With P the inverse of the samples' covariance, exact or by groups, and r = z − Fβ::

    deviance = −log|P| + log|FᵀPF| + rᵀPr

A prior with precision Λ on shrunk terms adds Λ to FᵀPF, and βᵀΛβ to the whole. It rules out `profile`.

The derivative is Σ Ω_ij dC_ij. For one group, with W = L⁻¹ split into the rows of the samples that it is
given (g) and of its own (o), and X = [r, FS]::

    Ω = W_oᵀW_o − A_o (A_o + 2 A_g)ᵀ, symmetrised, where A_k = W_kᵀW_k X
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers import linalg
from geokrige.solvers.groups import Group
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel, Tables, horner, locate, scaled
from geokrige.solvers.system import least_squares

FLOOR = 1e-9  # on the diagonal, as a share of the sill, so that smooth models stay solvable


@dataclass(frozen=True, eq=False)
class Block:
    points: Array
    data: Array  # [F z]ᵀ
    noise: Array
    given: int


class Gradient(NamedTuple):
    """Derivatives of the deviance. A structure's form is Q, with dᵀQd its squared scaled distance."""

    nugget: float
    sills: Array
    forms: Array  # (structures, 3, 3), with respect to M⁻ᵀQM⁻¹ for the structure's metric M
    shapes: Array


@compiled
def _contract(tables: Tables, changes: Array, level: float, points: Array, omega: Array, out: Array) -> None:
    """Add Σ Ω_ij times the derivatives of γ_ij: by sill, by shape, and by the form's six entries."""
    n, bits = len(points), tables.bits
    at, squares, slopes = np.empty((3, n)), np.empty(n), np.empty(n)
    words = squares.view(np.int64)
    for s in range(len(tables.sills)):
        pieces, change, metric = tables.pieces[s], changes[min(s, len(changes) - 1)], tables.metrics[s]
        for i in range(n):
            at[0, i], at[1, i], at[2, i] = scaled(metric, points, i, points)
        sill = shape = xx = xy = xz = yy = yz = zz = 0.0
        for i in range(n):
            x, y, z = at[0, i], at[1, i], at[2, i]
            for j in range(np.uint64(i)):
                squares[j] = (at[0, j] - x) ** 2 + (at[1, j] - y) ** 2 + (at[2, j] - z) ** 2
            for j in range(np.uint64(i)):
                k, t = locate(words[j], bits)
                weight = omega[i, j] + omega[j, i]
                sill += weight * (horner(pieces, k, t) - level)
                if len(change) > 1:
                    shape += weight * horner(change, k, t)
                slope = 3 * pieces[k, 3] + t * (4 * pieces[k, 4] + t * 5 * pieces[k, 5])
                slope = pieces[k, 1] + t * (2 * pieces[k, 2] + t * slope)
                slopes[j] = weight * slope
                words[j] &= 0x7FF << 52  # the power of two below it, which sets the piece's width
            for j in range(np.uint64(i)):
                u, v, w, rate = at[0, j] - x, at[1, j] - y, at[2, j] - z, slopes[j] / (squares[j] + 1e-300)
                xx, xy, xz = xx + rate * u * u, xy + rate * u * v, xz + rate * u * w
                yy, yz, zz = yy + rate * v * v, yz + rate * v * w, zz + rate * w * w
            sill -= level * omega[i, i]
        out[s, 0] += sill
        out[s, 1] += shape
        for index, total in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
            out[s, 2 + index] += total * (1 << bits)


class Likelihood:
    """Of one or more sets of samples, each with its own trend coefficients for every layer."""

    def __init__(self, sets: list[tuple[SampleArrays, list[Group]]]) -> None:
        self.sets = []
        self.freedom = 0
        for samples, groups in sets:
            data = np.hstack([samples.trend, samples.values])
            blocks = [
                Block(samples.points[g.rows], data[g.rows].T.copy(), samples.noise[g.rows], g.given)
                for g in groups
            ]
            self.sets.append((blocks, samples.trend.shape[1], samples.values.shape[1], samples.prior))
            count = sum(len(group.rows) - group.given for group in groups)
            self.freedom += (count - samples.trend.shape[1] + len(samples.prior)) * samples.values.shape[1]

    def __call__(self, kernel: Kernel, changes: Array, profile: bool) -> tuple[float, float, Gradient] | None:
        """The deviance, the best factor on the whole covariance if `profile`, and the gradient.

        `changes` holds each structure's table differentiated by its shape. None if C has no factor.
        """
        size = kernel.level + kernel.nugget
        level = kernel.level
        if not kernel.bounded:
            size = max(kernel.span(blocks[0].points) for blocks, *_ in self.sets)
            level = 100 * size
        states, determinants, squares = [], 0.0, 0.0
        for blocks, terms, layers, prior in self.sets:
            inverses, whites = [], []
            for block in blocks:
                matrix = kernel.lower(block.points, kernel.nugget + FLOOR * size + block.noise, level)
                if not linalg.cholesky(matrix):
                    return None
                determinants += 2 * layers * np.log(matrix.diagonal()[block.given :]).sum()
                inverses.append(linalg.invert_factor(matrix))
                whites.append(matrix @ block.data.T)
            white = np.vstack([rows[block.given :] for rows, block in zip(whites, blocks)])
            mean, root = least_squares(white[:, :terms], white[:, terms:], prior)
            determinants -= 2 * layers * np.log(np.abs(root.diagonal())).sum()
            squares += ((white[:, terms:] - white[:, :terms] @ mean) ** 2).sum() + ((prior @ mean) ** 2).sum()
            states.append((inverses, whites, mean, root))
        factor = max(squares / self.freedom, 1e-300) if profile else 1.0
        totals, trace = np.zeros((len(kernel.structures), 11)), 0.0
        for (blocks, terms, layers, _), (inverses, whites, mean, root) in zip(self.sets, states):
            mix = np.block([[-mean, root], [np.eye(layers), np.zeros((layers, terms))]])
            mix *= np.repeat([factor**-0.5, layers**0.5], [layers, terms])
            for block, inverse, white in zip(blocks, inverses, whites):
                x, own, given = white @ mix, inverse[block.given :], block.given
                a = own.T @ x[given:]
                omega = own.T @ own
                omega *= layers
                omega -= a @ (a + 2 * inverse[:given].T @ x[:given]).T
                trace += omega.trace()
                _contract(kernel.tables, changes, float(kernel.bounded), block.points, omega, totals)
        sills = kernel.tables.sills
        gradient = Gradient(
            trace * (1 + FLOOR),
            FLOOR * trace - totals[:, 0],
            -sills[:, None, None] * totals[:, 2:].reshape(-1, 3, 3),
            -sills * totals[:, 1],
        )
        return determinants + squares / factor + self.freedom * np.log(factor), factor, gradient
