"""The steps of an adaptive fit: the scale and the trend before the variogram, and the variance after it."""

from __future__ import annotations

import math
import operator
from dataclasses import replace

import numpy as np

from geokrige.errors import listing
from geokrige.fitting.adaptive.attempts import Attempt, held_out_crps, pilot, run_attempt
from geokrige.fitting.adaptive.choices import Choice, gain
from geokrige.fitting.adaptive.trend import may_curve, with_first_shrinkage, with_tuned_trend
from geokrige.fitting.adaptive.zeros import has_many_zeros, hold_out, with_first_censoring, with_settled_zeros
from geokrige.fitting.options import FitOptions
from geokrige.fitting.samples import Samples
from geokrige.inference.local_variance.field import LocalVariance
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.reml.few_samples import widening
from geokrige.inference.transforms.families import Transform
from geokrige.inference.transforms.scales import candidate_scales, own_scale
from geokrige.inference.transforms.tabulated import Tabulated
from geokrige.inference.trend.shrinkage import whitener
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.system import least_squares
from geokrige.threads import each, serial_blas
from geokrige.variogram.models import Variogram, is_zero

_MOST_TRIED = 6  # layers of a pooled stack
_CLEAR_GAIN = 0.995  # a transform must do this much better than the values' own scale


def adapt_samples(layers: list[Samples], options: FitOptions) -> tuple[list[Samples], list[Choice]]:
    """Put layers that share a variogram on their best scale, and fit their trends' shrinkage."""
    automatic = options.transform.family == "auto"
    trends = any(s.shrinkage or may_curve(s, options) for s in layers)
    choices = []
    if options.transform.family == "own":
        choices.append(Choice("scale", f"the values' own, as for {listing(options.on_one_scale)}"))
    if not automatic and not trends:
        return layers, choices
    pilots = [pilot(samples) for samples in layers[:: -(-len(layers) // _MOST_TRIED)]]
    values = np.concatenate([samples.values for samples in layers])
    scales = candidate_scales(values, has_many_zeros(values)) if automatic else []
    on_each = ((scale, [_on(scale, samples) for samples in pilots]) for scale in scales)
    usable = [(scale, tried) for scale, tried in on_each if not any(samples.flat for samples in tried)]
    attempts = each(lambda tried: run_attempt(tried, options), [tried for _, tried in usable] or [pilots])
    best = min(attempts, key=lambda attempt: attempt.score * (_CLEAR_GAIN if attempt is attempts[0] else 1))
    if automatic:
        scale = usable[attempts.index(best)][0] if usable else scales[0]
        whole = len(pilots) == len(layers) and all(map(operator.is_, pilots, layers)) and usable
        layers = best.layers if whole else [with_settled_zeros(_on(scale, s), best.variogram) for s in layers]
        own = scale is scales[0]
        outcome = (
            f"the values' own, best of {len(attempts)}" if own else f"{scale.name}, best of {len(attempts)}"
        )
        choices.append(Choice("scale", outcome, None if own else gain(best.plain, attempts[0].plain)))
    if any(samples.censoring is not None for samples in layers):
        choices.append(Choice("zeros", "have a probability of their own"))
    if trends:
        layers = [with_tuned_trend(s, best.variogram, may_curve(s, options)) for s in layers]
        choices += _trend_choices(layers, best, options)
    return layers, choices


def _on(scale: Transform, samples: Samples) -> Samples:
    """A scale that pooled layers share may lack the floor that this one is owed."""
    if samples.values.min() >= 0:
        scale = scale.floored() if isinstance(scale, Tabulated) else own_scale(samples.values)
    moved = replace(samples, transform=scale, transformed=scale.forward(samples.values), censoring=None)
    return with_first_shrinkage(with_first_censoring(moved))


def _trend_choices(layers: list[Samples], best: Attempt, options: FitOptions) -> list[Choice]:
    curved = list(dict.fromkeys(name for s in layers if s.shrinkage for name in s.shrinkage.curved))
    choices = []
    if curved:
        lines = tuple(replace(c, smooth=False) for c in best.layers[0].trend_options.covariates)
        straight = [replace(s, trend_options=replace(s.trend_options, covariates=lines)) for s in best.layers]
        baseline = run_attempt(straight, options, curves=False).score
        choices.append(Choice("curves", f"for {listing(curved)}", gain(best.score, baseline)))
    elif may_curve(layers[0], options):
        choices.append(Choice("curves", "none; straight lines fit as well"))
    if options.trend.shrink:
        used, terms = _freedom_used(layers[0], best.variogram)
        choices.append(Choice("shrinkage", f"the covariates' {terms} terms count as {used:.1f} free ones"))
    return choices


def _freedom_used(samples: Samples, variogram: Variogram) -> tuple[float, int]:
    arrays = samples.arrays
    with serial_blas():
        white = whitener(Kernel.of(variogram), arrays)(arrays.trend)
        root = least_squares(white, white[:, :0], arrays.prior).root
    return len(arrays.prior) - float(((arrays.prior @ root) ** 2).sum()), len(arrays.prior)


def adapt_variance(
    samples: Samples, variogram: Variogram, options: FitOptions, averaged: bool
) -> tuple[LocalVariance | None, list[Choice]]:
    """The factor on the kriging variance: what changes with place, times the fit's own uncertainty."""
    if is_zero(variogram):
        return None, []
    field = None
    choices = []
    if options.local_variance:
        held = hold_out(samples, Kernel.of(variogram))
        field, rows, factors = LocalFit(held).choose()
        scores = [held_out_crps(samples, held, rows, factor) for factor in (factors, 1.0)]
        if field.bumps and scores[0] > scores[1]:
            field = LocalVariance(1.0)
            factors = np.ones(1)
        if field.bumps:
            low, high = np.sqrt(np.quantile(factors, [0.02, 0.98]))
            outcome = (
                f"changes with place: the standard deviation at most samples is {low:.2g} to {high:.2g} "
                "times the plain one"
            )
            better = gain(*scores)
            choices.append(Choice("variance", outcome, better))
        else:
            choices.append(Choice("variance", "the same everywhere fits as well"))
        # A mean of variograms is wider than the samples' own errors on purpose.
        if averaged:
            field = replace(field, overall=field.overall / min(float(factors.mean()), 1))
    if options.adaptive and not (options.variogram and options.variogram.complete):
        factor = widening(samples.arrays_to_fit)
        field = replace(field, overall=field.overall * factor) if field else LocalVariance(factor)
        if factor > 1.02:
            outcome = f"intervals are {math.sqrt(factor) - 1:.0%} wider for the fit's own uncertainty"
            choices.append(
                Choice("few samples", outcome + ", and the variogram is a mean of all likely ones" * averaged)
            )
    return field, choices
