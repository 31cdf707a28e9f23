"""The one pipeline from each layer's samples to a fitted model.

A batch is the layers that share a covariance model: one, or all of a pooled stack. Each batch takes the same
steps, and a step that no option asks for does nothing:

1. the scale and the trend adapt to the samples;
2. the covariance of the value itself is fitted;
3. censored zeros settle under it, and the variance adapts;
4. the secondaries join in;
5. the result is checked against its own cross-validation, and gets its neighbourhood.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial

from geokrige.errors import InputError, listing
from geokrige.fitting.adaptive.attempts import Adaptation
from geokrige.fitting.adaptive.scale import adapt_samples
from geokrige.fitting.adaptive.variance import adapt_variance
from geokrige.fitting.adaptive.zeros import with_settled_zeros
from geokrige.fitting.cokriging import join_secondaries
from geokrige.fitting.covariance import CovarianceFitter
from geokrige.fitting.options import FitOptions
from geokrige.fitting.requirements import check_samples
from geokrige.fitting.residual_checks import check_fit
from geokrige.model.event_notices import notice_events
from geokrige.model.fitted import FittedModel
from geokrige.model.layer import Layer
from geokrige.notices import collect_notices, notice, notices_so_far
from geokrige.progress import progress
from geokrige.samples.preparation import LayerSamples, Prepared, prepare
from geokrige.samples.readings import Readings
from geokrige.samples.samples import Samples
from geokrige.solvers.neighborhoods import Global, choose_neighborhood
from geokrige.threads import stream_jobs
from geokrige.variogram.families import Nugget


def prepare_fit(readings: Readings, options: FitOptions) -> Prepared:
    """Return each layer's samples, once it is clear that they can be fitted."""
    prepared = prepare(readings, options, partial(check_samples, options=options))
    first = prepared.primaries[0]
    if options.secondaries and not prepared.axes.stacked and not options.is_given_whole and first.flat:
        raise InputError(
            f"{first.name!r} is constant, or its trend fits it exactly, so secondary can add nothing. Leave "
            "it out."
        )
    with collect_notices(silent=True):  # to refuse too many samples before the first fit
        choose_neighborhood(options.neighborhood, max(map(len, prepared.primaries)), options.space_time)
    return prepared


def fit_model(prepared: Prepared, options: FitOptions) -> FittedModel:
    """Fit every layer, and give the notices of all."""
    present = [layer for layer in prepared.layers if layer]
    batches = [present] if options.pooled else [[layer] for layer in present]
    earlier = notices_so_far()
    # Notices stay with their layers until all are fitted, so that their order is the layers' own.
    fits = stream_jobs(partial(_fit_batch, options=options), batches)
    with closing(fits):
        layers = [layer for batch in progress(fits, len(batches), "Fitting", "layer") for layer in batch]
    if prepared.axes.stacked:
        _notice_by_kind(layers, earlier)
    else:
        for message in layers[0].notices:
            if message not in earlier:
                notice(message)
    fitted = (replace(layer, notices=_distinct([*earlier, *layer.notices])) for layer in layers)
    return FittedModel.of([next(fitted) if samples else None for samples in prepared.layers], prepared.axes)


def _fit_batch(batch: list[LayerSamples], options: FitOptions) -> list[Layer]:
    """Take some layers through all the steps. One that is flat needs none of them."""
    fitter = CovarianceFitter(options.template, averages=options.adaptive)
    keeps_flat_ones = options.is_given_whole and not options.adapts
    varied = [index for index, layer in enumerate(batch) if keeps_flat_ones or not layer.primary.flat]
    flat = fitter.given or Nugget(0)
    layers = [Layer(samples=layer.primary, covariance=flat, neighborhood=Global()) for layer in batch]
    if varied:
        fitted = _fit_value([batch[index].primary for index in varied], fitter, options)
        if options.secondaries:
            fitted = join_secondaries(fitted, [batch[index].secondaries for index in varied], options)
        for index, layer in zip(varied, fitted):
            layers[index] = layer
    return [_finished(layer, options) for layer in layers]


def _fit_value(batch: list[Samples], fitter: CovarianceFitter, options: FitOptions) -> list[Layer]:
    """Fit the value by itself: its scale and trend, its covariance, and its local variance."""
    with collect_notices(silent=True) as notices:
        batch, choices = adapt_samples(batch, Adaptation.of_value(options, fitter))
        candidates = tuple(fitter.candidates(batch))
    covariance = fitter.best(candidates)
    layers = []
    for samples in batch:
        samples = with_settled_zeros(samples, covariance, steps=2)
        local_variance, more = adapt_variance(samples, covariance, options, fitter.takes_average(batch))
        layers.append(
            Layer(
                samples=samples,
                covariance=covariance,
                neighborhood=Global(),
                local_variance=local_variance,
                candidates=candidates,
                choices=(*choices, *more),
                notices=tuple(notices),
            )
        )
    return layers


def _finished(layer: Layer, options: FitOptions) -> Layer:
    """Return a layer with its neighbourhood, and with all that is to be said of it."""
    with collect_notices(silent=True) as notices:
        neighborhood = choose_neighborhood(options.neighborhood, layer.reading_count, options.space_time)
        check_fit(layer, options)
    everything = _distinct([*layer.samples.notices, *layer.notices, *notices])
    return replace(layer, neighborhood=neighborhood, notices=everything)


def _distinct(messages: Iterable[str]) -> tuple[str, ...]:
    """Return each message once, in order."""
    return tuple(dict.fromkeys(messages))


def _notice_by_kind(layers: list[Layer], earlier: tuple[str, ...]) -> None:
    """Pass on the layers' notices, each kind once: a hundred layers would otherwise bury the rare ones."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for layer in layers:
        name = layer.samples.name
        for message in layer.notices:
            if message not in earlier:
                letters = "".join(filter(str.isalpha, message.replace(name, "")))
                kinds.setdefault(letters, []).append((name, message))
    for (name, message), *others in kinds.values():
        if others:
            message += f" Likewise for: {listing((other for other, _ in others), 5)}."
        notice(f"Layer {name!r}: {message}")


def factored(model: FittedModel) -> FittedModel:
    """Factor a single global system now, so that any jitter is among the model's notices."""
    layer = model.first
    if model.axes.stacked or not isinstance(layer.neighborhood, Global):
        return model
    with collect_notices() as notices:
        notice_events(model.groups[0].solver.events(), "")
    return replace(model, layers=[replace(layer, notices=(*layer.notices, *notices))])
