"""From ``--covariate``, and the flags that change one by its name, to covariates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from geokrige.cli.syntax import Flags, named_raster, pairs
from geokrige.errors import InputError, listing, suggestion
from geokrige.gis.covariate_lists import as_covariates
from geokrige.gis.covariates import Band, Covariate, CovariatesLike, check_resampling
from geokrige.option_checks import choice

_ByName = dict[str, Covariate]


def take_covariates(flags: Flags, dated: bool) -> list[Covariate]:
    """Return the covariates of a fit. `dated` says whether the readings have dates."""
    sources: list[CovariatesLike] = []
    for name, source in map(named_raster, flags.pop("covariate", ())):
        sources.append(source if name is None else {name: source})
    covariates = {covariate.name: covariate for covariate in as_covariates(sources, dated)}
    for name, column in pairs(flags.pop("column", ())):
        covariates.setdefault(name, Covariate(name, None))
        _change(covariates, "--column", name, column=column or name)
    for name in flags.pop("categorical", ()):
        _change(covariates, "--categorical", name, categorical=True, bilinear=False)
    for name, method in pairs(flags.pop("resampling", ())):
        _set_resampling(covariates, name, method)
    _set_curves(covariates, flags.pop("smooth", ()), flags.pop("no_smooth", ()))
    return list(covariates.values())


def _change(covariates: _ByName, flag: str, name: str, **settings: Any) -> None:
    """Give new settings to the covariate that a flag names."""
    if name not in covariates:
        raise InputError(
            f"{flag} names {name!r}, but the covariates are: "
            f"{listing(covariates) or 'none'}.{suggestion(name, covariates)}"
        )
    covariates[name] = replace(covariates[name], **settings)


def _set_resampling(covariates: _ByName, name: str, method: str) -> None:
    """Set how one raster is sampled, and refuse that for a column."""
    bilinear = choice("--resampling NAME", method, ["bilinear", "nearest"]) == "bilinear"
    _change(covariates, "--resampling", name, bilinear=bilinear)
    check_resampling(method, covariates[name].categorical)
    if covariates[name].source is None:
        raise InputError(f"--resampling applies to rasters, and {name!r} is a column. Leave it out.")


def _set_curves(covariates: _ByName, curved: tuple[str, ...], straight: tuple[str, ...]) -> None:
    """Set which covariates' effects are curves, and which must stay lines."""
    if both := set(curved) & set(straight):
        raise InputError(f"--smooth and --no-smooth both name {listing(both)}. Leave one out.")
    for name in curved:
        _change(covariates, "--smooth", name, smooth=True)
    for name in straight:
        _change(covariates, "--no-smooth", name, smooth=False)


def take_moved_covariates(flags: Flags) -> dict[str, str | Band]:
    """Return the new places of a saved model's covariates, by name."""
    moved = {}
    for name, source in map(named_raster, flags.pop("covariate", ())):
        if name is None:
            raise InputError("With a saved model, --covariate says where a file has moved, as NAME=FILE.")
        moved[name] = source
    return moved
