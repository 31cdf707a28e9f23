"""The step before the covariance is fitted: the samples choose their scale, and their trend adapts."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from geokrige.errors import listing
from geokrige.fitting.adaptive.attempts import Adaptation, Attempt, pilot, run_attempt
from geokrige.fitting.adaptive.trend import Curves, freedom_used, with_tuned_trend
from geokrige.fitting.adaptive.zeros import with_first_censoring, with_settled_zeros
from geokrige.inference.transforms.families import Transform
from geokrige.inference.transforms.scales import candidate_scales, has_many_zeros, own_scale
from geokrige.inference.transforms.tabulated import Tabulated
from geokrige.model.choices import Choice, gain
from geokrige.samples.samples import Samples
from geokrige.threads import each

_MOST_TRIED = 6  # layers of a pooled stack
_CLEAR_GAIN = 0.995  # a transform must do this much better than the values' own scale


def adapt_samples(layers: list[Samples], adaptation: Adaptation) -> tuple[list[Samples], list[Choice]]:
    """Put layers that share a covariance on their best scale, and fit their trends' curves and shrinkage."""
    choices = []
    if adaptation.held_to_own_scale:
        choices.append(Choice("scale", f"the values' own, as for {listing(adaptation.held_to_own_scale)}"))
    curves = [Curves.of(samples, adaptation.chooses_curves) for samples in layers]
    tunes_trend = any(samples.shrinkage or own.optional for samples, own in zip(layers, curves))
    if not adaptation.chooses_scale and not tunes_trend:
        return layers, choices
    pilots = [pilot(samples) for samples in layers[:: math.ceil(len(layers) / _MOST_TRIED)]]
    if adaptation.chooses_scale:
        layers, best, choice = _on_best_scale(layers, pilots, adaptation)
        choices.append(choice)
    else:
        best = run_attempt(pilots, adaptation)
    if any(samples.censoring is not None for samples in layers):
        choices.append(Choice("zeros", "have a probability of their own"))
    if tunes_trend:
        layers = [with_tuned_trend(samples, best.covariance, own) for samples, own in zip(layers, curves)]
        choices += _trend_choices(layers, curves[0], best, adaptation)
    return layers, choices


def _on_best_scale(
    layers: list[Samples], pilots: list[Samples], adaptation: Adaptation
) -> tuple[list[Samples], Attempt, Choice]:
    """Try each scale on the pilots, and return the layers on the best, with its attempt and what to say."""
    values = np.concatenate([samples.values for samples in layers])
    candidates = candidate_scales(values, has_many_zeros(values))  # the values' own comes first
    scales = []
    rescaled = []
    for scale in candidates:
        on_scale = [_on(scale, samples) for samples in pilots]
        if not any(samples.flat for samples in on_scale):
            scales.append(scale)
            rescaled.append(on_scale)
    attempts = each(lambda tried: run_attempt(tried, adaptation), rescaled or [pilots])
    scores = [_CLEAR_GAIN * attempts[0].score, *(attempt.score for attempt in attempts[1:])]
    winner = scores.index(min(scores))
    best = attempts[winner]
    scale = scales[winner] if scales else candidates[0]
    if scales and pilots == layers:
        layers = best.layers
    else:
        layers = [with_settled_zeros(_on(scale, samples), best.covariance) for samples in layers]
    if scale is candidates[0]:
        return layers, best, Choice("scale", f"the values' own, best of {len(attempts)}")
    outcome = f"{scale.name}, best of {len(attempts)}"
    return layers, best, Choice("scale", outcome, gain(best.plain, attempts[0].plain))


def _on(scale: Transform, samples: Samples) -> Samples:
    """Return samples on a scale. One that pooled layers share may lack the floor that this layer is owed."""
    if samples.values.min() >= 0:
        scale = scale.floored() if isinstance(scale, Tabulated) else own_scale(samples.values)
    moved = replace(samples, transform=scale, transformed=scale.forward(samples.values), censoring=None)
    return with_first_censoring(moved).with_first_shrinkage()


def _trend_choices(
    layers: list[Samples], curves: Curves, best: Attempt, adaptation: Adaptation
) -> list[Choice]:
    """Say which covariates have curves and what those gain, and how far the coefficients are shrunk."""
    curved = dict.fromkeys(
        name for samples in layers if samples.shrinkage for name in samples.shrinkage.curved
    )
    choices = []
    if curved:
        baseline = run_attempt(best.layers, adaptation, straight=True)
        choices.append(Choice("curves", f"for {listing(curved)}", gain(best.score, baseline.score)))
    elif curves.optional:
        choices.append(Choice("curves", "none; straight lines fit as well"))
    if layers[0].trend_options.shrink:
        terms = len(layers[0].prior.root)
        used = freedom_used(layers[0], best.covariance)
        choices.append(Choice("shrinkage", f"the covariates' {terms} terms count as {used:.1f} free ones"))
    return choices
