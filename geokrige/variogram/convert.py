"""Variograms from the parameters of gstat, PyKrige and GSTools."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypedDict

import numpy as np

from geokrige.aliases import Numbers, OneOrMore
from geokrige.errors import InputError, listing
from geokrige.option_checks import choice, number
from geokrige.variogram.components import FAMILIES, Component, make_component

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


class GstatKeywords(TypedDict, total=False):
    kappa: float
    anis: Numbers


class PykrigeKeywords(TypedDict, total=False):
    anisotropy_scaling: float
    anisotropy_angle: float


class GstoolsKeywords(TypedDict, total=False):
    dim: int
    var: float
    len_scale: OneOrMore
    nugget: float
    anis: OneOrMore
    angles: OneOrMore
    rescale: float
    nu: float
    alpha: float


class GstoolsModel(Protocol):
    @property
    def latlon(self) -> bool: ...
    @property
    def opt_arg(self) -> Sequence[str]: ...


def _finish(structure: Component, nugget: float, angle: float, ratio: float) -> list[Component]:
    if ratio != 1:
        structure = structure.changed(angle=angle % 180, ratio=ratio)
    return [make_component("nugget", nugget), structure] if nugget else [structure]


def _major_axis(from_east: float, across: float) -> tuple[float, float, float]:
    """Angle, ratio and the factor on the scale, for a first axis that need not be the longer."""
    if across <= 1:
        return 90 - from_east, across, 1.0
    return -from_east, 1 / across, across


def _no_more(source: str, more: Mapping[str, object]) -> None:
    if more:
        raise InputError(f"Cannot convert {listing(more)} from {source}. Write the variogram directly.")


def from_gstat(
    psill: float,
    model: str,
    range: float,
    nugget: float,
    *,
    kappa: float = 0.5,
    anis: Numbers = (0, 1),
    **more: object,
) -> list[Component]:
    _no_more("gstat", more)
    choice("model", model, [*_GSTAT, "Nug", "Pow", "Lin"])
    if np.shape(anis) != (2,):
        raise InputError("anis must be (angle, ratio). For three dimensions, write vertical= directly.")
    if model == "Nug":
        return [make_component("nugget", psill + nugget)]
    if model == "Lin" and range:
        raise InputError("gstat's Lin with a range is not valid on the plane. Use Sph, or range 0.")
    if model in ("Lin", "Pow"):
        structure = (
            make_component("linear", psill) if model == "Lin" else make_component("power", psill, range)
        )
    else:
        kind = FAMILIES[_GSTAT[model]]
        divisor = {"Ste": 2 * math.sqrt(number("kappa", kappa, above=0)), "Wav": math.pi}.get(model, 1)
        shape = {kind.shape_name: kappa} if kind.shape_name else {}
        structure = make_component(
            kind.name, psill=psill, scale=number("range", range, above=0) / divisor, **shape
        )
    return _finish(structure, nugget, *np.asarray(anis).tolist())


def from_pykrige(
    model: str,
    parameters: Numbers | Mapping[str, float],
    *,
    anisotropy_scaling: float = 1.0,
    anisotropy_angle: float = 0.0,
    **more: object,
) -> list[Component]:
    _no_more("PyKrige", more)
    choice("variogram_model", model, [*_PYKRIGE_SCALE, "linear", "power"])
    names = {"linear": ["slope"], "power": ["scale", "exponent"]}.get(model, ["sill", "range"])
    names = [*names, "nugget"]
    if not isinstance(parameters, Mapping):
        parameters = (
            dict(zip(names, np.asarray(parameters, object))) if np.shape(parameters) == (len(names),) else {}
        )
    if {"sill" if name == "psill" else name for name in parameters} != set(names):
        raise InputError(f"PyKrige's {model} model takes: {listing(names)}.")
    given = {name: number(name, value) for name, value in parameters.items()}
    across = 1 / number("anisotropy_scaling", anisotropy_scaling, above=0)
    angle, ratio, stretch = _major_axis(anisotropy_angle, across)
    if model == "linear":
        structure = make_component("linear", given["slope"] / stretch)
    elif model == "power":
        structure = make_component("power", given["scale"] / stretch ** given["exponent"], given["exponent"])
    else:
        psill = given["psill"] if "psill" in given else given["sill"] - given["nugget"]
        structure = make_component(model, psill=psill, scale=given["range"] * _PYKRIGE_SCALE[model] * stretch)
    return _finish(structure, given["nugget"], angle, ratio)


def from_gstools(model: str | GstoolsModel, given: dict[str, Any]) -> list[Component]:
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
    structure = make_component(kind.name, psill=given.pop("var", 1.0), scale=scale, **shape)
    nugget = given.pop("nugget", 0.0)
    _no_more("GSTools", given)
    return _finish(structure, nugget, angle, ratio)
