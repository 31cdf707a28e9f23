"""The parts of a layer that were fitted beside its variogram, to and from their JSON."""

from __future__ import annotations

import math

import numpy as np

from geokrige.fitting.storage.format import Entry, pack, unpack
from geokrige.inference.local_variance.field import Bumps, LocalVariance
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.inference.transforms.families import BoxCox, NormalScore, Transform
from geokrige.inference.transforms.tabulated import Tabulated
from geokrige.inference.trend.shrinkage import Shrinkage


def write_scale(transform: Transform) -> Entry | None:
    """What the transform's name does not say."""
    if isinstance(transform, Tabulated):
        numbers = {name: getattr(transform, name) for name in ("start", "step", "centre", "spread")}
        return numbers | {
            "floor": transform.floor if math.isfinite(transform.floor) else None,
            "knots": pack(transform.knots),
        }
    if isinstance(transform, NormalScore):
        return {"values": pack(np.repeat(transform.values, transform.counts))}
    return {"values": pack(np.array([transform.typical]))} if isinstance(transform, BoxCox) else None


def read_scale(name: str | None, entry: Entry | None) -> Transform:
    if entry is None or "values" in entry:
        return TransformChoice.parse(name).fit(np.ones(1) if entry is None else unpack(entry["values"]))
    knots = unpack(entry["knots"])
    floor = -math.inf if entry["floor"] is None else float(entry["floor"])
    start, step, centre, spread = (float(entry[key]) for key in ("start", "step", "centre", "spread"))
    if len(knots) < 2 or not (step > 0 and spread > 0 and (np.diff(knots) > 0).all()):
        raise ValueError("its transform does not rise")
    return Tabulated(str(name), knots, start, step, floor, centre, spread)


def write_shrinkage(shrinkage: Shrinkage | None) -> Entry | None:
    if shrinkage is None:
        return None
    return {"curved": list(shrinkage.curved), "deviations": pack(shrinkage.deviations)}


def read_shrinkage(entry: Entry | None) -> Shrinkage | None:
    return Shrinkage(tuple(entry["curved"]), unpack(entry["deviations"])) if entry else None


def write_local_variance(local: LocalVariance | None) -> Entry | None:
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
    if entry is None:
        return None
    tables = (unpack(text).reshape(-1, 6) for text in entry["bumps"])
    return LocalVariance(
        float(entry["overall"]),
        float(entry["pull"]),
        tuple(entry["weights"]),
        tuple(Bumps(table[:, :3].copy(), *table[:, 3:].T.copy()) for table in tables),
        np.array(entry["origin"], float).reshape(3),
        np.array(entry["metric"], float).reshape(3, 3),
    )
