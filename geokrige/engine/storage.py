"""Models as versioned JSON. The format is described in docs/model-files.md."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from geokrige._version import __version__
from geokrige.arrays import Array
from geokrige.engine.layers import Layer
from geokrige.engine.survey import Setup, Survey
from geokrige.errors import GeokrigeError, InputError, listing, notice
from geokrige.gis import crs as systems
from geokrige.gis.covariates import Band, Covariate, as_covariates, files_of
from geokrige.gis.files import as_path, check_writable, write_text
from geokrige.gis.grid import Grid
from geokrige.gis.rasters import ArrayRaster, FileRaster, file_bands, is_local
from geokrige.gis.vectors import existing
from geokrige.inference.fitting import Candidate
from geokrige.solvers.options import Global, Nearest, Patches
from geokrige.variogram.models import Variogram

FORMAT, VERSION = "geokrige-model", 1
MOST_EMBEDDED_CELLS = 25_000_000
_NEIGHBORHOODS: dict[str, Any] = {"global": Global, "patches": Patches, "nearest": Nearest}


def _digest(model: Any) -> str:
    return hashlib.sha256(json.dumps(model, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _wkt(crs: Any) -> str | None:
    return None if crs is None else crs.to_wkt()


def _probe(field: Covariate, survey: Survey) -> Array:
    """A raster at some of the samples, by which it is recognised again."""
    x, y, _ = survey.xyz[:: -(-len(survey) // 200)].T
    return field.at(x, y, survey.setup.frame.crs)


def _write_field(field: Covariate, survey: Survey) -> dict[str, Any]:
    entry: dict[str, Any] = {
        name: getattr(field, name) for name in ("name", "bilinear", "categorical", "column")
    }
    raster = field.raster
    if raster is None:
        raise InputError(
            f"The model cannot be saved: {field.name!r} is a function, and a model file holds no code. Pass "
            "it as a raster."
        )
    entry["probe"] = [None if np.isnan(value) else value for value in _probe(field, survey).tolist()]
    if isinstance(raster, FileRaster):
        return entry | {"band": raster.band, "variable": raster.variable}
    grid = raster.grid
    if grid.shape[0] * grid.shape[1] > MOST_EMBEDDED_CELLS:
        raise InputError(
            f"The array {field.name!r} is too large to embed (limit: {MOST_EMBEDDED_CELLS:,} cells). Pass "
            "it as a file."
        )
    data = base64.b64encode(
        zlib.compress(raster.read(*(slice(0, n) for n in grid.shape)).astype("<f8").tobytes())
    ).decode()
    return entry | {
        "shape": list(grid.shape),
        "transform": list(grid.transform)[:6],
        "crs": _wkt(grid.crs),
        "data": data,
    }


def _write_layer(layer: Layer) -> dict[str, Any]:
    survey = layer.survey
    return {
        "name": survey.name,
        "units": survey.units,
        "variogram": str(layer.variogram),
        "neighborhood": {"kind": type(layer.neighborhood).__name__.lower(), **asdict(layer.neighborhood)},
        "transform": survey.transform_name,
        "counts": survey.counts,
        "notices": list(layer.notices),
        "candidates": [
            [str(c.variogram), c.parameters, float(c.criterion), bool(c.converged)] for c in layer.candidates
        ],
        "samples": {
            name: getattr(survey, name).T.tolist() for name in ("xyz", "values", "noise", "fields", "rows")
        },
    }


def save(path: Any, layers: Sequence[Layer | None], names: list[str] | None, overwrite: bool) -> Path:
    """`names` lists a stack's layers, and is None for a single model."""
    path, survey = as_path(path), next(layer for layer in layers if layer).survey
    setup, files = survey.setup, {}
    check_writable([path], overwrite, files_of(setup.fields))
    for field in setup.fields:
        if isinstance(field.source, FileRaster):
            files[field.name] = {"absolute": field.source.path}
            if is_local(field.source.path) and Path(field.source.path).anchor == path.absolute().anchor:
                relative = os.path.relpath(
                    os.path.realpath(os.path.dirname(field.source.path)), path.resolve().parent
                )
                files[field.name]["relative"] = Path(relative, os.path.basename(field.source.path)).as_posix()
    model = {
        "crs": _wkt(setup.frame.crs),
        "output_crs": _wkt(setup.frame.output),
        "output_crs_chosen": setup.frame.chosen,
        "source": setup.source,
        "trend": setup.trend,
        "z": setup.z,
        "prior": None if setup.prior is None else [np.asarray(part, float).tolist() for part in setup.prior],
        "mean": _write_field(setup.mean, survey) if isinstance(setup.mean, Covariate) else setup.mean,
        "covariates": [_write_field(field, survey) for field in setup.covariates],
        "stack": names,
        "layers": [layer and _write_layer(layer) for layer in layers],
    }
    document = {"format": FORMAT, "version": VERSION, "software": f"geokrige {__version__}", "files": files}
    return write_text(
        path,
        json.dumps(document | {"sha256": _digest(model), "model": model}, allow_nan=False) + "\n",
        overwrite,
    )


