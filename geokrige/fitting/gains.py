"""What each secondary variable of a layer gains."""

from __future__ import annotations

from geokrige.fitting.groups import CokrigingGroup, make_group
from geokrige.fitting.layers import Layer
from geokrige.inference.validation.secondary_gains import Gain, Trials
from geokrige.threads import serial_blas

ALL = "all together"


def secondary_gains(layer: Layer, singly: bool = True) -> dict[str, Gain]:
    """Of each one that is in use, by itself, and of all. The baseline is the primary's own variogram."""
    group = make_group({0: layer})
    if not isinstance(group, CokrigingGroup):
        return {}
    kinds = {samples.name: [k] for k, samples in enumerate(group.variables) if k}
    with serial_blas():
        trials = Trials(*group.joint(), layer.alone or layer.variogram)
        gains = {name: trials.gain(own) for name, own in kinds.items() if singly}
        together = next(iter(gains.values())) if len(gains) == 1 else trials.gain(range(1, len(kinds) + 1))
    return gains | {ALL: together}
