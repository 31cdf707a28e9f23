"""Write a model file."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS

from geokrige._version import __version__
from geokrige.aliases import StrPath
from geokrige.errors import InputError
from geokrige.gis.covariates import Covariate, files_of
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.output.transaction import write_text
from geokrige.gis.paths import as_path, is_local
from geokrige.gis.rasters.file_bands import FileRaster
from geokrige.gis.zones import Zones
from geokrige.model.fitted import FittedModel
from geokrige.model.layer import Layer
from geokrige.model.storage.adaptive_parts import write_local_variance, write_scale, write_shrinkage
from geokrige.model.storage.format import FORMAT, VERSION, Entry, checksum, pack, probe, step_key
from geokrige.samples.samples import Samples

MOST_EMBEDDED_CELLS = 25_000_000


@bounded_gdal()
def save_model(fitted: FittedModel, path: StrPath, overwrite: bool) -> Path:
    """Write a model as versioned JSON, and return its path."""
    path = as_path(path)
    check_writable([path], overwrite, fitted.files)
    _check_embedded_sizes(fitted)
    model = _write_model(fitted)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "software": f"geokrige {__version__}",
        "files": _write_files(fitted, path),
        "sha256": checksum(model),
        "model": model,
    }
    return write_text(path, json.dumps(document, allow_nan=False) + "\n", overwrite)


def _write_model(fitted: FittedModel) -> Entry:
    """Return all that the checksum covers."""
    samples = fitted.first.samples
    frame = fitted.frame
    trend = fitted.trend_options
    sampled = [_write_covariate(covariate, samples) for covariate in fitted.regressors.sampled]
    times = fitted.axes.times
    return {
        "crs": _wkt(frame.crs),
        "output_crs": _wkt(frame.output),
        "output_crs_chosen": frame.chosen,
        "source": frame.source,
        "trend": trend.polynomial,
        "shrink": trend.shrink,
        "z": frame.z,
        "time": frame.time and frame.time._asdict() | {"epoch": str(frame.time.epoch)},
        "prior": None if trend.prior is None else [np.asarray(part, float).tolist() for part in trend.prior],
        "mean": sampled[0] if isinstance(trend.mean, Covariate) else trend.mean,
        "covariates": sampled if trend.mean is None else [],
        "stack": fitted.axes.names if fitted.axes.stacked else None,
        "quantity": fitted.axes.quantity,
        "dates": None if times is None else list(map(str, times)),
        "layers": [layer and _write_layer(layer) for layer in fitted.layers],
    }


def _write_layer(layer: Layer) -> Entry:
    """Return a layer's samples, its covariance model and the record of its fit."""
    samples = layer.samples
    dated = [c for c in samples.regressors.sampled if c.name in samples.regressors.step_dates]
    return _write_samples(samples) | {
        "variogram": str(layer.covariance),
        "alone": layer.alone and str(layer.alone),
        "secondaries": [
            _write_samples(other) | {"source": other.frame.source, "slack": other.slack}
            for other in layer.secondaries
        ],
        "neighborhood": {"kind": type(layer.neighborhood).__name__.lower(), **asdict(layer.neighborhood)},
        "local_variance": write_local_variance(layer.local_variance),
        "choices": [list(choice) for choice in layer.choices],
        "steps": [_write_covariate(covariate, samples) for covariate in dated],
        "notices": list(layer.notices),
        "candidates": [
            [str(c.variogram), c.parameters, float(c.criterion), bool(c.converged)] for c in layer.candidates
        ],
    }


def _write_samples(samples: Samples) -> Entry:
    """Return one variable's samples, with their transform and their trend's prior."""
    read, merged, dropped = samples.counts
    return {
        "name": samples.name,
        "units": samples.units,
        "transform": samples.transform.name,
        "scale": write_scale(samples.transform),
        "shrinkage": write_shrinkage(samples.shrinkage),
        "counts": {"read": read, "merged": merged, **dropped},
        "flat": sorted(samples.regressors.flat),
        "samples": {
            "xyz": samples.coordinates.T.tolist(),
            "values": samples.values.tolist(),
            "transformed": samples.transformed.tolist(),
            "censoring": None if samples.censoring is None else samples.censoring.tolist(),
            "noise": samples.error_variance.tolist(),
            "fields": samples.covariates.T.tolist(),
            "rows": samples.rows.tolist(),
            "file_rows": None
            if np.array_equal(samples.named_rows, samples.rows)
            else samples.named_rows.tolist(),
        },
    }


