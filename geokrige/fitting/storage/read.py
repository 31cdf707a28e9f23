"""Read a model file."""

from __future__ import annotations

import base64
import json
import os
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from geokrige.aliases import Array, StrPath
from geokrige.errors import GeokrigeError, InputError, listing
from geokrige.fitting.model import FittedModel, Layer
from geokrige.fitting.options import TrendOptions
from geokrige.fitting.readings import Axes
from geokrige.fitting.samples import Samples
from geokrige.fitting.storage.format import FORMAT, VERSION, Entry, checksum, probe
from geokrige.gis import crs as systems
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.gis.paths import existing, is_local
from geokrige.gis.rasters.arrays import ArrayRaster
from geokrige.gis.rasters.covariates import Band, Covariate, CovariateLike, as_covariates
from geokrige.gis.rasters.files import file_bands
from geokrige.inference.choice import Candidate
from geokrige.inference.transform_choice import TransformChoice
from geokrige.notices import notice
from geokrige.solvers.neighborhoods import Global, Nearest, Neighborhood, Patches
from geokrige.variogram.models import Variogram

_NEIGHBORHOODS: dict[str, Callable[..., Neighborhood]] = {
    "global": Global,
    "patches": Patches,
    "nearest": Nearest,
}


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
        if document["version"] != VERSION or document["sha256"] != checksum(document["model"]):
            raise ValueError("its contents do not match its version and checksum")
        return _Reader(document, path.resolve().parent, dict(replacements or {})).read()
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
    def __init__(self, document: Entry, folder: Path, replacements: dict[str, CovariateLike]) -> None:
        self.model, self.files, self.folder, self.replacements = (
            document["model"],
            document["files"],
            folder,
            replacements,
        )

    def read(self) -> FittedModel:
        model = self.model
        entries = model["covariates"] + ([model["mean"]] if isinstance(model["mean"], dict) else [])
        if unknown := self.replacements.keys() - {entry["name"] for entry in entries}:
            raise InputError(
                f"The model has no covariate {listing(unknown)}. It has: "
                f"{listing(e['name'] for e in entries) or 'none'}."
            )
        sampled, count = [self._covariate(entry) for entry in entries], len(model["covariates"])
        frame = Frame(
            crs=systems.as_crs(model["crs"]),
            output=systems.as_crs(model["output_crs"]),
            chosen=model["output_crs_chosen"],
            source=model["source"],
            remedy="Fit the model again from samples with a CRS.",
            z=model["z"],
        )
        mean = sampled[count] if sampled[count:] else model["mean"]
        trend = TrendOptions(model["trend"], tuple(sampled[:count]), mean, model["prior"])
        layers = [entry and self._layer(entry, frame, trend) for entry in model["layers"]]
        first = next(layer for layer in layers if layer).samples
        for covariate, entry in zip(sampled, entries):
            self._recognise(covariate, np.array(entry["probe"], float), first)
        return FittedModel.of(
            layers, Axes.stack(model["stack"]) if model["stack"] else Axes.single(first.name)
        )

    def _covariate(self, entry: Entry) -> Covariate:
        name, source = entry["name"], None
        if name in self.replacements:
            given = self.replacements[name]
            if isinstance(given, str | os.PathLike) and "band" in entry and len(file_bands(given)) > 1:
                given = Band(given, entry["variable"] or entry["band"])
            found = as_covariates(given)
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

    def _recognise(self, covariate: Covariate, then: Array, samples: Samples) -> None:
        now, known = probe(covariate, samples), then[np.isfinite(then)]
        # Other versions of PROJ place the samples a little differently, so a few may disagree.
        slack = 1e-3 * np.ptp(known) + 1e-6 * np.abs(known).max() if len(known) else 0
        if np.isclose(now, then, rtol=0, atol=slack, equal_nan=True).mean() < 0.98:
            message = f"Covariate {covariate.name!r} has changed: at the samples it is not what was fitted."
            if covariate.name not in self.replacements:
                raise InputError(
                    f"{message} Restore it, fit again, or pass it to load as covariates= to use it all the "
                    "same."
                )
            notice(f"{message} The fitted trend is applied to the new values.")

    def _layer(self, entry: Entry, frame: Frame, trend: TrendOptions) -> Layer:
        columns, options = entry["samples"], dict(entry["neighborhood"])
        values, transform = np.array(columns["values"], float), TransformChoice.parse(entry["transform"])
        xyz, covariates = (
            np.array(columns[key], float).reshape(width, len(values)).T.copy()
            for key, width in (("xyz", 3), ("fields", len(trend.sampled)))
        )
        transform.check(values, repr(entry["name"]))
        samples = Samples(
            name=entry["name"],
            units=entry["units"],
            frame=frame,
            trend_options=trend,
            transform=(fitted := transform.fit(values)),
            transformed=fitted.forward(values),
            xyz=xyz,
            values=values,
            noise=np.array(columns["noise"], float).reshape(values.shape),
            covariates=covariates,
            rows=np.array(columns["rows"], int),
            counts=entry["counts"],
        )
        candidates = tuple(Candidate(Variogram.parse(text), *rest) for text, *rest in entry["candidates"])
        neighborhood = _NEIGHBORHOODS[options.pop("kind")](**options)
        return Layer(
            samples, Variogram.parse(entry["variogram"]), neighborhood, candidates, tuple(entry["notices"])
        )
