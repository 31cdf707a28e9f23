"""Notices of what happened while solving."""

from __future__ import annotations

from geokrige.errors import listing
from geokrige.notices import notice
from geokrige.solvers.events import Events
from geokrige.solvers.interface import PROMISED_ERROR


def notice_events(events: Events, targets: str) -> None:
    """Give a notice for each kind of event. `targets` is what to call those that were kriged."""
    if events.jitter:
        notice(
            f"The kriging system is nearly singular, so a jitter of {events.jitter:g} times the sill was "
            "added to its diagonal. The map may swing between close samples; a small nugget is the usual "
            "remedy.",
            topic="jitter",
        )
    if events.fell_back:
        notice(
            "The iteration for global kriging did not converge, so the prediction comes from blended "
            "patches. Beside wide gaps it can differ from global kriging's by a kriging standard deviation. "
            "A small nugget, or a rougher variogram model, is the usual remedy.",
            topic="iteration",
        )
    if events.iteration_error:
        notice(
            f"The prediction is about {events.iteration_error:.2g} kriging standard deviations (RMS) from "
            f"global kriging's, where the aim is {PROMISED_ERROR:g}. Check that the variogram's sill suits "
            "the values; a small nugget helps too.",
            topic="iteration",
        )
    causes = [f"{count:,} {targets} have {cause}" for cause, count in events.empty.items() if count]
    if causes:
        notice(f"Left as nodata: {'; '.join(causes)}.", topic=f"empty {targets}")
    if events.extrapolated:
        names = [repr(name) for name, count in events.beyond.most_common() if count]
        notice(
            f"{events.extrapolated:,} {targets} lie outside the sampled range of {listing(names, 5)}. The "
            "trend is a guess there: it goes on straight for half that range again, and then stays level. "
            "A mask can leave them out.",
            topic="beyond the sampled range",
        )
