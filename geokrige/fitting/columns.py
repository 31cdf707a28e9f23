"""Covariates' values that come from a column of the samples or of the targets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.gis.columns import find_column
from geokrige.gis.covariates import Covariate
from geokrige.gis.points.features import Features


def _words(covariate: Covariate, features: Features) -> pd.Series:
    column = features.table[find_column(covariate.column, features.table.columns, features.source)]
    words = column.astype("string").str.strip()
    return words.mask(words == "")


def with_labels(covariate: Covariate, features: Features) -> Covariate:
    """A column's classes may be words. They are then numbered in the order of the alphabet."""
    if covariate.source is not None or not covariate.categorical:
        return covariate
    words = _words(covariate, features).dropna()
    if pd.to_numeric(words, errors="coerce").notna().all():
        return covariate
    return replace(covariate, labels=tuple(sorted(words.unique())))


def column_values(covariate: Covariate, features: Features) -> Array:
    """A number for each row. A word that the samples did not have is a class of its own."""
    if not covariate.labels:
        return features.column(covariate.column, "column")[0]
    words = _words(covariate, features)
    return np.where(words.isna(), np.nan, pd.Index(covariate.labels, dtype="string").get_indexer(words))
