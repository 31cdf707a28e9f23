"""Notices of what happened while solving."""

from __future__ import annotations

from geokrige.notices import notice
from geokrige.solvers.interface import Events


def notice_events(events: Events, kind: str) -> None:
    """One notice for the jitter, and one for all targets that were left empty."""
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
