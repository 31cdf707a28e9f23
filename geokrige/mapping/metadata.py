"""What a map records of itself and of its model."""

from __future__ import annotations

from geokrige._version import __version__
from geokrige.inference.transforms.families import Indicator
from geokrige.model.fitted import FittedModel
from geokrige.model.layer import Layer
from geokrige.samples.samples import Samples


def model_tags(model: FittedModel) -> dict[str, str]:
    """Return what a map records of its model. Whatever differs between the layers is left out."""
    layers = model.present
    trend = model.trend_options
    tags = {
        "software": f"geokrige {__version__}",
        "kriging": trend.kind,
        "trend": trend.polynomial,
        "working_crs": str(model.frame),
        "distance_unit": model.frame.unit,
    }
    if trend.covariates:
        tags["covariates"] = ", ".join(covariate.name for covariate in model.regressors.covariates)
    secondaries = dict.fromkeys(other.name for layer in layers for other in layer.secondaries)
    if secondaries:
        tags["secondary"] = ", ".join(secondaries)
    first, *others = map(_layer_facts, layers)
    for name, fact in first.items():
        if all(other.get(name) == fact for other in others):
            tags[name] = str(fact)
    return tags


def _layer_facts(layer: Layer) -> dict[str, object]:
    """Return what a map would record of one layer."""
    facts: dict[str, object] = {
        "value": layer.samples.name,
        "samples": len(layer.samples),
        "variogram": layer.covariance,
        "neighborhood": layer.neighborhood,
    }
    if layer.samples.transform.name:
        facts["transform"] = layer.samples.transform.name
    return facts


def output_attributes(layers: list[Samples], output: str, averaged: bool) -> dict[str, str]:
    """Return the long name, the description and, if they are known, the units of one output."""
    samples = layers[0]
    subject = _subject(samples, averaged)
    units = _shared_units(layers)
    kind, _, number = output.partition("_")
    description, units = {
        "prediction": (f"Kriging prediction of {subject}", units),
        "variance": (f"Kriging variance of {subject}", _squared(units)),
        "standard": (f"Kriging standard deviation of {subject}", units),
        "quantile": (f"The {number} quantile of {subject}", units),
        "exceedance": (f"The probability of exceeding {number}, for {subject}", "1"),
        "simulation": (f"Conditional realisation of {subject}", units),
    }[kind]
    one_quantity = all(layer is samples for layer in layers)
    attributes = {
        "long_name": f"{samples.name} {output}" if one_quantity else output,
        "description": description,
    }
    if units:
        attributes["units"] = units
    return attributes


def _subject(samples: Samples, averaged: bool) -> str:
    """Return the words for what a map predicts."""
    if isinstance(samples.transform, Indicator):
        return f"the probability that the value exceeds {samples.transform.threshold:g}"
    if averaged:
        subject = "the cell's average, without the nugget"
    else:
        subject = "the value at the cell's centre, nugget included"
    if samples.error_variance.any():
        subject += ", free of measurement error"
    if samples.transform.name:
        subject += ", back-transformed"
    return subject


def _shared_units(layers: list[Samples]) -> str | None:
    """Return the units of the predictions, if all layers have the same."""
    if isinstance(layers[0].transform, Indicator):
        return "1"
    return layers[0].units if len({layer.units for layer in layers}) == 1 else None


def _squared(units: str | None) -> str | None:
    """Return the units of a variance."""
    if units in (None, "", "1"):
        return units
    return f"{units}^2" if str(units).isalpha() else f"({units})^2"
