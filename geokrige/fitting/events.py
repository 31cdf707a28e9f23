"""Notices of what happened while solving."""

from __future__ import annotations

from dataclasses import dataclass

from geokrige.errors import listing
from geokrige.notices import notice
from geokrige.solvers.interface import Events


@dataclass(frozen=True)
class Beyond:
    """The event of a target outside the sampled range of one covariate, or of any."""

    covariate: str | None = None


def notice_events(events: Events, kind: str) -> None:
    """One notice each for the jitter, the targets that were left empty, and those that extrapolate."""
    if jitters := [key for key, count in events.items() if isinstance(key, float) and count]:
        notice(
            f"The kriging system is nearly singular, so a jitter of {max(jitters):g} times the sill was "
            "added to its diagonal. The map may swing between close samples; a small nugget is the usual "
            "remedy.",
            topic="jitter",
        )
    if causes := [
        f"{count:,} {kind} have {cause}"
        for cause, count in events.items()
        if isinstance(cause, str) and count
    ]:
        notice(f"Left as nodata: {'; '.join(causes)}.", topic=f"empty {kind}")
    if events[Beyond()]:
        names = [
            key.covariate
            for key, count in events.most_common()
            if isinstance(key, Beyond) and key.covariate and count
        ]
        notice(
            f"{events[Beyond()]:,} {kind} lie outside the sampled range of {listing(map(repr, names), 5)}. "
            "The trend is a guess there: it goes on straight for half that range again, and then stays "
            "level. A mask can leave them out.",
            topic="beyond the sampled range",
        )
