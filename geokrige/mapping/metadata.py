"""What a map records of itself and of its model."""

from __future__ import annotations

from geokrige._version import __version__
from geokrige.inference.transforms.families import Indicator
from geokrige.model.fitted import FittedModel
from geokrige.samples.samples import Samples


def model_tags(model: FittedModel) -> dict[str, str]:
    """What a map records of its model. Where layers differ, each band has its own variogram."""
    layers = model.present
    frame = model.frame
    trend = model.trend_options
    found = {"software": f"geokrige {__version__}", "kriging": trend.kind, "trend": trend.polynomial}
    found |= {"working_crs": str(frame), "distance_unit": frame.unit}
    found |= (
        {"covariates": ", ".join(c.name for c in model.regressors.covariates)} if trend.covariates else {}
    )
    secondaries = dict.fromkeys(other.name for layer in layers for other in layer.secondaries)
    if secondaries:
        found["secondary"] = ", ".join(secondaries)
    for key, own in (
        ("value", [layer.samples.name for layer in layers]),
        ("samples", [len(layer.samples) for layer in layers]),
        ("variogram", [layer.covariance for layer in layers]),
        ("neighborhood", [layer.neighborhood for layer in layers]),
        (
            "transform",
            [layer.samples.transform.name for layer in layers] if model.first.samples.transform.name else [],
        ),
    ):
        if len(set(own)) == 1:
            found[key] = str(own[0])
    return found


def output_attributes(layers: list[Samples], output: str, averaged: bool) -> dict[str, str]:
    """The long name, description and units of one output."""
    samples = layers[0]
    family, _, number = output.partition("_")
    subject = (
        "the cell's average, without the nugget"
        if averaged
        else "the value at the cell's centre, nugget included"
    )
    subject += ", free of measurement error" * bool(samples.error_variance.any())
    units = samples.units if len({layer.units for layer in layers}) == 1 else None
    if isinstance(samples.transform, Indicator):
        subject = f"the probability that the value exceeds {samples.transform.threshold:g}"
        units = "1"
    elif samples.transform.name:
        subject += ", back-transformed"
    squared = units if units in (None, "", "1") else f"{units}^2" if str(units).isalpha() else f"({units})^2"
    description, units = {
        "prediction": (f"Kriging prediction of {subject}", units),
        "variance": (
            f"Kriging variance of {subject}",
            squared,
        ),
        "standard": (f"Kriging standard deviation of {subject}", units),
        "quantile": (f"The {number} quantile of {subject}", units),
        "exceedance": (f"The probability of exceeding {number}, for {subject}", "1"),
        "simulation": (f"Conditional realisation of {subject}", units),
    }[family]
    name = f"{samples.name} {output}" if all(layer is samples for layer in layers) else output
    return {"long_name": name, "description": description} | ({"units": units} if units else {})
