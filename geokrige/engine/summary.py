"""A model in words: for the terminal, for scripts, and for the tags of its files."""

from __future__ import annotations

from typing import Any

import numpy as np

from geokrige._version import __version__
from geokrige.arrays import Array
from geokrige.engine.kriger import Kriger
from geokrige.engine.layers import Layer
from geokrige.engine.survey import Setup
from geokrige.engine.tiles import MapJob
from geokrige.inference.transforms import Indicator
from geokrige.threads import serial_blas


def is_indicator(layer: Layer) -> bool:
    return isinstance(layer.survey.transform, Indicator)


def kind(setup: Setup) -> str:
    if setup.mean is not None:
        return "simple"
    if setup.prior is not None:
        return "Bayesian"
    return "universal" if setup.covariates or setup.trend != "constant" else "ordinary"


def coefficients(kriger: Kriger) -> tuple[list[str], Array, Array]:
    """The trend's terms, their estimates and their standard errors, in the terms' own units."""
    survey = kriger.survey
    if survey.setup.mean is not None:
        return [], np.empty(0), np.empty(0)
    with serial_blas():
        mean, root = kriger.solver.coefficients()
    natural = survey.trend.to_natural()
    errors = np.linalg.norm(natural @ root, axis=1) * (not kriger.certain)
    if not kriger.variogram.bounded:  # without a sill, the data say nothing of the overall level
        errors[0] = np.nan
    return survey.trend.names, natural @ (mean[:, 0] + survey.prior[0]), errors


def facts(kriger: Kriger) -> dict[str, Any]:
    """Everything in the summary, as JSON values."""
    terms = {
        name: {"estimate": float(estimate), "std_error": None if np.isnan(error) else float(error)}
        for name, estimate, error in zip(*coefficients(kriger))
    }
    return brief_facts(kriger.layers[0]) | {"coefficients": terms}


def brief_facts(layer: Layer) -> dict[str, Any]:
    """What is known without solving."""
    survey, setup = layer.survey, layer.survey.setup
    counts, crs = dict(survey.counts), setup.frame.crs
    return {
        "value": survey.name,
        "source": setup.source,
        "kriging": kind(setup),
        "samples": {
            "read": counts.pop("read"),
            "used": len(survey),
            "merged": counts.pop("merged"),
            "dropped": counts,
        },
        "crs": None if crs is None else crs.to_string(),
        "chords": setup.frame.chords,
        "unit": setup.frame.unit,
        "transform": survey.transform_name,
        "variogram": str(layer.variogram),
        "neighborhood": repr(layer.neighborhood),
        "data_range": [float(survey.values.min()), float(survey.values.max())],
        "notices": list(layer.notices),
    }


def rows(kriger: Kriger, with_terms: bool = True) -> list[tuple[str, str]]:
    """The summary as labelled lines."""
    layer, survey, setup, known = kriger.layers[0], kriger.survey, kriger.survey.setup, facts(kriger)
    counts = known["samples"]
    samples = [f"{counts['used']:,} used of {counts['read']:,}"]
    samples += [f"{count:,} dropped with {cause}" for cause, count in counts["dropped"].items()]
    samples += [f"{counts['merged']:,} merged as duplicates"] * bool(counts["merged"])
    origin = (
        f"fitted by REML{f', best of {len(layer.candidates)}' * (len(layer.candidates) > 1)}"
        if layer.candidates
        else "not fitted"
    )
    lines = [
        ("Value", f"{survey.name} from {setup.source}, by {known['kriging']} kriging"),
        ("Samples", "; ".join(samples)),
        ("Working CRS", f"{setup.frame}; unit: {setup.frame.unit}"),
        ("Variogram", f"{layer.variogram:.4g}"),
        ("", f"{origin}; ranges in {setup.frame.unit}"),
        ("Neighbourhood", known["neighborhood"]),
    ]
    if setup.z:
        lines.append(("Third axis", setup.z))
    if survey.transform_name:
        lines.append(("Transform", f"{survey.transform_name}; the variogram and trend are on that scale"))
    if survey.noise.any():
        lines.append(
            (
                "Error variance",
                " to ".join(dict.fromkeys(f"{v:.4g}" for v in (survey.noise.min(), survey.noise.max()))),
            )
        )
    if setup.mean is not None:
        lines.append(
            ("Known mean", f"{setup.mean:g}" if isinstance(setup.mean, float) else "varies in space")
        )
    width = max(map(len, known["coefficients"]), default=0)
    for index, (name, term) in enumerate(known["coefficients"].items() if with_terms else ()):
        error = "" if term["std_error"] is None else f" ± {term['std_error']:.3g}"
        lines.append(("" if index else "Coefficients", f"{name:<{width}}  {term['estimate']:.6g}{error}"))
    return [*lines, ("Data range", "{:.6g} to {:.6g}".format(*known["data_range"]))]


def table(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<15}{text}" for label, text in lines)


def tags(layers: list[Layer]) -> dict[str, str]:
    """What a map records of its model. Where layers differ, each band has its own variogram."""
    survey, setup = layers[0].survey, layers[0].survey.setup
    found = {"software": f"geokrige {__version__}", "kriging": kind(setup), "trend": setup.trend}
    found |= {"working_crs": str(setup.frame), "distance_unit": setup.frame.unit}
    found |= {"covariates": ", ".join(c.name for c in setup.covariates)} if setup.covariates else {}
    for key, own in (
        ("value", [layer.survey.name for layer in layers]),
        ("samples", [len(layer.survey) for layer in layers]),
        ("variogram", [layer.variogram for layer in layers]),
        ("neighborhood", [layer.neighborhood for layer in layers]),
        ("transform", [layer.survey.transform_name for layer in layers] if survey.transform_name else []),
    ):
        if len(set(own)) == 1:
            found[key] = str(own[0])
    return found


def attributes(job: MapJob, output: str) -> dict[str, str]:
    """The long name, description and units of one output."""
    layers = [layer for kriger, _ in job.krigers for layer in kriger.layers]
    survey, (family, _, number) = layers[0].survey, output.partition("_")
    subject = (
        "the cell's average, without the nugget"
        if job.side > 1
        else "the value at the cell's centre, nugget included"
    )
    subject += ", free of measurement error" * bool(survey.noise.any())
    units = survey.units if len({layer.survey.units for layer in layers}) == 1 else None
    if isinstance(survey.transform, Indicator):
        subject, units = f"the probability that the value exceeds {survey.transform.threshold:g}", "1"
    elif survey.transform_name:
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
    name = f"{survey.name} {output}" if len(layers) == 1 else output
    return {"long_name": name, "description": description} | ({"units": units} if units else {})


def stack_rows(names: list[str], layers: list[Layer | None]) -> list[tuple[str, str]]:
    """The summary of several layers, a line each."""
    present = [layer.survey for layer in layers if layer]
    setup = present[0].setup
    lines = [("Values", f"{len(names)} layers from {setup.source}, by {kind(setup)} kriging")]
    lines.append(("Working CRS", f"{setup.frame}; unit: {setup.frame.unit}"))
    for index, (name, layer) in enumerate(zip(names, layers)):
        about = (
            f"{len(layer.survey):,} of {layer.survey.counts['read']:,} samples, {layer.variogram:.4g}"
            if layer
            else "empty"
        )
        lines.append(("" if index else "Layers", f"{name}: {about}"))
    lowest, highest = min(s.values.min() for s in present), max(s.values.max() for s in present)
    return [*lines, ("Data range", f"{lowest:.6g} to {highest:.6g}")]