def load(path: Any, replacements: Mapping[str, Any] | None) -> tuple[list[Layer | None], list[str] | None]:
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
        if document["version"] != VERSION or document["sha256"] != _digest(document["model"]):
            raise ValueError("its contents do not match its version and checksum")
        return _Reader(document, path.resolve().parent, dict(replacements or {})).layers(), document["model"][
            "stack"
        ]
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


class _Reader:
    def __init__(self, document: dict[str, Any], folder: Path, replacements: dict[str, Any]) -> None:
        self.model, self.files, self.folder, self.replacements = (
            document["model"],
            document["files"],
            folder,
            replacements,
        )

    def layers(self) -> list[Layer | None]:
        model = self.model
        entries = model["covariates"] + ([model["mean"]] if isinstance(model["mean"], dict) else [])
        if unknown := self.replacements.keys() - {entry["name"] for entry in entries}:
            raise InputError(
                f"The model has no covariate {listing(unknown)}. It has: "
                f"{listing(e['name'] for e in entries) or 'none'}."
            )
        fields, count = [self._field(entry) for entry in entries], len(model["covariates"])
        frame = systems.Frame(
            systems.as_crs(model["crs"]), systems.as_crs(model["output_crs"]), model["output_crs_chosen"]
        )
        mean = fields[count] if fields[count:] else model["mean"]
        remedy = "Fit the model again from samples with a CRS."
        setup = Setup(
            frame,
            model["source"],
            remedy,
            tuple(fields[:count]),
            mean,
            model["trend"],
            model["prior"],
            model["z"],
        )
        layers = [entry and self._layer(entry, setup) for entry in model["layers"]]
        for field, entry in zip(fields, entries):
            self._recognise(
                field, np.array(entry["probe"], float), next(layer for layer in layers if layer).survey
            )
        return layers

    def _field(self, entry: dict[str, Any]) -> Covariate:
        name, source = entry["name"], None
        if name in self.replacements:
            given = self.replacements[name]
            whole = isinstance(given, str | os.PathLike) and "band" in entry and len(file_bands(given)) > 1
            found = as_covariates(Band(given, entry["variable"] or entry["band"]) if whole else given)
            if len(found) != 1:
                raise InputError(f"The replacement for covariate {name!r} must be one band.")
            source = found[0].source
        elif "data" in entry:
            grid = Grid(tuple(entry["shape"]), entry["transform"], entry["crs"])
            source = ArrayRaster(
                np.frombuffer(zlib.decompress(base64.b64decode(entry["data"])), "<f8").reshape(grid.shape),
                grid,
                {},
            )
        else:
            places = self.files[name]
            paths = [
                str(self.folder / places[key]) if key == "relative" else places[key]
                for key in ("relative", "absolute")
                if key in places
            ]
            path = next((path for path in paths if os.path.exists(path) or not is_local(path)), None)
            if path is None:
                raise InputError(
                    f"The model's covariate {name!r} is not at "
                    f"{' or '.join(dict.fromkeys(map(os.path.normpath, paths)))}. Put it back, or pass "
                    f"load(path, covariates={{{name!r}: new_path}}) or --covariate {name}=FILE."
                )
            bands = file_bands(path).values()
            source = next(
                (band for band in bands if (band.band, band.variable) == (entry["band"], entry["variable"])),
                None,
            )
            if source is None:
                raise InputError(
                    f"{path} has changed: it no longer has the band of covariate {name!r}. Restore it, or "
                    "fit again."
                )
        return replace(
            Covariate(name, source),
            bilinear=entry["bilinear"],
            categorical=entry["categorical"],
            column=entry["column"],
        )

    def _recognise(self, field: Covariate, then: Array, survey: Survey) -> None:
        now, known = _probe(field, survey), then[np.isfinite(then)]
        # Other versions of PROJ place the samples a little differently, so a few may disagree.
        slack = 1e-3 * np.ptp(known) + 1e-6 * np.abs(known).max() if len(known) else 0
        if np.isclose(now, then, rtol=0, atol=slack, equal_nan=True).mean() < 0.98:
            message = f"Covariate {field.name!r} has changed: at the samples it is not what was fitted."
            if field.name not in self.replacements:
                raise InputError(
                    f"{message} Restore it, fit again, or pass it to load as covariates= to use it all the "
                    "same."
                )
            notice(f"{message} The fitted trend is applied to the new values.")

    def _layer(self, entry: dict[str, Any], setup: Setup) -> Layer:
        samples, options = entry["samples"], dict(entry["neighborhood"])
        values = np.array(samples["values"], float)
        xyz, fields = (
            np.array(samples[key], float).reshape(width, len(values)).T.copy()
            for key, width in (("xyz", 3), ("fields", len(setup.fields)))
        )
        noise, rows = np.array(samples["noise"], float).reshape(values.shape), np.array(samples["rows"], int)
        survey = Survey(
            setup,
            entry["name"],
            entry["units"],
            xyz,
            values,
            noise,
            fields,
            rows,
            entry["transform"],
            entry["counts"],
        )
        candidates = tuple(Candidate(Variogram.parse(text), *rest) for text, *rest in entry["candidates"])
        neighborhood = _NEIGHBORHOODS[options.pop("kind")](**options)
        return Layer(
            survey, Variogram.parse(entry["variogram"]), neighborhood, candidates, tuple(entry["notices"])
        )
