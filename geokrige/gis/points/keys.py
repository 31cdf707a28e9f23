"""Which location each reading belongs to, by a key that the two tables may spell differently."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import fold
from geokrige.gis.points.cells import distinct
from geokrige.gis.points.selection import label
from geokrige.notices import notice


class Keys(NamedTuple):
    """A table's keys, as places in `names`. A blank is the empty name."""

    names: list[str]
    codes: Array


def keys_of(column: pd.Series) -> Keys:
    kinds, codes = distinct(column)
    own, names = pd.factorize(np.array([label(cell) for cell in kinds], object))
    return Keys(names.tolist(), own[codes])


def _loose(name: str) -> str:
    """What a spreadsheet leaves of a whole number. 1.10 is not 1.1, and 1E5 is not 100000."""
    whole = re.fullmatch(r"0*([0-9]+?)(?:\.0+)?", name) if len(name) < 100 else None
    return whole[1] if whole else fold(name)


def match_keys(own: Keys, other: Keys, source: str, places: str) -> Array:
    """For each of the readings, its key's place among the other table's names, or −1.

    A key is matched as it is written if it can be, and else loosely, if that leaves no choice.
    """
    exact = {name: k for k, name in enumerate(other.names) if name}
    loose = defaultdict(list)
    for name in exact:
        loose[_loose(name)].append(name)
    found = np.full(len(own.names), -1)
    respelt = []
    for place, name in enumerate(own.names):
        candidates = [name] if name in exact else loose.get(_loose(name), []) if name else []
        if len(candidates) > 1:
            raise InputError(
                f"The key {name!r} of {source} may be {' or '.join(map(repr, candidates[:5]))} of {places}. "
                "Write it the same way in both."
            )
        if candidates:
            found[place] = exact[candidates[0]]
            respelt += [f"{name!r} as {candidates[0]!r}"] * (name != candidates[0])
    if respelt:
        notice(f"Keys of {source} are spelt otherwise in {places}, and were matched: {listing(respelt, 3)}.")
    matched = found[own.codes]
    lost = [repr(name) if name else "a blank" for name, place in zip(own.names, found) if place < 0]
    if len(matched) and len(lost) == len(own.names):
        raise InputError(
            f"No key of {source} is in {places}. The one has {listing(lost, 5)}; the other has "
            f"{listing(map(repr, exact), 5) or 'none'}. Name the columns that match with on (--on)."
        )
    if lost:
        notice(
            f"{(matched < 0).sum():,} of {len(matched):,} rows of {source} have no place, since "
            f"{len(lost):,} of their keys {'are' if lost[1:] else 'is'} not in {places}: {listing(lost)}."
        )
    return matched
