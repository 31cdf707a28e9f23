"""Everything that a report shows, gathered from a fitted model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from geokrige.errors import InputError
from geokrige.fitting import summary
from geokrige.fitting.model import FittedModel, Layer
from geokrige.fitting.summary import Line
from geokrige.fitting.validation import CrossValidation, cross_validate
from geokrige.inference.empirical import Binning, EmpiricalVariogram
from geokrige.mapping.options import RegionOptions
from geokrige.mapping.preview import Preview, preview
from geokrige.notices import collect_notices, notices_so_far
from geokrige.variogram.models import components_of

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Results:
    """A model of very few samples has no variogram to draw and no folds. Text there says why."""

    layer: Layer
    summary: list[Line]
    coefficients: list[tuple[str, float, float]]
    preview: Preview
    empirical: EmpiricalVariogram | str
    validation: CrossValidation | str
    notices: list[str]


def gather_results(model: FittedModel, region: RegionOptions) -> Results:
    with collect_notices():
        maps = preview(model, region)
        empirical = _or_why_not(lambda: empirical_for_plot(model.first))
        validation = _or_why_not(lambda: cross_validate(model.groups[0], None, None, None))
        notices = list(dict.fromkeys([*model.first.notices, *notices_so_far()]))
    return Results(
        layer=model.first,
        summary=summary.rows(model, with_terms=False),
        coefficients=list(zip(*summary.coefficients(model))),
        preview=maps,
        empirical=empirical,
        validation=validation,
        notices=notices,
    )


def _or_why_not(compute: Callable[[], Result]) -> Result | str:
    try:
        return compute()
    except InputError as error:
        return str(error)


def empirical_for_plot(layer: Layer) -> EmpiricalVariogram:
    """Along both axes of an anisotropic model, and otherwise in all directions at once."""
    turned = [structure for structure in components_of(layer.variogram) if structure.ratio != 1]
    if not turned:
        return layer.samples.empirical_variogram(Binning())
    angle = max(turned, key=lambda structure: structure.size or 0).need("angle")
    return layer.samples.empirical_variogram(
        Binning(directions=(angle, (angle + 90) % 180), angle_tolerance=30)
    )
