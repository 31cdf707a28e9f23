"""A variogram's vector as the arrays that `loops.py` reads, and the chain rule back to the vector.

This is the map of `VariogramTemplate.standardised`. It overwrites arrays in place of building a variogram,
which would cost more than a small likelihood does.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.deviance.loops import FROM_TABLE, SLOPE_FORMULAS, StructureArrays
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.tables import COARSE, FINE, covariances, table
from geokrige.variogram.components import Component
from geokrige.variogram.models import Variogram, components_of

_STEP = 1e-6  # in the logarithm of a shape, which has no derivative in closed form


class _StructureState:
    """One continuous structure at the latest vector, in the fit's units."""

    def __init__(self, template: VariogramTemplate, index: int, complete: Component) -> None:
        """Take the fixed parameters from `complete`, which is the template's structure at any vector."""
        self.family = complete.family
        self._units = template.units
        self._positions = {
            parameter.name: position
            for position, parameter in enumerate(template.parameters)
            if parameter.structure == index
        }
        self.has_free_shape = self.family.shape_name in self._positions
        self.size = complete.need(self.family.parameters[0])
        self.shape = complete.shape
        self._scale = complete.scale or 1.0
        self._range = complete.given.get("range")
        self._angle = math.radians(complete.need("angle"))
        self._ratio = complete.need("ratio")
        self._vertical = complete.need("vertical")
        # A slope that is given in the data's units changes with the exponent in the fit's.
        self._given_slope = (
            components_of(template.given)[index].size if "exponent" in self._positions else None
        )

    def _range_per_scale(self, shape: float | None) -> float:
        """Return the range over the scale. The hole effect has no range, and π scales stand in for one."""
        return self.family.range_per_scale(shape) or math.pi

    def move_to(self, vector: list[float]) -> None:
        """Overwrite the free parameters with a vector's."""
        for name, position in self._positions.items():
            entry = vector[position]
            if name == "size":
                self.size = math.exp(entry)
            elif name == "range":
                self._range = math.exp(entry)
            elif name == "cosine":
                sine = vector[self._positions["sine"]]
                self._ratio = math.exp(-math.hypot(entry, sine))
                self._angle = math.atan2(sine, entry) / 2
            elif name == "angle":
                self._angle = entry
            elif name == "ratio":
                self._ratio = min(math.exp(entry), 1.0)
            elif name == "vertical":
                self._vertical = math.exp(entry)
            elif name == self.family.shape_name:
                self._set_shape(math.exp(entry))
        if self._range:
            self._scale = self._range / self._range_per_scale(self.shape)

    def _set_shape(self, shape: float) -> None:
        """Overwrite the shape, and any slope that depends on it."""
        self.shape = min(shape, 2.0) if self.family.shape_name == "alpha" else shape
        if self._given_slope is not None:
            self.size = self._given_slope * self._units.length**self.shape / self._units.variance

    def metric(self) -> tuple[float, ...]:
        """Return the entries of `Component.metric`, row after row."""
        sine = math.sin(self._angle) / self._scale
        cosine = math.cos(self._angle) / self._scale
        across = 1 / self._ratio
        up = 1 / (self._vertical * self._scale)
        return sine, cosine, 0.0, cosine * across, -sine * across, 0.0, 0.0, 0.0, up

    def fill_gradient(self, by_sill_on_diagonal: float, sums: list[float], gradient: list[float]) -> None:
        """Write this structure's entries of the gradient, from its row of `restricted_deviance`'s sums."""
        sill_sum, shape_sum, uu, uv, vv, ww = sums
        size = self.size
        ratio = self._ratio
        # These are by the parameters' logarithms, except for the angle.
        by = {
            "size": size * (by_sill_on_diagonal - sill_sum),
            "range": 2 * size * (uu + vv + ww),
            "angle": 2 * size * uv * (1 / ratio - ratio),
            "ratio": 2 * size * vv,
            "vertical": 2 * size * ww,
        }
        if "cosine" in self._positions:
            cosine = math.cos(2 * self._angle)
            sine = math.sin(2 * self._angle)
            # The derivative along the circle about isotropy, or its limit where that circle is a point.
            tangential = by["angle"] / (-2 * math.log(ratio)) if ratio < 1 - 1e-8 else 2 * size * uv
            by["cosine"] = -by["ratio"] * cosine - tangential * sine
            by["sine"] = -by["ratio"] * sine + tangential * cosine
        if self.has_free_shape and self.shape:
            by_shape = -size * shape_sum
            if self._range:  # at a fixed range, the scale moves with the shape
                stepped = self._range_per_scale(self.shape * (1 - _STEP))
                by_shape += by["range"] * math.log(stepped / self._range_per_scale(self.shape)) / _STEP
            if self._given_slope is not None:
                by_shape += by["size"] * self.shape * math.log(self._units.length)
            by[self.family.shape_name or ""] = by_shape
        for name, position in self._positions.items():
            gradient[position] = by[name]


