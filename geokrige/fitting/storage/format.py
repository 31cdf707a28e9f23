"""What the writer and the reader of model files agree on."""

from __future__ import annotations

import base64
import hashlib
import json
import zlib
from typing import Any

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.samples import Samples
from geokrige.gis.covariates import Covariate

Entry = dict[str, Any]  # a JSON object

FORMAT = "geokrige-model"
VERSION = 3


def checksum(model: Entry) -> str:
    return hashlib.sha256(json.dumps(model, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def probe(covariate: Covariate, samples: Samples) -> Array:
    """A raster at some of the samples, by which it is recognised again."""
    x, y, _ = samples.xyz[:: -(-len(samples) // 200)].T
    return covariate.at(x, y, samples.frame.crs)


def pack(values: Array) -> str:
    """Little-endian float64, compressed, as text."""
    return base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes())).decode()


def unpack(text: str) -> Array:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").astype(float)
