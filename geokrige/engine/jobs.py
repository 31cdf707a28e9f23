"""Whole jobs, from samples to maps, in an order that refuses cheaply before it fits."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.engine import summary
from geokrige.engine.cluster import spatial_chunks
from geokrige.engine.intake import Column, Intake
from geokrige.engine.kriger import Kriger, Outputs, report_events, share_solvers
from geokrige.engine.layers import Draft, Layer, complete, digest, draft_all, read_template
from geokrige.engine.maps import Map, progress
from geokrige.engine.region import Region, find_region
from geokrige.engine.survey import Survey
from geokrige.engine.tiles import MapJob
from geokrige.errors import InputError, collect_notices, listing, suggestion
from geokrige.gis import geotiff
from geokrige.gis.crs import as_crs
from geokrige.gis.files import check_writable
from geokrige.gis.points import Features, as_features
from geokrige.inference.transforms import Transform
from geokrige.solvers.options import Global

INTAKE = ("covariates", "trend", "mean", "prior", "error_variance", "transform", "crs", "z", "duplicates")
FITTING = ("variogram", "neighborhood", "pooled")
REGION = ("grid", "resolution", "bounds", "mask", "levels")
OUTPUTS = ("variance", "std", "quantiles", "exceedance")
BINNING = ("bins", "max_lag", "estimator", "directions", "angle_tolerance")
FILES = ("dtype", "cog", "overwrite", "client")


def pick(options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def check_options(call: str, options: dict[str, Any], known: Sequence[str]) -> None:
    for name in options.keys() - set(known):
        raise InputError(
            f"{call} has no option {name!r}. It takes: {listing(known, 40)}.{suggestion(name, known)}"
        )


def read_outputs(transform: Transform, options: dict[str, Any]) -> Outputs:
    return Outputs.read(
        transform,
        options.get("variance", True),
        options.get("std", False),
        options.get("quantiles"),
        options.get("exceedance"),
    )


@dataclass(frozen=True, eq=False)
class Source:
    """Places with one or more columns of values. `axes` is empty for a single column."""

    features: Features
    columns: list[Column]
    axes: dict[str, Any]
    keep: Array | None = None  # when gaps are filled: the (layers, rows, columns) that stay, north-up


def layer_axis(names: list[str]) -> dict[str, Any]:
    """Columns named by ISO dates make a time axis."""
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", name) for name in names):
        try:
            return {"time": np.array(names, "datetime64[s]")}
        except ValueError:
            pass
    return {"layer": np.array(names)}


def read_source(points: Any, value: Any, crs: Any) -> Source:
    features = as_features(points, "Point", as_crs(crs), "the points")
    if value is None:
        raise InputError("value is missing: name the column to krige, or pass its numbers.")
    if not isinstance(value, str) and not hasattr(value, "shape") and hasattr(value, "__iter__"):
        value = list(value)
    named = np.ndim(value) == 1 and len(value) > 0 and all(isinstance(item, str) for item in value[:100])
    if named and len(value) == len(features) and not set(value) & set(features.table.columns):
        named = False  # numbers as text
    if not named and np.ndim(value) != 2:
        values, name = features.column(value, "value")
        return Source(features, [Column(name, values, getattr(value, "attrs", {}).get("units"))], {})
    given = (
        list(value)
        if named
        else [column for _, column in value.items()]
        if hasattr(value, "columns")
        else list(np.ma.asarray(value).T)
    )
    columns = [Column(*features.column(item, f"value {index}")[::-1]) for index, item in enumerate(given)]
    names = [column.name for column in columns]
    if len(set(names)) < len(names) or not names:
        raise InputError(f"value must name each column once, not: {listing(names) or 'none'}.")
    return Source(features, columns, layer_axis(names))


@dataclass(frozen=True, eq=False)
class Fitted:
    """Layers ready to map. One that had too few samples is None."""

    layers: list[Layer | None]
    names: list[str]
    axes: dict[str, Any]

    @cached_property
    def krigers(self) -> list[tuple[Kriger, list[int]]]:
        return share_solvers(self.layers)

    @property
    def present(self) -> list[Layer]:
        return [layer for layer in self.layers if layer]

    def region(self, options: dict[str, Any]) -> Region:
        return find_region([layer.survey for layer in self.present], **pick(options, REGION))

    def map(self, options: dict[str, Any], region: Region | None = None, keep: Array | None = None) -> Map:
        region, outputs = (
            region or self.region(options),
            read_outputs(self.present[0].survey.transform, options),
        )
        job = MapJob(self.krigers, len(self.layers), region, outputs, bool(options.get("block")), keep)
        return Map(job, region, self.axes, self.names, outputs.names, summary.tags(self.present))


def fit_source(
    source: Source, options: dict[str, Any], look: Callable[[list[Survey]], None] | None = None
) -> Fitted:
    """`look` sees the surveys before any variogram is fitted."""
    columns, pooled, neighborhood = (
        source.columns,
        options.get("pooled", False),
        options.get("neighborhood", "auto"),
    )
    with collect_notices() as said:
        intake = Intake(source.features, columns, **pick(options, INTAKE))
    template = read_template(options.get("variogram", "auto"), intake)
    if pooled and not source.axes:
        raise InputError("pooled needs several layers. Pass a list of values, or leave it out.")
    drafts = (
        draft_all(intake, columns, template, neighborhood)
        if source.axes
        else [Draft(intake, columns[0], template, neighborhood)]
    )
    present = [draft for draft in drafts if draft]
    if look:
        look([draft.survey for draft in present])
    batches = [present] if pooled else [[draft] for draft in present]
    with collect_notices(silent=bool(source.axes)):
        layers = [
            layer
            for batch in progress(batches, len(batches), "Fitting", "layer")
            for layer in complete(batch, template, said)
        ]
    if source.axes:
        digest(layers, said)
    remaining = iter(layers)
    return Fitted(
        [next(remaining) if draft else None for draft in drafts],
        [column.name for column in columns],
        source.axes,
    )


def factored(fitted: Fitted) -> Fitted:
    """Factor a single global system now, so that any jitter is among the model's notices."""
    layer = fitted.present[0]
    if fitted.axes or not isinstance(layer.neighborhood, Global):
        return fitted
    kriger = fitted.krigers[0][0]
    with collect_notices() as said:
        report_events(kriger.solver.events(), "")
    fitted.layers[0] = kriger.layers[0] = replace(layer, notices=(*layer.notices, *said))
    return fitted


