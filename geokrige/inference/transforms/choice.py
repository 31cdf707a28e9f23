"""The transform that an option names, fitted to the values where it has something to fit."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.transforms.families import BoxCox, Indicator, Log, NormalScore, Root, Transform
from geokrige.inference.transforms.scales import has_many_zeros, own_scale
from geokrige.option_checks import choice

_FAMILIES = ["log", "sqrt", "boxcox", "normal_score", "indicator", "auto", "none"]
_NAME_AND_ARGUMENT = re.compile(r"\s*([\w -]+?)\s*(?:\((.*)\))?\s*")
_TRIED_POWERS = np.arange(41) / 20
_MOST_EXAMINED = 50_000  # of a layer's values, for its Box-Cox power


@dataclass(frozen=True)
class TransformChoice:
    """The `transform` option, understood. With no `family` it is the values' own scale."""

    text: str | None = None  # as it was written
    family: str | None = None
    argument: float | None = None  # Box-Cox's power, or the indicator's threshold

    @classmethod
    def parse(cls, text: str | None) -> TransformChoice:
        """Return what some text such as "log" or "Box-Cox(0.25)" asks for, or refuse it."""
        if text is None:
            return cls()
        match = _NAME_AND_ARGUMENT.fullmatch(text.lower()) if isinstance(text, str) else None
        if match is None:
            return cls(text, choice("transform", text, _FAMILIES))
        name, argument = match.groups()
        name = re.sub(r"box.cox", "boxcox", re.sub(r"[ -]", "_", name))
        family = choice("transform", name, _FAMILIES)
        if argument is None and family != "indicator":
            return cls(text, family)
        return cls(text, family, _read_argument(text, family, argument or ""))

    def check(self, values: Array, label: str) -> None:
        """Refuse values that the transform cannot take."""
        if self.family not in ("log", "sqrt", "boxcox"):
            return
        # Box-Cox is the log at a power of 0, which a power that is left open may become.
        if self.family == "log" or (self.family == "boxcox" and not self.argument):
            count = int((values <= 0).sum())
            refused = "zero or negative"
        else:
            count = int((values < 0).sum())
            refused = "negative"
        if count:
            remedy = "'normal_score'" if values.min() < 0 else "'sqrt', 'boxcox(0.25)' or 'normal_score'"
            if has_many_zeros(values):
                remedy = f"'auto', which gives zeros a probability of their own, or else {remedy}"
            raise InputError(
                f"transform={self.text!r} cannot take the {count:,} {refused} values of {label}. "
                f"Use transform={remedy}."
            )

    def fit(self, values: Array) -> Transform:
        """Return the transform for one layer's values."""
        match self.family:
            case None | "none" | "auto":  # the last is chosen later, by fitting each candidate
                return Transform()
            case "own":  # not a word for users: what adaptive kriging takes when the scale is fixed
                return own_scale(values)
            case "indicator":
                return Indicator(self.argument or 0.0)
            case "normal_score":
                return NormalScore(values)
            case "sqrt":
                return Root()
        power = self.settled([values]).argument
        if not power:
            return Log()
        typical = float(np.median(values[values > 0])) if values.any() else 1.0
        return BoxCox(power, typical)

    def settled(self, layers: list[Array]) -> TransformChoice:
        """Return this choice with one Box-Cox power for all these layers, if the power was left open."""
        if self.family != "boxcox" or self.argument is not None:
            return self
        return replace(self, argument=_best_power(layers))


def _read_argument(text: str, family: str, written: str) -> float:
    """Return the number in a transform's brackets, which may be named, as in boxcox(power=0.25)."""
    try:
        argument = float(written.rpartition("=")[2])
    except ValueError:
        argument = math.nan
    if not math.isfinite(argument) or family not in ("boxcox", "indicator"):
        raise InputError(
            f"Cannot read transform={text!r}. Only boxcox(0.25) and indicator(500) take a number, and "
            "indicator needs its threshold."
        )
    if family == "boxcox" and not 0 <= argument <= 3:
        raise InputError(
            f"The power of boxcox must be from 0 to 3, not {argument:g}: below 0 there is no mean."
        )
    return argument


def _best_power(layers: list[Array]) -> float:
    """Return the power, in steps of 0.05 from 0 to 2, that makes the layers most nearly normal.

    Over their geometric mean the values need no Jacobian, and the deviance is n · log(variance).
    """
    deviances = np.zeros(len(_TRIED_POWERS))
    for values in layers:
        logs = np.log(np.sort(values)[:: math.ceil(len(values) / _MOST_EXAMINED)])
        logs -= logs.mean()
        if np.ptp(logs):
            variances = [(np.expm1(power * logs) / power if power else logs).var() for power in _TRIED_POWERS]
            deviances += len(values) * np.log(variances)
    return float(_TRIED_POWERS[np.argmin(deviances)])
