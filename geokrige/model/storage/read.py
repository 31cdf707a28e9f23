"""Read a model file."""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from geokrige.aliases import Array, StrPath
from geokrige.errors import GeokrigeError, InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.covariates import CovariateLike
from geokrige.gis.frame import Frame, TimeAxis
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.paths import existing
from geokrige.inference.reml.model_search import Candidate
from geokrige.model.choices import Choice
from geokrige.model.fitted import FittedModel
from geokrige.model.layer import Layer
from geokrige.model.storage.adaptive_parts import read_local_variance, read_scale, read_shrinkage
from geokrige.model.storage.covariate_files import CovariateFinder
from geokrige.model.storage.format import FORMAT, VERSION, Entry, checksum
from geokrige.model.storage.migration import migrate
from geokrige.model.storage.recognition import is_unchanged, read_again, was_misread
from geokrige.notices import notice
from geokrige.samples.axes import Axes
from geokrige.samples.options import TrendOptions
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Counts, Samples
from geokrige.solvers.neighborhoods import Global, Nearest, Neighborhood, Patches
from geokrige.variogram.joint import as_model
from geokrige.variogram.models import Variogram

_NEIGHBORHOODS: dict[str, Callable[..., Neighborhood]] = {
    "global": Global,
    "patches": Patches,
    "nearest": Nearest,
}

# What reading a damaged file can raise.
_DAMAGE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
    StopIteration,
    zlib.error,
)


@bounded_gdal()
def load_model(path: StrPath, replacements: Mapping[str, CovariateLike] | None) -> FittedModel:
    """Read a model of any version. `replacements` are other sources for its covariates, by name."""
    path = existing(path)
    try:
        return _read_model(_read_document(path), path, replacements or {})
    except GeokrigeError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"The model file {path.name} is damaged ({error}). Restore it from a copy, or fit and save it "
            "again."
        ) from None


def _read_document(path: Path) -> Entry:
    """Return a file's JSON, once its format, version and checksum are found to be right."""
    document = json.loads(path.read_bytes())
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f"{path.name} is not a geokrige model file. Write one with Model.save or `geokrige fit`."
        )
    version = document["version"]
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path.name} has format version {version}, from a newer geokrige; this one reads up to version "
            f"{VERSION}. Upgrade geokrige."
        )
    if version not in range(1, VERSION + 1) or document["sha256"] != checksum(document["model"]):
        raise ValueError("its contents do not match its version and checksum")
    return document


def _read_model(document: Entry, path: Path, replacements: Mapping[str, CovariateLike]) -> FittedModel:
    """Build the model of a sound document, and check that its covariates are still the same."""
    model = migrate(document["model"], document["version"])
    entries = [model["mean"]] if isinstance(model["mean"], dict) else model["covariates"]
    names = [entry["name"] for entry in entries]
    unknown = replacements.keys() - set(names)
    if unknown:
        raise InputError(
            f"The model has no covariate {listing(unknown)}. It has: {listing(names) or 'none'}."
        )
    finder = CovariateFinder(document["files"], path.resolve().parent, replacements)
    regressors = _read_regressors(model, entries, finder)
    frame = _read_frame(model)
    axes = _read_axes(model)
    layers = [
        entry and _read_layer(entry, frame, _with_own_steps(entry, regressors, finder), axes.date(position))
        for position, entry in enumerate(model["layers"])
    ]
    for index, entry in enumerate(entries):
        if is_unchanged(index, entry, layers, model["layers"]):
            continue
        message = f"Covariate {entry['name']!r} has changed: at the samples it is not what was fitted."
        if document["version"] == 1 and was_misread(index, entry, layers):
            layers = [layer and read_again(layer, index) for layer in layers]
        elif entry["name"] in replacements:
            notice(f"{message} The fitted trend is applied to the new values.")
        else:
            raise InputError(
                f"{message} Restore it, fit again, or pass it to load as covariates= to use it all the same."
            )
    return FittedModel.of(layers, axes)


def _read_frame(model: Entry) -> Frame:
    """Return where the model measures distances."""
    time = model["time"]
    return Frame(
        crs=systems.as_crs(model["crs"]),
        output=systems.as_crs(model["output_crs"]),
        chosen=model["output_crs_chosen"],
        source=model["source"],
        remedy="Fit the model again from samples with a CRS.",
        z=model["z"],
        time=time
        and TimeAxis(np.datetime64(time["epoch"], "s"), tuple(time["columns"]), time["date_format"]),
    )


