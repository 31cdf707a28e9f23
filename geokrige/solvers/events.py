"""What happened while some targets were kriged, for the notices that follow."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace


@dataclass
class Events:
    """The record of one piece of work. Those of many pieces are gathered with `add`."""

    jitter: float = 0.0  # the most that a system needed on its diagonal, as a share of the sill
    fell_back: bool = False  # whether an iteration failed, so that patches predict
    iteration_error: float = 0.0  # the largest that missed its aim, in kriging standard deviations
    empty: Counter[str] = field(default_factory=Counter)  # the targets left as nodata, by cause
    extrapolated: int = 0  # the targets outside the sampled range of any covariate
    beyond: Counter[str] = field(default_factory=Counter)  # and those outside each covariate's

    def add(self, other: Events) -> None:
        """Gather another record into this one."""
        self.jitter = max(self.jitter, other.jitter)
        self.fell_back |= other.fell_back
        self.iteration_error = max(self.iteration_error, other.iteration_error)
        self.extrapolated += other.extrapolated
        if other.empty:
            self.empty.update(other.empty)
        if other.beyond:
            self.beyond.update(other.beyond)

    def as_one_target(self) -> Events:
        """Return this record with each count at most 1, for the pieces of an area, which is one target."""
        return replace(
            self,
            empty=Counter(list(+self.empty)),
            extrapolated=min(self.extrapolated, 1),
            beyond=Counter(list(+self.beyond)),
        )

    @classmethod
    def left_empty(cls, cause: str) -> Events:
        """Return the record of one target that is nodata."""
        return cls(empty=Counter([cause]))
