"""Earlier versions of the format, brought to today's."""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.storage.fitted import write_scale
from geokrige.fitting.storage.format import Entry
from geokrige.gis import crs as systems
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.variogram.components import Component
from geokrige.variogram.models import Variogram, assemble, components_of


def from_version_1(model: Entry) -> Entry:
    axes = systems.compass(systems.as_crs(model["crs"]))
    unset = {"smooth": False, "labels": []}
    return model | {
        "shrink": False,
        "mean": model["mean"] | unset if isinstance(model["mean"], dict) else model["mean"],
        "covariates": [entry | unset for entry in model["covariates"]],
        "layers": [layer and _layer_from_version_1(layer, axes) for layer in model["layers"]],
    }


def from_version_2(model: Entry) -> Entry:
    unset: Entry = {"steps": [], "idle": [], "joint": None, "alone": None, "secondaries": []}
    return model | {"time": None, "layers": [layer and layer | unset for layer in model["layers"]]}


def _layer_from_version_1(layer: Entry, axes: Array | None) -> Entry:
    values = np.array(layer["samples"]["values"], float)
    choice = TransformChoice.parse(layer["transform"])
    choice.check(values, repr(layer["name"]))
    transform = choice.fit(values)
    if axes is not None and layer["candidates"]:  # fitted angles were from the CRS's y axis, not from north
        candidates = [[_from_north(text, axes), *rest] for text, *rest in layer["candidates"]]
        layer = layer | {"variogram": _from_north(layer["variogram"], axes), "candidates": candidates}
    return layer | {
        "scale": write_scale(transform),
        "samples": layer["samples"] | {"transformed": transform.forward(values), "censoring": None},
        "shrinkage": None,
        "local_variance": None,
        "choices": [],
    }


def _from_north(text: str, axes: Array) -> str:
    def turned(structure: Component) -> Component:
        if structure.ratio == 1:
            return structure
        angle = math.radians(structure.need("angle"))
        east, north = np.array([math.sin(angle), math.cos(angle)]) @ axes
        return structure.changed(angle=math.degrees(math.atan2(east, north)) % 180)

    return str(assemble(map(turned, components_of(Variogram.parse(text)))))
