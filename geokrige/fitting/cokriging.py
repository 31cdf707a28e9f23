"""From a primary variable and its secondaries to a fitted layer."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.fitting.adaptive.steps import adapt_samples
from geokrige.fitting.doubts.residuals import doubt_fit, doubt_outliers
from geokrige.fitting.fit import fit_model
from geokrige.fitting.gains import ALL, secondary_gains
from geokrige.fitting.layers import Layer
from geokrige.fitting.options import FitOptions
from geokrige.fitting.readings import Axes
from geokrige.fitting.samples import Samples
from geokrige.fitting.variables import own_options
from geokrige.inference.local_variance.field import LocalVariance
from geokrige.inference.reml.coregionalization import fit_coregionalization
from geokrige.inference.reml.few_samples import widening
from geokrige.inference.trend.residuals import residuals
from geokrige.inference.validation.secondary_gains import Gain, significant_secondaries
from geokrige.notices import collect_notices, notice, notices_so_far
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.neighborhoods import Patches, choose_neighborhood
from geokrige.variogram.components import Component, make_component
from geokrige.variogram.joint import Coregionalization, coregionalization, linked, marginal, terms_of
from geokrige.variogram.models import components_of


def fit_cokriging(primary: Samples, secondaries: list[Samples], options: FitOptions) -> Layer:
    given = cast(Coregionalization | None, options.joint)
    earlier = notices_so_far()
    if not given and primary.flat:
        raise InputError(
            f"{primary.name!r} is constant, or its trend fits it exactly, so secondary can add nothing. "
            "Leave it out."
        )
    single = replace(options, secondaries=(), joint=None, variogram=options.template, neighborhood=Patches())
    with collect_notices() as notices:
        with collect_notices(silent=True) as of_alone:
            alone = fit_model([primary], Axes.single(primary.name), single).first
        own = [own_options(asked, options) for asked in options.secondaries]
        secondaries = [adapt_samples([s], its)[0][0] if its.adapts else s for s, its in zip(secondaries, own)]
        layer = replace(alone, joint=given, secondaries=tuple(secondaries))
        if not given:
            layer = _chosen(replace(layer, alone=alone.variogram), options)
        if not given and layer.variogram is not alone.variogram:  # what was said of that one no longer holds
            doubt_fit(layer.samples, layer.variogram, options)
        else:
            for message in of_alone:
                notice(message)
        for k, (samples, its) in enumerate(zip(secondaries, own), 1):
            doubt_outliers(samples, Kernel.of(marginal(cast(Coregionalization, layer.joint), k)), its)
        count = sum(
            len([layer.samples, *secondaries][k]) for k in linked(cast(Coregionalization, layer.joint))
        )
        neighborhood = choose_neighborhood(options.neighborhood, count)
    return replace(layer, neighborhood=neighborhood, notices=tuple(dict.fromkeys([*earlier, *notices])))


def _chosen(alone: Layer, options: FitOptions) -> Layer:
    """Secondaries that tell something are fitted with the primary, and kept if they lower its errors."""
    primary = alone.samples
    others = [samples.arrays_to_fit for samples in alone.secondaries]
    kept = significant_secondaries(primary.arrays_to_fit, alone.variogram, others)
    layer = replace(
        alone,
        joint=_widened(
            [(s.changed(psill=1), np.array([[s.size]])) for s in components_of(alone.variogram)], [], alone
        ),
    )
    if kept:
        found = fit_coregionalization(
            [primary.arrays_to_fit, *(others[k] for k in kept)],
            options.variogram,
            alone.variogram,
            primary.tolerance,
            bool(primary.frame.z),
        )
        candidates = tuple(replace(c, variogram=_widened(terms_of(c.variogram), kept, alone)) for c in found)
        joint = replace(
            alone,
            joint=candidates[0].variogram,
            variogram=marginal(found[0].variogram, 0),
            candidates=candidates,
        )
        gain = secondary_gains(joint, singly=False)[ALL]
        if gain.known > 0:
            layer = replace(joint, local_variance=_rescaled(joint, gain, options))
            if not found[0].converged:
                notice(
                    "The fit of the coregionalisation did not converge. Check its cross-validation, or "
                    "use fewer secondaries."
                )
    used = linked(cast(Coregionalization, layer.joint))
    if idle := [repr(samples.name) for k, samples in enumerate(alone.secondaries, 1) if k not in used]:
        notice(f"Left out of the co-kriging, for adding too little on {primary.name!r}: {listing(idle)}.")
    return layer


def _widened(pairs: list[tuple[Component, Array]], kept: list[int], layer: Layer) -> Coregionalization:
    """With a row for every secondary. One that is left out has its variance as a nugget, and no more."""
    rows = [0, *(k + 1 for k in kept)]
    size = len(layer.secondaries) + 1
    if len(rows) < size and not any(shape.is_nugget for shape, _ in pairs):
        pairs = [(make_component("nugget", 1), np.zeros((len(rows),) * 2)), *pairs]
    variances = [0, *(np.mean(residuals(samples.arrays_to_fit) ** 2) for samples in layer.secondaries)]
    wide = [(shape, np.diag(variances) * shape.is_nugget) for shape, _ in pairs]
    for (_, whole), (_, sills) in zip(wide, pairs):
        whole[np.ix_(rows, rows)] = sills
    return coregionalization(wide)


def _rescaled(layer: Layer, gain: Gain, options: FitOptions) -> LocalVariance | None:
    """The local variance has its pattern from the primary alone, and its level from the joint errors."""
    if (local := layer.local_variance) is None or not options.local_variance:
        return local
    fits = widening(layer.samples.arrays_to_fit) if options.adaptive else 1
    pattern = (
        float(np.mean(local.at(layer.samples.points[:: len(layer.samples) // 2000 + 1]))) / local.overall
    )
    return replace(local, overall=gain.squares * fits / pattern)
