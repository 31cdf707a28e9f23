"""Notices of what a fitted variogram leaves poorly determined."""

from __future__ import annotations

from geokrige.aliases import Array
from geokrige.inference.reml.parameters import Parameters
from geokrige.notices import notice
from geokrige.variogram.models import Variogram, components_of


def _plain(length: float) -> str:
    return f"{float(f'{length:.3g}'):,.15g}"


def notice_weaknesses(
    parameters: Parameters, vector: Array, variogram: Variogram, converged: bool, unit: str
) -> None:
    extent = parameters.units.length
    if not converged:
        notice("The variogram's fit did not converge. Check it with cross_validate, or fix some parameters.")
    near = parameters.units.spacing * extent
    if variogram(near) >= 0.95 * variogram(extent) and (variogram.bounded or variogram.nugget):
        notice(
            "The samples show no spatial structure at their spacing, so away from them the map is flat: "
            "it is the mean, or the trend, alone. Closer samples or a covariate would be needed."
        )
        return
    for slot, upper in parameters.at_bounds(vector):
        structure = components_of(variogram)[slot.structure]
        if slot.name == "range" and not upper:
            notice(
                f"The {structure.family.name} range is at its lower bound, below the samples' spacing. It "
                "acts as a nugget."
            )
        elif slot.name not in ("size", "range", "angle", "ratio"):
            name = "anisotropy" if slot.name in ("cosine", "sine") else slot.name
            notice(
                f"The fitted {name} of the {structure.family.name} structure is at its bound, so it is "
                "poorly determined."
            )
    for slot in parameters.slots:
        structure = components_of(variogram)[slot.structure]
        reach = structure.range or 0
        if slot.name == "range" and reach > 2 * extent:
            notice(
                f"The fitted {structure.family.name} range, {_plain(reach)} {unit}, "
                f"runs toward its upper bound, far beyond the samples' extent of {_plain(extent)}: no sill "
                "is in sight. That is harmless between samples; for extrapolation, consider a trend or a "
                "covariate."
            )
