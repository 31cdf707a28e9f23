"""Write a model file."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS

from geokrige._version import __version__
from geokrige.aliases import StrPath
from geokrige.errors import InputError
from geokrige.fitting.layers import Layer
from geokrige.fitting.model import FittedModel
from geokrige.fitting.samples import Samples
from geokrige.fitting.storage.fitted import write_local_variance, write_scale, write_shrinkage
from geokrige.fitting.storage.format import FORMAT, VERSION, Entry, checksum, pack, probe
from geokrige.gis.covariates import Covariate, files_of
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.output.transaction import write_text
from geokrige.gis.paths import as_path, is_local
from geokrige.gis.rasters.files import FileRaster
from geokrige.gis.zones import Zones

MOST_EMBEDDED_CELLS = 25_000_000


def _wkt(crs: CRS | None) -> str | None:
    return None if crs is None else crs.to_wkt()


def _write_covariate(covariate: Covariate, samples: Samples) -> Entry:
    entry: Entry = {
        name: getattr(covariate, name)
        for name in ("name", "bilinear", "categorical", "column", "smooth", "labels")
    }
    entry |= {"indicates": list(covariate.indicates)} if covariate.indicates else {}
    raster = covariate.raster
    if covariate.source is None:
        return entry
    if covariate.steps:
        steps = (
            replace(covariate, time=time, source=source, steps=())
            for time, source in covariate.steps
            if not np.isnat(time)
        )
        return entry | {"series": [_write_covariate(step, samples) for step in steps]}
    if raster is None and not isinstance(covariate.source, Zones):
        kind = "on a curvilinear grid" if covariate.placed else "a function, and a model file holds no code"
        raise InputError(
            f"The model cannot be saved: {covariate.name!r} is {kind}. Pass it as a regular raster."
        )
    entry["probe"] = [None if np.isnan(value) else value for value in probe(covariate, samples).tolist()]
    if covariate.time is not None:
        entry["time"] = str(covariate.time)
    if isinstance(zones := covariate.source, Zones):
        entry["field"] = zones.field
        if zones.path:
            return entry
        return entry | {
            "crs": _wkt(zones.crs),
            "shapes": shapely.to_wkb(zones.shapes, hex=True).tolist(),
            "values": pack(zones.values),
        }
    assert raster is not None
    if isinstance(raster, FileRaster):
        return entry | {"band": raster.band, "variable": raster.variable}
    grid = raster.grid
    data = pack(raster.read(*(slice(0, n) for n in grid.shape)))
    return entry | {
        "shape": list(grid.shape),
        "transform": list(grid.transform)[:6],
        "crs": _wkt(grid.crs),
        "data": data,
    }


def _write_samples(samples: Samples) -> Entry:
    return {
        "name": samples.name,
        "units": samples.units,
        "transform": samples.transform.name,
        "scale": write_scale(samples.transform),
        "shrinkage": write_shrinkage(samples.shrinkage),
        "counts": samples.counts,
        "idle": [c.name for c in samples.trend_options.sampled if c.idle],
        "samples": {
            "xyz": samples.xyz.T.tolist(),
            "values": samples.values.tolist(),
            "transformed": samples.transformed.tolist(),
            "censoring": None if samples.censoring is None else samples.censoring.tolist(),
            "noise": samples.error_variance.tolist(),
            "fields": samples.covariates.T.tolist(),
            "rows": samples.rows.tolist(),
        },
    }


def _write_layer(layer: Layer) -> Entry:
    samples = layer.samples
    return _write_samples(samples) | {
        "variogram": str(layer.variogram),
        "joint": layer.joint and str(layer.joint),
        "alone": layer.alone and str(layer.alone),
        "secondaries": [
            _write_samples(other) | {"source": other.frame.source, "slack": other.slack}
            for other in layer.secondaries
        ],
        "neighborhood": {"kind": type(layer.neighborhood).__name__.lower(), **asdict(layer.neighborhood)},
        "local_variance": write_local_variance(layer.local_variance),
        "choices": [list(choice) for choice in layer.choices],
        "steps": [_write_covariate(c, samples) for c in samples.trend_options.sampled if c.time is not None],
        "notices": list(layer.notices),
        "candidates": [
            [str(c.variogram), c.parameters, float(c.criterion), bool(c.converged)] for c in layer.candidates
        ],
    }


def _places(file: str, model: Path) -> Entry:
    if not is_local(file) or Path(file).anchor != model.absolute().anchor:
        return {"absolute": file}
    folder = os.path.relpath(os.path.realpath(os.path.dirname(file)), model.resolve().parent)
    return {"absolute": file, "relative": Path(folder, os.path.basename(file)).as_posix()}


@bounded_gdal()
def save_model(fitted: FittedModel, path: StrPath, overwrite: bool) -> Path:
    path = as_path(path)
    samples = fitted.first.samples
    frame = fitted.frame
    trend = fitted.trend_options
    files: Entry = {}
    check_writable([path], overwrite, [file for layer in fitted.present for file in layer.samples.files])
    for index, covariate in enumerate(trend.sampled):
        steps = [layer.samples.trend_options.sampled[index] for layer in fitted.present]
        steps += [replace(covariate, time=time, source=source, steps=()) for time, source in covariate.steps]
        own = files_of((covariate,))[:1]
        if own:
            files[covariate.name] = _places(own[0], path)
        files |= {
            f"{covariate.name} at {step.time}": _places(file, path)
            for step in steps
            for file in files_of((step,))
            if step.time is not None and [file] != own
        }
        count = len(fitted.present) if covariate.time is not None else max(len(covariate.steps), 1)
        if (
            covariate.raster
            and not files_of((covariate,))
            and count * math.prod(covariate.raster.grid.shape) > MOST_EMBEDDED_CELLS
        ):
            raise InputError(
                f"The array {covariate.name!r} is too large to embed (limit: {MOST_EMBEDDED_CELLS:,} cells). "
                "Pass it as a file."
            )
    model = {
        "crs": _wkt(frame.crs),
        "output_crs": _wkt(frame.output),
        "output_crs_chosen": frame.chosen,
        "source": frame.source,
        "trend": trend.polynomial,
        "shrink": trend.shrink,
        "z": frame.z,
        "time": frame.time and frame.time._asdict() | {"epoch": str(frame.time.epoch)},
        "prior": None if trend.prior is None else [np.asarray(part, float).tolist() for part in trend.prior],
        "mean": _write_covariate(trend.mean, samples) if isinstance(trend.mean, Covariate) else trend.mean,
        "covariates": [_write_covariate(covariate, samples) for covariate in trend.covariates],
        "stack": fitted.axes.names if fitted.axes.stacked else None,
        "layers": [layer and _write_layer(layer) for layer in fitted.layers],
    }
    document = {"format": FORMAT, "version": VERSION, "software": f"geokrige {__version__}", "files": files}
    return write_text(
        path,
        json.dumps(document | {"sha256": checksum(model), "model": model}, allow_nan=False) + "\n",
        overwrite,
    )