def _read_axes(model: Entry) -> Axes:
    """Return the layers' names and dates. Several dimensions of layers come back as one."""
    axes = Axes.of_names(model["stack"]) if model["stack"] else Axes.single(model["layers"][0]["name"])
    times = axes.times if model["dates"] is None else np.array(model["dates"], "M8[s]")
    return replace(axes, times=times, quantity=model["quantity"])


def _read_regressors(model: Entry, entries: list[Entry], finder: CovariateFinder) -> Regressors:
    """Return the trend's options and covariates, with the first layer's step of any that is dated."""
    sampled = tuple(map(finder.covariate, entries))
    if model["mean"] is None:
        options = TrendOptions(model["trend"], sampled, None, model["prior"], bool(model["shrink"]))
    else:
        options = TrendOptions(mean=sampled[0] if sampled else model["mean"])
    return Regressors(options, sampled, {entry["name"]: tuple(entry["labels"]) for entry in entries})


def _with_own_steps(layer: Entry, regressors: Regressors, finder: CovariateFinder) -> Regressors:
    """Return the regressors with one layer's steps."""
    steps = {step["name"]: step for step in layer["steps"]}
    sampled = tuple(finder.covariate(steps[c.name]) if c.name in steps else c for c in regressors.sampled)
    step_dates = {name: np.datetime64(step["time"], "s") for name, step in steps.items()}
    return replace(regressors, sampled=sampled, step_dates=step_dates)


def _read_layer(entry: Entry, frame: Frame, regressors: Regressors, date: np.datetime64 | None) -> Layer:
    """Return one layer that is not empty."""
    settings = dict(entry["neighborhood"])
    # A secondary's classes are numbered by its own table, whose words the file does not keep.
    of_secondaries = Regressors(regressors.options.for_secondaries, regressors.covariates)
    return Layer(
        samples=_read_samples(entry, frame, regressors, date),
        covariance=as_model(entry["variogram"]),
        neighborhood=_NEIGHBORHOODS[settings.pop("kind")](**settings),
        secondaries=tuple(
            _read_samples(other, replace(frame, source=other["source"]), of_secondaries, date)
            for other in entry["secondaries"]
        ),
        local_variance=read_local_variance(entry["local_variance"]),
        candidates=tuple(Candidate(as_model(text), *rest) for text, *rest in entry["candidates"]),
        choices=tuple(Choice(*choice) for choice in entry["choices"]),
        notices=tuple(entry["notices"]),
        alone=entry["alone"] and Variogram.parse(entry["alone"]),
    )


def _read_samples(entry: Entry, frame: Frame, regressors: Regressors, date: np.datetime64 | None) -> Samples:
    """Return one variable's samples."""
    columns = entry["samples"]
    count = len(columns["values"])

    def column(key: str) -> Array:
        return np.array(columns[key], float).reshape(count)

    def matrix(key: str, width: int) -> Array:
        return np.array(columns[key], float).reshape(width, count).T.copy()

    xyz = matrix("xyz", 3)
    times = None if date is None else np.full(count, date)
    if frame.time:
        times = frame.time.dates(xyz[:, 2])
        xyz[:, 2] = 0
    dropped = dict(entry["counts"])
    return Samples(
        name=entry["name"],
        units=entry["units"],
        frame=frame,
        regressors=replace(regressors, flat=frozenset(entry["flat"])),
        transform=read_scale(entry["transform"], entry["scale"]),
        xyz=xyz,
        times=times,
        values=column("values"),
        transformed=column("transformed"),
        error_variance=column("noise"),
        covariates=matrix("fields", len(regressors.sampled)),
        rows=np.array(columns["rows"], int),
        file_rows=columns["file_rows"] and np.array(columns["file_rows"], int).reshape(count),
        counts=Counts(dropped.pop("read"), dropped.pop("merged"), dropped),
        censoring=None if columns["censoring"] is None else column("censoring"),
        slack=entry.get("slack", 0.0),
        shrinkage=read_shrinkage(entry["shrinkage"]),
    )
