"""From flags to the options of each step. A flag is taken out as it is used, so none can be ignored."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from geokrige.api.keywords import BinningKeywords, OutputKeywords, PlotKeywords
from geokrige.api.options import binning_options, fit_options, map_options, time_options
from geokrige.cli.covariate_flags import take_covariates
from geokrige.cli.syntax import Flags, pairs, raster
from geokrige.errors import InputError, listing
from geokrige.fitting.options import FitOptions
from geokrige.gis.covariate_lists import as_layers
from geokrige.gis.covariates import Band
from geokrige.gis.paths import as_path
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.rasters.curvilinear_grids import curvilinear
from geokrige.gis.rasters.templates import GridLike
from geokrige.inference.empirical.semivariances import Binning
from geokrige.mapping.options import MapOptions
from geokrige.model.validation.folds import Folds
from geokrige.option_checks import choice
from geokrige.samples.date_columns import TimeOptions
from geokrige.samples.secondary import Secondary
from geokrige.solvers.neighborhoods import Global, Nearest, NeighborhoodLike

_WINDOW_FLAGS = ("radius", "minimum", "sectors")
# These are keywords of `fit` just as Click gives them.
_PLAIN_FIT_FLAGS = (
    "trend",
    "transform",
    "crs",
    "z",
    "duplicates",
    "variogram",
    "pooled",
    "adaptive",
    "space_time",
)


def take(flags: Flags, names: Iterable[str]) -> Flags:
    """Remove those of some flags that were given, and return them."""
    return {name: flags.pop(name) for name in names if name in flags}


def refuse_unused(flags: Flags, situation: str) -> None:
    """Refuse any of these flags, which would have no effect in a situation such as "with --targets"."""
    if flags:
        pronoun = "them" if len(flags) > 1 else "it"
        raise InputError(f"{listing(map(_spelling, flags))} cannot be used {situation}. Leave {pronoun} out.")


def _spelling(name: str) -> str:
    """Return a flag as it is typed."""
    return "--like" if name == "grid" else "--" + name.replace("_", "-")


def take_reading(flags: Flags) -> ReadOptions:
    """Return how a layer or table is to be read."""
    options = take(flags, ("layer", "x", "y", "encoding", "decimal", "missing", "locations", "non_detects"))
    if "where" in flags:
        options["where"] = _conditions(flags.pop("where"))
    if "on" in flags:
        reading_key, _, location_key = flags.pop("on").partition("=")
        options["on"] = (reading_key, location_key) if location_key else reading_key
    return ReadOptions(crs=flags.pop("points_crs", None), **options)


def _conditions(texts: Iterable[str]) -> dict[str, list[str]]:
    """Return the values that ``--where`` allows in each column."""
    conditions: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {column!r}.")
        conditions.setdefault(column, []).append(value)
    return conditions


def one_or_list(texts: Sequence[str]) -> str | list[str] | None:
    """Return a repeatable flag's values as the Python API takes them: nothing, a name, or a list."""
    if len(texts) == 1:
        return texts[0]
    return list(texts) or None


def take_time(flags: Flags) -> TimeOptions:
    """Return where the dates are. The flags that ask for a space-time model stay, for the fit."""
    return time_options(
        time=one_or_list(flags.pop("time", ())),
        date_format=flags.pop("date_format", None),
        space_time=flags.get("space_time"),
        variogram=flags.get("variogram", "auto"),
    )


def take_fitting(flags: Flags, dated: bool, secondaries: Sequence[Secondary]) -> FitOptions:
    """Return the options of the fit. `dated` says whether the readings have dates."""
    keywords = take(flags, _PLAIN_FIT_FLAGS)
    keywords["local_variance"] = _take_yes_or_no(flags, "local_variance")
    keywords["shrink"] = _take_yes_or_no(flags, "shrink")
    if "mean" in flags:
        keywords["mean"] = _number_or(flags.pop("mean"), raster)
    if "error_variance" in flags:
        keywords["error_variance"] = _number_or(flags.pop("error_variance"), str)
    if "prior" in flags:
        keywords["prior"] = _prior(flags.pop("prior"))
    covariates = take_covariates(flags, dated)
    neighborhood = _take_neighborhood(flags)
    return fit_options(
        dated, covariates=covariates, secondary=secondaries, neighborhood=neighborhood, **keywords
    )


def _take_yes_or_no(flags: Flags, name: str) -> bool | None:
    """Return True for ``--NAME``, False for ``--no-NAME``, and None if the choice is left open."""
    negation = take(flags, [f"no_{name}"])
    if flags.pop(name, False):
        refuse_unused(negation, f"with {_spelling(name)}")
        return True
    return False if negation else None


def _number_or(text: str, otherwise: Callable[[str], str | Band]) -> float | str | Band:
    """Return the number that a text is, or else what `otherwise` makes of it."""
    try:
        return float(text)
    except ValueError:
        return otherwise(text)


def _prior(text: str) -> Any:
    """Return the JSON of ``--prior``, whose shape the fit checks."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise InputError("--prior must be JSON for [b, B], such as '[[6, -2], [[1, 0], [0, 4]]]'.") from None


def _take_neighborhood(flags: Flags) -> NeighborhoodLike:
    """Return the neighbourhood, and refuse the flags that belong to another kind."""
    window = take(flags, _WINDOW_FLAGS)
    if "neighbors" in flags:
        refuse_unused(take(flags, ("neighborhood", "tolerance")), "with --neighbors")
        return Nearest(flags.pop("neighbors"), **window)
    refuse_unused(window, "without --neighbors")
    tolerance = take(flags, ["tolerance"])
    name = flags.pop("neighborhood", "global" if tolerance else "auto")
    if name == "global":
        return Global(**tolerance)
    refuse_unused(tolerance, f"with --neighborhood {name}")
    return name


def take_mapping(flags: Flags) -> MapOptions:
    """Return where a map is to lie, and what it is to hold."""
    keywords = take(flags, (*PlotKeywords.__annotations__, *OutputKeywords.__annotations__))
    if len(keywords.get("resolution", ())) == 1:
        keywords["resolution"] = keywords["resolution"][0]
    if "times" in keywords:
        keywords["times"] = [part for text in keywords["times"] for part in text.split(",")]
    if "grid" in keywords:
        keywords["grid"] = _grid(keywords["grid"])
    if "mask" in keywords:
        keywords["mask"] = raster(keywords["mask"])
    return map_options(variance=not flags.pop("no_variance", False), **keywords)


def _grid(text: str) -> GridLike:
    """Return the grid of ``--like``, which may name one variable of a file."""
    template = raster(text)
    if not isinstance(template, Band):
        return template
    if curved := curvilinear(template.path, template.band):
        return curved.data
    return as_layers(template)[0].raster.grid  # type: ignore[union-attr]


def take_folds(flags: Flags) -> Folds:
    """Return what cross-validation is to leave out at a time."""
    return Folds(flags.pop("folds", None), **take(flags, ("block_size", "seed", "stations", "days")))


def take_binning(flags: Flags) -> Binning:
    """Return how an empirical variogram is to group its pairs."""
    return binning_options(**take(flags, BinningKeywords.__annotations__))


def take_file_names(flags: Flags, outputs: list[str]) -> dict[str, Path]:
    """Return the paths of those outputs that ``--file`` gives a name of their own."""
    named = pairs(flags.pop("file", ()))
    for _, path in named:
        if Path(path).suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"Maps are GeoTIFFs, so {path!r} cannot be one's name. End it in .tif.")
    return {choice("--file OUTPUT", name, outputs): as_path(path) for name, path in named}
