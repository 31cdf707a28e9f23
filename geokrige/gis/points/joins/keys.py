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
from geokrige.gis.points.where import label
from geokrige.gis.points.written_cells import distinct
from geokrige.notices import notice


class Keys(NamedTuple):
    """A table's keys: their unique names, and each row's position among those. A blank is the empty name."""

    names: list[str]
    codes: Array
    source: str


def keys_of(column: pd.Series, source: str) -> Keys:
    """Return a column's keys, among which cells that people would type alike, as 7 and 7.0, are one."""
    uniques, codes = distinct(column)
    name_codes, names = pd.factorize(np.array([label(cell) for cell in uniques], object))
    return Keys(names.tolist(), name_codes[codes], source)


def match_keys(readings: Keys, locations: Keys) -> Array:
    """Return each reading's position among the names of the locations' keys, or −1 if it has none."""
    matches = _match_names(readings, locations)
    codes = matches[readings.codes]
    lost = [repr(name) if name else "a blank" for name, match in zip(readings.names, matches) if match < 0]
    if len(codes) and len(lost) == len(readings.names):
        known = listing((repr(name) for name in locations.names if name), 5)
        raise InputError(
            f"No key of {readings.source} is in {locations.source}. The one has {listing(lost, 5)}; the "
            f"other has {known or 'none'}. Name the columns that match with on (--on)."
        )
    if lost:
        verb = "are" if len(lost) > 1 else "is"
        notice(
            f"{(codes < 0).sum():,} of {len(codes):,} rows of {readings.source} have no place, since "
            f"{len(lost):,} of their keys {verb} not in {locations.source}: {listing(lost)}."
        )
    return codes


def _match_names(readings: Keys, locations: Keys) -> Array:
    """Return the position of each of the readings' names among the locations', or −1.

    A key is matched as it is written if it can be, and else loosely, if that leaves no choice.
    """
    positions = {name: position for position, name in enumerate(locations.names) if name}
    spellings = defaultdict(list)
    for name in positions:
        spellings[_loose(name)].append(name)
    matches = np.full(len(readings.names), -1)
    respelt = []
    for position, name in enumerate(readings.names):
        if name in positions:
            matches[position] = positions[name]
            continue
        candidates = spellings.get(_loose(name), []) if name else []
        if len(candidates) > 1:
            raise InputError(
                f"The key {name!r} of {readings.source} may be {' or '.join(map(repr, candidates[:5]))} of "
                f"{locations.source}. Write it the same way in both."
            )
        if candidates:
            matches[position] = positions[candidates[0]]
            respelt.append(f"{name!r} as {candidates[0]!r}")
    if respelt:
        notice(
            f"Keys of {readings.source} are spelt otherwise in {locations.source}, and were matched: "
            f"{listing(respelt, 3)}."
        )
    return matches


def _loose(name: str) -> str:
    """Return what a spreadsheet leaves of a whole number, or else the name in any letter case.

    So 007 and 7.0 are 7, but 1.10 is not 1.1, and 1E5 is not 100000.
    """
    whole = re.fullmatch(r"0*([0-9]+?)(?:\.0+)?", name) if len(name) < 100 else None
    return whole[1] if whole else fold(name)
