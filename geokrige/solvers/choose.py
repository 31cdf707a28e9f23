"""Build the solver that a neighbourhood names."""

from __future__ import annotations

from geokrige.solvers.global_.solver import TREE_TOLERANCE, GlobalSolver
from geokrige.solvers.interface import SampleArrays, Solver
from geokrige.solvers.iterative.solver import large_solver
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.nearest.solver import NearestSolver
from geokrige.solvers.neighborhoods import Global, Nearest, Neighborhood
from geokrige.solvers.patches.solver import ONE_PATCH, PatchSolver
from geokrige.solvers.time_windows.scheme import WindowScheme
from geokrige.threads import serial_blas


def make_solver(kernel: Kernel, samples: SampleArrays, neighborhood: Neighborhood) -> Solver:
    """Return the solver of some samples, with all the work done that its targets share."""
    with serial_blas():
        if isinstance(neighborhood, Global):
            return GlobalSolver(kernel, samples, neighborhood.tolerance)
        if isinstance(neighborhood, Nearest):
            return NearestSolver(kernel, samples, neighborhood)
        if not kernel.timed:
            return large_solver(kernel, samples)
        if len(samples) <= ONE_PATCH:
            return GlobalSolver(kernel, samples, TREE_TOLERANCE)
        return PatchSolver(WindowScheme(kernel, samples))


def is_local(neighborhood: Neighborhood, count: int) -> bool:
    """Return whether `Patches` divides so many readings, rather than factoring them as one system."""
    return not isinstance(neighborhood, Global | Nearest) and count > ONE_PATCH