def check_krige_options(options: dict[str, Any]) -> None:
    """Everything that can be refused before a sample is read."""
    check_options("krige", options, (*INTAKE, *FITTING, *REGION, *OUTPUTS, *FILES, "block", "chunks", "out"))
    outputs = read_outputs(Transform(), options)
    if options.get("out") is not None:
        geotiff.check_dtype(options.get("dtype", "float32"))
        paths = geotiff.layer_paths(options["out"], outputs.names)
        check_writable(geotiff.with_styles(paths.values()), options.get("overwrite", False))
    refuse_file_options(options)


def refuse_file_options(options: dict[str, Any]) -> None:
    if options.get("out") is None and (given := [name for name in FILES if options.get(name)]):
        raise InputError(f"{listing(given)} applies to files. Pass out too, or leave it out.")


def plan(source: Source, options: dict[str, Any]) -> tuple[Fitted, Map]:
    regions: list[Region] = []
    fitted = fit_source(
        source, options, lambda surveys: regions.append(find_region(surveys, **pick(options, REGION)))
    )
    return fitted, fitted.map(options, regions[0], source.keep)


def write(planned: Map, options: dict[str, Any]) -> dict[str, Path]:
    return planned.to_geotiff(
        options["out"],
        options.get("dtype", "float32"),
        options.get("cog", False),
        options.get("overwrite", False),
        options.get("client"),
    )


def deliver(planned: Map, options: dict[str, Any]) -> Any:
    """The map as a Dataset: in memory, lazy, or written to `out` and opened."""
    chunks = options.get("chunks")
    if options.get("out") is None:
        return planned.to_xarray(chunks)
    if chunks is not None:
        chunks = dict(zip("yx", spatial_chunks(planned.job, chunks)))
    dataset = planned.open(write(planned, options), options.get("dtype", "float32"))
    return dataset if chunks is None else dataset.chunk(chunks)
