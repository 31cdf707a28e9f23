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
_PYKRIGE_SCALE = {"spherical": 1.0, "exponential": 1 / 3, "gaussian": 4 / 7}  # for a range of 1 there
_PYKRIGE_PARAMETERS = {"linear": ["slope", "nugget"], "power": ["scale", "exponent", "nugget"]}
_GSTOOLS = ("Exponential", "Gaussian", "Matern", "Stable", "Spherical", "Circular", "Cubic")
_GSTOOLS_DEFAULT_SHAPES = {"Matern": {"nu": 1.0}, "Stable": {"alpha": 1.5}}


class GstatKeywords(TypedDict, total=False):
    """The arguments of gstat's ``vgm`` that are taken by keyword."""

    kappa: float
    anis: Numbers


class PykrigeKeywords(TypedDict, total=False):
    """PyKrige's arguments for anisotropy."""

    anisotropy_scaling: float
    anisotropy_angle: float


class GstoolsKeywords(TypedDict, total=False):
    """The arguments of a GSTools model that can be converted."""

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
    """What tells a GSTools model from other objects, without importing GSTools."""

    @property
    def latlon(self) -> bool:
        """Whether the model is one on the sphere."""

    @property
    def opt_arg(self) -> Sequence[str]:
        """The names of the family's shape parameters."""


def _with_nugget_and_anisotropy(
    structure: Component, nugget: float, angle: float, ratio: float
) -> list[Component]:
    """Return a structure with its anisotropy, after a nugget if there is one."""
    if ratio != 1:
        structure = structure.changed(angle=angle % 180, ratio=ratio)
    return [make_component("nugget", nugget), structure] if nugget else [structure]


def _major_axis(from_east: float, across: float) -> tuple[float, float, float]:
    """Return the angle, the ratio and the factor on the scale, for a first axis that need not be the longer.

    That axis lies `from_east` degrees anticlockwise from east, and `across` is the other's range over its
    own.
    """
    if across <= 1:
        return 90 - from_east, across, 1.0
    return -from_east, 1 / across, across


def _refuse_others(source: str, more: Mapping[str, object]) -> None:
    """Refuse the arguments that are left over, since the result would lack their effect."""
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
    """Return the structures that gstat's ``vgm`` makes of these arguments."""
    _refuse_others("gstat", more)
    choice("model", model, [*_GSTAT, "Nug", "Pow", "Lin"])
    if np.shape(anis) != (2,):
        raise InputError("anis must be (angle, ratio). For three dimensions, write vertical= directly.")
    if model == "Nug":
        return [make_component("nugget", psill + nugget)]
    angle, ratio = np.asarray(anis).tolist()
    return _with_nugget_and_anisotropy(_gstat_structure(psill, model, range, kappa), nugget, angle, ratio)


def _gstat_structure(psill: float, model: str, range: float, kappa: float) -> Component:
    """Return gstat's isotropic structure. Its range is a scale, or else the power model's exponent."""
    if model == "Lin":
        if range:
            raise InputError("gstat's Lin with a range is not valid on the plane. Use Sph, or range 0.")
        return make_component("linear", psill)
    if model == "Pow":
        return make_component("power", psill, range)
    family = FAMILIES[_GSTAT[model]]
    number("kappa", kappa, above=0)
    scale = number("range", range, above=0)
    if model == "Ste":  # Stein's form of the Matérn model
        scale /= 2 * math.sqrt(kappa)
    elif model == "Wav":
        scale /= math.pi
    shape = {family.shape_name: kappa} if family.shape_name else {}
    return make_component(family.name, psill=psill, scale=scale, **shape)


def from_pykrige(
    model: str,
    parameters: Numbers | Mapping[str, float],
    *,
    anisotropy_scaling: float = 1.0,
    anisotropy_angle: float = 0.0,
    **more: object,
) -> list[Component]:
    """Return the structures that PyKrige makes of these arguments."""
    _refuse_others("PyKrige", more)
    choice("variogram_model", model, [*_PYKRIGE_SCALE, *_PYKRIGE_PARAMETERS])
    given = _pykrige_parameters(model, parameters)
    across = 1 / number("anisotropy_scaling", anisotropy_scaling, above=0)
    angle, ratio, stretch = _major_axis(anisotropy_angle, across)
    if model == "linear":
        structure = make_component("linear", given["slope"] / stretch)
    elif model == "power":
        structure = make_component("power", given["scale"] / stretch ** given["exponent"], given["exponent"])
    else:
        psill = given["psill"] if "psill" in given else given["sill"] - given["nugget"]
        structure = make_component(model, psill=psill, scale=given["range"] * _PYKRIGE_SCALE[model] * stretch)
    return _with_nugget_and_anisotropy(structure, given["nugget"], angle, ratio)


def _pykrige_parameters(model: str, parameters: Numbers | Mapping[str, float]) -> dict[str, float]:
    """Return PyKrige's list or dict of parameters by name. A dict may have psill in place of sill."""
    names = _PYKRIGE_PARAMETERS.get(model, ["sill", "range", "nugget"])
    named: Mapping[str, object] = {}
    if isinstance(parameters, Mapping):
        named = parameters
    elif np.shape(parameters) == (len(names),):
        named = dict(zip(names, np.asarray(parameters, object)))
    if {"sill" if name == "psill" else name for name in named} != set(names):
        raise InputError(f"PyKrige's {model} model takes: {listing(names)}.")
    return {name: number(name, value) for name, value in named.items()}


def from_gstools(model: str | GstoolsModel, given: dict[str, Any]) -> list[Component]:
    """Return the structures of a GSTools model, or of its class name and its keyword arguments."""
    if not isinstance(model, str):
        _refuse_others("beside a GSTools object", given)
        given = _gstools_arguments(model)
        model = type(model).__name__
    family = choice("model", model, _GSTOOLS).lower()
    if given.pop("dim", 2) != 2 or any(np.size(value) != 1 for value in given.values()):
        raise InputError("Only two-dimensional GSTools models with one len_scale can be converted. Use anis.")
    # Each is taken out as it is used, so that any other is left over.
    unused = {name: number(name, np.ravel(value)[0]) for name, value in given.items()}
    defaults = _GSTOOLS_DEFAULT_SHAPES.get(model, {})
    shape = {name: unused.pop(name, default) for name, default in defaults.items()}
    rescale = unused.pop("rescale", math.sqrt(math.pi) / 2 if model == "Gaussian" else 1.0)
    angle, ratio, stretch = _major_axis(math.degrees(unused.pop("angles", 0.0)), unused.pop("anis", 1.0))
    scale = unused.pop("len_scale", 1.0) / rescale * stretch / math.sqrt(shape.get("nu", 1.0))
    structure = make_component(family, psill=unused.pop("var", 1.0), scale=scale, **shape)
    nugget = unused.pop("nugget", 0.0)
    _refuse_others("GSTools", unused)
    return _with_nugget_and_anisotropy(structure, nugget, angle, ratio)


def _gstools_arguments(model: GstoolsModel) -> dict[str, Any]:
    """Return the keyword arguments that would make a GSTools model again."""
    if getattr(model, "dim", None) != 2 or model.latlon:
        raise InputError("Only two-dimensional, planar GSTools models can be converted.")
    names = ["var", "len_scale", "nugget", "anis", "angles", "rescale", *model.opt_arg]
    return {name: getattr(model, name) for name in names}
