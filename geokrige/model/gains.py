"""What each secondary variable of a layer gains."""

from __future__ import annotations

from typing import NamedTuple

from geokrige.inference.validation.secondary_gains import Gain, SecondaryGains
from geokrige.model.layer import Layer
from geokrige.model.layer_groups import LayerGroup
from geokrige.threads import serial_blas


class Gains(NamedTuple):
    """The fall in the primary's leave-one-out RMSE, against kriging it alone."""

    together: Gain
    singly: dict[str, Gain]  # by the name of each secondary in use


def secondary_gains(layer: Layer, singly: bool = True) -> Gains | None:
    """Measure the gains of the secondaries in use, if there are any."""
    names = [layer.variables[index].name for index in layer.variables_in_use[1:]]
    if not names:
        return None
    kinds = range(1, len(names) + 1)
    with serial_blas():
        trials = SecondaryGains(*LayerGroup({0: layer}).solver_inputs(), layer.alone or layer.map_variogram)
        together = trials.gain(kinds)
        if len(names) == 1:
            return Gains(together, {names[0]: together})
        if not singly:
            return Gains(together, {})
        return Gains(together, {name: trials.gain([kind]) for name, kind in zip(names, kinds)})
