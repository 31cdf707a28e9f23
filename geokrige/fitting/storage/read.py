"""Read a model file."""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from geokrige.aliases import StrPath
from geokrige.errors import GeokrigeError, InputError, listing
from geokrige.fitting.adaptive.choices import Choice
from geokrige.fitting.layers import Layer
from geokrige.fitting.model import FittedModel
from geokrige.fitting.options import TrendOptions
from geokrige.fitting.readings import Axes
from geokrige.fitting.samples import Samples
from geokrige.fitting.storage.covariates import CovariateFinder, is_as_fitted, read_again, was_misread
from geokrige.fitting.storage.fitted import read_local_variance, read_scale, read_shrinkage
from geokrige.fitting.storage.format import FORMAT, VERSION, Entry, checksum
from geokrige.fitting.storage.migration import from_version_1, from_version_2
from geokrige.gis import crs as systems
from geokrige.gis.covariates import CovariateLike
from geokrige.gis.frame import Frame, TimeAxis
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.paths import existing
from geokrige.inference.reml.variogram import Candidate
from geokrige.notices import notice
from geokrige.solvers.neighborhoods import Global, Nearest, Neighborhood, Patches
from geokrige.variogram.joint import JointModel, as_model
from geokrige.variogram.models import Variogram

_NEIGHBORHOODS: dict[str, Callable[..., Neighborhood]] = {
    "global": Global,
    "patches": Patches,
    "nearest": Nearest,
}


@bounded_gdal()
def load_model(path: StrPath, replacements: Mapping[str, CovariateLike] | None) -> FittedModel:
    path = existing(path)
    try:
        document = json.loads(path.read_bytes())
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(
                f"{path.name} is not a geokrige model file. Write one with Model.save or `geokrige fit`."
            )
        if isinstance(document["version"], int) and document["version"] > VERSION:
            raise InputError(
                f"{path.name} has format version {document['version']}, from a newer geokrige; this one "
                f"reads up to version {VERSION}. Upgrade geokrige."
            )
        if document["version"] not in range(1, VERSION + 1) or document["sha256"] != checksum(
            document["model"]
        ):
            raise ValueError("its contents do not match its version and checksum")
        return _read(document, path, replacements or {})
    except GeokrigeError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        StopIteration,
        zlib.error,
    ) as error:
        raise InputError(
            f"The model file {path.name} is damaged ({error}). Restore it from a copy, or fit and save it "
            "again."
        ) from None


def _read(document: Entry, path: Path, replacements: Mapping[str, CovariateLike]) -> FittedModel:
    model = from_version_1(document["model"]) if document["version"] == 1 else document["model"]
    model = from_version_2(model) if document["version"] <= 2 else model
    entries = model["covariates"] + ([model["mean"]] if isinstance(model["mean"], dict) else [])
    if unknown := replacements.keys() - {entry["name"] for entry in entries}:
        raise InputError(
            f"The model has no covariate {listing(unknown)}. It has: "
            f"{listing(e['name'] for e in entries) or 'none'}."
        )
    finder = CovariateFinder(document["files"], path.resolve().parent, replacements)
    count = len(model["covariates"])
    sampled = [finder.covariate(entry) for entry in entries]
    frame = Frame(
        crs=systems.as_crs(model["crs"]),
        output=systems.as_crs(model["output_crs"]),
        chosen=model["output_crs_chosen"],
        source=model["source"],
        remedy="Fit the model again from samples with a CRS.",
        z=model["z"],
        time=(axis := model["time"])
        and TimeAxis(np.datetime64(axis["epoch"], "s"), tuple(axis["columns"]), axis["date_format"]),
    )
    mean = sampled[count] if sampled[count:] else model["mean"]
    trend = TrendOptions(model["trend"], tuple(sampled[:count]), mean, model["prior"], bool(model["shrink"]))
    layers = [entry and _layer(entry, frame, _own_trend(entry, trend, finder)) for entry in model["layers"]]
    first = next(layer for layer in layers if layer).samples
    for index, (covariate, entry) in enumerate(zip(sampled, entries)):
        checks = [(covariate, entry, first)]
        if covariate.steps:
            checks = [
                (replace(covariate, source=source), step, first)
                for (_, source), step in zip(covariate.steps, entry["series"])
            ]
        elif covariate.time is not None:
            checks = [
                (layer.samples.trend_options.sampled[index], step, layer.samples)
                for layer, saved in zip(layers, model["layers"])
                for step in (saved["steps"] if layer else ())
                if step["name"] == covariate.name
            ]
        if covariate.source is None or all(is_as_fitted(*check) for check in checks):
            continue
        message = f"Covariate {covariate.name!r} has changed: at the samples it is not what was fitted."
        if document["version"] == 1 and was_misread(covariate, entry, first):
            layers = [layer and read_again(layer, index) for layer in layers]
        elif covariate.name in replacements:
            notice(f"{message} The fitted trend is applied to the new values.")
        else:
            raise InputError(
                f"{message} Restore it, fit again, or pass it to load as covariates= to use it all the same."
            )
    return FittedModel.of(layers, Axes.stack(model["stack"]) if model["stack"] else Axes.single(first.name))