class VariogramState:
    """A template's variogram at the latest vector, in the fit's units.

    Attributes
    ----------
    nugget : float
    level : float
        The sum of the continuous structures' sizes.
    bounded : bool
    arrays : StructureArrays
    """

    def __init__(self, template: VariogramTemplate) -> None:
        middle = np.array([(lowest + highest) / 2 for lowest, highest in template.bounds])
        variogram = template.standardised(middle)
        structures = components_of(variogram)
        self._length = len(middle)
        self._continuous = [
            _StructureState(template, index, structure)
            for index, structure in enumerate(structures)
            if not structure.is_nugget
        ]
        self._nugget_positions = [
            position
            for position, parameter in enumerate(template.parameters)
            if structures[parameter.structure].is_nugget
        ]
        self.nugget = variogram.nugget
        self.level = 0.0
        self.bounded = variogram.bounded
        self.arrays = _structure_arrays(variogram, self._continuous)
        self._metrics = self.arrays.tables.metrics.reshape(-1, 9)  # a view, for writing a metric at once

    def move_to(self, vector: Array, with_gradient: bool) -> None:
        """Overwrite the nugget, the level and the arrays with those of a vector."""
        entries = vector.tolist()
        for position in self._nugget_positions:
            self.nugget = math.exp(entries[position])
        tables, sills, _, by_shape = self.arrays
        self.level = 0.0
        for index, structure in enumerate(self._continuous):
            structure.move_to(entries)
            sills[index] = structure.size
            self._metrics[index] = structure.metric()
            self.level += structure.size
            if structure.has_free_shape and structure.shape:
                tables.pieces[index] = table(structure.family.name, structure.shape, COARSE)
                if with_gradient:
                    stepped = table(structure.family.name, structure.shape * (1 - _STEP), COARSE)
                    by_shape[index] = (tables.pieces[index] - stepped) / _STEP

    def largest_semivariance(self, points: Array) -> float:
        """Return the largest semivariance between any two of some points."""
        negated = np.empty((len(points), len(points)))
        covariances(self.arrays.tables._replace(sills=self.arrays.sills), 0.0, points, points, False, negated)
        return self.nugget - float(negated.min())

    def gradient(self, by_nugget: float, by_sill_on_diagonal: float, sums: Array) -> list[float]:
        """Return the deviance's gradient by the vector, from the sums of `restricted_deviance`.

        Those leave out the diagonal of C, so the derivatives through it come as the first two arguments.
        """
        gradient = [0.0] * self._length
        for position in self._nugget_positions:
            gradient[position] = by_nugget * self.nugget
        for structure, row in zip(self._continuous, sums.tolist()):
            structure.fill_gradient(by_sill_on_diagonal, row, gradient)
        return gradient


def _structure_arrays(variogram: Variogram, structures: list[_StructureState]) -> StructureArrays:
    """Return the arrays for a variogram's continuous structures, for `move_to` to fill in."""
    free_shapes = np.array([structure.has_free_shape for structure in structures], bool)
    if free_shapes.any():
        # A free shape is tabulated anew at each vector, so the tables are coarse, and must be a copy.
        tables = Kernel.of(variogram, bits=COARSE).tables
        tables = tables._replace(pieces=tables.pieces.copy(), direct=tables.direct * ~free_shapes)
        by_shape = np.zeros(tables.pieces.shape)
    else:
        tables = Kernel.of(variogram, bits=FINE).tables
        by_shape = np.zeros((0, *tables.pieces.shape[1:]))
    formulas = np.array(
        [
            SLOPE_FORMULAS.get((structure.family.name, structure.shape), FROM_TABLE)
            for structure in structures
        ],
        np.int64,
    )
    formulas[free_shapes] = FROM_TABLE
    tables = tables._replace(sills=np.ones(len(tables.sills)))
    return StructureArrays(tables, np.zeros(len(structures)), formulas, by_shape)
