"""Kriging from point layers and rasters to prediction and variance maps.

The numerical and GIS libraries are imported on first use, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from geokrige._hook import register_accessor as _register_accessor
from geokrige._version import __version__
from geokrige.api.accessor import KrigeAccessor as _KrigeAccessor
from geokrige.errors import GeokrigeError, GeokrigeWarning, InputError, OutputError

if TYPE_CHECKING:
    from geokrige.api.functions import empirical_variogram, fit, krige, load
    from geokrige.api.model import Model
    from geokrige.api.stack import ModelStack
    from geokrige.api.values import CrossValidation, EmpiricalVariogram, Grid, Weights
    from geokrige.gis.covariates import Band, Column
    from geokrige.gis.points.read import read_points
    from geokrige.samples.secondary import Secondary
    from geokrige.solvers.neighborhoods import Global, Nearest, Patches
    from geokrige.variogram.families import (
        Circular,
        Cubic,
        Exponential,
        Gaussian,
        Hole,
        Linear,
        Matern,
        Nugget,
        Pentaspherical,
        Power,
        Spherical,
        Stable,
    )
    from geokrige.variogram.joint import Coregionalization, SpaceTime
    from geokrige.variogram.models import Variogram

__all__ = [
    "Band",
    "Circular",
    "Column",
    "Coregionalization",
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
    "Secondary",
    "SpaceTime",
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

# The modules that hold the exported names. The lightest come first, and the first that has a name gives it.
_MODULES = (
    "solvers.neighborhoods",
    "variogram.families",
    "variogram.models",
    "variogram.joint",
    "api.values",
    "gis.points.read",
    "gis.covariates",
    "samples.secondary",
    "api.functions",
)


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        """Import an exported name on its first use."""
        if name in __all__:
            for module_name in _MODULES:
                module = importlib.import_module(f"geokrige.{module_name}")
                if hasattr(module, name):
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'geokrige' has no attribute {name!r}")


def __dir__() -> list[str]:
    """Return the exported names, whether or not they have been imported yet."""
    return list(__all__)


_register_accessor(_KrigeAccessor)
