"""Grouped sets of one variable's samples, laid end to end in the flat arrays that `loops.py` reads."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.deviance.evaluation import GroupedSet
from geokrige.inference.reml.deviance.loops import Layout

_CACHE_LINE = 8  # in entries of a matrix


def lay_out(sets: Sequence[GroupedSet]) -> Layout:
    """Return the layout of some sets. It keeps vertical lags only if some samples differ in depth."""
    axes = 3 if any(np.ptp(samples.points[:, 2]) for samples, _ in sets) else 2
    set_table, group_table = _tables(sets)
    trends_and_values = []
    error_variance = []
    counted = []
    lags = []
    for samples, groups in sets:
        for rows, given in groups:
            trends_and_values.append(np.hstack([samples.trend[rows], samples.values[rows]]))
            error_variance.append(samples.error_variance[rows])
            counted.append(np.arange(len(rows)) >= given)
            lags.append(_lags(samples.points[rows, :axes]))
        trends_and_values.append(samples.prior)
        error_variance.append(np.zeros(len(samples.prior)))
        counted.append(np.ones(len(samples.prior), bool))
    return Layout(
        sets=set_table,
        groups=group_table,
        columns=_as_columns(trends_and_values),
        error_variance=np.concatenate(error_variance, dtype=float),
        counted=np.concatenate(counted, dtype=float),
        lags=np.ascontiguousarray(np.hstack(lags)),
    )


def _tables(sets: Sequence[GroupedSet]) -> tuple[Array, Array]:
    """Return the tables of where each set and each group lies. `loops.py` names their columns."""
    set_table = []
    group_table: list[tuple[int, ...]] = []
    row = 0
    pair = 0
    entry = 0
    for samples, groups in sets:
        terms = samples.trend.shape[1]
        layers = samples.values.shape[1]
        first_group = len(group_table)
        first_row = row
        for rows, given in groups:
            count = len(rows)
            stride = _stride(2 * count + terms + layers)
            group_table.append((count, given, row, pair, entry, stride))
            row += count
            pair += count * (count - 1) // 2
            entry += count * stride
        row += len(samples.prior)
        set_table.append((first_group, len(group_table), first_row, row, terms, layers))
    return np.array(set_table, np.int64), np.array(group_table, np.int64)


def _stride(width: int) -> int:
    """Round the width of a matrix up to an odd number of cache lines, so that its rows do not collide."""
    lines = (width + _CACHE_LINE - 1) // _CACHE_LINE
    return (lines | 1) * _CACHE_LINE


def _lags(points: Array) -> Array:
    """Return the lags of all pairs of points, as (axes, pairs)."""
    first, second = _pairs(len(points))
    return points.T.take(first, axis=1) - points.T.take(second, axis=1)


@lru_cache(maxsize=16)
def _pairs(count: int) -> tuple[Array, ...]:
    """Return the first and the second member of each pair among so many."""
    return np.triu_indices(count, 1)


def _as_columns(blocks: list[Array]) -> Array:
    """Stack some blocks of rows, fill the narrower ones out with zeros, and return the transpose."""
    columns = np.zeros((max(block.shape[1] for block in blocks), sum(map(len, blocks))))
    row = 0
    for block in blocks:
        columns[: block.shape[1], row : row + len(block)] = block.T
        row += len(block)
    return columns
