"""Simulation jobs: realisations on a grid or at points."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.engine import scattered, summary
from geokrige.engine.jobs import FILES, REGION, Fitted, check_options, deliver, refuse_file_options
from geokrige.engine.kriger import Outputs
from geokrige.engine.maps import Map
from geokrige.engine.realisations import Simulator
from geokrige.engine.tiles import MapJob
from geokrige.errors import InputError, listing
from geokrige.gis.rasters import is_raster

ALONE = Outputs(variance=False)


def is_grid(given: Any) -> bool:
    if isinstance(given, str | os.PathLike):
        return is_raster(given)
    return (
        given is None
        or hasattr(given, "sizes")
        or (hasattr(given, "transform") and not callable(given.transform))
    )


def plan_simulation(fitted: Fitted, count: Any, seed: Any, options: dict[str, Any]) -> Map:
    simulator, region = Simulator(fitted.krigers[0][0], count, seed), fitted.region(options)
    numbers = range(simulator.count)
    job = MapJob([(simulator, numbers)], len(numbers), region, ALONE)
    tags = summary.tags(fitted.present) | {"seed": str(simulator.seed)}
    return Map(
        job,
        region,
        {"realization": np.array(numbers)},
        [f"realization {k}" for k in numbers],
        ["simulation"],
        tags,
    )


def at_points(simulator: Simulator, places: scattered.Places) -> Array:
    """The (realisations, targets). Targets at one place get one value."""
    if places.polygons:
        raise InputError(
            "simulate takes a grid or points, not polygons. Simulate a grid with them as mask, and average "
            "it."
        )
    scattered.check_matrix("simulate", 2 * simulator.count, len(places))
    values = scattered.predict(simulator, places, ALONE)[:, 0]
    first, inverse = np.unique(places.xyz, axis=0, return_index=True, return_inverse=True)[1:]
    return values[:, first[inverse.ravel()]]


def simulate(fitted: Fitted, given: Any, count: Any, seed: Any, options: dict[str, Any]) -> Any:
    check_options("simulate", options, (*REGION[1:], *FILES, "chunks", "out"))
    if is_grid(given):
        refuse_file_options(options)
        dataset = deliver(plan_simulation(fitted, count, seed, options | {"grid": given}), options)
        return dataset["simulation"].assign_attrs(dataset.attrs, seed=int(dataset.attrs["seed"]))
    import xarray as xr

    if options:
        raise InputError(f"{listing(options)} applies to grids, not to points. Leave it out.")
    simulator = Simulator(fitted.krigers[0][0], count, seed)
    places = scattered.Places(given, simulator.survey.setup)
    axes = {
        "realization": np.arange(simulator.count),
        "x": ("target", places.xyz[:, 0]),
        "y": ("target", places.xyz[:, 1]),
    }
    return xr.DataArray(
        at_points(simulator, places), axes, ("realization", "target"), "simulation", {"seed": simulator.seed}
    )
