"""A layer is a survey with its variogram and neighbourhood. Here they are fitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from geokrige.engine.intake import Column, Intake, NoSamples
from geokrige.engine.survey import Survey
from geokrige.errors import InputError, collect_notices, listing, notice
from geokrige.inference.fitting import FEWEST_SAMPLES, Candidate, fit_variogram, is_flat
from geokrige.solvers import options
from geokrige.variogram.models import Nugget, Variogram


@dataclass(frozen=True, eq=False)
class Layer:
    survey: Survey
    variogram: Variogram
    neighborhood: options.Neighborhood
    candidates: tuple[Candidate, ...]
    notices: tuple[str, ...]


def read_template(variogram: Any, intake: Intake) -> Variogram | None:
    """The variogram to complete, or None to choose one, checked against the other options."""
    if isinstance(variogram, str) and variogram.strip().lower() == "auto":
        return None
    template, setup = (
        variogram if isinstance(variogram, Variogram) else Variogram.parse(variogram),
        intake.setup,
    )
    if not template.bounded and (setup.mean is not None or setup.prior is not None):
        option = "mean (simple kriging)" if setup.prior is None else "prior"
        raise InputError(
            f"{option} needs a variogram with a sill, and {template} is unbounded. Use a bounded model."
        )
    for structure in template.structures:
        if "vertical" in structure._given and not setup.z:
            raise InputError(f"vertical in {structure} needs three dimensions. Pass z, or leave it out.")
        if setup.frame.chords and structure.ratio != 1:
            raise InputError(
                "Anisotropy (angle, ratio) has no meaning on chords through the Earth. Pass a projected "
                f"crs for {structure}."
            )
        if structure._family == "circular" and (setup.z or setup.frame.chords):
            raise InputError(
                "The circular model is valid on the plane only, not with z or on chords. Use spherical."
            )
    return template


class Draft:
    """A layer on its way: everything that can be refused cheaply is, before any variogram is fitted."""

    def __init__(self, intake: Intake, column: Column, template: Variogram | None, neighborhood: Any) -> None:
        with collect_notices() as self.notices:
            self.survey = survey = intake.survey(column)
            self.neighborhood = options.resolve(neighborhood, len(survey))
            samples, to_fit = survey.samples, template is None or not template.complete
            terms = samples.trend.shape[1]
            if (
                isinstance(self.neighborhood, options.Nearest)
                and self.neighborhood.count < terms
                and not len(samples.prior)
            ):
                raise InputError(
                    f"Nearest(count={self.neighborhood.count}) is fewer than the trend's {terms} terms. "
                    "Raise count."
                )
            constant = len(survey) > 1 and not np.ptp(survey.transform.forward(survey.values)) and terms > 0
            needed = max(terms, 1) + max(
                FEWEST_SAMPLES, sum(len(s._free) + 1 for s in template.structures) if template else 0
            )
            if to_fit and len(survey) < needed and not constant:
                raise NoSamples(
                    f"Fitting a variogram needs at least {needed} samples, and {survey.name!r} has "
                    f"{len(survey)}. "
                    'Add samples, or give the whole variogram, as in "spherical(psill=1, range=500)".'
                )
            if terms and (to_fit or not len(samples.prior)):
                try:
                    survey.trend.check(samples.trend)
                except InputError as error:
                    raise NoSamples(str(error)) from None
            self.flat = len(survey) > terms and is_flat(samples)
            if constant:
                notice(
                    f"All samples of {survey.name!r} are "
                    f"equal{' after the transform' * bool(np.ptp(survey.values))}, so the map is constant."
                )
            elif self.flat and to_fit:
                notice(
                    f"The trend fits {survey.name!r} exactly, so the map is the trend alone, with no "
                    "variance."
                )
            if (
                template is not None
                and not to_fit
                and not (self.flat or samples.noise.all() or any(s._size for s in template.structures))
            ):
                raise InputError(
                    f"The variogram {template} is zero everywhere, but the samples vary. Give it a sill."
                )

    def finish(self, variogram: Variogram, candidates: list[Candidate], notices: list[str]) -> Layer:
        return Layer(
            self.survey,
            variogram,
            self.neighborhood,
            tuple(candidates),
            tuple(dict.fromkeys(self.notices + notices)),
        )


def _fit(drafts: list[Draft], template: Variogram | None) -> list[Candidate]:
    setup, sets = drafts[0].survey.setup, [draft.survey.samples for draft in drafts]
    return fit_variogram(
        sets, template, planar=not setup.frame.chords, with_depth=bool(setup.z), unit=setup.frame.unit
    )


def complete(drafts: list[Draft], template: Variogram | None, earlier: list[str]) -> list[Layer]:
    """Give some drafts one variogram between them. One that is flat needs none."""
    if template is not None and template.complete:
        return [draft.finish(template, [], earlier) for draft in drafts]
    varied = [draft for draft in drafts if not draft.flat]
    with collect_notices() as notices:
        candidates = _fit(varied, template) if varied else []
    return [
        draft.finish(Nugget(0), [], earlier)
        if draft.flat
        else draft.finish(candidates[0].variogram, candidates, earlier + notices)
        for draft in drafts
    ]


def draft_all(
    intake: Intake, columns: list[Column], template: Variogram | None, neighborhood: Any
) -> list[Draft | None]:
    """A draft for each column. One that has too few samples is None, and the rest go on."""
    drafts: list[Draft | None] = []
    failures = {}
    for column in columns:
        try:
            with collect_notices(silent=True):
                drafts.append(Draft(intake, column, template, neighborhood))
        except NoSamples as error:
            drafts.append(None)
            failures[column.name] = str(error)
    if len(failures) == len(columns):
        raise InputError(next(iter(failures.values())))
    for name, message in list(failures.items())[:3]:
        notice(f"Layer {name!r} is left empty (nodata). {message}")
    if len(failures) > 3:
        notice(f"{len(failures) - 3} more layers are left empty: {listing(list(failures)[3:])}.")
    return drafts


def digest(layers: list[Layer], said: list[str]) -> None:
    """Pass on the layers' notices, each kind once: a hundred layers would otherwise bury the rare ones."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for layer in layers:
        for message in layer.notices:
            if message not in said:
                kind = "".join(c for c in message.replace(layer.survey.name, "") if c.isalpha())
                kinds.setdefault(kind, []).append((layer.survey.name, message))
    for (name, message), *others in kinds.values():
        more = f" Likewise for: {listing((other for other, _ in others), 5)}." if others else ""
        notice(f"Layer {name!r}: {message}{more}")
