"""What the writer and the reader of model files agree on."""

from __future__ import annotations

import base64
import hashlib
import json
import math
import zlib
from typing import Any

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.covariates import Covariate
from geokrige.samples.samples import Samples

Entry = dict[str, Any]  # a JSON object

FORMAT = "geokrige-model"
VERSION = 4


def checksum(model: Entry) -> str:
    """Return the SHA-256 of a model's JSON, with sorted keys and no spaces."""
    return hashlib.sha256(json.dumps(model, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def probe(covariate: Covariate, samples: Samples) -> Array:
    """Return a covariate's values at some of the samples, by which it is recognised again."""
    x, y, _ = samples.xyz[:: math.ceil(len(samples) / 200)].T
    return covariate.at(x, y, samples.frame.crs)


def step_key(name: str, time: object) -> str:
    """Return the key in ``files`` of a step that has a file of its own."""
    return f"{name} at {time}"


def pack(values: Array) -> str:
    """Return numbers as little-endian float64, compressed, in base64."""
    return base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes())).decode()


def unpack(text: str) -> Array:
    """Return the numbers that `pack` wrote, in one dimension."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").astype(float)
