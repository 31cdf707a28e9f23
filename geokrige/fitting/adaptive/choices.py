"""What adaptive kriging chose, in plain words."""

from __future__ import annotations

import math
from typing import NamedTuple


class Choice(NamedTuple):
    option: str
    outcome: str
    gain: float | None = None  # the share by which it lowered the leave-one-out CRPS

    def __str__(self) -> str:
        if self.gain is None:
            return f"{self.option}: {self.outcome}"
        change = f"{'lowers' if self.gain >= 0 else 'raises'} the error by {abs(self.gain):.1%}"
        return f"{self.option}: {self.outcome}; {change}"


def gain(score: float, baseline: float) -> float | None:
    return 1 - score / baseline if 0 < baseline < math.inf and math.isfinite(score) else None