def _write_covariate(covariate: Covariate, samples: Samples, time: np.datetime64 | None = None) -> Entry:
    """Return a covariate as some samples use it. `time` is its date, if it is a step of a series."""
    entry: Entry = {
        "name": covariate.name,
        "bilinear": covariate.bilinear,
        "categorical": covariate.categorical,
        "column": covariate.column,
        "smooth": covariate.smooth,
        "labels": samples.regressors.labels.get(covariate.name, ()),
    }
    if covariate.indicates:
        entry["indicates"] = list(covariate.indicates)
    if covariate.source is None:
        return entry
    if covariate.steps:
        series = [_write_covariate(step, samples, date) for date, step in _own_steps(covariate)]
        return entry | {"series": series}
    entry |= _write_source(covariate)
    entry["probe"] = [None if np.isnan(value) else value for value in probe(covariate, samples).tolist()]
    if time is None:
        time = samples.regressors.step_dates.get(covariate.name)
    if time is not None:
        entry["time"] = str(time)
    return entry


def _write_source(covariate: Covariate) -> Entry:
    """Return which part of its file a covariate is, or all its data if it has no file."""
    source = covariate.source
    if isinstance(source, Zones):
        if source.path:
            return {"field": source.field}
        shapes = shapely.to_wkb(source.shapes, hex=True).tolist()
        return {
            "field": source.field,
            "crs": _wkt(source.crs),
            "shapes": shapes,
            "values": pack(source.values),
        }
    raster = covariate.raster
    if raster is None:
        kind = "on a curvilinear grid" if covariate.placed else "a function, and a model file holds no code"
        raise InputError(
            f"The model cannot be saved: {covariate.name!r} is {kind}. Pass it as a regular raster."
        )
    if isinstance(raster, FileRaster):
        return {"band": raster.band, "variable": raster.variable}
    rows, columns = raster.grid.shape
    return {
        "shape": [rows, columns],
        "transform": list(raster.grid.transform)[:6],
        "crs": _wkt(raster.grid.crs),
        "data": pack(raster.read(slice(0, rows), slice(0, columns))),
    }


def _wkt(crs: CRS | None) -> str | None:
    """Return a CRS as text, if there is one."""
    return None if crs is None else crs.to_wkt()


def _own_steps(covariate: Covariate) -> Iterator[tuple[np.datetime64, Covariate]]:
    """Yield each step of a covariate that keeps them all, with its date."""
    for position, step in enumerate(covariate.steps):
        if not np.isnat(step.time):
            yield step.time, covariate.at_step(position)


def _saved_steps(fitted: FittedModel, index: int) -> list[tuple[np.datetime64, Covariate]]:
    """Return the steps of one covariate that the file holds: all of them, or the one of each layer."""
    covariate = fitted.regressors.sampled[index]
    if covariate.name not in fitted.regressors.step_dates:
        return list(_own_steps(covariate))
    of_layers = [layer.samples.regressors for layer in fitted.present]
    return [(regressors.step_dates[covariate.name], regressors.sampled[index]) for regressors in of_layers]


def _check_embedded_sizes(fitted: FittedModel) -> None:
    """Refuse a covariate that has no file, and is too large to go into the model's."""
    for index, covariate in enumerate(fitted.regressors.sampled):
        if covariate.raster is None or files_of([covariate]):
            continue
        rasters = max(len(_saved_steps(fitted, index)), 1)
        if rasters * math.prod(covariate.raster.grid.shape) > MOST_EMBEDDED_CELLS:
            raise InputError(
                f"The array {covariate.name!r} is too large to embed (limit: {MOST_EMBEDDED_CELLS:,} cells). "
                "Pass it as a file."
            )


def _write_files(fitted: FittedModel, path: Path) -> Entry:
    """Return where each covariate's file is, and that of each step which has another."""
    files = {}
    for index, covariate in enumerate(fitted.regressors.sampled):
        first = files_of([covariate])[:1]
        if first:
            files[covariate.name] = _locations(first[0], path)
        for time, step in _saved_steps(fitted, index):
            of_step = files_of([step])
            if of_step and of_step != first:
                files[step_key(covariate.name, time)] = _locations(of_step[0], path)
    return files


def _locations(file: str, model: Path) -> Entry:
    """Return a file's absolute path, and its path from the model's folder if they are on one drive."""
    if not is_local(file) or Path(file).anchor != model.absolute().anchor:
        return {"absolute": file}
    folder = os.path.relpath(os.path.realpath(os.path.dirname(file)), model.resolve().parent)
    return {"absolute": file, "relative": Path(folder, os.path.basename(file)).as_posix()}
