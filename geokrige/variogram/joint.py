"""Models of several variables together, and of one variable in space and time."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from geokrige.aliases import Array, Numbers, OneOrMore, SupportsArray
from geokrige.errors import InputError, listing
from geokrige.option_checks import choice, number
from geokrige.variogram.components import ANISOTROPY, Component, make_component
from geokrige.variogram.models import MOST_STRUCTURES, Variogram, as_variogram, assemble, components_of

MOST_SECONDARIES = 8
_PARTS = ("space", "time", "joint")
_EXAMPLE = (
    'as in [("nugget", [[0.05, 0.04], [0.04, 0.06]]), ("spherical(range=950)", [[0.5, 0.5], [0.5, 0.6]])]'
)


@dataclass(frozen=True, init=False, repr=False)
class Coregionalization:
    """A linear model of coregionalisation, for co-kriging. Pass it as `variogram`.

    Parameters
    ----------
    structures : list of (structure, matrix)
        Each structure, without a sill of its own, and its positive semi-definite matrix of sills. The
        primary variable comes first, and then the secondaries in their order.

    Examples
    --------
    >>> model = Coregionalization([("spherical(range=100)", [[1, 0.5], [0.5, 2]])])
    >>> model(100).tolist()
    [[1.0, 0.5], [0.5, 2.0]]
    """

    structures: tuple[tuple[Variogram, tuple[tuple[float, ...], ...]], ...]

    def __init__(
        self, structures: Iterable[tuple[Variogram | str, Sequence[Numbers] | SupportsArray]]
    ) -> None:
        try:
            pairs = [(structure, matrix) for structure, matrix in structures]
        except (TypeError, ValueError):
            pairs = []
        if not 0 < len(pairs) <= MOST_STRUCTURES:
            raise InputError(f"A Coregionalization takes 1 to {MOST_STRUCTURES} pairs, {_EXAMPLE}.")
        shapes = [_shape(structure) for structure, _ in pairs]
        matrices = [_matrix(matrix, shape) for (_, matrix), shape in zip(pairs, shapes)]
        if len({len(matrix) for matrix in matrices}) > 1:
            raise InputError(
                "The matrices of a Coregionalization differ in size. Give each a row for every variable."
            )
        if not (totals := np.sum(matrices, axis=0).diagonal()).all():
            raise InputError(
                f"Variable {np.argmin(totals) + 1} of the Coregionalization has no sill. Give it one."
            )
        rows = (tuple(map(tuple, matrix.tolist())) for matrix in matrices)
        object.__setattr__(self, "structures", tuple(zip(shapes, rows)))
        marginal(self, 0)  # which refuses a second nugget

    def __call__(self, distance: OneOrMore, *, angle: float | None = None) -> Array:
        """The matrix of direct and cross semivariances at each distance."""
        return sum(
            (
                np.multiply.outer(c.semivariances(np.abs(np.asarray(distance, float)), angle), sills)
                for c, sills in terms_of(self)
            ),
            np.zeros(()),
        )

    def __format__(self, spec: str) -> str:
        return json.dumps(
            [
                [format(structure, spec), [[float(format(sill, spec)) for sill in row] for row in matrix]]
                for structure, matrix in self.structures
            ]
        )

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Coregionalization({self})"


def _shape(given: Variogram | str) -> Variogram:
    structure, *others = components_of(variogram := as_variogram(given))
    if others or not structure.family.bounded:
        raise InputError(
            f"Each pair of a Coregionalization takes one structure that levels off, not {variogram}."
        )
    if structure.size not in (None, 1):
        raise InputError(f"{variogram} takes its sills from its matrix. Leave out psill.")
    if free := structure.changed(psill=1).free:
        raise InputError(
            f"{variogram} in a Coregionalization needs its {listing(free)}. To have a model fitted, pass the "
            'structures alone, as in variogram="nugget + spherical".'
        )
    return assemble([structure.changed(psill=None)])


def _matrix(given: object, shape: Variogram) -> Array:
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.empty(())
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or not 2 <= len(matrix) <= MOST_SECONDARIES + 1 or not np.isfinite(matrix).all():
        raise InputError(
            f"The sills of {shape} must be a square matrix of numbers, with 2 to {MOST_SECONDARIES + 1} "
            f"rows, {_EXAMPLE}."
        )
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    scaled = matrix / np.outer(*[np.where(sizes > 0, sizes, 1e-75)] * 2)
    if np.abs(scaled - scaled.T).max() > 1e-9:
        raise InputError(f"The matrix of sills of {shape} is not symmetric. Make it so.")
    if np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise InputError(
            f"The matrix of sills of {shape} is not positive semi-definite, so some variances would be "
            "negative. Make its cross sills smaller: none may exceed the root of the product of its two "
            "direct ones."
        )
    return (matrix + matrix.T) / 2


def terms_of(model: Coregionalization) -> list[tuple[Component, Array]]:
    """Each structure with a sill of 1, and its matrix."""
    return [
        (components_of(shape)[0].changed(psill=1), np.array(matrix)) for shape, matrix in model.structures
    ]


def coregionalization(terms: Iterable[tuple[Component, Array]]) -> Coregionalization:
    return Coregionalization(
        [(assemble([structure.changed(psill=None)]), sills) for structure, sills in terms]
    )


def marginal(model: Coregionalization, variable: int) -> Variogram:
    """One variable's own variogram."""
    return assemble(c.changed(psill=max(sills[variable, variable], 0)) for c, sills in terms_of(model))


