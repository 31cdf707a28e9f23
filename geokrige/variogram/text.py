"""Read a variogram from text. Nothing is evaluated."""

from __future__ import annotations

import re

from geokrige.errors import InputError, listing, suggestion
from geokrige.variogram.components import AUTO, FAMILIES, Component, make_component

LONGEST_TEXT = 10_000

_TERM = re.compile(r"\s*(\w+)\s*(?:\(([^()]*)\))?\s*")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?", re.ASCII)
_EXAMPLE = 'Write it like "nugget(0.05) + spherical(psill=0.59, range=900)".'


def read_components(text: str) -> list[Component]:
    """Return the structures of a text such as "nugget(0.05) + spherical(range=900)", in their order."""
    if not isinstance(text, str):
        raise InputError(f"A variogram is a Variogram or text, not {type(text).__name__}. {_EXAMPLE}")
    if len(text) > LONGEST_TEXT:
        raise InputError(f"The variogram's text has {len(text):,} characters; the limit is {LONGEST_TEXT:,}.")
    lower = text.lower()
    position = 0
    structures = []
    while term := _TERM.match(lower, position):
        family = term[1].replace("é", "e")  # as in Matérn
        structures.append(_structure(family, term[2] or ""))
        position = term.end()
        if position == len(lower):
            return structures
        if lower[position] != "+":
            break
        position += 1
    where = f"at {lower[position : position + 20]!r}" if lower[position:].strip() else "at its end"
    raise InputError(f"Cannot read the variogram {text[:200]!r} {where}. {_EXAMPLE}")


def _structure(family: str, arguments: str) -> Component:
    """Return the structure that a family's name and the text between its brackets describe."""
    if family not in FAMILIES:
        raise InputError(
            f"There is no variogram model {family[:40]!r}. The models are: {listing(FAMILIES)}."
            + suggestion(family[:40], FAMILIES)
        )
    if not arguments.strip():
        return make_component(family)
    values: list[float | str] = []
    named: dict[str, float | str] = {}
    for argument in arguments.strip().removesuffix(",").split(","):
        name, equals, word = argument.rpartition("=")
        name = name.strip()
        value = _value(word.strip(), family)
        if name in named:
            raise InputError(f"{family}() got {name} twice. Give it once.")
        if name == "self" or (named and not equals):
            raise InputError(f"Cannot read {argument.strip()[:40]!r} in {family}(). {_EXAMPLE}")
        if equals:
            named[name] = value
        else:
            values.append(value)
    return make_component(family, *values, **named)


def _value(word: str, family: str) -> float | str:
    """Return an argument's number, or "auto"."""
    if word == AUTO:
        return AUTO
    if not _NUMBER.fullmatch(word):
        raise InputError(f"{word[:40]!r} in {family}() is not a number. {_EXAMPLE}")
    return float(word)
