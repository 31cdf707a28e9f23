"""Notices of what happened while solving."""

from __future__ import annotations

from dataclasses import dataclass

from geokrige.errors import listing
from geokrige.notices import notice
from geokrige.solvers.interface import PROMISED_ERROR, Accuracy, Events
from geokrige.solvers.iterative.solver import FellBack


@dataclass(frozen=True)
class Beyond:
    """The event of a target outside the sampled range of one covariate, or of any."""

    covariate: str | None = None


def notice_events(events: Events, kind: str) -> None:
    """One notice each for the jitter, the iteration, the targets left empty, and those that extrapolate."""
    if jitters := [key for key, count in events.items() if isinstance(key, float) and count]:
        notice(
            f"The kriging system is nearly singular, so a jitter of {max(jitters):g} times the sill was "
            "added to its diagonal. The map may swing between close samples; a small nugget is the usual "
            "remedy.",
            topic="jitter",
        )
    if events[FellBack()]:
        notice(
            "The iteration for global kriging did not converge, so the prediction comes from blended "
            "patches. "
            "Beside wide gaps it can differ from global kriging's by a kriging standard deviation. A small "
            "nugget, or a rougher variogram model, is the usual remedy.",
            topic="iteration",
        )
    if errors := [key.error for key in events if isinstance(key, Accuracy)]:
        notice(
            f"The prediction is about {max(errors):.2g} kriging standard deviations (RMS) from global "
            f"kriging's, where the aim is {PROMISED_ERROR:g}. Check that the variogram's sill suits the "
            "values; a small nugget helps too.",
            topic="iteration",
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
