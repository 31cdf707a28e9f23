"""One self-contained HTML page about a model or a stack: its title, and the order of its sections."""

from __future__ import annotations

from geokrige.errors import listing
from geokrige.mapping.preview import is_time_series
from geokrige.model.fitted import FittedModel
from geokrige.report import markup, sections, stack_sections
from geokrige.report.results import Results


def render(results: Results) -> str:
    """Return the page's HTML."""
    model = results.model
    if model.axes.stacked:
        return markup.document(_stack_title(model), _stack_contents(results))
    title = f"{model.first.method.capitalize()} of {model.first.samples.name}"
    return markup.document(title, _layer_contents(results))


def _layer_contents(results: Results) -> dict[str, str]:
    """Return the sections about a model of one layer, by their headings."""
    layer = results.model.first
    (coefficients,) = results.coefficients.values()
    return {
        "Notices": markup.notice_list(results.notices),
        "Maps": sections.maps(results.maps),
        "Model": markup.table(results.summary),
        "What the samples chose": sections.choices(layer),
        "Local variance": sections.local_variance(results.local_variance),
        "Variogram": sections.variogram(layer, results.variograms),
        "Cross-variograms": sections.cross_variograms(results.cross_variograms),
        "Coefficients": sections.coefficients(coefficients),
        "Effects of the covariates": sections.effects(layer, results.effects),
        "Cross-validation": sections.validation(results.validation, results.model.uses_secondaries),
        "Coverage": sections.coverage(results.calibration, results.model.present),
    }


def _stack_title(model: FittedModel) -> str:
    """Return the kind of kriging, with the layers' names or their period."""
    method = "Co-kriging" if any(layer.secondaries for layer in model.present) else "Kriging"
    names = model.axes.names
    if is_time_series(model.axes) and len(names) > 1:
        subject = f"{model.axes.quantity} on " if model.axes.quantity else ""
        return f"{method} of {subject}{len(names):,} dates, {names[0]} to {names[-1]}"
    return f"{method} of {listing(names, 5)}"


def _stack_contents(results: Results) -> dict[str, str]:
    """Return the sections about a stack, by their headings."""
    contents = {
        "Notices": markup.notice_list(results.notices),
        "Maps": sections.maps(results.maps),
        "Model": stack_sections.summary(results),
        "Cross-validation": stack_sections.validation(results),
        "Scores over time": stack_sections.scores_over_time(results),
        "Layers": stack_sections.layers(results),
        "Coverage": sections.coverage(results.calibration, results.model.present),
        "Local variance": sections.local_variance(results.local_variance),
        "Variograms": stack_sections.variograms(results),
        "Coefficients": stack_sections.coefficients(results),
    }
    if is_time_series(results.model.axes):
        return contents
    # Scores over different quantities mean little, so each layer's own come first.
    return {heading: contents[heading] for heading in ("Notices", "Layers", *contents)}
