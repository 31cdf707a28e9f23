"""Build the solver that a neighbourhood names."""

from __future__ import annotations

from geokrige.solvers.global_.solver import GlobalSolver
from geokrige.solvers.interface import SampleArrays, Solver
from geokrige.solvers.iterative.solver import large_solver
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.nearest.solver import NearestSolver
from geokrige.solvers.neighborhoods import Global, Nearest, Neighborhood
from geokrige.threads import serial_blas


def make_solver(kernel: Kernel, samples: SampleArrays, neighborhood: Neighborhood) -> Solver:
    with serial_blas():
        if isinstance(neighborhood, Global):
            return GlobalSolver(kernel, samples, neighborhood.tolerance)
        if isinstance(neighborhood, Nearest):
            return NearestSolver(kernel, samples, neighborhood)
        return large_solver(kernel, samples)
