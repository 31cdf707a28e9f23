"""Give xarray's objects `.krige` without importing xarray, which is too slow for the command line's start.

xarray has no entry point for accessors. So if it is imported after geokrige, its import has to be noticed.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def register_accessor(accessor: type) -> None:
    """Make a class `.krige` of DataArray and Dataset: at once if xarray is imported, or else when it is."""
    if sys.modules.get("xarray") is None:
        sys.meta_path.insert(0, _XarrayFinder(accessor))
    else:
        _register(importlib.import_module("xarray"), accessor)  # which waits if a thread is still at it


def _register(xarray: ModuleType, accessor: type) -> None:
    """Add the accessor to both of xarray's classes."""
    xarray.register_dataarray_accessor("krige")(accessor)
    xarray.register_dataset_accessor("krige")(accessor)


class _XarrayFinder:
    """A finder for `sys.meta_path`. It stays there, since another thread may be going through that list."""

    def __init__(self, accessor: type) -> None:
        self._accessor = accessor

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Return what the later finders know of xarray, with a loader that also registers the accessor."""
        if name != "xarray" or target is not None:  # a target means a reload, which keeps the classes
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path) if hasattr(finder, "find_spec") else None
            if spec is not None:
                if spec.loader is not None:
                    spec.loader = _XarrayLoader(spec, self._accessor)  # type: ignore[assignment]
                return spec
        return None


class _XarrayLoader:
    """A stand-in for xarray's own loader, until the module runs. That loader is not changed."""

    def __init__(self, spec: ModuleSpec, accessor: type) -> None:
        self._spec = spec
        self._loader: Any = spec.loader
        self._accessor = accessor

    def __getattr__(self, name: str) -> object:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        """Give xarray its own loader back, run it, and register the accessor."""
        self._spec.loader = self._loader
        module.__loader__ = self._loader
        self._loader.exec_module(module)
        _register(module, self._accessor)
