"""From each layer's samples to a fitted model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from geokrige.errors import listing
from geokrige.fitting.adaptive.attempts import fit_candidates, takes_average
from geokrige.fitting.adaptive.choices import Choice
from geokrige.fitting.adaptive.steps import adapt_samples, adapt_variance
from geokrige.fitting.adaptive.zeros import with_settled_zeros
from geokrige.fitting.doubts.residuals import doubt_fit
from geokrige.fitting.events import notice_events
from geokrige.fitting.layers import Layer
from geokrige.fitting.model import FittedModel
from geokrige.fitting.options import FitOptions
from geokrige.fitting.readings import Axes
from geokrige.fitting.samples import Samples
from geokrige.notices import collect_notices, notice, notices_so_far
from geokrige.progress import progress
from geokrige.solvers.neighborhoods import Global, choose_neighborhood
from geokrige.threads import stream_jobs
from geokrige.variogram.families import Nugget


def fit_model(prepared: list[Samples | None], axes: Axes, options: FitOptions) -> FittedModel:
    present = [samples for samples in prepared if samples]
    earlier = notices_so_far()
    batches = [present] if options.pooled else [[samples] for samples in present]
    with collect_notices(silent=True):  # to refuse before the first fit
        choose_neighborhood(options.neighborhood, max(map(len, present)))
    # A stack's notices stay with its layers until all are fitted, so their order is the layers' own.
    fits = stream_jobs(lambda batch: list(_fit_layers(batch, options, earlier, axes.stacked)), batches)
    with closing(fits):
        layers = [layer for fitted in progress(fits, len(batches), "Fitting", "layer") for layer in fitted]
    if axes.stacked:
        _notice_by_kind(layers, earlier)
    remaining = iter(layers)
    return FittedModel.of([next(remaining) if samples else None for samples in prepared], axes)


def _fit_layers(
    batch: list[Samples], options: FitOptions, earlier: tuple[str, ...], silent: bool
) -> Iterator[Layer]:
    """Give some layers one variogram between them. One that is flat needs none."""
    given = options.variogram if options.variogram and options.variogram.complete else None
    varied = [samples for samples in batch if (given and not options.adapts) or not samples.flat]
    choices = list[Choice]()
    positions = {id(samples): index for index, samples in enumerate(varied)}
    with collect_notices(silent) as of_fit:
        if varied and options.adapts:
            varied, choices = adapt_samples(varied, options)
        candidates = tuple(fit_candidates(varied, options)) if varied else ()
    for samples in batch:
        with collect_notices(silent) as own:
            neighborhood = choose_neighborhood(options.neighborhood, len(samples))
            layer = Layer(samples, given or Nugget(0), neighborhood, (), ())
            if id(samples) in positions:
                samples = varied[positions[id(samples)]]
                variogram = given or candidates[0].variogram
                samples = with_settled_zeros(samples, variogram, 2)
                field, more = adapt_variance(samples, variogram, options, takes_average(varied, options))
                layer = Layer(
                    samples, variogram, neighborhood, candidates, tuple(of_fit), field, (*choices, *more)
                )
                if candidates:
                    doubt_fit(samples, variogram, options)
        yield replace(layer, notices=tuple(dict.fromkeys([*earlier, *samples.notices, *layer.notices, *own])))


def _notice_by_kind(layers: list[Layer], earlier: tuple[str, ...]) -> None:
    """Pass on the layers' notices, each kind once: a hundred layers would otherwise bury the rare ones."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for layer in layers:
        for message in layer.notices:
            if message not in earlier:
                kind = "".join(c for c in message.replace(layer.samples.name, "") if c.isalpha())
                kinds.setdefault(kind, []).append((layer.samples.name, message))
    for (name, message), *others in kinds.values():
        more = f" Likewise for: {listing((other for other, _ in others), 5)}." if others else ""
        notice(f"Layer {name!r}: {message}{more}")


def factored(model: FittedModel) -> FittedModel:
    """Factor a single global system now, so that any jitter is among the model's notices."""
    layer = model.first
    if model.axes.stacked or not isinstance(layer.neighborhood, Global):
        return model
    with collect_notices() as notices:
        notice_events(model.groups[0].solver.events(), "")
    return replace(model, layers=[replace(layer, notices=(*layer.notices, *notices))])
