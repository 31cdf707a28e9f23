"""An optimiser's vector as the arrays of a compiled likelihood, and the chain rule back to the vector.

This is the map of `Parameters.variogram`, without the objects, which cost more than a small likelihood.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.deviance import SLOPE_FORMULAS, Model
from geokrige.inference.reml.parameters import Parameters
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.tables import COARSE, FINE, covariances, table
from geokrige.variogram.components import Component
from geokrige.variogram.models import components_of

_STEP = 1e-6  # in the logarithm of a shape, which has no derivative in closed form


class _Structure:
    """One continuous structure at the latest vector. What is free is overwritten by `move`."""

    def __init__(self, parameters: Parameters, index: int, start: Component) -> None:
        self.family = start.family
        self.units = parameters.units
        self.slots = {slot.name: k for k, slot in enumerate(parameters.slots) if slot.structure == index}
        self.shaped = self.family.shape_name in self.slots
        self.size = start.need(self.family.parameters[0])
        self.shape = start.shape
        self.scale = start.scale or 1.0
        self.range = start.given.get("range")
        self.turn = math.radians(start.need("angle"))
        self.ratio = start.need("ratio")
        self.vertical = start.need("vertical")
        # A slope that is given in the data's units changes with the exponent in the fit's.
        self.slope = components_of(parameters.given)[index].size if "exponent" in self.slots else None

    def _range_per_scale(self, shape: float | None) -> float:
        return self.family.range_per_scale(shape) or math.pi

    def move(self, vector: list[float]) -> None:
        for name, index in self.slots.items():
            x = vector[index]
            if name == "size":
                self.size = math.exp(x)
            elif name == "range":
                self.range = math.exp(x)
            elif name == "cosine":
                sine = vector[self.slots["sine"]]
                self.ratio = math.exp(-math.hypot(x, sine))
                self.turn = math.atan2(sine, x) / 2
            elif name == "angle":
                self.turn = x
            elif name == "ratio":
                self.ratio = min(math.exp(x), 1.0)
            elif name == "vertical":
                self.vertical = math.exp(x)
            elif name != "sine":
                self.shape = min(math.exp(x), 2.0) if name == "alpha" else math.exp(x)
                if self.slope is not None:
                    self.size = self.slope * self.units.length**self.shape / self.units.variance
        if self.range:
            self.scale = self.range / self._range_per_scale(self.shape)

    def metric(self) -> tuple[float, ...]:
        """The entries of `Component.metric`, row after row."""
        sine = math.sin(self.turn) / self.scale
        cosine = math.cos(self.turn) / self.scale
        across = 1 / self.ratio
        up = 1 / (self.vertical * self.scale)
        return sine, cosine, 0.0, cosine * across, -sine * across, 0.0, 0.0, 0.0, up

    def chain(self, on_diagonal: float, sums: list[float], gradient: list[float]) -> None:
        """Fill in its slots, from its row of the likelihood's sums."""
        sill, shape, uu, uv, vv, ww = sums
        size = self.size
        ratio = self.ratio
        # These are by logarithms, except for the angle.
        by_size = size * (on_diagonal - sill)
        by_scale = 2 * size * (uu + vv + ww)
        by_ratio = 2 * size * vv
        by_turn = 2 * size * uv * (1 / ratio - ratio)
        by = {"size": by_size, "range": by_scale, "angle": by_turn, "ratio": by_ratio}
        by["vertical"] = 2 * size * ww
        if "cosine" in self.slots:
            cosine = math.cos(2 * self.turn)
            sine = math.sin(2 * self.turn)
            around = by_turn / (-2 * math.log(ratio)) if ratio < 1 - 1e-8 else 2 * size * uv
            by["cosine"] = -by_ratio * cosine - around * sine
            by["sine"] = -by_ratio * sine + around * cosine
        if self.shaped and self.shape:
            by_shape = -size * shape
            if self.range:
                shorter = self._range_per_scale(self.shape * (1 - _STEP))
                by_shape += by_scale * math.log(shorter / self._range_per_scale(self.shape)) / _STEP
            if self.slope is not None:
                by_shape += by_size * self.shape * math.log(self.units.length)
            by[self.family.shape_name or ""] = by_shape
        for name, index in self.slots.items():
            gradient[index] = by[name]


class Structures:
    """A template's nugget and structures at the latest vector, in the fit's units."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        start = parameters.variogram(np.array([(low + high) / 2 for low, high in parameters.bounds]))
        parts = components_of(start)
        self._each = [_Structure(parameters, i, part) for i, part in enumerate(parts) if not part.is_nugget]
        self._nugget_slots = [k for k, slot in enumerate(parameters.slots) if parts[slot.structure].is_nugget]
        self.nugget = start.nugget
        self.level = 0.0
        self.bounded = start.bounded
        shaped = any(s.shaped for s in self._each)
        count = len(self._each)
        tables = Kernel.of(start, COARSE if shaped else FINE).tables
        tables = tables._replace(sills=np.ones(len(tables.sills)))
        formulas = [SLOPE_FORMULAS.get((s.family.name, s.shape), 0) * (not s.shaped) for s in self._each]
        if shaped:
            direct = tables.direct * [not s.shaped for s in self._each]
            tables = tables._replace(pieces=tables.pieces.copy(), direct=direct)
        changes = np.zeros((count * shaped, *tables.pieces.shape[1:]))
        self.model = Model(tables, np.zeros(count), np.array(formulas, np.int64), changes)
        self._metrics = tables.metrics.reshape(-1, 9)

    def move(self, vector: Array, with_gradient: bool) -> None:
        values = vector.tolist()
        tables, sills, _, changes = self.model
        for index in self._nugget_slots:
            self.nugget = math.exp(values[index])
        self.level = 0.0
        for k, s in enumerate(self._each):
            s.move(values)
            sills[k] = s.size
            self._metrics[k] = s.metric()
            self.level += s.size
            if s.shaped and s.shape:
                tables.pieces[k] = table(s.family.name, s.shape, COARSE)
                if with_gradient:
                    changes[k] = (
                        tables.pieces[k] - table(s.family.name, s.shape * (1 - _STEP), COARSE)
                    ) / _STEP

    def span(self, points: Array) -> float:
        """The largest semivariance among some points."""
        out = np.empty((len(points), len(points)))
        covariances(self.model.tables._replace(sills=self.model.sills), 0.0, points, points, False, out)
        return self.nugget - float(out.min())

    def chain(self, by_nugget: float, on_diagonal: float, sums: Array) -> list[float]:
        """The gradient by slot. `on_diagonal` is what a sill adds to it through the diagonal of C."""
        gradient = [0.0] * len(self.parameters.slots)
        for index in self._nugget_slots:
            gradient[index] = by_nugget * self.nugget
        for s, row in zip(self._each, sums.tolist()):
            s.chain(on_diagonal, row, gradient)
        return gradient
