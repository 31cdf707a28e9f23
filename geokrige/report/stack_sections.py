"""The sections that only a stack's report has, as markup. One that does not apply is an empty string."""

from __future__ import annotations

import numpy as np

from geokrige.errors import listing
from geokrige.mapping.preview import is_time_series
from geokrige.model.effects import Coefficient
from geokrige.model.layer import Layer
from geokrige.report import sections
from geokrige.report.markup import image, long_table, note, number, paragraph, table
from geokrige.report.plots import blank_figure
from geokrige.report.results import Results, scores_by_date
from geokrige.report.trend_plots import coefficients_over_time_plot
from geokrige.report.validation_plots import scores_over_time_plot
from geokrige.report.variogram_plots import model_variogram_plot
from geokrige.report.variograms import is_on_one_scale

_MOST_TERMS_LISTED = 12
_MOST_TERMS_DRAWN = 4
_LAYER_COLUMNS = (
    *("Layer", "Samples"),
    *(score.label for score in sections.SCORES),
    *("Secondaries", "Variogram", "Transform and choices"),
)


def summary(results: Results) -> str:
    """List what the layers share. The summary's lines on each layer give way to the table of layers."""
    return table(line for line in results.summary if line[0] not in ("Layers", ""))


def layers(results: Results) -> str:
    """List each layer's samples, scores and model. A column that no layer has anything for is left out."""
    model = results.model
    scored = {} if isinstance(results.validation, str) else results.validation.layers
    rows = []
    for name, layer in zip(model.axes.names, model.layers):
        row = {"Layer": name} | _describe(layer)
        if name in scored:
            row |= {score.label: score.text(scored[name]) for score in sections.SCORES}
        rows.append(row)
    header = [column for column in _LAYER_COLUMNS if any(row.get(column) for row in rows)]
    markup = long_table([[row.get(column, "") for column in header] for row in rows], header)
    empty = [name for name, layer in zip(model.axes.names, model.layers) if layer is None]
    if empty:
        markup += paragraph(f"Empty, with too few samples for a model: {listing(empty, 20)}.")
    return markup + note(
        "The scores are of each sample predicted from the others of its layer, in the values' own units. "
        "The variogram is on the scale of any transform. For one layer in full, use stack[name].report(path)."
    )


def _describe(layer: Layer | None) -> dict[str, str]:
    """Return the cells that describe one layer's model, by their column."""
    if layer is None:
        return {"Samples": "empty"}
    choices = [f"{choice.option}: {choice.outcome}" for choice in layer.choices]
    transform = layer.samples.transform.name
    if transform and not any(choice.option == "scale" for choice in layer.choices):
        choices.insert(0, transform)
    secondaries = [layer.variables[index] for index in layer.variables_in_use[1:]]
    in_use = "\n".join(f"{samples.name} ({len(samples):,})" for samples in secondaries)
    if layer.secondaries and not secondaries:
        in_use = "none in use"
    return {
        "Samples": f"{len(layer.samples):,}",
        "Variogram": f"{layer.map_variogram:.3g}".replace(" + ", " +\n"),
        "Transform and choices": "\n".join(choices),
        "Secondaries": in_use,
    }


def validation(results: Results) -> str:
    """Show the scores over all readings, under a warning of what such scores can hide."""
    markup = sections.validation(results.validation, results.model.uses_secondaries)
    if isinstance(results.validation, str) or len(results.validation.layers) == 1:
        return markup
    if is_time_series(results.model.axes):
        warning = (
            "These scores are over the readings of all dates. R² counts the change from date to date as "
            "explained, so it flatters the maps: the table of layers has each date's own."
        )
    else:
        warning = (
            "These scores are over the readings of all layers. If those are different quantities, they mean "
            "little, since the largest units outweigh the rest: judge each layer by its row in the table."
        )
    return paragraph(warning) + markup


def scores_over_time(results: Results) -> str:
    """Show how the scores of a stack of dates change from one to the next."""
    model = results.model
    if isinstance(results.validation, str) or not is_time_series(model.axes) or len(model.layers) == 1:
        return ""
    plot = scores_over_time_plot(scores_by_date(model, results.validation))
    return image(plot, "The scores of each date")


def variograms(results: Results) -> str:
    """Show all the layers' variograms together, or say why there are none."""
    if isinstance(results.variograms, str):
        return paragraph(results.variograms)
    plot = model_variogram_plot(results.variograms, blank_figure((7.5, 4.2)).subplots())
    explanation = "Lines are the models, averaged over all directions, and dots the residuals' semivariances."
    if not is_on_one_scale(results.model):
        explanation += " Each is divided by the variance of its layer's samples, after any transform."
    return image(plot, "The variograms of all layers") + note(explanation)


def coefficients(results: Results) -> str:
    """List each layer's coefficients, and draw them over time where they can be compared."""
    by_layer = results.coefficients
    terms = list(dict.fromkeys(term for of_layer in by_layer.values() for term, _, _ in of_layer))
    if not terms:
        return sections.coefficients([])
    listed = terms[:_MOST_TERMS_LISTED]
    rows = [[name, *_estimates(of_layer, listed)] for name, of_layer in by_layer.items()]
    explanation = "Each estimate is given with its standard error, on the scale of any transform."
    if len(listed) < len(terms):
        explanation += f" ModelStack.coefficients has {len(terms) - len(listed):,} more terms."
    markup = long_table(rows, ["Layer", *listed]) + note(explanation)

    model = results.model
    if len(by_layer) == 1 or not is_on_one_scale(model):
        return markup
    dates = np.array([model.axes.date(position) for position, layer in enumerate(model.layers) if layer])
    plot = coefficients_over_time_plot(dates, list(by_layer.values()), terms[:_MOST_TERMS_DRAWN])
    return image(plot, "The coefficients of each date") + note("Bars are two standard errors.") + markup


def _estimates(of_layer: list[Coefficient], terms: list[str]) -> list[str]:
    """Return a layer's estimate of each term with its standard error, or a blank where it lacks the term."""
    texts = {term: f"{estimate:.4g} ± {number(error, '.3g')}" for term, estimate, error in of_layer}
    return [texts.get(term, "") for term in terms]
