"""The command line as ``python -m geokrige``, which is how the QGIS plugin calls it."""

import os

from geokrige.cli import main

# On Windows, Click would expand %NAME% and wildcards as a shell does. A program's arguments stay as they are.
main(windows_expand_args="GEOKRIGE_JOB" not in os.environ)
