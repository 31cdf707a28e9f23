"""The parts of a layer that were fitted beside its variogram, to and from their JSON."""

from __future__ import annotations

import math

import numpy as np

from geokrige.inference.local_variance.field import Bumps, LocalVariance
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.inference.transforms.families import BoxCox, NormalScore, Transform
from geokrige.inference.transforms.tabulated import Tabulated
from geokrige.inference.trend.shrinkage import Shrinkage
from geokrige.model.storage.format import Entry, pack, unpack


def write_scale(transform: Transform) -> Entry | None:
    """Return what a transform's name does not say of it."""
    if isinstance(transform, Tabulated):
        return {
            "start": transform.start,
            "step": transform.step,
            "centre": transform.centre,
            "spread": transform.spread,
            "floor": transform.floor if math.isfinite(transform.floor) else None,
            "knots": pack(transform.knots),
        }
    if isinstance(transform, NormalScore):
        return {"values": pack(np.repeat(transform.values, transform.counts))}
    if isinstance(transform, BoxCox):
        return {"values": pack(np.array([transform.typical]))}
    return None


def read_scale(name: str | None, entry: Entry | None) -> Transform:
    """Return the transform of a name and of what `write_scale` gave."""
    if entry is None:
        return TransformChoice.parse(name).fit(np.ones(1))
    if "values" in entry:
        return TransformChoice.parse(name).fit(unpack(entry["values"]))
    knots = unpack(entry["knots"])
    step = float(entry["step"])
    spread = float(entry["spread"])
    if len(knots) < 2 or not (step > 0 and spread > 0 and (np.diff(knots) > 0).all()):
        raise ValueError("its transform does not rise")
    floor = -math.inf if entry["floor"] is None else float(entry["floor"])
    return Tabulated(str(name), knots, float(entry["start"]), step, floor, float(entry["centre"]), spread)


def write_shrinkage(shrinkage: Shrinkage | None) -> Entry | None:
    """Return the curves and the prior deviations as JSON."""
    if shrinkage is None:
        return None
    return {"curved": list(shrinkage.curved), "deviations": pack(shrinkage.deviations)}


def read_shrinkage(entry: Entry | None) -> Shrinkage | None:
    """Return what `write_shrinkage` was given."""
    if not entry:
        return None
    return Shrinkage(tuple(entry["curved"]), unpack(entry["deviations"]))


def write_local_variance(local: LocalVariance | None) -> Entry | None:
    """Return a local variance as JSON."""
    if local is None:
        return None
    return {
        "overall": local.overall,
        "pull": local.pull,
        "weights": list(local.weights),
        "origin": local.origin.tolist(),
        "metric": local.metric.tolist(),
        "bumps": [pack(np.column_stack(bumps)) for bumps in local.bumps],
    }


def read_local_variance(entry: Entry | None) -> LocalVariance | None:
    """Return what `write_local_variance` was given."""
    if entry is None:
        return None
    return LocalVariance(
        float(entry["overall"]),
        float(entry["pull"]),
        tuple(entry["weights"]),
        tuple(map(_read_bumps, entry["bumps"])),
        np.array(entry["origin"], float).reshape(3),
        np.array(entry["metric"], float).reshape(3, 3),
    )


def _read_bumps(text: str) -> Bumps:
    """Return bumps from their packed rows of centre, radius, total and count."""
    table = unpack(text).reshape(-1, 6)
    radii, totals, counts = table[:, 3:].T.copy()
    return Bumps(table[:, :3].copy(), radii, totals, counts)
