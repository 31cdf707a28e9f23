"""The step in which secondaries join layers whose value has been fitted by itself."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.fitting.adaptive.attempts import Adaptation
from geokrige.fitting.adaptive.scale import adapt_samples
from geokrige.fitting.options import FitOptions
from geokrige.inference.reml.coregionalization import fit_coregionalization
from geokrige.inference.reml.few_samples import widening
from geokrige.inference.reml.model_search import Candidate
from geokrige.inference.trend.residuals import residuals
from geokrige.inference.validation.secondary_gains import Gain, significant_secondaries
from geokrige.model.gains import secondary_gains
from geokrige.model.layer import Layer
from geokrige.notices import collect_notices
from geokrige.samples.samples import Samples
from geokrige.variogram.components import Component, make_component
from geokrige.variogram.joint import Coregionalization, coregionalization, terms_of
from geokrige.variogram.models import Variogram, components_of

Item = TypeVar("Item")
Secondaries = Sequence[Samples | None]  # one layer's samples of each secondary, or None where it has none
Structures = list[tuple[Component, Array]]  # each with its matrix of sills

_MOST_JUDGED = 12  # layers of a pooled stack, on which the secondaries are tested
_LEAST_SHARE = 0.25  # of those, in which one must be significant


def join_secondaries(layers: list[Layer], secondaries: list[Secondaries], options: FitOptions) -> list[Layer]:
    """Return the layers of a batch under one coregionalisation, each with the secondaries that it has."""
    secondaries = _adapted(secondaries, options)
    given = options.covariance
    if isinstance(given, Coregionalization):
        everyone = range(len(options.secondaries))
        return [
            _under(terms_of(given), everyone, layer, others) for layer, others in zip(layers, secondaries)
        ]
    layers = [replace(layer, alone=layer.map_variogram) for layer in layers]
    joined = _fitted_together(layers, secondaries, options)
    if joined is None:
        structures = [
            (s.changed(psill=1), np.array([[s.size]])) for s in components_of(layers[0].map_variogram)
        ]
        joined = [_under(structures, [], layer, others) for layer, others in zip(layers, secondaries)]
    return list(map(_with_notice_of_unused, joined))


def _adapted(secondaries: list[Secondaries], options: FitOptions) -> list[Secondaries]:
    """Let each secondary choose its scale and its trend by itself, over the layers that have it."""
    by_secondary = []
    for asked, of_layers in zip(options.secondaries, zip(*secondaries)):
        present = [samples for samples in of_layers if samples is not None]
        if present:
            with collect_notices(silent=True):
                present = adapt_samples(present, Adaptation.of_secondary(options, asked))[0]
        adapted = iter(present)
        by_secondary.append([None if samples is None else next(adapted) for samples in of_layers])
    return list(zip(*by_secondary))


def _fitted_together(
    layers: list[Layer], secondaries: list[Secondaries], options: FitOptions
) -> list[Layer] | None:
    """Fit the significant secondaries with the value. Returns None unless that lowers its errors."""
    kept = _significant(layers, secondaries)
    sets = [
        [layer.samples.arrays_to_fit, *(samples.arrays_to_fit for samples in _picked(others, kept))]
        for layer, others in zip(layers, secondaries)
        if len(_picked(others, kept)) == len(kept)
    ]
    if not kept or not sets:
        return None
    samples = layers[0].samples
    template = options.covariance if isinstance(options.covariance, Variogram) else None
    candidates = fit_coregionalization(
        sets, template, layers[0].map_variogram, samples.place_tolerance, bool(samples.frame.z)
    )
    joined = [_with_candidates(candidates, kept, layer, others) for layer, others in zip(layers, secondaries)]
    in_use = [layer for layer in joined if len(layer.variables_in_use) > 1]
    gains = {layer: _gain(layer) for layer in _evenly_spread(in_use)}
    if sum(gain.known for gain in gains.values()) <= 0:
        return None
    return [_with_joint_level(layer, gains.get(layer), options) for layer in joined]


def _picked(secondaries: Secondaries, numbers: Sequence[int]) -> list[Samples]:
    """Return those of some secondaries that a layer has."""
    return [samples for number in numbers if (samples := secondaries[number]) is not None]


def _evenly_spread(items: list[Item]) -> list[Item]:
    """Return a bounded number of items, from all along a list."""
    return items[:: max(math.ceil(len(items) / _MOST_JUDGED), 1)]


def _significant(layers: list[Layer], secondaries: list[Secondaries]) -> list[int]:
    """Return the numbers of the secondaries that would count as covariates of the value."""
    tested: Counter[int] = Counter()
    passed: Counter[int] = Counter()
    with_any = [(layer, others) for layer, others in zip(layers, secondaries) if any(others)]
    for layer, others in _evenly_spread(with_any):
        numbers = [number for number, samples in enumerate(others) if samples is not None]
        arrays = [samples.arrays_to_fit for samples in _picked(others, numbers)]
        significant = significant_secondaries(layer.samples.arrays_to_fit, layer.map_variogram, arrays)
        tested.update(numbers)
        passed.update(numbers[position] for position in significant)
    return sorted(number for number, count in passed.items() if count >= _LEAST_SHARE * tested[number])


def _with_candidates(
    candidates: list[Candidate[Coregionalization]], kept: list[int], layer: Layer, secondaries: Secondaries
) -> Layer:
    """Return a layer under the best candidate. What was said of its own variogram no longer holds."""
    under_each = [_under(terms_of(candidate.variogram), kept, layer, secondaries) for candidate in candidates]
    notices = []
    if not candidates[0].converged:
        notices.append(
            "The fit of the coregionalisation did not converge. Check its cross-validation, or use fewer "
            "secondaries."
        )
    compared = (
        Candidate(under.covariance, c.parameters, c.criterion, c.converged)
        for c, under in zip(candidates, under_each)
    )
    return replace(under_each[0], candidates=tuple(compared), notices=tuple(notices))


def _under(structures: Structures, modelled: Sequence[int], layer: Layer, secondaries: Secondaries) -> Layer:
    """Return a layer with a row of sills for each secondary that it has, and for no other.

    The `structures` have rows for the value and for the `modelled` secondaries. Any other secondary gets its
    variance as a nugget, and no more. A layer without any secondary stays as it is.
    """
    numbers = [number for number, samples in enumerate(secondaries) if samples is not None]
    present = _picked(secondaries, numbers)
    if not present:
        return layer
    shared = [number for number in numbers if number in modelled]
    source = [0, *(1 + modelled.index(number) for number in shared)]
    target = [0, *(1 + numbers.index(number) for number in shared)]
    if len(shared) < len(numbers) and not any(structure.is_nugget for structure, _ in structures):
        structures = [(make_component("nugget", 1), np.zeros_like(structures[0][1])), *structures]
    variances = [0, *(np.mean(residuals(samples.arrays_to_fit) ** 2) for samples in present)]
    widened = []
    for structure, sills in structures:
        matrix = np.diag(variances) if structure.is_nugget else np.zeros((len(variances),) * 2)
        matrix[np.ix_(target, target)] = sills[np.ix_(source, source)]
        widened.append((structure, matrix))
    return replace(layer, covariance=coregionalization(widened), secondaries=tuple(present))


def _gain(layer: Layer) -> Gain:
    """Return what all of a layer's secondaries gain together. It must use some."""
    gains = secondary_gains(layer, singly=False)
    assert gains is not None
    return gains.together


def _with_joint_level(layer: Layer, gain: Gain | None, options: FitOptions) -> Layer:
    """Return a layer whose local variance keeps its pattern, but takes its level from the joint errors.

    The `gain` is measured here if it is not known yet.
    """
    local = layer.local_variance
    if local is None or not options.local_variance or len(layer.variables_in_use) == 1:
        return layer
    gain = gain or _gain(layer)
    samples = layer.samples
    uncertainty = widening(samples.arrays_to_fit) if options.adaptive else 1
    pattern = float(np.mean(local.at(samples.points[:: len(samples) // 2000 + 1]))) / local.overall
    return replace(layer, local_variance=replace(local, overall=gain.squares * uncertainty / pattern))


def _with_notice_of_unused(layer: Layer) -> Layer:
    """Return a layer that names the secondaries which its model leaves out."""
    unused = [repr(s.name) for index, s in enumerate(layer.variables) if index not in layer.variables_in_use]
    if not unused:
        return layer
    message = (
        f"Left out of the co-kriging, for adding too little on {layer.samples.name!r}: {listing(unused)}."
    )
    return replace(layer, notices=(message, *layer.notices))
