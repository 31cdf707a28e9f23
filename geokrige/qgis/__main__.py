"""What the plugin asks for beside the command line: a raster's copy, with its arguments in a JSON file."""

import json
import sys
from pathlib import Path

from geokrige.errors import GeokrigeError
from geokrige.gis.rasters.relabel import relabel

try:
    relabel(**json.loads(Path(sys.argv[1]).read_bytes()))
except GeokrigeError as error:
    sys.exit(f"error: {error}")
