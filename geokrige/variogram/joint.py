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
from geokrige.variogram.components import ANISOTROPY, Component, make_component, number_text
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
        shapes = [_checked_structure(structure) for structure, _ in pairs]
        matrices = [_checked_sills(matrix, shape) for (_, matrix), shape in zip(pairs, shapes)]
        if len({len(matrix) for matrix in matrices}) > 1:
            raise InputError(
                "The matrices of a Coregionalization differ in size. Give each a row for every variable."
            )
        totals = np.sum(matrices, axis=0).diagonal()
        if not totals.all():
            raise InputError(
                f"Variable {np.argmin(totals) + 1} of the Coregionalization has no sill. Give it one."
            )
        sills = [tuple(map(tuple, matrix.tolist())) for matrix in matrices]  # as tuples, which can be hashed
        object.__setattr__(self, "structures", tuple(zip(shapes, sills)))
        marginal(self, 0)  # which refuses a second nugget

    def __call__(self, distance: OneOrMore, *, angle: float | None = None) -> Array:
        """Return the matrix of direct and cross semivariances at each distance."""
        lags = np.abs(np.asarray(distance, float))
        total = np.zeros(())
        for structure, sills in terms_of(self):
            total = total + np.multiply.outer(structure.semivariances(lags, angle), sills)
        return total

    def __format__(self, spec: str) -> str:
        pairs = []
        for structure, matrix in self.structures:
            rounded = [[float(format(sill, spec)) for sill in row] for row in matrix]
            pairs.append([format(structure, spec), rounded])
        return json.dumps(pairs)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Coregionalization({self})"


def _checked_structure(given: Variogram | str) -> Variogram:
    """Return the structure of one pair without a sill. It must be single, bounded and complete."""
    variogram = as_variogram(given)
    structure, *others = components_of(variogram)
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


def _checked_sills(given: object, shape: Variogram) -> Array:
    """Return the sills of one pair as a matrix. It must be symmetric and positive semi-definite."""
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
    # As correlations, the checks do not depend on units. A cross sill without a direct one becomes huge.
    deviations = np.sqrt(np.abs(matrix.diagonal()))
    deviations = np.where(deviations > 0, deviations, 1e-75)
    scaled = matrix / np.outer(deviations, deviations)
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
    """Return each structure with a sill of 1, and its matrix of sills."""
    return [
        (components_of(shape)[0].changed(psill=1), np.array(matrix)) for shape, matrix in model.structures
    ]


def coregionalization(terms: Iterable[tuple[Component, Array]]) -> Coregionalization:
    """Return the model that has these terms, as `terms_of` gives them."""
    return Coregionalization(
        [(assemble([structure.changed(psill=None)]), sills) for structure, sills in terms]
    )


def marginal(model: Coregionalization, variable: int) -> Variogram:
    """Return one variable's own variogram."""
    return assemble(
        structure.changed(psill=max(sills[variable, variable], 0)) for structure, sills in terms_of(model)
    )


def linked(model: Coregionalization) -> list[int]:
    """Return the primary variable, and those that are correlated with it, if only through another."""
    is_correlated = sum(np.abs(sills) for _, sills in terms_of(model)) > 0
    _, labels = connected_components(is_correlated)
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
            object.__setattr__(self, name, None if part is None else _checked_part(name, part))
        object.__setattr__(self, "speed", None if speed is None else number("speed", speed, above=0))
        if not parts_of(self):
            raise InputError("A SpaceTime needs at least one of space, time and joint.")

    @property
    def complete(self) -> bool:
        """Whether nothing is left to fit."""
        return all(part.complete for part in parts_of(self).values()) and not lacks_speed(self)

    def __call__(self, distance: OneOrMore, days: OneOrMore) -> Array:
        """Return the semivariances at distances and time lags, along each structure's major axis."""
        if lacks_speed(self):
            raise InputError("This SpaceTime has no speed yet. Give it, or take the fitted model.variogram.")
        h, u = np.broadcast_arrays(np.asarray(distance, float), np.asarray(days, float))
        lags = {"space": h, "time": u, "joint": np.hypot(h, (self.speed or 1) * u)}
        return sum((part(lags[name]) for name, part in parts_of(self).items()), np.zeros(h.shape))

    def __format__(self, spec: str) -> str:
        texts = [f"{name}={part:{spec}}" for name, part in parts_of(self).items()]
        if self.speed:
            texts.append(f"speed={number_text(self.speed, spec)}")
        return "; ".join(texts)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        texts = [f"{name}={str(part)!r}" for name, part in parts_of(self).items()]
        return f"SpaceTime({', '.join(texts)}, speed={self.speed})"


