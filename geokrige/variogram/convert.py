"""Variograms from the parameters of gstat, PyKrige and GSTools."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from geokrige.errors import InputError, choice, listing, number
from geokrige.variogram.families import FAMILIES, Linear, Power
from geokrige.variogram.models import Nugget, Structure, Variogram

_GSTAT = {
    "Sph": "spherical",
    "Exp": "exponential",
    "Gau": "gaussian",
    "Mat": "matern",
    "Ste": "matern",
    "Exc": "stable",
    "Cir": "circular",
    "Pen": "pentaspherical",
    "Hol": "hole",
    "Wav": "hole",
}
_PYKRIGE_SCALE = {"spherical": 1.0, "exponential": 1 / 3, "gaussian": 4 / 7}
_GSTOOLS = ("Exponential", "Gaussian", "Matern", "Stable", "Spherical", "Circular", "Cubic")


def _finish(structure: Structure, nugget: float, angle: float, ratio: float) -> Variogram:
    if ratio != 1:
        structure = structure._with(angle=angle % 180, ratio=ratio)
    return Nugget(nugget) + structure if nugget else structure


def _major_axis(from_east: float, across: float) -> tuple[float, float, float]:
    """Angle, ratio and the factor on the scale, for a first axis that need not be the longer."""
    if across <= 1:
        return 90 - from_east, across, 1.0
    return -from_east, 1 / across, across


def _no_more(source: str, more: Mapping[str, Any]) -> None:
    if more:
        raise InputError(f"Cannot convert {listing(more)} from {source}. Write the variogram directly.")


def from_gstat(
    psill: float,
    model: str,
    range: float,
    nugget: float,
    *,
    kappa: float = 0.5,
    anis: Any = (0, 1),
    **more: Any,
) -> Variogram:
    _no_more("gstat", more)
    choice("model", model, [*_GSTAT, "Nug", "Pow", "Lin"])
    if np.shape(anis) != (2,):
        raise InputError("anis must be (angle, ratio). For three dimensions, write vertical= directly.")
    if model == "Nug":
        return Nugget(psill + nugget)
    if model == "Lin" and range:
        raise InputError("gstat's Lin with a range is not valid on the plane. Use Sph, or range 0.")
    structure: Structure
    if model in ("Lin", "Pow"):
        structure = Linear(psill) if model == "Lin" else Power(psill, range)
    else:
        kind = FAMILIES[_GSTAT[model]]
        divisor = {"Ste": 2 * math.sqrt(number("kappa", kappa, above=0)), "Wav": math.pi}.get(model, 1)
        shape = {kind._shape_name: kappa} if kind._shape_name else {}
        structure = kind(psill=psill, scale=number("range", range, above=0) / divisor, **shape)
    return _finish(structure, nugget, *anis)


def from_pykrige(
    model: str,
    parameters: Any,
    *,
    anisotropy_scaling: float = 1.0,
    anisotropy_angle: float = 0.0,
    **more: Any,
) -> Variogram:
    _no_more("PyKrige", more)
    choice("variogram_model", model, [*_PYKRIGE_SCALE, "linear", "power"])
    names = {"linear": ["slope"], "power": ["scale", "exponent"]}.get(model, ["sill", "range"])
    names = [*names, "nugget"]
    if not isinstance(parameters, Mapping):
        parameters = dict(zip(names, parameters)) if np.shape(parameters) == (len(names),) else {}
    if {"sill" if name == "psill" else name for name in parameters} != set(names):
        raise InputError(f"PyKrige's {model} model takes: {listing(names)}.")
    given = {name: number(name, value) for name, value in parameters.items()}
    across = 1 / number("anisotropy_scaling", anisotropy_scaling, above=0)
    angle, ratio, stretch = _major_axis(anisotropy_angle, across)
    structure: Structure
    if model == "linear":
        structure = Linear(given["slope"] / stretch)
    elif model == "power":
        structure = Power(given["scale"] / stretch ** given["exponent"], given["exponent"])
    else:
        psill = given["psill"] if "psill" in given else given["sill"] - given["nugget"]
        structure = FAMILIES[model](psill=psill, scale=given["range"] * _PYKRIGE_SCALE[model] * stretch)
    return _finish(structure, given["nugget"], angle, ratio)


def from_gstools(model: Any, **given: Any) -> Variogram:
    if not isinstance(model, str):
        _no_more("beside a GSTools object", given)
        if getattr(model, "dim", None) != 2 or model.latlon:
            raise InputError("Only two-dimensional, planar GSTools models can be converted.")
        names = ["var", "len_scale", "nugget", "anis", "angles", "rescale", *model.opt_arg]
        model, given = type(model).__name__, {name: getattr(model, name) for name in names}
    kind = FAMILIES[choice("model", model, _GSTOOLS).lower()]
    if given.pop("dim", 2) != 2 or any(np.size(value) != 1 for value in given.values()):
        raise InputError("Only two-dimensional GSTools models with one len_scale can be converted. Use anis.")
    given = {name: number(name, np.ravel(value)[0]) for name, value in given.items()}
    shape = {"Matern": {"nu": 1.0}, "Stable": {"alpha": 1.5}}.get(model, {})
    shape = {name: given.pop(name, default) for name, default in shape.items()}
    rescale = given.pop("rescale", math.sqrt(math.pi) / 2 if model == "Gaussian" else 1.0)
    angle, ratio, stretch = _major_axis(math.degrees(given.pop("angles", 0.0)), given.pop("anis", 1.0))
    scale = given.pop("len_scale", 1.0) / rescale * stretch / math.sqrt(shape.get("nu", 1.0))
    structure, nugget = kind(psill=given.pop("var", 1.0), scale=scale, **shape), given.pop("nugget", 0.0)
    _no_more("GSTools", given)
    return _finish(structure, nugget, angle, ratio)
