"""What adaptive kriging chose, in plain words."""

from __future__ import annotations

import math
from typing import NamedTuple


class Choice(NamedTuple):
    """One thing that the samples decided."""

    option: str
    outcome: str
    gain: float | None = None  # the share by which it lowered the leave-one-out CRPS

    def __str__(self) -> str:
        if self.gain is None:
            return f"{self.option}: {self.outcome}"
        verb = "lowers" if self.gain >= 0 else "raises"
        return f"{self.option}: {self.outcome}; {verb} the error by {abs(self.gain):.1%}"


def gain(score: float, baseline: float) -> float | None:
    """Return the share by which a score is below a baseline, if both mean something."""
    if 0 < baseline < math.inf and math.isfinite(score):
        return 1 - score / baseline
    return None
