"""A model in words: for the terminal, the report and scripts."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.fitting.gains import ALL, secondary_gains
from geokrige.fitting.groups import LayerGroup
from geokrige.fitting.layers import Layer
from geokrige.fitting.model import FittedModel
from geokrige.gis.dates import date_names
from geokrige.threads import serial_blas
from geokrige.variogram.joint import Coregionalization, JointModel
from geokrige.variogram.models import Variogram

Facts = dict[str, Any]  # JSON values
Line = tuple[str, str]  # a label and its text


def coefficients(model: FittedModel) -> tuple[list[str], Array, Array]:
    """The trend's terms, their estimates and their standard errors, in the terms' own units."""
    group = model.groups[0]
    samples = model.first.samples
    if samples.trend_options.mean is not None:
        return [], np.empty(0), np.empty(0)
    with serial_blas():
        mean, root = group.solver.coefficients()
    natural = samples.trend.to_natural()
    errors = np.linalg.norm(natural @ root, axis=1) * (not group.certain)
    if not group.variogram.bounded:  # without a sill, the data say nothing of the overall level
        errors[0] = np.nan
    estimates = natural @ (mean[:, 0] + samples.prior[0])
    estimates[0] += samples.transform.offset * (samples.trend_options.prior is None)
    return samples.trend.names, estimates, errors


def facts(model: FittedModel) -> Facts:
    """Everything in the summary, as JSON values."""
    terms = {
        name: {"estimate": float(estimate), "std_error": None if np.isnan(error) else float(error)}
        for name, estimate, error in zip(*coefficients(model))
    }
    accuracy = model.groups[0].accuracy
    found = brief_facts(model.first) | {"coefficients": terms, "iteration": accuracy and accuracy._asdict()}
    if not (secondaries := model.first.secondaries):
        return found
    gains = {
        name: {"known": gain.known, "unknown": gain.unknown}
        for name, gain in secondary_gains(model.first).items()
    }
    about = {
        s.name: {
            "source": s.frame.source,
            "samples": len(s),
            "transform": s.transform.name,
            "gain": gains.get(s.name),
        }
        for s in secondaries
    }
    return found | {"secondaries": about, "gain": gains.get(ALL)}


def brief_facts(layer: Layer) -> Facts:
    """What is known without solving."""
    samples, trend = layer.samples, layer.samples.trend_options
    counts = dict(samples.counts)
    crs = samples.frame.crs
    return {
        "value": samples.name,
        "source": samples.frame.source,
        "kriging": trend.kind,
        "samples": {
            "read": counts.pop("read"),
            "used": len(samples),
            "merged": counts.pop("merged"),
            "dropped": counts,
        },
        "crs": None if crs is None else crs.to_string(),
        "chords": samples.frame.chords,
        "unit": samples.frame.unit,
        "transform": samples.transform.name,
        "variogram": str(layer.model),
        "neighborhood": repr(layer.neighborhood),
        "data_range": [float(samples.values.min()), float(samples.values.max())],
        "choices": [choice._asdict() for choice in layer.choices],
        "notices": list(layer.notices),
    }


def rows(model: FittedModel, with_terms: bool = True) -> list[Line]:
    """The summary as labelled lines."""
    layer = model.first
    samples = model.first.samples
    trend = model.trend_options
    known = facts(model)
    counts = known["samples"]
    used = [f"{counts['used']:,} used of {counts['read']:,}"]
    used += [f"{count:,} dropped with {cause}" for cause, count in counts["dropped"].items()]
    used += [f"{counts['merged']:,} merged as duplicates"] * bool(counts["merged"])
    origin = (
        f"fitted by REML{f', best of {len(layer.candidates)}' * (len(layer.candidates) > 1)}"
        if layer.candidates
        else "not fitted"
    )
    lines = [
        ("Value", f"{samples.name} from {samples.frame.source}, by {known['kriging']} {method_name(layer)}"),
        ("Samples", "; ".join(used)),
        ("Working CRS", f"{samples.frame}; unit: {samples.frame.unit}"),
        *(("" if index else "Variogram", text) for index, text in enumerate(model_lines(layer.model))),
        (
            "",
            f"{origin}; ranges in {samples.frame.unit}" + ", and in time in days" * bool(samples.frame.time),
        ),
        ("Neighbourhood", known["neighborhood"]),
    ]
    if model.groups[0].iterated:
        lines.append(("", _iteration(model.groups[0])))
    if samples.frame.time:
        times = samples.frame.time.dates(np.unique(samples.xyz[:, 2]))
        first, last = date_names(times[[0, -1]])
        lines.append(
            (
                "Times",
                f"{len(times):,}, from {first} to {last}, at {len(model.groups[0].footprint.rows):,} places",
            )
        )
    lines += _secondary_lines(known)
    if samples.frame.z:
        lines.append(("Third axis", samples.frame.z))
    if samples.transform.name:
        lines.append(("Transform", f"{samples.transform.name}; the variogram and trend are on that scale"))
    if samples.error_variance.any():
        lines.append(
            (
                "Error variance",
                " to ".join(
                    dict.fromkeys(
                        f"{v:.4g}" for v in (samples.error_variance.min(), samples.error_variance.max())
                    )
                ),
            )
        )
    if trend.mean is not None:
        lines.append(
            ("Known mean", f"{trend.mean:g}" if isinstance(trend.mean, float) else "varies in space")
        )
    if with_terms:
        lines += [("" if index else "Chosen", str(choice)) for index, choice in enumerate(layer.choices)]
        lines += [("", "the error is the leave-one-out CRPS")] * any(
            c.gain is not None for c in layer.choices
        )
    # A curve's coefficients mean nothing one by one, nor do hundreds of shrunk ones.
    shown = list(known["coefficients"].items())[
        : min(samples.trend.straight_terms, 20) if samples.shrinkage else None
    ]
    width = max((len(name) for name, _ in shown), default=0)
    for index, (name, term) in enumerate(shown if with_terms else ()):
        error = "" if term["std_error"] is None else f" ± {term['std_error']:.3g}"
        lines.append(("" if index else "Coefficients", f"{name:<{width}}  {term['estimate']:.6g}{error}"))
    if with_terms and (more := len(known["coefficients"]) - len(shown)):
        lines.append(("", f"and {more} more, in Model.coefficients"))
    return [*lines, ("Data range", "{:.6g} to {:.6g}".format(*known["data_range"]))]


def method_name(layer: Layer) -> str:
    return "co-kriging" if layer.secondaries else "space-time kriging" if layer.joint else "kriging"


def model_lines(model: Variogram | JointModel, spec: str = ".4g") -> list[str]:
    if isinstance(model, Coregionalization):
        return [f"{shape} × {matrix}" for shape, matrix in json.loads(format(model, spec))]
    return format(model, spec).split("; ")


def _secondary_lines(known: Facts) -> list[Line]:
    def gained(gain: Facts | None) -> str:
        return "left out" if gain is None else f"gains {gain['known']:.1%} and {gain['unknown']:.1%}"

    texts = [
        f"{name}: {about['samples']:,} "
        f"samples{', ' * bool(about['transform'])}{about['transform'] or ''}; {gained(about['gain'])}"
        for name, about in known.get("secondaries", {}).items()
    ]
    if known.get("gain"):
        texts += [f"{ALL}: {gained(known['gain'])}"] * (len(texts) > 1)
        texts.append(
            "a gain is the fall in the leave-one-out RMSE, with the secondaries known, and unknown, at "
            "the site left out"
        )
    return [("" if index else "Secondaries", text) for index, text in enumerate(texts)]


def _iteration(group: LayerGroup) -> str:
    if group.accuracy is None:
        return "the iteration did not converge, so the patches predict"
    error, steps = group.accuracy
    return f"{steps} steps came within {error:.1g} kriging standard deviations (RMS) of global kriging"


def table(lines: list[Line]) -> str:
    return "\n".join(f"{label:<15}{text}" for label, text in lines)


def stack_rows(model: FittedModel) -> list[Line]:
    """The summary of several layers, a line each."""
    names = model.axes.names
    layers = model.layers
    present = [layer.samples for layer in layers if layer]
    samples = present[0]
    trend = model.trend_options
    lines = [("Values", f"{len(names)} layers from {samples.frame.source}, by {trend.kind} kriging")]
    lines.append(("Working CRS", f"{samples.frame}; unit: {samples.frame.unit}"))
    about = [c.name + " (by date)" * (c.time is not None) for c in trend.covariates]
    lines += [("Covariates", listing(about, 12))] * bool(about)
    shown = len(names) if len(names) <= 100 else 20
    for index, (name, layer) in enumerate(zip(names[:shown], layers)):
        text = (
            f"{len(layer.samples):,} of {layer.samples.counts['read']:,} samples, {layer.variogram:.4g}"
            if layer
            else "empty"
        )
        lines.append(("" if index else "Layers", f"{name}: {text}"))
        lines += [("", f"  {choice}") for choice in (layer.choices if layer else ())]
    lines += [("", f"and {len(names) - shown:,} more, to {names[-1]}")] * (shown < len(names))
    lowest = min(s.values.min() for s in present)
    highest = max(s.values.max() for s in present)
    return [*lines, ("Data range", f"{lowest:.6g} to {highest:.6g}")]
