"""Covariates' values that come from a column of the samples or of the targets."""

from __future__ import annotations

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.gis.columns import find_column
from geokrige.gis.covariates import Covariate
from geokrige.gis.points.features import Features


def class_labels(covariate: Covariate, features: Features) -> tuple[str, ...]:
    """Return the words for a covariate's classes, in the order that numbers them, or none for numbers."""
    if covariate.source is not None or not covariate.categorical:
        return covariate.labels
    words = _words(covariate, features).dropna()
    if pd.to_numeric(words, errors="coerce").notna().all():
        return ()
    return tuple(sorted(words.unique()))


def column_values(covariate: Covariate, labels: tuple[str, ...], features: Features) -> Array:
    """Return a number for each row. A word that is not among the labels is a class of its own."""
    if not labels:
        return features.column(covariate.column, "column")[0]
    words = _words(covariate, features)
    return np.where(words.isna(), np.nan, pd.Index(labels, dtype="string").get_indexer(words))


def _words(covariate: Covariate, features: Features) -> pd.Series:
    """Return a covariate's column as trimmed text, in which a blank is missing."""
    column = features.table[find_column(covariate.column, features.table.columns, features.source)]
    words = column.astype("string").str.strip()
    return words.mask(words == "")
