"""From flags to the options of each step. A flag is taken out as it is used, so none can be ignored."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from geokrige.api.keywords import BinningKeywords, OutputKeywords, PlotKeywords
from geokrige.api.options import binning_options, fit_options, map_options, time_options
from geokrige.errors import InputError, listing, suggestion
from geokrige.fitting.options import FitOptions
from geokrige.gis.covariate_lists import as_covariates, as_layers
from geokrige.gis.covariates import Band, Covariate
from geokrige.gis.paths import as_path
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_features
from geokrige.gis.rasters.curvilinear_grids import curvilinear
from geokrige.inference.empirical.semivariances import Binning
from geokrige.mapping.options import MapOptions
from geokrige.option_checks import choice
from geokrige.samples.date_columns import TimeOptions
from geokrige.samples.secondary import Secondary
from geokrige.solvers.neighborhoods import Global, Nearest, NeighborhoodLike

Flags = dict[str, Any]  # as Click parsed them, without those that were not given


def take(flags: Flags, names: Iterable[str]) -> Flags:
    return {name: flags.pop(name) for name in names if name in flags}


def refuse_unused(flags: Flags, situation: str) -> None:
    if flags:
        names = listing("--" + {"grid": "like"}.get(name, name).replace("_", "-") for name in flags)
        raise InputError(
            f"{names} cannot be used {situation}. Leave {'them' if len(flags) > 1 else 'it'} out."
        )


def reading(flags: Flags) -> ReadOptions:
    options = take(flags, ("layer", "x", "y", "encoding", "decimal", "missing", "locations", "non_detects"))
    for column, equals, value in (text.partition("=") for text in flags.pop("where", ())):
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {column!r}.")
        options.setdefault("where", {}).setdefault(column, []).append(value)
    if "on" in flags:
        own, _, other = flags.pop("on").partition("=")
        options["on"] = (own, other) if other else own
    return ReadOptions(crs=flags.pop("points_crs", None), **options)


def raster(text: str) -> str | Band:
    """FILE[:BAND]. A file whose own name has a colon is taken whole."""
    path, _, band = text.rpartition(":")
    if os.path.exists(text) or not path or not (band.isdecimal() or os.path.exists(path)):
        return text
    return Band(path, int(band) if band.isdecimal() else band)


def named_raster(text: str) -> tuple[str | None, str | Band]:
    match = (
        None if os.path.exists(re.sub(r":[^:/\\]*$", "", text)) else re.fullmatch(r"([^=/\\:]+)=(.+)", text)
    )
    return (match[1], raster(match[2])) if match else (None, raster(text))


def moved_covariates(flags: Flags) -> dict[str, str | Band]:
    pairs = [named_raster(text) for text in flags.pop("covariate", ())]
    if any(name is None for name, _ in pairs):
        raise InputError("With a saved model, --covariate says where a file has moved, as NAME=FILE.")
    return {str(name): source for name, source in pairs}


def _covariates(flags: Flags, dated: bool) -> list[Covariate]:
    given = [named_raster(text) for text in flags.pop("covariate", ())]
    found = {
        c.name: c
        for c in as_covariates([source if name is None else {name: source} for name, source in given], dated)
    }

    def change(flag: str, name: str, **changes: Any) -> None:
        if name not in found:
            raise InputError(
                f"--{flag} names {name!r}, but the covariates are: "
                f"{listing(found) or 'none'}.{suggestion(name, found)}"
            )
        found[name] = replace(found[name], **changes)

    for name, _, column in (text.partition("=") for text in flags.pop("column", ())):
        if name not in found:
            found[name] = Covariate(name, None)
        change("column", name, column=column or name)
    for name in flags.pop("categorical", ()):
        change("categorical", name, categorical=True, bilinear=False)
    for name, _, method in (text.partition("=") for text in flags.pop("resampling", ())):
        change(
            "resampling",
            name,
            bilinear=choice("--resampling NAME", method, ["bilinear", "nearest"]) == "bilinear",
        )
        Band(name, resampling=method, categorical=found[name].categorical)
        if found[name].source is None:
            raise InputError(f"--resampling applies to rasters, and {name!r} is a column. Leave it out.")
    if both := set(flags.get("smooth", ())) & set(flags.get("no_smooth", ())):
        raise InputError(f"--smooth and --no-smooth both name {listing(both)}. Leave one out.")
    for flag, smooth in (("smooth", True), ("no-smooth", False)):
        for name in flags.pop(flag.replace("-", "_"), ()):
            change(flag, name, smooth=smooth)
    return list(found.values())


def _number_or(text: str, otherwise: Callable[[str], str | Band]) -> float | str | Band:
    try:
        return float(text)
    except ValueError:
        return otherwise(text)


def _neighborhood(flags: Flags) -> NeighborhoodLike:
    if "neighbors" in flags:
        refuse_unused(take(flags, ("neighborhood", "tolerance")), "with --neighbors")
        return Nearest(flags.pop("neighbors"), **take(flags, ("radius", "minimum", "sectors")))
    refuse_unused(take(flags, ("radius", "minimum", "sectors")), "without --neighbors")
    name = flags.pop("neighborhood", "global" if "tolerance" in flags else "auto")
    if name == "global":
        return Global(**take(flags, ["tolerance"]))
    refuse_unused(take(flags, ["tolerance"]), f"with --neighborhood {name}")
    return name


def time(flags: Flags) -> TimeOptions:
    names = flags.pop("time", ())
    others = {name: flags[name] for name in ("space_time", "variogram") if name in flags}
    return time_options(
        time=list(names) if names[1:] else next(iter(names), None), **take(flags, ["date_format"]), **others
    )


def secondaries(flags: Flags) -> list[Secondary]:
    """[FILE:]COLUMN. A column whose own name has a colon is taken whole."""
    transforms = dict(text.partition("=")[::2] for text in flags.pop("secondary_transform", ()))
    found = []
    parts = [text.rpartition(":") for text in flags.pop("secondary", ())]
    parts = [
        (path, name) if os.path.exists(path) or Path(path).suffix else ("", path + colon + name)
        for path, colon, name in parts
    ]
    reading = ReadOptions(
        crs=flags.pop("secondary_crs", None),
        **{k: flags[k] for k in ("missing", "non_detects") if k in flags},
    )
    if reading.crs is not None and not any(path for path, _ in parts):
        raise InputError("--secondary-crs applies to --secondary FILE:COLUMN. Leave it out.")
    for path, name in parts:
        if not path and os.path.isfile(name):
            raise InputError(f"--secondary {name} needs a column too, as in {name}:COLUMN.")
        try:
            points = read_features(path, "Point", reading) if path else None
        except InputError as error:
            raise InputError(
                f"{error} Of the flags for reading, only --missing, --non-detects and --secondary-crs "
                "reach a secondary's "
                "file. If it needs another, save it as a GeoPackage first."
            ) from None
        found.append(Secondary(points, name, transform=transforms.get(name)))
    if unknown := transforms.keys() - {name for _, name in parts}:
        raise InputError(f"--secondary-transform names {listing(unknown)}, which no --secondary does.")
    return found


def fitting(flags: Flags, dated: bool, secondary: Sequence[Secondary] = ()) -> FitOptions:
    keywords = take(
        flags,
        ("trend", "transform", "crs", "z", "duplicates", "variogram", "pooled", "adaptive", "space_time"),
    )
    for name in ("local_variance", "shrink"):
        if name in flags:
            refuse_unused(take(flags, [f"no_{name}"]), f"with --{name.replace('_', '-')}")
        if given := take(flags, [name, f"no_{name}"]):
            keywords[name] = name in given
    if "mean" in flags:
        keywords["mean"] = _number_or(flags.pop("mean"), raster)
    if "error_variance" in flags:
        keywords["error_variance"] = _number_or(flags.pop("error_variance"), str)
    if "prior" in flags:
        try:
            keywords["prior"] = json.loads(flags.pop("prior"))
        except (ValueError, RecursionError):
            raise InputError(
                "--prior must be JSON for [b, B], such as '[[6, -2], [[1, 0], [0, 4]]]'."
            ) from None
    return fit_options(
        dated,
        covariates=_covariates(flags, dated),
        secondary=secondary,
        neighborhood=_neighborhood(flags),
        **keywords,
    )


def mapping(flags: Flags) -> MapOptions:
    keywords = take(flags, (*PlotKeywords.__annotations__, *OutputKeywords.__annotations__))
    if len(keywords.get("resolution", ())) == 1:
        keywords["resolution"] = keywords["resolution"][0]
    if "times" in keywords:
        keywords["times"] = [part for text in keywords["times"] for part in text.split(",")]
    if isinstance(like := raster(keywords.get("grid", "")), Band):
        curved = curvilinear(like.path, like.band)
        keywords["grid"] = curved.data if curved else as_layers(like)[0].raster.grid  # type: ignore[union-attr]
    if "mask" in keywords:
        keywords["mask"] = raster(keywords["mask"])
    return map_options(variance=not flags.pop("no_variance", False), **keywords)


def binning(flags: Flags) -> Binning:
    return binning_options(**take(flags, BinningKeywords.__annotations__))


def file_names(flags: Flags, outputs: list[str]) -> dict[str, Path]:
    pairs = [text.partition("=")[::2] for text in flags.pop("file", ())]
    for _, path in pairs:
        if Path(path).suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"Maps are GeoTIFFs, so {path!r} cannot be one's name. End it in .tif.")
    return {choice("--file OUTPUT", name, outputs): as_path(path) for name, path in pairs}
