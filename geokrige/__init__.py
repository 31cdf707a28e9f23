"""Kriging from point layers and rasters to prediction and variance maps.

The numerical and GIS libraries are imported on first use, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from geokrige._hook import when_imported
from geokrige._version import __version__
from geokrige.errors import GeokrigeError, GeokrigeWarning, InputError, OutputError

if TYPE_CHECKING:
    from geokrige.api import empirical_variogram, fit, krige, load
    from geokrige.engine.validation import CrossValidation
    from geokrige.gis.covariates import Band
    from geokrige.gis.grid import Grid
    from geokrige.gis.points import read_points
    from geokrige.inference.empirical import EmpiricalVariogram
    from geokrige.model import Model, Weights
    from geokrige.solvers.options import Global, Nearest, Patches
    from geokrige.stack import ModelStack
    from geokrige.variogram.families import (
        Circular,
        Cubic,
        Exponential,
        Gaussian,
        Hole,
        Linear,
        Matern,
        Pentaspherical,
        Power,
        Spherical,
        Stable,
    )
    from geokrige.variogram.models import Nugget, Variogram

__all__ = [
    "Band",
    "Circular",
    "CrossValidation",
    "Cubic",
    "EmpiricalVariogram",
    "Exponential",
    "Gaussian",
    "GeokrigeError",
    "GeokrigeWarning",
    "Global",
    "Grid",
    "Hole",
    "InputError",
    "Linear",
    "Matern",
    "Model",
    "ModelStack",
    "Nearest",
    "Nugget",
    "OutputError",
    "Patches",
    "Pentaspherical",
    "Power",
    "Spherical",
    "Stable",
    "Variogram",
    "Weights",
    "__version__",
    "empirical_variogram",
    "fit",
    "krige",
    "load",
    "read_points",
]

# The lightest come first, and each name is taken from the first that has it.
_HOMES = (
    "solvers.options",
    "variogram.models",
    "variogram.families",
    "gis.grid",
    "gis.points",
    "gis.covariates",
    "inference.empirical",
    "model",
    "api",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        module = importlib.import_module(f"geokrige.{home}")
        if hasattr(module, name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module 'geokrige' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


def _register_accessor(xarray: Any) -> None:
    from geokrige.accessor import KrigeAccessor

    xarray.register_dataarray_accessor("krige")(KrigeAccessor)
    xarray.register_dataset_accessor("krige")(KrigeAccessor)


when_imported("xarray", _register_accessor)