def _own_trend(entry: Entry, trend: TrendOptions, finder: CovariateFinder) -> TrendOptions:
    """With a layer's own steps, and without the terms that dropped out of it."""
    steps = {step["name"]: finder.covariate(step) for step in entry["steps"]}
    return _with_idle(trend.changed(lambda c: steps.get(c.name, c)) if steps else trend, entry["idle"])


def _with_idle(trend: TrendOptions, names: list[str]) -> TrendOptions:
    return trend.changed(lambda c: replace(c, idle=c.name in names)) if names else trend


def _samples(entry: Entry, frame: Frame, trend: TrendOptions) -> Samples:
    columns = entry["samples"]
    values = np.array(columns["values"], float)
    xyz, covariates = (
        np.array(columns[key], float).reshape(width, len(values)).T.copy()
        for key, width in (("xyz", 3), ("fields", len(trend.sampled)))
    )
    return Samples(
        name=entry["name"],
        units=entry["units"],
        frame=frame,
        trend_options=trend,
        transform=read_scale(entry["transform"], entry["scale"]),
        transformed=np.array(columns["transformed"], float).reshape(values.shape),
        xyz=xyz,
        values=values,
        error_variance=np.array(columns["noise"], float).reshape(values.shape),
        covariates=covariates,
        rows=np.array(columns["rows"], int),
        counts=entry["counts"],
        censoring=columns["censoring"] and np.array(columns["censoring"], float).reshape(values.shape),
        slack=entry.get("slack", 0.0),
        shrinkage=read_shrinkage(entry["shrinkage"]),
    )


def _layer(entry: Entry, frame: Frame, trend: TrendOptions) -> Layer:
    samples = _samples(entry, frame, trend)
    options = dict(entry["neighborhood"])
    unlabelled = trend.changed(lambda c: replace(c, labels=(), idle=False))
    secondaries = (
        _samples(other, replace(frame, source=other["source"]), _with_idle(unlabelled, other["idle"]))
        for other in entry["secondaries"]
    )
    candidates = tuple(Candidate(as_model(text), *rest) for text, *rest in entry["candidates"])
    neighborhood = _NEIGHBORHOODS[options.pop("kind")](**options)
    return Layer(
        samples,
        Variogram.parse(entry["variogram"]),
        neighborhood,
        candidates,
        tuple(entry["notices"]),
        read_local_variance(entry["local_variance"]),
        tuple(Choice(*choice) for choice in entry["choices"]),
        entry["joint"] and cast(JointModel, as_model(entry["joint"])),
        tuple(secondaries),
        entry["alone"] and Variogram.parse(entry["alone"]),
    )
