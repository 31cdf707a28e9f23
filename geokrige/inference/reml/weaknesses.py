"""Notices of what a fitted variogram leaves poorly determined."""

from __future__ import annotations

from geokrige.aliases import Array
from geokrige.inference.reml.standardising import Units
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.notices import notice
from geokrige.variogram.models import Variogram, components_of


def notice_weaknesses(
    template: VariogramTemplate, vector: Array, variogram: Variogram, converged: bool, unit: str
) -> None:
    """Give the notices that a fit calls for. It ended at `vector`, which stands for `variogram`."""
    if not converged:
        notice("The variogram's fit did not converge. Check it with cross_validate, or fix some parameters.")
    if _lacks_structure(variogram, template.units):
        notice(
            "The samples show no spatial structure at their spacing, so away from them the map is flat: "
            "it is the mean, or the trend, alone. Closer samples or a covariate would be needed."
        )
        return
    _notice_bounds(template, vector, variogram)
    _notice_long_ranges(template, variogram, unit)


def _lacks_structure(variogram: Variogram, units: Units) -> bool:
    """Return whether neighbouring samples differ nearly as much as the farthest ones do."""
    is_level = variogram(units.spacing * units.length) >= 0.95 * variogram(units.length)
    return bool(is_level and (variogram.bounded or variogram.nugget))


def _notice_bounds(template: VariogramTemplate, vector: Array, variogram: Variogram) -> None:
    """Give a notice for each parameter that ended at a bound where that is not to be expected."""
    for parameter, is_upper in template.at_bounds(vector):
        family = components_of(variogram)[parameter.structure].family.name
        if parameter.name == "range" and not is_upper:
            notice(
                f"The {family} range is at its lower bound, below the samples' spacing. It acts as a nugget."
            )
        elif parameter.name not in ("size", "range", "angle", "ratio"):
            name = "anisotropy" if parameter.name in ("cosine", "sine") else parameter.name
            notice(
                f"The fitted {name} of the {family} structure is at its bound, so it is poorly determined."
            )


def _notice_long_ranges(template: VariogramTemplate, variogram: Variogram, unit: str) -> None:
    """Give a notice for each fitted range that is over twice the samples' extent."""
    extent = template.units.length
    for parameter in template.parameters:
        structure = components_of(variogram)[parameter.structure]
        reach = structure.range or 0
        if parameter.name == "range" and reach > 2 * extent:
            notice(
                f"The fitted {structure.family.name} range, {_three_digits(reach)} {unit}, runs toward its "
                f"upper bound, far beyond the samples' extent of {_three_digits(extent)}: no sill is in "
                "sight. That is harmless between samples; for extrapolation, consider a trend or a covariate."
            )


def _three_digits(length: float) -> str:
    """Write a length to three significant digits, with commas in place of an exponent."""
    rounded = float(f"{length:.3g}")
    return f"{rounded:,.15g}"
