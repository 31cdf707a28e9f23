"""A model in words, for the terminal and the report."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from geokrige.errors import listing
from geokrige.gis.dates import date_names
from geokrige.inference.validation.secondary_gains import Gain
from geokrige.model.effects import coefficients
from geokrige.model.fitted import FittedModel
from geokrige.model.gains import secondary_gains
from geokrige.model.layer import Layer
from geokrige.model.layer_groups import LayerGroup
from geokrige.samples.samples import Samples
from geokrige.solvers.covariance_terms import CovarianceModel
from geokrige.variogram.joint import Coregionalization

Line = tuple[str, str]  # a label and its text

_MOST_SHRUNK_TERMS = 20
_MOST_LAYERS = 100  # a longer stack shows only its first few
_FIRST_FEW = 20


def table(lines: Iterable[Line]) -> str:
    """Return labelled lines as text in two columns."""
    return "\n".join(f"{label:<15}{text}" for label, text in lines)


def labelled(label: str, texts: Iterable[str]) -> list[Line]:
    """Return a line for each text, with the label on the first."""
    return [("" if index else label, text) for index, text in enumerate(texts)]


def summary_lines(model: FittedModel, with_terms: bool = True) -> list[Line]:
    """Return the summary. `with_terms` adds the choices and the coefficients of a single layer."""
    if model.axes.stacked:
        return _stack_lines(model)
    layer = model.first
    samples = layer.samples
    lines = [
        (
            "Value",
            f"{samples.name} from {samples.frame.source}, by {samples.trend_options.kind} {layer.method}",
        ),
        ("Samples", _counts(samples)),
        _frame_line(samples),
        *labelled("Variogram", [*covariance_texts(layer.covariance), _origin(layer)]),
        *labelled("Neighbourhood", _neighborhood_texts(model.groups[0])),
        *_time_lines(model.groups[0]),
        *labelled("Secondaries", _secondary_texts(layer)),
        *_option_lines(samples),
    ]
    if with_terms:
        lines += labelled("Chosen", _choice_texts(layer))
        lines += labelled("Coefficients", _coefficient_texts(model))
    return [*lines, _range_line([samples])]


def notices(model: FittedModel) -> tuple[str, ...]:
    """Return all that was said while reading and fitting. What not every layer has names its layer."""
    layers = model.present
    counts = Counter(message for layer in layers for message in layer.notices)
    shared = [message for message, count in counts.items() if count == len(layers)]
    particular = [
        f"Layer {layer.samples.name!r}: {message}"
        for layer in layers
        for message in layer.notices
        if counts[message] < len(layers)
    ]
    return (*shared, *particular)


def covariance_texts(covariance: CovarianceModel, spec: str = ".4g") -> list[str]:
    """Return a covariance model as a line for each matrix or part, with numbers in a format."""
    text = format(covariance, spec)
    if isinstance(covariance, Coregionalization):
        return [f"{structure} × {sills}" for structure, sills in json.loads(text)]
    return text.split("; ")


def _counts(samples: Samples) -> str:
    """Say what became of the readings."""
    read, merged, dropped = samples.counts
    texts = [f"{len(samples):,} used of {read:,}"]
    texts += [f"{count:,} dropped with {cause}" for cause, count in dropped.items()]
    if merged:
        texts.append(f"{merged:,} merged as duplicates")
    return "; ".join(texts)


def _frame_line(samples: Samples) -> Line:
    """Say where distances are measured."""
    return "Working CRS", f"{samples.frame}; unit: {samples.frame.unit}"


def _range_line(layers: list[Samples]) -> Line:
    """Say what the values run from and to."""
    lowest = min(samples.values.min() for samples in layers)
    highest = max(samples.values.max() for samples in layers)
    return "Data range", f"{lowest:.6g} to {highest:.6g}"


def _origin(layer: Layer) -> str:
    """Say where the covariance model came from, and what its units are."""
    frame = layer.samples.frame
    text = "fitted by REML" if layer.candidates else "not fitted"
    if len(layer.candidates) > 1:
        text += f", best of {len(layer.candidates)}"
    text += f"; ranges in {frame.unit}"
    return f"{text}, and in time in days" if frame.time else text


def _neighborhood_texts(group: LayerGroup) -> list[str]:
    """Name the neighbourhood, and say how any iteration ended."""
    name = repr(group.layer.neighborhood)
    if not group.iterated:
        return [name]
    if group.accuracy is None:
        return [name, "the iteration did not converge, so the patches predict"]
    error, steps = group.accuracy
    return [
        name,
        f"{steps} steps came within {error:.1g} kriging standard deviations (RMS) of global kriging",
    ]


def _time_lines(group: LayerGroup) -> list[Line]:
    """Say what period a space-time model covers."""
    samples = group.samples
    if not samples.frame.time or samples.times is None:
        return []
    times = np.unique(samples.times)
    first, last = date_names(times[[0, -1]])
    return [("Times", f"{len(times):,}, from {first} to {last}, at {len(group.footprint.rows):,} places")]


def _secondary_texts(layer: Layer) -> list[str]:
    """Describe each secondary and what it gains."""

    def gained(gain: Gain | None) -> str:
        return "left out" if gain is None else f"gains {gain.known:.1%} and {gain.unknown:.1%}"

    gains = secondary_gains(layer)
    texts = []
    for samples in layer.secondaries:
        about = ", ".join(filter(None, [f"{len(samples):,} samples", samples.transform.name]))
        texts.append(f"{samples.name}: {about}; {gained(gains.singly.get(samples.name) if gains else None)}")
    if gains is None:
        return texts
    if len(texts) > 1:
        texts.append(f"all together: {gained(gains.together)}")
    texts.append(
        "a gain is the fall in the leave-one-out RMSE, with the secondaries known, and unknown, at the site "
        "left out"
    )
    return texts


def _option_lines(samples: Samples) -> list[Line]:
    """Describe those of the third axis, the transform, the errors and a known mean that are in use."""
    lines = []
    if samples.frame.z:
        lines.append(("Third axis", samples.frame.z))
    if samples.transform.name:
        lines.append(("Transform", f"{samples.transform.name}; the variogram and trend are on that scale"))
    if samples.error_variance.any():
        least = f"{samples.error_variance.min():.4g}"
        most = f"{samples.error_variance.max():.4g}"
        lines.append(("Error variance", least if least == most else f"{least} to {most}"))
    mean = samples.trend_options.mean
    if mean is not None:
        lines.append(("Known mean", f"{mean:g}" if isinstance(mean, float) else "varies in space"))
    return lines


def _choice_texts(layer: Layer) -> list[str]:
    """Say what the samples chose."""
    texts = list(map(str, layer.choices))
    if any(choice.gain is not None for choice in layer.choices):
        texts.append("the error is the leave-one-out CRPS")
    return texts


def _coefficient_texts(model: FittedModel) -> list[str]:
    """List the coefficients. A curve's mean nothing one by one, nor do hundreds of shrunk ones."""
    samples = model.first.samples
    terms = coefficients(model)
    shown = terms[: min(samples.trend.straight_terms, _MOST_SHRUNK_TERMS)] if samples.shrinkage else terms
    width = max((len(coefficient.term) for coefficient in shown), default=0)
    texts = []
    for term, estimate, error in shown:
        text = f"{term:<{width}}  {estimate:.6g}"
        texts.append(text if math.isnan(error) else f"{text} ± {error:.3g}")
    if len(shown) < len(terms):
        texts.append(f"and {len(terms) - len(shown)} more, in Model.coefficients")
    return texts