def linked(model: Coregionalization) -> list[int]:
    """The primary variable, and those that can tell something of it, if only through another."""
    labels = connected_components(sum(np.abs(sills) for _, sills in terms_of(model)) > 0)[1]
    return np.flatnonzero(labels == labels[0]).tolist()


@dataclass(frozen=True, init=False, repr=False)
class SpaceTime:
    """The sum-metric model, γ(h, u) = γs(h) + γt(u) + γj(√(h² + (speed · u)²)). Pass it as `variogram`.

    Parameters
    ----------
    space, time, joint : Variogram or str, optional
        The parts, of which any may be left out. Times are in days. The nugget in space is a station's
        lasting offset, and the one in time is a day's offset everywhere. Parameters left out are fitted.
    speed : float, optional
        The distance, in working units, that counts as much as a day in the joint part.

    Examples
    --------
    >>> model = SpaceTime(space="nugget(1)", joint="spherical(psill=2, range=100)", speed=50)
    >>> model([0, 100], 2).tolist()
    [2.0, 3.0]
    """

    space: Variogram | None
    time: Variogram | None
    joint: Variogram | None
    speed: float | None

    def __init__(
        self,
        space: Variogram | str | None = None,
        time: Variogram | str | None = None,
        joint: Variogram | str | None = None,
        speed: float | None = None,
    ) -> None:
        for name, part in zip(_PARTS, (space, time, joint)):
            object.__setattr__(self, name, None if part is None else _part(name, part))
        object.__setattr__(self, "speed", None if speed is None else number("speed", speed, above=0))
        if not parts_of(self):
            raise InputError("A SpaceTime needs at least one of space, time and joint.")

    @property
    def complete(self) -> bool:
        """Whether nothing is left to fit."""
        return all(part.complete for part in parts_of(self).values()) and not lacks_speed(self)

    def __call__(self, distance: OneOrMore, days: OneOrMore) -> Array:
        """Semivariances at distances and time lags, along each structure's major axis."""
        if lacks_speed(self):
            raise InputError("This SpaceTime has no speed yet. Give it, or take the fitted model.variogram.")
        h, u = np.broadcast_arrays(np.asarray(distance, float), np.asarray(days, float))
        lags = {"space": h, "time": u, "joint": np.hypot(h, (self.speed or 1) * u)}
        return sum((part(lags[name]) for name, part in parts_of(self).items()), np.zeros(h.shape))

    def __format__(self, spec: str) -> str:
        texts = [f"{name}={part:{spec}}" for name, part in parts_of(self).items()]
        return "; ".join(
            texts + ([f"speed={float(format(self.speed, spec))!r}".removesuffix(".0")] if self.speed else [])
        )

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        texts = [f"{name}={str(part)!r}" for name, part in parts_of(self).items()]
        return f"SpaceTime({', '.join(texts)}, speed={self.speed})"


def _part(name: str, given: Variogram | str) -> Variogram:
    for structure in components_of(variogram := as_variogram(given)):
        if not structure.family.bounded:
            raise InputError(
                f"The {name} part of a SpaceTime needs a sill, and {structure.text()} has none. Use a "
                "bounded model."
            )
        if unfit := structure.given.keys() & (set(ANISOTROPY) if name == "time" else {"vertical"}):
            raise InputError(
                f"{listing(sorted(unfit))} has no meaning in the {name} part of a SpaceTime. Leave it out."
            )
        if name == "joint" and structure.family.name == "circular":
            raise InputError(
                "The circular model is valid on the plane only, not as the joint part. Use spherical."
            )
    return variogram


def parts_of(model: SpaceTime) -> dict[str, Variogram]:
    return {name: part for name in _PARTS if (part := getattr(model, name)) is not None}


def lacks_speed(model: SpaceTime) -> bool:
    return (
        model.speed is None and bool(model.joint) and any(not c.is_nugget for c in _components(model.joint))
    )


def _components(part: Variogram | None) -> list[Component]:
    return [] if part is None else components_of(part)


def at_one_time(model: SpaceTime) -> Variogram:
    """How the field varies over a map. A station's lasting offset is no part of this nugget."""
    continuous = [c for c in _components(model.space) + _components(model.joint) if not c.is_nugget]
    return assemble(
        [make_component("nugget", model.joint.nugget if model.joint else 0), *continuous][:MOST_STRUCTURES]
    )


JointModel = Coregionalization | SpaceTime
VariogramLike = Variogram | JointModel | str


def as_model(given: VariogramLike) -> Variogram | JointModel:
    """Any of the three, or its text."""
    if isinstance(given, JointModel):
        return given
    if isinstance(given, str) and given.lstrip().startswith("["):
        try:
            pairs = json.loads(given)
        except (ValueError, RecursionError):
            raise InputError(
                'A coregionalisation as text is JSON, as in [["nugget", [[1, 0.5], [0.5, 2]]]].'
            ) from None
        return Coregionalization(pairs)
    if not isinstance(given, str) or not re.match(r"\s*(space|time|joint|speed)\s*=", given):
        return as_variogram(given)
    pieces = [piece.partition("=") for piece in given.split(";") if piece.strip()]
    named = {
        choice("each part of a space-time variogram", name.strip(), [*_PARTS, "speed"]): text
        for name, _, text in pieces
    }
    if len(named) < len(pieces):
        raise InputError("The space-time variogram names a part twice. Give each once.")
    try:
        speed = float(named["speed"]) if "speed" in named else None
    except ValueError:
        raise InputError(f"speed must be a number, not {named['speed']!r}.") from None
    return SpaceTime(named.get("space"), named.get("time"), named.get("joint"), speed)
