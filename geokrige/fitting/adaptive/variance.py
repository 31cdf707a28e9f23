"""The step after the covariance is fitted: a factor on the kriging variance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from geokrige.fitting.adaptive.attempts import held_out_crps
from geokrige.fitting.covariance import Covariance
from geokrige.fitting.options import FitOptions, has_sills
from geokrige.inference.local_variance.field import LocalVariance
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.reml.few_samples import widening
from geokrige.model.choices import Choice, gain
from geokrige.samples.leave_one_out import hold_out
from geokrige.samples.samples import Samples


def adapt_variance(
    samples: Samples, covariance: Covariance, options: FitOptions, averaged: bool
) -> tuple[LocalVariance | None, list[Choice]]:
    """Return the factor: what changes with place, times the fit's own uncertainty.

    `averaged` says that the covariance is a mean of all likely variograms.
    """
    if not has_sills(covariance):
        return None, []
    field = None
    choices = []
    if options.local_variance:
        field, choice = _local_variance(samples, covariance, averaged)
        choices.append(choice)
    if options.adaptive and not options.is_given_whole:
        factor = widening(samples.arrays_to_fit)
        field = replace(field, overall=field.overall * factor) if field else LocalVariance(factor)
        if factor > 1.02:
            outcome = f"intervals are {math.sqrt(factor) - 1:.0%} wider for the fit's own uncertainty"
            if averaged:
                outcome += ", and the variogram is a mean of all likely ones"
            choices.append(Choice("few samples", outcome))
    return field, choices


def _local_variance(samples: Samples, covariance: Covariance, averaged: bool) -> tuple[LocalVariance, Choice]:
    """Learn how the errors' size changes with place, and keep that unless it raises the CRPS."""
    held = hold_out(samples, samples.kernel(covariance))
    field, rows, factors = LocalFit(held).choose()
    local = held_out_crps(samples, held, rows, factors)
    plain = held_out_crps(samples, held, rows, 1.0)
    if field.bumps and local > plain:
        field = LocalVariance(1.0)
        factors = np.ones(1)
    choice = Choice("variance", "the same everywhere fits as well")
    if field.bumps:
        low, high = np.sqrt(np.quantile(factors, [0.02, 0.98]))
        along = "place and time" if samples.frame.time else "place"
        outcome = (
            f"changes with {along}: the standard deviation at most samples is {low:.2g} to {high:.2g} times "
            "the plain one"
        )
        choice = Choice("variance", outcome, gain(local, plain))
    if averaged:  # a mean of variograms is wider than the samples' own errors on purpose
        field = replace(field, overall=field.overall / min(float(factors.mean()), 1))
    return field, choice