def _checked_part(name: str, given: Variogram | str) -> Variogram:
    """Return the space, time or joint part as a variogram, and refuse structures unfit for it."""
    variogram = as_variogram(given)
    forbidden = set(ANISOTROPY) if name == "time" else {"vertical"}
    for structure in components_of(variogram):
        if not structure.family.bounded:
            raise InputError(
                f"The {name} part of a SpaceTime needs a sill, and {structure.text()} has none. Use a "
                "bounded model."
            )
        if meaningless := structure.given.keys() & forbidden:
            raise InputError(
                f"{listing(sorted(meaningless))} has no meaning in the {name} part of a SpaceTime. "
                "Leave it out."
            )
        if name == "joint" and structure.family.name == "circular":
            raise InputError(
                "The circular model is valid on the plane only, not as the joint part. Use spherical."
            )
    return variogram


def parts_of(model: SpaceTime) -> dict[str, Variogram]:
    """Return the parts that a space-time model has, by name."""
    parts = {name: getattr(model, name) for name in _PARTS}
    return {name: part for name, part in parts.items() if part is not None}


def lacks_speed(model: SpaceTime) -> bool:
    """Tell whether the speed is left to fit. A joint part that is only a nugget needs none."""
    return model.speed is None and bool(_continuous(model.joint))


def _continuous(part: Variogram | None) -> list[Component]:
    """Return a part's structures without its nugget."""
    if part is None:
        return []
    return [structure for structure in components_of(part) if not structure.is_nugget]


def at_one_time(model: SpaceTime) -> Variogram:
    """Return the variogram of the field over one map. A station's lasting offset is no part of its nugget."""
    nugget = make_component("nugget", model.joint.nugget if model.joint else 0)
    structures = [nugget, *_continuous(model.space), *_continuous(model.joint)]
    return assemble(structures[:MOST_STRUCTURES])


JointModel = Coregionalization | SpaceTime
VariogramLike = Variogram | JointModel | str


def as_model(given: VariogramLike) -> Variogram | JointModel:
    """Return a variogram, a coregionalisation or a space-time model as it is, or read it from its text."""
    if isinstance(given, JointModel):
        return given
    if isinstance(given, str) and given.lstrip().startswith("["):
        return _parse_coregionalization(given)
    if isinstance(given, str) and re.match(r"\s*(space|time|joint|speed)\s*=", given):
        return _parse_space_time(given)
    return as_variogram(given)


def _parse_coregionalization(text: str) -> Coregionalization:
    """Read a JSON list of structures, each with its matrix."""
    try:
        pairs = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(
            'A coregionalisation as text is JSON, as in [["nugget", [[1, 0.5], [0.5, 2]]]].'
        ) from None
    return Coregionalization(pairs)


def _parse_space_time(text: str) -> SpaceTime:
    """Read text such as "space=nugget(1); joint=spherical(range=100); speed=50"."""
    assignments = [assignment.partition("=") for assignment in text.split(";") if assignment.strip()]
    named = {}
    for name, _, value in assignments:
        named[choice("each part of a space-time variogram", name.strip(), [*_PARTS, "speed"])] = value
    if len(named) < len(assignments):
        raise InputError("The space-time variogram names a part twice. Give each once.")
    try:
        speed = float(named["speed"]) if "speed" in named else None
    except ValueError:
        raise InputError(f"speed must be a number, not {named['speed']!r}.") from None
    return SpaceTime(named.get("space"), named.get("time"), named.get("joint"), speed)