def _stack_lines(model: FittedModel) -> list[Line]:
    """Return the summary of a stack, with a line for each layer."""
    names = model.axes.names
    samples = model.first.samples
    regressors = model.regressors
    method = "co-kriging" if any(layer.secondaries for layer in model.present) else "kriging"
    lines = [
        (
            "Values",
            f"{len(names)} layers from {samples.frame.source}, by {model.trend_options.kind} {method}",
        ),
        _frame_line(samples),
    ]
    if regressors.covariates:
        dated = regressors.step_dates
        about = (f"{c.name} (by date)" if c.name in dated else c.name for c in regressors.covariates)
        lines.append(("Covariates", listing(about, 12)))
    shown = len(names) if len(names) <= _MOST_LAYERS else _FIRST_FEW
    texts = []
    for name, layer in zip(names[:shown], model.layers):
        texts += _layer_texts(name, layer)
    if shown < len(names):
        texts.append(f"and {len(names) - shown:,} more, to {names[-1]}")
    return [*lines, *labelled("Layers", texts), _range_line([layer.samples for layer in model.present])]


def _layer_texts(name: str, layer: Layer | None) -> list[str]:
    """Describe one layer of a stack."""
    if layer is None:
        return [f"{name}: empty"]
    samples = layer.samples
    texts = [f"{name}: {len(samples):,} of {samples.counts.read:,} samples, {layer.map_variogram:.4g}"]
    in_use = [layer.variables[index] for index in layer.variables_in_use[1:]]
    if in_use:
        texts.append(f"  with {listing(f'{len(other):,} samples of {other.name}' for other in in_use)}")
    return texts + [f"  {choice}" for choice in layer.choices]
