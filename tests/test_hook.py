"""`.krige` on xarray's objects, though importing geokrige does not import xarray."""

import subprocess
import sys

SCRIPT = """
import importlib, importlib.machinery, importlib.util, pkgutil, sys
import geokrige

assert importlib.util.find_spec("xarray").origin.endswith("__init__.py")
assert "xarray" not in sys.modules, "neither geokrige nor a mere search imports it"

assert pkgutil.get_data("xarray", "__init__.py")  # which imports it through the loader that was found
import xarray
assert callable(xarray.DataArray(1).krige) and callable(xarray.Dataset().krige)

assert xarray.__loader__ is xarray.__spec__.loader
assert type(xarray.__loader__) is importlib.machinery.SourceFileLoader
assert "exec_module" not in vars(xarray.__loader__)
assert callable(importlib.reload(xarray).Dataset().krige)
"""


def test_xarray_gets_the_accessor_and_is_otherwise_imported_as_usual():
    job = subprocess.run([sys.executable, "-W", "error", "-c", SCRIPT], capture_output=True, text=True)
    assert job.returncode == 0, job.stderr
