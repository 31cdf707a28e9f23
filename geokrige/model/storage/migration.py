"""Earlier versions of the format, brought to today's one version at a time."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.model.storage.adaptive_parts import write_scale
from geokrige.model.storage.format import VERSION, Entry
from geokrige.variogram.components import Component
from geokrige.variogram.models import Variogram, assemble, components_of


def migrate(model: Entry, version: int) -> Entry:
    """Return a model of some version as the present one has it."""
    for earlier in range(version, VERSION):
        model = _TO_NEXT[earlier](model)
    return model


def _with_layers(model: Entry, change: Callable[[Entry], Entry]) -> Entry:
    """Return a model with a change made to each layer that is not empty."""
    return model | {"layers": [layer and change(layer) for layer in model["layers"]]}


def _from_version_1(model: Entry) -> Entry:
    """Add the adaptive parts, as absent, and take fitted angles from north."""
    compass = systems.compass(systems.as_crs(model["crs"]))
    unset = {"smooth": False, "labels": []}
    return _with_layers(model, lambda layer: _layer_from_version_1(layer, compass)) | {
        "shrink": False,
        "mean": model["mean"] | unset if isinstance(model["mean"], dict) else model["mean"],
        "covariates": [entry | unset for entry in model["covariates"]],
    }


def _from_version_2(model: Entry) -> Entry:
    """Add dates and secondaries, as absent."""
    unset: Entry = {"steps": [], "idle": [], "joint": None, "alone": None, "secondaries": []}
    return _with_layers(model, lambda layer: layer | unset) | {"time": None}


def _from_version_3(model: Entry) -> Entry:
    """Keep each layer's whole covariance model as its variogram, and add dates and file rows, as absent."""

    def upgraded(samples: Entry) -> Entry:
        return samples | {"flat": samples["idle"], "samples": samples["samples"] | {"file_rows": None}}

    def change(layer: Entry) -> Entry:
        return upgraded(layer) | {
            "variogram": layer["joint"] or layer["variogram"],
            "secondaries": list(map(upgraded, layer["secondaries"])),
        }

    return _with_layers(model, change) | {"quantity": None, "dates": None}


_TO_NEXT = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}


def _layer_from_version_1(layer: Entry, compass: Array | None) -> Entry:
    """Fit a layer's transform again, which version 1 did on every load."""
    values = np.array(layer["samples"]["values"], float)
    choice = TransformChoice.parse(layer["transform"])
    choice.check(values, repr(layer["name"]))
    transform = choice.fit(values)
    if compass is not None and layer["candidates"]:  # fitted angles were from the CRS's y axis
        candidates = [[_from_north(text, compass), *rest] for text, *rest in layer["candidates"]]
        layer = layer | {"variogram": _from_north(layer["variogram"], compass), "candidates": candidates}
    return layer | {
        "scale": write_scale(transform),
        "samples": layer["samples"] | {"transformed": transform.forward(values), "censoring": None},
        "shrinkage": None,
        "local_variance": None,
        "choices": [],
    }


def _from_north(text: str, compass: Array) -> str:
    """Return a variogram whose angles were from a CRS's y axis, with those angles from north."""

    def turned(structure: Component) -> Component:
        if structure.ratio == 1:
            return structure
        angle = math.radians(structure.need("angle"))
        east, north = np.array([math.sin(angle), math.cos(angle)]) @ compass
        return structure.changed(angle=math.degrees(math.atan2(east, north)) % 180)

    return str(assemble(map(turned, components_of(Variogram.parse(text)))))
