"""A model as JSON values, for scripts and for the QGIS plugin."""

from __future__ import annotations

import math
from typing import Any

from geokrige.inference.validation.secondary_gains import Gain
from geokrige.model.effects import coefficients
from geokrige.model.fitted import FittedModel
from geokrige.model.gains import secondary_gains
from geokrige.model.layer import Layer

Facts = dict[str, Any]  # a JSON object


def facts(model: FittedModel) -> Facts:
    """Return everything in the summary. Of a stack's layers, that is what is known without solving."""
    if model.axes.stacked:
        layers = zip(model.axes.names, model.layers)
        return {"layers": {name: layer and _layer_facts(layer) for name, layer in layers}}
    terms = {
        term: {"estimate": estimate, "std_error": None if math.isnan(error) else error}
        for term, estimate, error in coefficients(model)
    }
    accuracy = model.groups[0].accuracy
    result = _layer_facts(model.first)
    result |= {"coefficients": terms, "iteration": accuracy and accuracy._asdict()}
    if model.first.secondaries:
        gains = secondary_gains(model.first)
        for name, about in result["secondaries"].items():
            about["gain"] = _gain_facts(gains.singly.get(name) if gains else None)
        result["gain"] = _gain_facts(gains.together if gains else None)
    return result


def _gain_facts(gain: Gain | None) -> Facts | None:
    """Return a gain with the secondaries known, and unknown, at the site left out."""
    return None if gain is None else {"known": gain.known, "unknown": gain.unknown}


def _layer_facts(layer: Layer) -> Facts:
    """Return what is known of a layer without solving."""
    samples = layer.samples
    frame = samples.frame
    read, merged, dropped = samples.counts
    result: Facts = {
        "value": samples.name,
        "source": frame.source,
        "kriging": samples.trend_options.kind,
        "samples": {"read": read, "used": len(samples), "merged": merged, "dropped": dropped},
        "crs": None if frame.crs is None else frame.crs.to_string(),
        "chords": frame.chords,
        "unit": frame.unit,
        "transform": samples.transform.name,
        "variogram": str(layer.covariance),
        "neighborhood": repr(layer.neighborhood),
        "data_range": [float(samples.values.min()), float(samples.values.max())],
        "choices": [choice._asdict() for choice in layer.choices],
        "notices": list(layer.notices),
    }
    if layer.secondaries:
        result["secondaries"] = {
            other.name: {
                "source": other.frame.source,
                "samples": len(other),
                "transform": other.transform.name,
            }
            for other in layer.secondaries
        }
    return result
