"""The transform that an option names, fitted to the values where it has something to fit."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.transforms.families import BoxCox, Indicator, Log, NormalScore, Root, Transform
from geokrige.inference.transforms.scales import own_scale
from geokrige.option_checks import choice


@dataclass(frozen=True)
class TransformChoice:
    """The `transform` option, understood. With no `family` it is the values' own scale."""

    text: str | None = None  # as it was written
    family: str | None = None
    argument: float | None = None

    @classmethod
    def parse(cls, text: str | None) -> TransformChoice:
        if text is None:
            return cls()
        match = (
            re.fullmatch(r"\s*([\w -]+?)\s*(?:\((.*)\))?\s*", text.lower()) if isinstance(text, str) else None
        )
        family = re.sub(r"box.cox", "boxcox", re.sub(r"[ -]", "_", match[1])) if match else text
        family = choice(
            "transform", family, ["log", "sqrt", "boxcox", "normal_score", "indicator", "auto", "none"]
        )
        if match is None or (match[2] is None and family != "indicator"):
            return cls(text, family)
        try:
            argument = float((match[2] or "").rpartition("=")[2])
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
        return cls(text, family, argument)

    def check(self, values: Array, label: str) -> None:
        """Refuse values that the transform cannot take."""
        if self.family not in ("log", "sqrt", "boxcox"):
            return
        strict = self.family == "log" or (self.family == "boxcox" and not self.argument)
        if count := int((values <= 0).sum() if strict else (values < 0).sum()):
            takes = "'normal_score'" if values.min() < 0 else "'sqrt', 'boxcox(0.25)' or 'normal_score'"
            raise InputError(
                f"transform={self.text!r} cannot take the {count:,} {'zero or ' * strict}negative values of "
                f"{label}. Use transform={takes}."
            )

    def fit(self, values: Array) -> Transform:
        match self.family:
            case None | "none" | "auto":  # which is chosen later, by fitting each candidate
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
        return (
            BoxCox(power, float(np.median(values[values > 0])) if values.any() else 1.0) if power else Log()
        )

    def settled(self, layers: list[Array]) -> TransformChoice:
        """With one Box-Cox power for all these layers, if it was left open."""
        if self.family != "boxcox" or self.argument is not None:
            return self
        return replace(self, argument=_best_power(layers))


def _best_power(layers: list[Array]) -> float:
    """The power, in steps of 0.05 from 0 to 2, that makes the layers most nearly normal."""
    powers = np.arange(41) / 20
    deviances = np.zeros(41)
    for values in layers:
        logs = np.log(np.sort(values)[:: -(-len(values) // 50_000)])
        logs -= logs.mean()
        if np.ptp(logs):
            deviances += len(values) * np.log([(np.expm1(p * logs) / p if p else logs).var() for p in powers])
    return float(powers[np.argmin(deviances)])
